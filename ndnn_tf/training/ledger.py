"""The running account of a tracked pass: the error made so far, and what has been conserved."""

from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.training.balance import balance, weak_wave_error
from ndnn_tf.waves.echoes import Echo
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.steadiness import starts_steady

_SURELY_NONZERO = 1e-2  # A variable of this scaled size is not zero, however loose the tolerance.
_RESOLVED = 5  # A change of so many times the error is more than that error.
_FINEST = 1e-10  # Of a variable's scale: no smaller error is ever asked for.
_LEAST_ESTIMATE = 10  # In round-offs: evaluating a network loses this much.
_USABLE, _AMPLE = 0.9, 0.6  # Of tol: stages get stricter once less than the second is left of the first,
_LEAST_BUDGET = 0.2  # but not so strict that they must follow the noise of the stages before.
_LATELY = 0.9  # Of the time so far. Over a single short stage, quadrature can hide that a change grows.
_MANY_STAGES = 20  # The errors of fewer have not begun to cancel.
_USUAL_SHARE = 0.25  # Of a sum of errors that cancel, about so much comes true.
_MOST_BUDGET = 4  # For a system that outgrows its scales. With more, noise would pass for waves.


@dataclass(frozen=True, eq=False)
class Ledger:
    """All entries are scaled, and those by variable are means over the domain.

    `errors` is the sum of the L1 errors of so many `stages` and their events, and `come_true` the share of it
    that a second solution shows. `expected` is the first total plus all that ends and sources have added.
    `sizes` and `changes` are the largest of `Balance` so far, and `echoes` those of the two ends.
    `grown` is the last time at which the least of the `changes` rose.
    """

    sizes: Array
    changes: Array
    expected: Array
    total: Array
    echoes: tuple[Echo, Echo]
    errors: float = 0.0
    stages: int = 0
    come_true: float = 1.0
    grown: float = 0.0

    @staticmethod
    def empty(size: int) -> "Ledger":
        zeros = np.zeros(size)
        return Ledger(zeros, zeros, zeros, zeros, (Echo(zeros, zeros), Echo(zeros, zeros)))

    def plus(self, error: float) -> "Ledger":
        return replace(self, errors=self.errors + error)

    def after(self, setting: Setting, stage: Stage, error: float) -> "Ledger":
        """The ledger with one more finished stage, whose networks made this `error`."""
        own = balance(setting, stage)
        left, right = (echo.after(setting, side, stage) for side, echo in enumerate(self.echoes))
        return Ledger(
            np.maximum(self.sizes, own.sizes),
            np.maximum(self.changes, own.changes),
            (self.expected if stage.start else own.start) + own.added,
            own.end,
            (left, right),
            self.errors + error + weak_wave_error(setting, stage),
            self.stages + 1,
            grown=stage.end if own.changes.min() > self.changes.min() else self.grown,
        )

    def _yardsticks(self, setting: Setting) -> Array:
        """The sizes. A variable that is zero within the tolerance is judged against its scale."""
        return np.where(self.sizes > min(setting.thresholds.state_noise, _SURELY_NONZERO), self.sizes, 1.0)

    def yardstick(self, setting: Setting) -> float:
        """The size of the smallest variable."""
        return float(self._yardsticks(setting).min())

    def measures(self, setting: Setting) -> Array:
        """What tol is a share of, by variable: the less of its size and its change.

        A change that the error could explain counts only if there is no other, and the start was not steady.
        """
        real = self.changes > _RESOLVED * self.come_true * self.errors
        if not (real.any() or starts_steady(setting)):
            real = self.changes == self.changes.max()
        changes = np.where(real, np.maximum(self.changes, _FINEST / setting.tol), np.inf)
        return np.asarray(np.minimum(self._yardsticks(setting), changes))

    def conservation_defect(self, setting: Setting) -> float:
        return float(np.max(np.abs(self.total - self.expected) / self._yardsticks(setting)))

    def estimate(self, setting: Setting) -> float:
        """The relative L1 error of the worst variable."""
        relative = self.come_true * self.errors / float(self.measures(setting).min())
        echo = max(each.error for each in self.echoes) / self.yardstick(setting)
        return max(relative, echo, self.conservation_defect(setting), _LEAST_ESTIMATE * ROUND_OFF)

    def cancels(self, setting: Setting) -> bool:
        """Whether much of the sum is likely to cancel, as a second solution can then show."""
        return setting.smooths and self.stages >= _MANY_STAGES

    def error_budget(self, setting: Setting, t: float, goal: float = 0.0) -> float:
        """The `Setting.budget` for a stage from time `t`: by the solution's size, and what is left of tol.

        A pass that aims below the user's tol, the `goal`, keeps trying for as long as it may meet that.
        """
        if not t:
            return 1.0
        now = float(self.measures(setting).min())
        growth = (setting.problem.t_end / t) ** 2 if self.grown >= _LATELY * t else 1  # As from rest.
        size = max(now, min(now * growth, 1))
        spent = self.errors / setting.tol * (_USUAL_SHARE if self.cancels(setting) else 1)
        # This pass will miss, and need only measure by how much.
        if spent > size * max(goal / setting.tol, 1):
            return 1.0
        most = np.clip(size, 1, _MOST_BUDGET if setting.law.breeds_waves else 1)
        return float(np.clip((_USABLE * size - spent) / _AMPLE, _LEAST_BUDGET, most))
