"""Tracking a problem to its end: a pass, and tighter ones for as long as the estimate is above tol."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.models.networks import NetPool
from ndnn_tf.planning.plan import Plan
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver import advice, cross_check
from ndnn_tf.solver.checkpoints import Checkpoint
from ndnn_tf.solver.fitter import Fitter
from ndnn_tf.solver.limits import SMALLEST_TOL, CapReached, Limits
from ndnn_tf.solver.passes import Pass
from ndnn_tf.solver.work import Meter
from ndnn_tf.waves.setting import Setting

_MOST_RESTARTS = 3
_MARGIN = 0.4  # Of tol, as the error does not fall quite in step with the aim.
_MOST_TIGHTENING = 0.02  # The cost grows with each digit.


class March:
    """Carries `model` from its first stage to the end of the problem.

    `first_plan` begins a pass with a given aim. `watch` sees the solution before each fit, and may raise to
    end the tracking. `best` is the most accurate pass that reached the end and missed tol.
    """

    def __init__(
        self,
        model: NDNN,
        limits: Limits,
        meter: Meter,
        callbacks: Sequence[keras.callbacks.Callback],
        guests: Guests,
        first_plan: Callable[[Setting], Plan],
        watch: Callable[[Solution], None],
        anneals: bool = False,
    ) -> None:
        self.model, self.first_plan, self.goal = model, first_plan, model.report.plan.setting
        self.fitter = Fitter(
            model, limits, meter, lambda: watch(self.solution("running")), callbacks, guests, anneals
        )
        self.tell = self.fitter.lineup.tell
        self.best: Solution | None = None
        self._pass = self._new_pass(self.goal, restarts=0)

    @property
    def setting(self) -> Setting:
        return self._pass.aim

    @property
    def rows(self) -> Sequence[Mapping[str, float]]:
        return self.fitter.rows

    @property
    def accurate(self) -> bool:
        return self._pass.finished and self._pass.estimate <= self.goal.tol

    def solution(self, status: str) -> Solution:
        return self._pass.solution(status)

    def outcome(self, status: str) -> Solution:
        """The final solution: the best whole pass, if a tighter one has failed or only just begun."""
        if self.best is not None and (status == "failed" or not self._pass.stages):
            return replace(self.best, status=status, epoch_rows=tuple(self.rows))
        return self.solution(status)

    def settle(self) -> None:
        """Give up the pass in hand, so that the best one is the outcome."""
        self._pass = self._new_pass(self.setting, self._pass.restarts)

    def explained(self, error: Exception) -> str:
        return advice.above_tol(self.goal, self.best, str(error)) if self.best else str(error)

    def resume(self, earlier: Solution, checkpoint: Checkpoint) -> None:
        """Continue after the last stage of a solve with the same problem and settings."""
        if saved := checkpoint.tracking:
            self.fitter.rows = list(earlier.epoch_rows[: checkpoint.epochs])
            self.fitter.meter.restore(saved.meter)
            self._pass = self._new_pass(self._aiming(saved.aim), saved.restarts)
            self._pass.resume(earlier, checkpoint, saved)

    def proceed(self) -> None:
        """Until the solution is accurate, or a callback stops it."""
        while not (self.accurate or self.fitter.lineup.stopped):
            if self._pass.finished:
                self._restart()
            else:
                self._pass.advance()

    def _aiming(self, tol: float) -> Setting:
        return replace(Setting.of(self.goal.problem, tol, self.goal.silent), smooths=self.goal.smooths)

    def _new_pass(self, aim: Setting, restarts: int) -> Pass:
        return Pass(self.fitter, self.goal, aim, restarts, self._share_come_true)

    def _restart(self) -> None:
        latest, aim, restarts = self.solution("running"), self.setting.tol, self._pass.restarts
        if self.best is None or latest.error_estimate < self.best.error_estimate:
            self.best = latest
        if restarts == _MOST_RESTARTS or aim <= SMALLEST_TOL:
            raise SolveError(f"Aiming as low as {aim:.1e} did not bring it down.")
        aim *= max(_MARGIN * self.goal.tol / latest.error_estimate, _MOST_TIGHTENING)
        self.tell("on_restart", latest)
        self.fitter.meter.begin_pass()
        self._pass = self._new_pass(self._aiming(max(aim, SMALLEST_TOL)), restarts + 1)
        self.model.begin(self.first_plan(self.setting))

    def _share_come_true(self, fine: Pass) -> float:
        if cross_check.may_vouch(fine) and self._loose_pass is not None:
            return cross_check.share_come_true(fine, self._loose_pass)
        return 1.0

    @cached_property
    def _loose_pass(self) -> Pass | None:
        """A much looser pass, which no callback sees. None if it does not reach the end."""
        self.tell("_on_cross_check", self.solution("running"))
        tol, own = cross_check.loose_tol(self.goal.tol), self.fitter
        aim = Setting.of(self.goal.problem, tol, scales=self.setting.scales)
        try:
            model = NDNN(self.first_plan(aim), pool=NetPool(private=True))
            model.compile()
            loose = Pass(Fitter(model, own.limits, own.meter, own.before_fit, [], Guests([])), aim, aim)
            while not loose.finished:
                loose.advance()
        except CapReached:
            raise
        except (SolveError, ProblemError):
            return None
        return loose
