"""The covariance of fitted parameters when each reading's noise follows that of the one before.

The noise of one variable is taken as a first-order autoregression plus white noise. A short record fixes
that correlation poorly, and its residuals understate it, since the fit has absorbed the slow part. So the
covariance is averaged over all correlations, each weighed by its restricted likelihood (REML).
"""

from itertools import product

import numpy as np
from scipy.linalg import cholesky_banded, orth, solve_banded
from scipy.special import softmax

from ndnn_tf.numerics.arrays import Array

_EVIDENT = 2.0  # In standard deviations of the correlation that independent residuals show by chance.
_FEWEST_SPARE = 5  # Readings beyond the parameters. Fewer say nothing of a correlation.
_WHITE_SHARES = (0.0, 0.25, 0.5, 0.75)
_MEMORIES = 16  # So many correlation lengths are tried, from one reading to the longest series.


def correlated_covariance(
    t: Array, x: Array, residuals: Array, jacobian: Array, response: Array
) -> Array | None:
    """For the readings of one variable; None if their residuals look independent.

    `response` (parameters, readings) is how the fitted parameters answer to each reading.
    """
    basis = orth(jacobian)
    spare = len(residuals) - basis.shape[1]
    if spare < _FEWEST_SPARE or not residuals.any():
        return None
    order, linked = max(_series(t, x), key=lambda series: _evidence(residuals, *series))
    if _evidence(residuals, order, linked) < _EVIDENT:
        return None
    columns, answers = np.column_stack([basis, residuals])[order], response[:, order].T
    longest = np.diff(np.flatnonzero(np.concatenate([[True], ~linked, [True]]))).max()
    scores, covariances = [], []
    for memory, white in product(np.geomspace(1, longest, _MEMORIES), _WHITE_SHARES):
        noise = _Noise(np.exp(-1 / memory) * linked, white)
        diagonal = np.abs(np.diag(np.linalg.qr(noise.whitened(columns), mode="r")))
        if not (left := diagonal[-1]):
            return None
        scores.append(-noise.log_size - np.log(diagonal[:-1]).sum() - spare * np.log(left))
        spread = noise.coloured(answers)
        covariances.append(left**2 / (spare - 2) * spread.T @ spread)
    return np.asarray(np.tensordot(softmax(scores), covariances, 1))


def _series(t: Array, x: Array) -> list[tuple[Array, Array]]:
    """The orders in which readings may have been taken, each with whether one is linked to the next.

    They are: each gauge through time, each profile along x, one instrument through time, and as listed.
    """
    gauges, profiles, throughout = np.lexsort((t, x)), np.lexsort((x, t)), np.ones(len(t) - 1, dtype=bool)
    return [
        (gauges, np.diff(x[gauges]) == 0),
        (profiles, np.diff(t[profiles]) == 0),
        (profiles, throughout),
        (np.arange(len(t)), throughout),
    ]


def _evidence(residuals: Array, order: Array, linked: Array) -> float:
    products = residuals[order[1:]] * residuals[order[:-1]]
    return float(products[linked].sum() / np.mean(residuals**2) / np.sqrt(max(linked.sum(), 1)))


class _Noise:
    """Noise of variance 1. With D the step e[k] - carried[k] e[k - 1], its covariance is D⁻¹ L Lᵀ D⁻ᵀ.

    Both D and L have two diagonals, so the work is linear in the readings.
    """

    def __init__(self, carried: Array, white: float) -> None:
        self.carried, before = carried, np.append(0, carried)
        diagonal = (1 - white) * (1 - before**2) + white * (1 + before**2)
        self.factor = cholesky_banded([diagonal, np.append(-white * carried, 0)], lower=True)
        self.log_size = float(np.log(self.factor[0]).sum())

    def whitened(self, columns: Array) -> Array:
        steps = np.vstack([columns[:1], columns[1:] - self.carried[:, None] * columns[:-1]])
        return np.asarray(solve_banded((1, 0), self.factor, steps))

    def coloured(self, columns: Array) -> Array:
        """Lᵀ D⁻ᵀ `columns`, whose Gram matrix is the covariance of the noise's sums with these weights."""
        sums = solve_banded((0, 1), [np.append(0, -self.carried), np.ones(len(columns))], columns)
        return np.asarray(
            self.factor[0, :, None] * sums + self.factor[1, :, None] * np.roll(sums, -1, axis=0)
        )
