"""Damped Gauss-Newton on the networks' output layers."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.block_solve import BlockCholesky
from ndnn_tf.training.jacobian import Jacobian
from ndnn_tf.training.objective import evaluate
from ndnn_tf.training.term import Term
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
_MINOR = 1e-4  # A share of the largest term that is too small to matter.
_STALE = 0.3  # A factor whose step promises more than this share of its last is worth replacing.
_SLOW = 0.7  # A step that leaves this share of the loss is slow,
_MOST_SLOW_STEPS = 3  # and so many in a row end the descent.


class Descent:
    """One run of Gauss-Newton steps on `terms`, which hold hidden features.

    It has `settled` when the loss is below `target`, or no step can lower it much. Networks whose
    terms all stay below their share of the target are left alone, as are the `frozen` ones.
    """

    def __init__(
        self,
        setting: Setting,
        terms: Sequence[Term],
        weights: Weights,
        damping: float,
        target: float,
        frozen: Collection[int] = (),
    ) -> None:
        self.setting, self.terms, self.damping, self.target = setting, terms, damping, target
        self.active: set[int] = set()
        self.frozen = frozen
        # The initial state is itself only a fit, so there is no gain in matching it more closely.
        self._tolerated = (setting.thresholds.fit_error / 2) ** 2 * np.array(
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

    @np.errstate(all="ignore")  # Far from a solution, a factor or a step may overflow. It then fails.
    def step(self, share: float = 1.0) -> None:
        """Linearize once, and go as far as that serves. `share` is the part of the step to try first."""
        before = self.evaluation.loss
        if not self._unfinished:
            return
        self._widen_active_set()
        jacobian = Jacobian(self.terms, self.evaluation, self.weights, self.active)
        while self.damping < _MOST_DAMPING:
            try:
                factor = BlockCholesky(jacobian, self.damping)
            except np.linalg.LinAlgError:
                self.damping = _STIFFEN * self.damping
                continue
            direction, promised = self._direction(factor)
            if self._is_futile(promised):
                self._try(direction, share)
                self.settled = not self._widen_active_set()
                return
            for shortening in (1, _SHORTER):
                if self._try(direction, share * shortening):
                    at_floor = share * shortening == 1 and self._correct(factor, promised)
                    self._judge(before, at_floor, full=shortening == 1)
                    return
            self.damping = max(_STIFFEN * self.damping, _FELT_DAMPING)
        self.damping, self.settled = _RESTART_DAMPING, True

    def _direction(self, factor: BlockCholesky) -> tuple[Weights, float]:
        """The step, and the fall in the loss that it promises."""
        gradient = factor.jacobian.gradient(self.evaluation.residuals)
        step = factor.solve(gradient)
        promised = sum(float(step[block] @ gradient[block]) for block in step)
        return {block: factor.jacobian.as_weights(block, change) for block, change in step.items()}, promised

    def _is_futile(self, promised: float) -> bool:
        """Whether what is left of the loss is beyond these networks."""
        return promised < _FUTILE * self.evaluation.loss and self.damping < _FELT_DAMPING

    def _correct(self, factor: BlockCholesky, promised: float) -> bool:
        """Step on with the same factor, at a fraction of the cost. True if that reaches the loss's floor."""
        while self._unfinished:
            last, (direction, promised) = promised, self._direction(factor)
            if self._is_futile(promised):
                return True
            if promised > _STALE * last or not self._try(direction, 1.0):
                break
        return False

    def _try(self, direction: Mapping[int, Array], length: float) -> bool:
        trial = dict(self.weights)
        for block, change in direction.items():
            trial[block] = trial[block] - length * change
        evaluation = copy(self.evaluation)
        moved = (i for i, term in enumerate(self.terms) if any(tap.block in direction for tap in term.taps))
        evaluation.update({i: self.terms[i].linear_inputs(trial) for i in moved})
        if evaluation.loss < self.evaluation.loss:
            self.weights, self.evaluation = trial, evaluation
            return True
        return False

    def _judge(self, before: float, at_floor: bool, full: bool) -> None:
        self._slow_steps = self._slow_steps + 1 if self.evaluation.loss > _SLOW * before else 0
        self.damping = max(self.damping * (_RELAX if full else _TIGHTEN), _LEAST_DAMPING)
        self.settled = (
            not self._unfinished
            or self._slow_steps >= _MOST_SLOW_STEPS
            or (at_floor and not self._widen_active_set())
        )

    def _widen_active_set(self) -> bool:
        """Add the networks of every term that is too large, and the subdomains beside their fronts."""
        losses, count = self._excess, len(self.active)
        least = max(self.target / len(losses), _MINOR * losses.max() if self.active else 0)
        self.active |= {
            tap.block for i in np.flatnonzero(losses > least).tolist() for tap in self.terms[i].taps
        }
        beside = [
            tap.block
            for term in self.terms
            if term.block % 2 == 0 and term.block in self.active
            for tap in term.taps
        ]
        self.active = self.active.union(beside).difference(self.frozen)
        return len(self.active) > count
