"""Differences between solves, for readings at which a value's derivative may be noise.

A solution's values are more accurate than their derivatives, most of all in a thin subdomain. Noise in the
derivatives would steer the search and set the standard errors.
"""

from collections.abc import Mapping

import numpy as np

from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.numerics.arrays import Array

_SHARE = 0.1  # Of a parameter's value: over more, its effect is seldom near a straight line.
_LEAST_STEP = 10  # In tolerances: over less, the solver's error is more than a tenth of the difference.


def rests_on_noise(misfit: Misfit) -> Array:
    """For each parameter, whether readings with doubtful derivatives hold most of the information on it."""
    information, doubtful = misfit.plain[:, 1:] ** 2, _doubtful(misfit)
    return np.asarray(information.sum(axis=0, where=doubtful) > information.sum(axis=0, where=~doubtful))


def secant_step(size: float, tol: float) -> float:
    """For a parameter of this size, both in its units. The root of `tol` balances noise against curvature."""
    return float(min(max(_SHARE * size, _LEAST_STEP * tol), np.sqrt(tol)))


def with_secants(misfit: Misfit, k: int, neighbours: Mapping[float, Misfit]) -> Misfit:
    """With differences for the doubtful derivatives by parameter `k`, from `neighbours` by their step in it.

    The smallest difference counts (minmod), as a jump may pass a reading on one side.
    """
    predicted = misfit.predicted.copy()
    slopes = np.array([(near.predicted[:, 0] - predicted[:, 0]) / step for step, near in neighbours.items()])
    smallest = slopes.min(axis=0).clip(min=0) + slopes.max(axis=0).clip(max=0)
    np.copyto(predicted[:, 1 + k], smallest, where=_doubtful(misfit)[:, k])
    return Misfit(misfit.instruments, misfit.readings, predicted)


def _doubtful(misfit: Misfit) -> Array:
    """(readings, parameters). A mean over x takes no slope of a network."""
    readings = misfit.readings
    doubtful = np.column_stack([d.doubtful(readings.x, readings.t) for d in misfit.derivatives])
    return np.asarray(doubtful & (readings.dx == 0)[:, None])
