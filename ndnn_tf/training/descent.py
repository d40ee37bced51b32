"""Damped Gauss-Newton on the networks' output layers."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.block_solve import BlockCholesky, Blocks
from ndnn_tf.training.objective import Evaluation, evaluate
from ndnn_tf.training.terms import Term
from ndnn_tf.waves.setting import Setting

Weights = dict[int, Array]

_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e2
_STIFFEN = 100  # The damping grows by this factor after a step that failed,
_TIGHTEN = 10  # by this after one that had to be shortened,
_RELAX = 0.03  # and by this after a full one.
_FUTILE = 0.02  # A step that promises less than this share of the loss is the last.
_FELT_DAMPING = 1e-7  # Less damping than this hardly changes a step.
_SHORTER = 0.4  # A shorter step is tried before more damping, which needs a new factorization.
_RESTART_DAMPING = 1e-3  # Where the damping starts again after no step helped.
_AS_PREDICTED = 1.3  # The linear model was right if the loss is within this factor of its forecast.
_MINOR = 1e-4  # A share of the loss that is too small to matter.
_STILL_FALLING = 100  # After a fall by this factor another step may gain more,
_NEAR_TARGET = 1e4  # which is worth trying unless the loss is within this factor of its target.
_SLOW = 0.7  # A step that leaves this share of the loss is slow,
_MOST_SLOW_STEPS = 3  # and so many in a row end the descent.


class Descent:
    """One run of Gauss-Newton steps on `terms`, which hold hidden features.

    It has `settled` when the loss is below `target`, or no step can lower it much. Networks whose
    terms all stay below their share of the target are left alone.
    """

    def __init__(
        self, setting: Setting, terms: Sequence[Term], weights: Weights, damping: float, target: float
    ) -> None:
        self.setting, self.terms, self.damping, self.target = setting, terms, damping, target
        self.active: set[int] = set()
        # The initial state is itself only a fit, so there is no gain in matching it more closely.
        self._tolerated = (setting.fit_error / 2) ** 2 * np.array(
            [t.weights.sum() * (t.loss == "initial") for t in terms]
        )
        self.restart(weights)

    @property
    def _excess(self) -> Array:
        return np.maximum(self.evaluation.losses - self._tolerated, 0)

    @property
    def _unfinished(self) -> bool:
        return bool(self.target < self._excess.sum() < np.inf)

    def restart(self, weights: Weights) -> None:
        self.weights = weights
        self.evaluation = evaluate(self.setting, self.terms, weights)
        self.settled = not self._unfinished
        self._slow_steps = 0

    def step(self, share: float = 1.0) -> None:
        before = self.evaluation.loss
        if not self._unfinished:
            return
        self._widen_active_set()
        blocks, gradient = self._normal_equations()
        while self.damping < _MOST_DAMPING:
            try:
                direction = BlockCholesky(blocks, self.damping).solve(gradient)
            except np.linalg.LinAlgError:
                self.damping *= _STIFFEN
                continue
            promised = sum(float(direction[block] @ gradient[block]) for block in direction)
            if promised < _FUTILE * before and self.damping < _FELT_DAMPING:
                self._try(direction, share)
                self.settled = not self._widen_active_set()
                return
            for shortening in (1, _SHORTER):
                if self._try(direction, share * shortening):
                    self._judge(before, before - promised, full=shortening == 1)
                    return
            self.damping = max(self.damping * _STIFFEN, _FELT_DAMPING)
        self.damping, self.settled = _RESTART_DAMPING, True

    def _try(self, direction: Mapping[int, Array], length: float) -> bool:
        trial = dict(self.weights)
        for block, change in direction.items():
            trial[block] = trial[block] - length * change.reshape(trial[block].shape[::-1]).T
        evaluation = evaluate(self.setting, self.terms, trial)
        if evaluation.loss < self.evaluation.loss:
            self.weights, self.evaluation = trial, evaluation
            return True
        return False

    def _judge(self, before: float, predicted: float, full: bool) -> None:
        loss = self.evaluation.loss
        # The linear model was right and hardly damped, so what is left is beyond these networks.
        at_floor = full and loss < _AS_PREDICTED * predicted and self.damping * before < _MINOR * loss
        at_floor &= before < _STILL_FALLING * loss or loss < _NEAR_TARGET * self.target
        self._slow_steps = self._slow_steps + 1 if loss > _SLOW * before else 0
        self.damping = max(self.damping * (_RELAX if full else _TIGHTEN), _LEAST_DAMPING)
        self.settled = (
            not self._unfinished
            or self._slow_steps >= _MOST_SLOW_STEPS
            or (at_floor and not self._widen_active_set())
        )

    def _widen_active_set(self) -> bool:
        """Add the networks of every term that is too large, and the subdomains beside their fronts."""
        losses, count = self._excess, len(self.active)
        least = (
            max(self.target / len(losses), _MINOR * losses.max())
            if self.active
            else self.target / len(losses)
        )
        self.active |= {
            tap.block for i in np.flatnonzero(losses > least).tolist() for tap in self.terms[i].taps
        }
        beside = [
            tap.block
            for term in self.terms
            if term.block % 2 == 0 and term.block in self.active
            for tap in term.taps
        ]
        self.active.update(beside)
        return len(self.active) > count

    def _normal_equations(self) -> tuple[Blocks, Weights]:
        blocks: Blocks = {}
        gradient: Weights = {}
        for residual, jacobians in self._jacobians(self.evaluation):
            for i, first in jacobians.items():
                gradient[i] = gradient.get(i, 0) + residual @ first
                for j, second in jacobians.items():
                    if (i, j) in blocks:
                        blocks[i, j] += first.T @ second
                    elif i <= j:
                        blocks[i, j] = first.T @ second
        return blocks, gradient

    def _jacobians(self, evaluation: Evaluation) -> Iterator[tuple[Array, Weights]]:
        """Each term's weighted residuals, and their Jacobian by each active network's output weights."""
        for term, residual, derivative in zip(
            self.terms, evaluation.residuals, evaluation.derivatives, strict=True
        ):
            taps = [tap for tap in term.taps if tap.block in self.active]
            if not taps:
                continue
            root, (points, rows) = np.sqrt(term.weights)[:, None], residual.shape
            derivative = np.nan_to_num(derivative, posinf=0, neginf=0) * root[:, :, None]
            starts = np.cumsum([0] + [group.shape[1] for group in term.constants])
            jacobians: Weights = {}
            for tap in taps:
                kinds, shape = tap.matrix.shape[1], self.weights[tap.block].shape[::-1]
                slots = derivative[:, :, starts[tap.group] : starts[tap.group + 1]].reshape(
                    points, rows, kinds, -1
                )
                part = slots.swapaxes(2, 3).reshape(points, -1, kinds) @ tap.matrix
                part = part.reshape(points, rows, -1, shape[1])
                if tap.block not in jacobians and part.shape[2:] == shape:
                    jacobians[tap.block] = part
                    continue
                if tap.block not in jacobians:
                    jacobians[tap.block] = np.zeros((points, rows, *shape))
                jacobians[tap.block][:, :, tap.columns] += part
            yield (
                (root * residual).ravel(),
                {i: part.reshape(points * rows, -1) for i, part in jacobians.items()},
            )
