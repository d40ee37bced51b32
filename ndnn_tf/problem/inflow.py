"""Boundary values given by name, and the state in which they flow onto dry land."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_LOG_RANGE = 60  # The natural logarithm of any depth lies within this, whatever the units.


def quantities(law: Law, names: Sequence[str], states: Array) -> Array:
    """The named conserved or primitive variables of the states, along the last axis."""
    every = np.concatenate([states, law.to_primitive(states)], axis=-1)
    return every[..., [(*law.variables, *law.primitives).index(name) for name in names]]


def sonic_inflow(law: Law, names: Sequence[str], values: Array, inward: int) -> Array:
    """The critical state (Froude number 1) with the one given value, which enters onto dry land.

    It is the dry state if the value would draw water out.
    """
    if law.size > 2 or law.mirror is None:
        raise ProblemError(f"An end that faces a vacuum needs all of {', '.join(law.primitives)}.")

    def state(log_mass: float) -> Array:
        still = np.array([np.exp(log_mass), 0.0])
        return still[0] * np.array([1.0, inward * law.speeds(still)[1]])

    def miss(log_mass: float) -> float:
        return float(quantities(law, names, state(log_mass))[0] - values[0])

    if not miss(-_LOG_RANGE) * miss(_LOG_RANGE) < 0:  # It draws water, and there is none.
        return np.zeros(2)
    return state(brentq(miss, -_LOG_RANGE, _LOG_RANGE, xtol=ROUND_OFF))
