"""One pass of tracked stages, from t = 0 towards the end, at one aim."""

from collections.abc import Callable
from dataclasses import replace

from ndnn_tf.callbacks.interaction import following
from ndnn_tf.errors import SolveError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.planning.plan import next_step, plan_stage
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver import advice
from ndnn_tf.solver.checkpoints import Checkpoint, Tracking
from ndnn_tf.solver.fitter import Fitter
from ndnn_tf.solver.judging import require_in_range, require_no_echo, require_values_taken
from ndnn_tf.solver.limits import require_progress, require_room
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.redecompose import state_at_end
from ndnn_tf.waves.setting import Setting

# Far more than the fronts that can meet at a point, so only a cycle reaches it.
_MOST_EVENTS_AT_ONE_TIME = 50
# Events that keep coming at a stage's start may be the noise of a long stage, so the next is far shorter.
_CLOSER_LOOK = 0.2


class Pass:
    """Owns the finished stages, their events and their ledger. The fitter's model holds the next stage.

    `goal` has the user's tol, by which the result is judged, and `aim` the one that its stages keep to.
    At the end, `measure_share` may say how much of the ledger's errors has come true.
    """

    def __init__(
        self,
        fitter: Fitter,
        goal: Setting,
        aim: Setting,
        restarts: int = 0,
        measure_share: Callable[["Pass"], float] = lambda _: 1.0,
    ) -> None:
        self.fitter, self.goal, self.aim, self.restarts = fitter, goal, aim, restarts
        self._measure_share, self._described = measure_share, goal.problem.describe()
        self.stages: list[Stage] = []
        self.events: list[Event] = []
        self.estimates: list[float] = []
        self.sums: list[float] = []
        self.ledger = Ledger.empty(goal.law.size)
        self._stored: dict[str, object] | None = None

    @property
    def finished(self) -> bool:
        return bool(self.stages) and self.stages[-1].end >= self.goal.problem.t_end

    @property
    def estimate(self) -> float:
        return self.estimates[-1] if self.stages else 0.0

    def solution(self, status: str = "running") -> Solution:
        parts = tuple(self.stages), tuple(self.events), tuple(self.fitter.rows)
        errors = self.estimate, self.ledger.conservation_defect(self.goal)
        return Solution(self._described, self.goal.problem.domain, *parts, *errors, status, self._stored)

    def resume(self, earlier: Solution, checkpoint: Checkpoint, saved: Tracking) -> None:
        """Take over the finished stages of an `earlier` solution, and begin the next."""
        self.stages = [*earlier.tracked[: len(checkpoint.estimates)]]
        self.events = [*earlier.event_list[: checkpoint.events]]
        self.estimates, self.sums = list(checkpoint.estimates), list(saved.sums)
        self.ledger, self._stored = saved.ledger, checkpoint.stored()
        if not self.finished:
            ending = state_at_end(self.stages[-1], self.aim.law.can_dry, saved.rests)
            change = following(self.aim.with_budget(saved.budget), ending, saved.triggers)
            self._begin(change.decomposition, saved.step)

    def advance(self) -> None:
        """Solve the next stage. An event at its very start changes the decomposition, and it begins again."""
        fitter, model, tell = self.fitter, self.fitter.model, self.fitter.lineup.tell
        tell("on_stage_begin", len(self.stages), model.report.plan.clock.start)
        for attempt in range(_MOST_EVENTS_AT_ONE_TIME):
            first = model.report.plan
            require_room(fitter.limits, first.decomposition, self.stages)
            require_progress(first.setting, first.decomposition, self.stages)
            if (verdict := fitter.fit(self.goal, len(self.stages), self.restarts)) is None:
                return
            report, stage = model.report, verdict.stage
            step = next_step(first.step, report.plan.step, stage.end - stage.start)
            require_in_range(self.goal, stage)
            if lasts := stage.end > stage.start:
                require_values_taken(first.setting, stage)
                ledger = self.ledger.after(first.setting, stage, verdict.assessment.error)
                require_no_echo(self.goal, ledger, stage.start)
                self.ledger, self.stages = ledger, [*self.stages, stage]
            elif attempt:
                step = min(step, max(_CLOSER_LOOK * stage.clock.span, first.setting.thresholds.instant))
            if report.change is not None:
                self.ledger = self.ledger.plus(report.change.error)
                self.events += report.change.events
            if lasts:
                self._note_stage(step)
            tell("on_accept", report)
            for event in report.change.events if report.change else ():
                tell("on_event", event)
            if lasts:
                tell("on_stage_end", len(self.stages) - 1, self.solution())
            if report.dead_end is not None:
                raise report.dead_end
            if report.change is not None:
                self._begin(report.change.decomposition, step)
            if lasts:
                return
        raise SolveError(advice.degenerate(self.goal, stage.start, report.triggers[0].x))

    def _begin(self, decomposition: Decomposition, step: float) -> None:
        model, budget = self.fitter.model, self.ledger.error_budget(self.aim, decomposition.t, self.goal.tol)
        model.begin(
            plan_stage(self.aim.with_budget(budget), model.report.plan.architecture, decomposition, step)
        )

    def _note_stage(self, step: float) -> None:
        report, meter = self.fitter.model.report, self.fitter.meter
        self.sums.append(self.ledger.errors)
        self.estimates.append(self.ledger.estimate(self.goal))
        meter.mark(self.stages[-1].end)
        if self.finished and self.estimate > self.goal.tol:
            self.ledger = replace(self.ledger, come_true=self._measure_share(self))
            self.estimates[-1] = self.ledger.estimate(self.goal)
        tracking = Tracking(
            ledger=self.ledger,
            sums=tuple(self.sums),
            aim=self.aim.tol,
            budget=report.plan.setting.thresholds.budget,
            step=step,
            triggers=report.triggers,
            rests=report.rests,
            restarts=self.restarts,
            meter=meter.saved(),
        )
        self._stored = Checkpoint(
            tuple(self.estimates), len(self.events), len(self.fitter.rows), tracking
        ).stored()
