"""What a source of mass, such as rain, makes of dry land before any wave has crossed it."""

import numpy as np

from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array

_BISECTIONS = 44  # Enough to place a momentum among any that a float can hold.
_LEAST_SHARE = 1e-30  # Friction leaves more than this share of the momentum that the forces give.


def rainfall(law: Law, x: Array | float, t: Array | float) -> Array:
    """What the source adds to each variable where there is nothing yet."""
    return law.source(np.zeros(law.size), x, t)


def film(law: Law, fallen: Array, x: Array, t: float, age: float) -> Array:
    """The states (n, m) that have `fallen`, with the momentum that the forces give them in their `age`."""

    def with_momentum(momentum: Array) -> Array:
        return np.column_stack([fallen[:, 0], momentum, fallen[:, 2:]])

    brought = rainfall(law, x, t)[:, 1]

    def gained(momentum: Array) -> Array:
        # One implicit step, as friction on so little water is stiff. On average the forces had half the mass.
        force = law.source(with_momentum(momentum), x, t)[:, 1] - brought
        return np.asarray(fallen[:, 1] + age / 2 * force)

    free = gained(np.zeros(len(x)))
    low, high = np.full(len(x), _LEAST_SHARE), np.ones(len(x))
    for _ in range(_BISECTIONS * bool(free.any())):
        middle = np.sqrt(low * high)
        short = free * (gained(middle * free) - middle * free) > 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return with_momentum(high * free)
