"""A whole solve: tracked stages for as long as they are the better way, and captured ones after them."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.derivatives.sweep import differentiate
from ndnn_tf.derivatives.variation import Variation
from ndnn_tf.errors import IllPosed, ProblemError, SolveError
from ndnn_tf.models.report import Request
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.tangents import Sensitivity
from ndnn_tf.solver.capture import Capture
from ndnn_tf.solver.checkpoints import Checkpoint
from ndnn_tf.solver.floor import Floor
from ndnn_tf.solver.limits import CapReached, Limits
from ndnn_tf.solver.march import March
from ndnn_tf.solver.replays import replay_derivatives

# Ours, and what tracking meets in a case that it was not made for, such as a singular matrix.
_FAILURES = (SolveError, ArithmeticError, AssertionError, LookupError, ValueError)

NewMarch = Callable[[Callable[[Solution], None]], March]  # From what watches its solution.


class Course:
    """`leg` is the loop that is now at work. The solution gets a derivative for each of the `variations`."""

    leg: March | Capture

    def __init__(self, floor: Floor, guests: Guests, limits: Limits, variations: Sequence[Variation]) -> None:
        self.variations = variations
        self.sensitivities: dict[str, Sensitivity] = {}
        self.floor, self.guests, self.limits = floor, guests, limits
        self.problem, self.goal = floor.problem, floor.goal

    def run(self, new_march: NewMarch, earlier: Solution | None) -> Solution:
        """The solution. `earlier` has the finished stages of a solve with the same problem and settings."""
        self._begin(new_march, earlier)
        status = "failed"
        self.leg.tell("on_solve_begin", self.problem, self.leg.solution("running"))
        try:
            status = "solved" if self._proceed() else "stopped"
        except (SolveError, ProblemError) as error:
            if isinstance(error, ProblemError) and not self.leg.rows:
                raise
            raise SolveError(self.leg.explained(error), self.leg.outcome(status)) from None
        except KeyboardInterrupt:
            status = "stopped"
            raise
        finally:
            solution = self._with_derivatives(self.leg.outcome(status))
            self.leg.tell("on_solve_end", solution)
        for remark in solution.remarks:
            warnings.warn(remark, stacklevel=3)
        return solution

    def _with_derivatives(self, solution: Solution) -> Solution:
        faults = {name: each.fault for name, each in self.sensitivities.items() if each.fault}
        remarks = (f"The derivative by {name} ends early. {fault}" for name, fault in faults.items())
        return replace(solution, sensitivities=self.sensitivities, remarks=(*solution.remarks, *remarks))

    def _begin(self, new_march: NewMarch, earlier: Solution | None) -> None:
        nothing = Solution(self.problem.describe(), self.problem.domain, (), (), (), 0.0, 0.0, "running")
        earlier = earlier or nothing
        checkpoint = Checkpoint.of(earlier)
        # Replays need grids for the whole run, and a solved one has kept none.
        if (saved := checkpoint.capturing) and (not self.variations or (saved.state and not earlier.tracked)):
            earlier = replace(earlier, epoch_rows=earlier.epoch_rows[: checkpoint.epochs])
            before = replace(earlier, error_estimate=saved.estimate, conservation_defect=saved.defect)
            self.leg = self._capture(replace(before, stages=tuple(earlier.tracked)))
            self.leg.resume(earlier)
            return
        if saved or self.goal.capture == "always":
            self.leg = self._capture(nothing)
            return
        try:
            if self.goal.capture:
                self.floor.require_cheaper(nothing, planned=False)
            self.leg = march = new_march(self._watch)
        except _FAILURES as error:
            if isinstance(error, CapReached):
                raise SolveError(str(error), replace(nothing, status="failed")) from None
            if not self._leads_to_capture(error):
                raise
            self.leg = self._capture(nothing, str(error))
            return
        march.resume(earlier, checkpoint)

    def _capture(self, before: Solution, reason: str = "", requests: Iterable[Request] = ()) -> Capture:
        return Capture(self.floor, self.guests, self.limits, before, requests, reason)

    def _watch(self, so_far: Solution) -> None:
        if self.goal.capture:
            self.floor.require_cheaper(so_far, planned=True)

    def _leads_to_capture(self, error: Exception) -> bool:
        """Whether it is a failure of tracking. An error in a user's callback is not."""
        ours = isinstance(error, SolveError | ProblemError)
        leg = getattr(self, "leg", None)
        theirs = self.guests.raised or (isinstance(leg, March) and leg.fitter.lineup.raised and not ours)
        return bool(self.goal.capture) and not (isinstance(error, CapReached | IllPosed) or theirs)

    def _proceed(self) -> bool:
        """Whether the problem is solved, and not stopped."""
        try:
            solved = self._finish_leg()
            if solved and self.variations:
                self.sensitivities = self._derivatives()
            return solved
        except _FAILURES as error:
            if isinstance(self.leg, Capture) or not self._leads_to_capture(error):
                raise
            self._hand_over(self.leg, str(error))
        return self._proceed()

    def _finish_leg(self) -> bool:
        try:
            self.leg.proceed()
        except _FAILURES as error:
            if isinstance(self.leg, March) and self._leads_to_capture(error) and self._settles(self.leg):
                return True
            raise
        return self.leg.accurate

    def _derivatives(self) -> dict[str, Sensitivity]:
        leg, solution = self.leg, self.leg.outcome("solved")
        if isinstance(leg, March):
            return differentiate(leg.setting, solution, self.variations, bool(self.goal.capture))
        if leg.recorder is None:  # It has settled for its last run, which the checkpoint still has.
            leg.resume(leg.solution("running"))
        assert leg.recorder is not None
        return replay_derivatives(self.floor, leg.recorder, solution, self.variations)

    def _settles(self, march: March) -> bool:
        """Without a tol, a pass that reached `t_end` stands if cells would do no better."""
        if self.goal.tol or march.best is None:
            return False
        if march.best.error_estimate > self.floor.choice(self.floor.forecast(None, 0.0), 0.0).error:
            return False
        march.settle()
        return True

    def _hand_over(self, march: March, reason: str) -> None:
        so_far = march.solution("running")
        before = self.floor.handed_over(so_far)
        self.leg = self._capture(before, reason, march.model.report.requests)
        self.leg.tell("on_retreat", self.leg.solution("running"))
