"""The centre of a cylinder or a sphere, which a problem states as a wall at which the source has a pole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array

_PROBES = np.array([1e-8, 2e-8])  # Of the domain: so near to a pole, no other part of the source shows.
_DIGITS = 3  # To which the power must be the same for every state.
_THIN_ROD = 0.04  # Of the domain: a wall that is further from the pole has a smooth source beside it.
_ON_WALL = 1e-10  # Of the domain: the round-off in the pole's place.


@dataclass(frozen=True)
class Centre:
    """The source holds `-power f / (x - self.x)`, so volumes grow as that power of the distance.

    The domain lies on the side `way`, 1 or -1.
    """

    x: float
    power: float
    way: int

    def distance(self, x: Array | float) -> Array:
        return np.abs(np.asarray(x) - self.x)

    def area(self, x: Array | float, radius: float) -> Array:
        """The volume in a unit of length, which is 1 on average within `radius`."""
        return np.asarray((self.power + 1) * (self.distance(x) / radius) ** self.power)


def find_centre(law: Law, domain: tuple[float, float], kinds: Sequence[str], states: Array) -> Centre | None:
    """`kinds` are those of the two boundaries. Some of the `states` must carry a flux."""
    length = domain[1] - domain[0]
    for kind, end, way in zip(kinds, domain, (1, -1), strict=True):
        if kind != "wall" or not law.has_source:
            continue
        x = end + way * length * _PROBES[:, None]
        with np.errstate(all="ignore"):
            spans = -law.at(x).flux(states) / law.source(states, x, 0.0)
            powers = np.round((x[1] - x[0]) / (spans[1] - spans[0]), _DIGITS)
        for power, span in zip(powers.T, spans[0].T, strict=True):
            power, span = power[np.isfinite(span)], span[np.isfinite(span)]
            if len(power) and np.all(power == power[0]) and 0 < power[0] < np.inf:
                gap = way * (end - x[0, 0] + power[0] * span[0]) / length
                if -_ON_WALL < gap < _THIN_ROD:
                    return Centre(float(end - way * length * gap * (gap > _ON_WALL)), float(power[0]), way)
    return None
