"""Riemann problems across which a system is nearly linear.

They need no Newton's method, which near a state of zero would drown in the round-off of exp(u) - 1.
"""

from functools import partial

import numpy as np

from ndnn_tf.laws import Law
from ndnn_tf.laws.spectrum import family_groups
from ndnn_tf.laws.wave import Wave, chain
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.lax import common_units, steepening

_LINEAR = 1e-4  # If the Jacobian changes by less than this share, the states err by a tenth of its square.
_SWEEPS = (
    3  # Each wave takes the eigenvectors of its own middle, which each sweep places by that share better.
)
_SHARES = np.array([0, 0.3, 0.5, 1])[:, None]


def linear_waves(law: Law, left: Array, right: Array, noise: float) -> list[Wave] | None:
    """The waves of a nearly linear jump, without those below the relative `noise`; else None."""
    path = left + _SHARES * (right - left)
    units, speeds = common_units(law, path[[0, -1]]), law.speeds(path[2])
    groups = family_groups(speeds)
    gap = np.diff(speeds[[group[0] for group in groups]]).min(initial=np.abs(speeds).max())

    def is_linear(states: Array) -> bool:
        return bool((np.ptp(law.jacobian(states), axis=0) * units / units[:, None]).max() <= _LINEAR * gap)

    if not is_linear(path):
        return None
    states = np.tile(path[2], (len(groups) + 1, 1))
    for _ in range(_SWEEPS):
        vectors = law.eigensystem((states[1:] + states[:-1]) / 2)[2]
        columns = np.hstack([own[:, group] for own, group in zip(vectors, groups, strict=True)])
        parts = columns * np.linalg.solve(columns / units[:, None], (right - left) / units)
        states = np.cumsum([left, *(parts[:, group].sum(axis=1) for group in groups)], axis=0)
        # The waves leave the straight path, along which a fluid at rest may have one Jacobian.
        if not (law.admissible(states).all() and is_linear(np.vstack([path, states]))):
            return None
    waves = []
    for k, group in enumerate(groups):
        family, ends, jump = group[0], states[k : k + 2], states[k + 1] - states[k]
        if (np.abs(jump) > noise * units).any():
            spreading = steepening(law, ends[0], family, jump) if len(group) == 1 else 0.0
            own = law.speeds(ends)[:, family]
            if spreading > 0:
                waves.append(Wave("fan", family, ends[0], ends[1], own[0], own.max(), partial(_line, ends)))
            else:
                speed = own.mean()
                waves.append(
                    Wave("shock" if spreading else "contact", family, ends[0], ends[1], speed, speed)
                )
    return chain(waves, left, right)


def _line(ends: Array, s: Array) -> Array:
    return np.asarray(ends[0] + s[..., None] * (ends[1] - ends[0]))
