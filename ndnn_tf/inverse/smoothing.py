"""The least-squares problem of one trial with functions: linear in their values, with a penalty on roughness.

The penalty's weight is the one that makes the readings most probable (restricted maximum likelihood). So
noise is smoothed away, exact readings are followed closely, and a gap between readings is bridged smoothly.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import brentq, lsq_linear

from ndnn_tf.inverse.sketches import ORDER, triangle_of
from ndnn_tf.inverse.trials import Trial
from ndnn_tf.inverse.uncertainty import UNSEEN
from ndnn_tf.numerics.arrays import Array

_WEIGHTS = np.logspace(-12, 0, 37)  # To try on the roughness, in units of the Jacobian's norm.
# A third derivative of so many sizes is always thought possible. Else a function that noisy readings cannot
# tell from a parabola would be held to one, and its band would be too narrow.
_LEAST_ROUGHNESS = 3
_UNSEEN_RANGE = 1e-5, 1e-3  # As for numbers, but a function's derivatives have six digits at most.
_LEAST_NOISE = 1e-5  # Of the readings' spread: no function is fitted more closely.
_FAINT = 1e-3  # Of that spread: the least that the readings count as answering to a step of length 1.
_STRONGEST = 5  # Times the median answer to a step: the most that a value counts with in a cautious one.
_TINY = np.finfo(float).tiny


class Smoothed:
    """About one `trial`, with a misfit of this `reach`. A step is a change of the trial's columns.

    Far from the truth, the misfit is no noise, and a linear model of it asks for wiggles. With `caution`, one
    is allowed only if it explains about that share of the cost.

    `noise` is the variance of a weighted reading, and `unseen` the least response to a step that is real.
    `blur` is the cost that the solver's own error may make.
    """

    def __init__(self, trial: Trial, reach: float, caution: float = 0.0) -> None:
        self.trial, self.reach, sketches = trial, reach, trial.sketches
        self.here = self.place(trial.values)
        self.metric = block_diag(
            np.eye(len(trial.unknowns.names)), *(each.metric for each in sketches.values())
        )
        rows, readings = trial.matched(reach), trial.readings
        spread = float(np.sqrt(np.mean((readings.spread / readings.unit) ** 2)))
        rows = self._tempered(rows, _FAINT * spread) if caution else rows
        self._misfit = triangle_of(np.roll(rows, -1, axis=1))  # The residuals come last.
        self._norm = max(float(np.linalg.norm(self._by_length(self._misfit[:, :-1]), 2)), _FAINT * spread)
        self.unseen = float(np.clip(UNSEEN * trial.derivative_error, *_UNSEEN_RANGE) * self._norm)
        self._spare = max(len(readings) - len(trial.unknowns.names) - ORDER * len(sketches), 1)
        solver = spread * max(trial.error_estimate, _LEAST_NOISE)
        self.blur = len(readings) * solver**2
        least = max(solver**2, float(readings.sigma is not None))
        self._least_noise = max(least, caution * float(rows[:, 0] @ rows[:, 0]))
        noise = self._noise(self._factor(dict.fromkeys(sketches, 0.0)))
        tried = np.unique(np.minimum(self._norm * _WEIGHTS, np.sqrt(noise) / _LEAST_ROUGHNESS)).tolist()
        self.weights: dict[str, float] = dict.fromkeys(sketches, tried[len(tried) // 2])
        for name in [*sketches] * min(len(sketches), 2):
            self.weights = min(({**self.weights, name: each} for each in tried), key=self._surprise)
        self.noise = max(float(self._factor(self.weights)[-1, -1] ** 2 / self._spare), least)

    def place(self, values: Mapping[str, Any]) -> Array:
        sketched = (sketch.values(values[name]) for name, sketch in self.trial.sketches.items())
        return np.concatenate([self.trial.unknowns.point(values), *sketched])

    @cached_property
    def penalty(self) -> Array:
        """Rows that give the weighted roughness at a place."""
        return self._penalty(self.weights)

    def cost(self, trial: Trial) -> float:
        """Of any trial, with this one's penalty."""
        return trial.cost(self.reach) + float(np.sum((self.penalty @ self.place(trial.values)) ** 2))

    def gain(self, step: Array) -> float:
        """The fall in the cost that is forecast."""
        rows = self._rows(self.weights)
        return float(np.sum(rows[:, -1] ** 2) - np.sum((rows @ np.append(step, 1)) ** 2))

    def length(self, step: Array) -> float:
        return float(np.linalg.norm(self.metric @ step))

    def damped(self, radius: float) -> Array:
        """A triangle whose product with (step, 1) is least at the best step that is no longer than this."""
        rows = self._rows(self.weights)
        left, sizes, _ = np.linalg.svd(self._by_length(rows[:, :-1]), full_matrices=False)
        pulls = sizes * (left.T @ rows[:, -1])

        def excess(log_damping: float) -> float:
            return float(np.linalg.norm(pulls / (sizes**2 + np.exp(2 * log_damping))) - radius)

        least = np.log(self.unseen)
        most = np.log(np.linalg.norm(pulls) / radius + _TINY) / 2 + 1
        return self._factor(self.weights, np.exp(brentq(excess, least, most) if excess(least) > 0 else least))

    def radius_for(self, share: float, radius: float) -> float:
        """The radius, doubled until a step can make this share of all the gain that is forecast."""

        def gain(radius: float) -> float:
            return self.gain(self.best_step(self.damped(radius), np.full(self.trial.count, np.nan)))

        wanted = share * gain(np.inf)
        while wanted > self.noise and gain(radius) < wanted:
            radius *= 2
        return radius

    def best_step(self, triangle: Array, fixed: Array) -> Array:
        """Within the bounds. The entries of `fixed` that are not NaN are kept."""
        unknowns, sketches, free = self.trial.unknowns, self.trial.sketches, np.isnan(fixed)
        step = np.nan_to_num(fixed)
        if free.any():
            ranges = (
                np.outer(unknowns.ranges[k], np.ones(len(each.points))) / each.size
                for k, each in sketches.items()
            )
            low, high = (np.hstack([unknowns.limits, *ranges]) - self.here)[:, free]
            matrix, wanted = triangle[:, :-1][:, free], -triangle @ np.append(step, 1)
            step[free] = lsq_linear(matrix, wanted, (low, high), "bvls").x
        return step

    def _tempered(self, rows: Array, faint: float) -> Array:
        """The rows, with less weight on values that answer far more strongly than the others.

        Those lie where a flux has next to no curvature. They follow their derivatives for a tiny step only,
        and would hold the search there.
        """
        answers = np.linalg.norm(self._by_length(rows[:, 1:]), axis=1) * ~self.trial.of_places
        if not (answers > faint).any():
            return rows
        most = _STRONGEST * np.median(answers[answers > faint])
        return np.asarray(rows * (most / np.maximum(answers, most))[:, None])

    def _by_length(self, matrix: Array) -> Array:
        """The matrix for steps in coordinates in which their length is Euclid's."""
        return np.asarray(solve_triangular(self.metric, matrix.T, trans="T").T)

    def _penalty(self, weights: Mapping[str, float]) -> Array:
        parts = (weights[name] * sketch.roughness for name, sketch in self.trial.sketches.items())
        return np.asarray(block_diag(np.empty((0, len(self.trial.unknowns.names))), *parts))

    def _rows(self, weights: Mapping[str, float]) -> Array:
        penalty = self._penalty(weights)
        return np.vstack([self._misfit, np.column_stack([penalty, penalty @ self.here])])

    def _factor(self, weights: Mapping[str, float], damping: float | None = None) -> Array:
        held = (damping or self.unseen) * np.pad(self.metric, ((0, 0), (0, 1)))
        return triangle_of(np.vstack([self._rows(weights), held]))

    def _noise(self, triangle: Array) -> float:
        return float(max(triangle[-1, -1] ** 2 / self._spare, self._least_noise))

    def _surprise(self, weights: Mapping[str, float]) -> float:
        """Minus twice the logarithm of the readings' probability, up to a constant."""
        triangle = self._factor(weights)
        noise, diagonal = self._noise(triangle), np.abs(np.diag(triangle))
        prior = sum(
            len(sketch.roughness) * np.log(weights[name]) for name, sketch in self.trial.sketches.items()
        )
        return float(
            diagonal[-1] ** 2 / noise
            + self._spare * np.log(noise)
            + 2 * (np.log(diagonal[:-1]).sum() - prior)
        )
