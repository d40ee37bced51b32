"""How well the readings fix the parameters. All is in the fit's own units of the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.special import chdtrc

from ndnn_tf.inverse.noise import correlated_covariance
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.inverse.trials import Trial
from ndnn_tf.numerics.arrays import Array

# A change of the parameters that moves the readings by less than so many of the derivatives' error
# estimates, within this range, is not seen.
UNSEEN, _UNSEEN_RANGE = 3, (1e-7, 1e-3)
INVOLVED = 1e-3  # A parameter takes part in an unseen change if it has this share of it.
_BELIED = 0.01  # The chance of so large a misfit, below which the residuals count and sigma does not.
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


def assess(trial: Trial, reach: float) -> Uncertainty:
    """For a fit of numbers alone."""
    readings, count, rows = trial.readings, trial.count, trial.sound(reach)
    residuals, jacobian = rows[:, 0], rows[:, 1:]
    noise = np.clip(UNSEEN * trial.derivative_error, *_UNSEEN_RANGE)
    padded = np.vstack([jacobian, np.zeros((count, count))])
    left, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    seen = sizes > noise * max(
        sizes[0], np.linalg.norm(readings.spread / readings.unit) / np.sqrt(len(readings))
    )
    # How the best parameters answer to each reading.
    response = directions[seen].T / sizes[seen] @ left[: len(readings), seen].T
    covariance = noise_covariance(readings, residuals, left[: len(readings), seen], response)
    unseen, margins = directions[~seen].T, trial.margins(reach)
    involved, bracketed = np.linalg.norm(unseen, axis=1) > INVOLVED, np.zeros(count, dtype=bool)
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
        unseen @ np.linalg.lstsq(unseen[bracketed], middles[bracketed])[0] if bracketed.any() else 0 * widths
    )
    return Uncertainty(covariance, free, bracketed, centring)


def noise_covariance(readings: Readings, residuals: Array, basis: Array, response: Array) -> Array:
    """The parameters' covariance. The `basis` spans their columns of the weighted Jacobian."""
    variances = _variances(readings, residuals, basis.shape[1])
    covariance = response * variances @ response.T
    for column in np.unique(readings.column):
        own = readings.column == column
        answers = response[:, own]
        found = correlated_covariance(readings.t[own], readings.x[own], residuals[own], basis[own], answers)
        if found is not None:
            # It only adds, as smooth residuals far below sigma are the solver's error and not the noise.
            gains, directions = np.linalg.eigh(found - answers * variances[own] @ answers.T)
            covariance += directions * gains.clip(min=0) @ directions.T
    return np.asarray(covariance)


def _variances(readings: Readings, residuals: Array, fitted: int) -> Array:
    """Of each weighted reading: what its variable's residuals show, or 1 if they bear out a given sigma."""
    if len(readings) <= fitted:
        return np.full(len(readings), np.nan if readings.sigma is None else 1.0)
    squares = np.bincount(readings.column, residuals**2)[readings.column]
    spare = np.bincount(readings.column)[readings.column] * (1 - fitted / len(readings))
    if readings.sigma is None:
        return np.asarray(squares / spare)
    return np.where(chdtrc(spare, squares) < _BELIED, np.maximum(squares / spare, 1), 1)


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
