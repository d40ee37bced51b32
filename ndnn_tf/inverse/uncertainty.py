"""How well the readings fix the parameters. All is in the fit's own units of the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.numerics.arrays import Array

# A change of the parameters that moves the readings by less than so many of the derivatives' error
# estimates, within this range, is not seen.
_UNSEEN, _UNSEEN_RANGE = 3, (1e-7, 1e-3)
_INVOLVED = 1e-3  # A parameter takes part in an unseen change if it has this share of it.
_STILL = 1e-6  # Of the domain: a jump that moves less for a unit change does not move.
_FREE, _FAR = 10, 1e4  # A parameter that can go the first of so many units is free. None goes the second.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Parameters that are `free` can change unseen. Those that are `bracketed` show only in which readings a
    jump has passed; `centring` is the step to the middle of their ranges.
    """

    covariance: Array
    free: Array
    bracketed: Array
    centring: Array


def assess(misfit: Misfit, units: Array, reach: float) -> Uncertainty:
    readings, count = misfit.readings, len(units)
    residuals = misfit.matched(reach)[0]
    residuals, jacobian = residuals[: len(readings), 0], residuals[: len(readings), 1:] * units
    noise = np.clip(_UNSEEN * max(d.error_estimate for d in misfit.derivatives), *_UNSEEN_RANGE)
    padded = np.vstack([jacobian, np.zeros((count, count))])
    left, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    seen = sizes > noise * max(
        sizes[0], np.linalg.norm(readings.spread / readings.unit) / np.sqrt(len(readings))
    )
    # How the best parameters answer to each reading.
    response = directions[seen].T / sizes[seen] @ left[: len(readings), seen].T
    covariance = response * _variances(misfit, residuals, int(seen.sum())) @ response.T
    unseen, margins = directions[~seen].T, misfit.margins(reach) * np.append(1, units)
    involved, bracketed = np.linalg.norm(unseen, axis=1) > _INVOLVED, np.zeros(count, dtype=bool)
    middles, widths, drag = np.zeros(count), np.zeros(count), np.eye(count)
    for k in np.flatnonzero(involved).tolist():
        if (bracket := _bracket(margins, unseen, k)) is not None:
            bracketed[k], (middles[k], widths[k], pull) = True, bracket
            drag[k] += pull
    covariance = drag @ covariance @ drag.T + np.diag(widths**2 / 12)
    free = involved & ~bracketed
    covariance[free], covariance[:, free] = np.nan, np.nan
    covariance[free, free] = np.inf
    centring = (
        unseen @ np.linalg.lstsq(unseen[bracketed], middles[bracketed])[0] if bracketed.any() else 0 * units
    )
    return Uncertainty(covariance, free, bracketed, centring)


def rests_on_noise(misfit: Misfit) -> Array:
    """For each parameter, whether readings with doubtful derivatives hold most of the information on it."""
    readings, information = misfit.readings, misfit.plain[:, 1:] ** 2
    doubtful = np.column_stack([d.doubtful(readings.x, readings.t) for d in misfit.derivatives])
    doubtful &= (readings.dx == 0)[:, None]
    return np.asarray(information.sum(axis=0, where=doubtful) > information.sum(axis=0, where=~doubtful))


def _variances(misfit: Misfit, residuals: Array, fitted: int) -> Array:
    """Of each weighted reading: 1 if the data give sigma, and else what its variable's residuals show."""
    readings = misfit.readings
    if readings.sigma is not None:
        return np.ones(len(readings))
    if len(readings) <= fitted:
        return np.full(len(readings), np.nan)
    means = (
        np.bincount(readings.column, residuals**2)[readings.column]
        / np.bincount(readings.column)[readings.column]
    )
    return np.asarray(means * len(readings) / (len(readings) - fitted))


def _bracket(margins: Array, unseen: Array, k: int) -> tuple[float, float, Array] | None:
    """The middle and width of the range in which parameter `k` takes no jump past a reading, if it is finite.

    The third is how the middle moves with the other parameters.
    """
    rates = margins[:, 1:] @ unseen
    moving = np.abs(rates).max(axis=1) > _STILL
    if not moving.any():
        return None
    ends, pull = [], np.zeros(len(unseen))
    for sign in (1, -1):
        end = linprog(sign * unseen[k], -rates[moving], margins[moving, 0], bounds=(-_FAR, _FAR))
        if not end.success or abs(end.fun) > _FREE * np.linalg.norm(unseen[k]):
            return None
        ends.append(sign * end.fun)
        pull += sign * end.ineqlin.marginals @ margins[moving, 1:] / 2
    return (ends[0] + ends[1]) / 2, ends[1] - ends[0], pull - unseen @ (unseen.T @ pull)
