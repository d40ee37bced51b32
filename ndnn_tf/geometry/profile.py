"""The state across one subdomain at one time, as a curve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes

NODES = clustered_nodes(65)


@dataclass(frozen=True, eq=False)
class Profile:
    """A curve s in [0, 1] -> (x, state). A curve stays smooth where state(x) turns vertical.

    `raw` marks the user's own data, which may hide features between the usual nodes. The samples on those
    are `known` if it is just as a stage's network left it.
    """

    at: Callable[[Array], tuple[Array, Array]]
    raw: bool = False
    known: tuple[Array, Array] | None = None

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        return self.known or self.at(NODES)

    @property
    def x(self) -> Array:
        return self.samples[0]

    @property
    def states(self) -> Array:
        return self.samples[1]

    @property
    def width(self) -> float:
        return float(self.x[-1] - self.x[0])

    @staticmethod
    def of(values: Callable[[Array], Array], start: float, end: float) -> "Profile":
        def at(s: Array) -> tuple[Array, Array]:
            x = (1 - s) * start + s * end
            return x, values(x)

        return Profile(at, raw=True)

    @staticmethod
    def constant(state: Array, start: float, end: float) -> "Profile":
        return Profile(lambda s: (start + s * (end - start), np.tile(state, (len(s), 1))))

    def part(self, start: float, end: float) -> "Profile":
        return Profile(lambda s: self.at((1 - s) * start + s * end), self.raw)

    def shifted(self, distance: float) -> "Profile":
        def at(s: Array) -> tuple[Array, Array]:
            x, states = self.at(s)
            return x + distance, states

        return Profile(at, self.raw, self.known and (self.known[0] + distance, self.known[1]))

    def joined(self, right: "Profile", share: float) -> "Profile":
        """This curve over the first `share` of the parameter, then `right`."""

        def at(s: Array) -> tuple[Array, Array]:
            x, states = np.empty(len(s)), np.empty((len(s), self.states.shape[1]))
            first = s < share
            if first.any():
                x[first], states[first] = self.at(s[first] / share)
            if not first.all():
                x[~first], states[~first] = right.at((s[~first] - share) / (1 - share))
            return x, states

        return Profile(at, self.raw or right.raw)
