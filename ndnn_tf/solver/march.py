"""The loop over tracked stages: train, check, refine, and move on to the next decomposition."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.accuracy import AccuracyCheck, Verdict
from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.callbacks.lineup import Lineup
from ndnn_tf.derivatives.variation import Variation
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.geometry.decomposition import Decomposition, Event
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.planning.plan import Plan, eased_step, next_step, plan_stage, refine
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver import advice
from ndnn_tf.solver.checkpoints import checkpoint_of, next_start
from ndnn_tf.solver.cross_check import CrossCheck, is_needed
from ndnn_tf.solver.judging import require_in_range, require_no_echo, require_values_taken
from ndnn_tf.solver.limits import Final, Limits, require_progress, require_room
from ndnn_tf.solver.restarts import tighter_aim
from ndnn_tf.solver.retreats import Retreats
from ndnn_tf.solver.work import Meter
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.echoes import Echo
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thinning import without_sliver
from ndnn_tf.waves.zooming import zoomed_out

# Networks of fixed size can only be given a shorter stage, which soon helps no more.
_MOST_FITS = {"adaptive": 24, "fixed": 4}
_PATIENCE = 5  # After so many fits, more width or a shorter stage is unlikely to be what is missing.
# Far more than the fronts that can meet at a point, so only a cycle reaches it.
_MOST_EVENTS_AT_ONE_TIME = 50
# Events that keep coming at a stage's start may be the noise of a long stage, so the next is far shorter.
_CLOSER_LOOK = 0.2

LoosePass = Callable[["March"], Iterator[CrossCheck | None]]


class March:
    """Carries `model` from its first stage to the end of the problem.

    `goal` has the user's tol, by which the result is judged. The plans' setting has the tol that is aimed at,
    which is smaller after a restart; `first_plan` begins a pass with such a setting. `before_fit` may raise
    to end the tracking.
    """

    stages: list[Stage]
    events: list[Event]
    checkpoint: dict[str, Any] | None

    def __init__(
        self,
        model: NDNN,
        limits: Limits,
        meter: Meter,
        callbacks: Sequence[keras.callbacks.Callback],
        guests: Guests,
        first_plan: Callable[[Setting], Plan],
        variations: Sequence[Variation] = (),
        anneals: bool = False,
        loose_pass: LoosePass | None = None,
    ) -> None:
        self.model, self.limits, self.first_plan = model, limits, first_plan
        self.meter, self.before_fit = meter, lambda: None
        self.goal, self.restarts, self.variations = self.setting, 0, variations
        self.described = self.goal.problem.describe()
        self.best: Solution | None = None
        self.rows: list[Mapping[str, float]] = []
        self.check = AccuracyCheck()
        self._forget_stages()
        self.cross_check: CrossCheck | None = None
        # A centre's errors count by volume, and derivatives have only the ledger to go by.
        plain = self.plan.architecture.adaptive and not (self.variations or self.goal.problem.medium.centre)
        checks = plain and self.goal.law.breeds_waves
        self.loose_turns = loose_pass(self) if loose_pass and checks else iter(())
        self.lineup = Lineup(model, callbacks, guests, self.check, anneals, self._log_restarts, self._record)
        self.tell = self.lineup.tell

    @property
    def plan(self) -> Plan:
        return self.model.report.plan

    @property
    def setting(self) -> Setting:
        return self.plan.setting

    def solution(self, status: str) -> Solution:
        ledger, problem = self.check.ledger, self.setting.problem
        return Solution(
            self.described,
            problem.domain,
            tuple(self.stages),
            tuple(self.events),
            tuple(self.rows),
            self._estimate(),
            ledger.conservation_defect(self.goal),
            status,
            self.checkpoint,
        )

    def resume(self, earlier: Solution) -> None:
        """Continue after the last stage of a solve with the same problem and settings."""
        if earlier.checkpoint is None:
            return
        self.checkpoint = saved = dict(earlier.checkpoint)
        self.stages = list(earlier.tracked[: saved["stages"]])
        self.events = list(earlier.event_list[: saved["events"]])
        self.rows = list(earlier.epoch_rows[: saved["epochs"]])
        self.check.ledger, self.restarts = Ledger.restored(saved), saved["restarts"]
        self.echoes = [*map(Echo.restored, saved["echoes"])]
        setting = replace(self.goal, tol=saved["aim"]) if self.restarts else self.goal
        if not self.finished:
            self._begin(*next_start(setting, earlier, saved), saved["step"])
        elif self.restarts:
            self.model.begin(self.first_plan(setting))

    @property
    def finished(self) -> bool:
        return bool(self.stages) and self.stages[-1].end >= self.setting.problem.t_end

    @property
    def accurate(self) -> bool:
        return self.finished and self.check.ledger.estimate(self.goal) <= self.goal.tol

    def outcome(self, status: str) -> Solution:
        """An earlier pass that reached `t_end` is worth more than a tighter one that failed or just began."""
        if self.best is not None and (status == "failed" or not self.stages):
            return replace(self.best, status=status, epoch_rows=tuple(self.rows))
        return self.solution(status)

    def settle(self) -> None:
        """Give up the pass in hand, so that the best one is the outcome."""
        self._forget_stages()

    def explained(self, error: Exception) -> str:
        return advice.above_tol(self.goal, self.best, str(error)) if self.best else str(error)

    def proceed(self) -> None:
        """Until the solution is accurate, or a callback stops it."""
        while not (self.accurate or self.lineup.stopped):
            if not self.finished:
                self.tell("on_stage_begin", len(self.stages), self.plan.clock.start)
                self.advance()
            else:
                self._restart()

    def advance(self) -> None:
        """Solve a stage, or else go back a few."""
        try:
            self.solve_stage()
        except (SolveError, ProblemError) as error:
            if isinstance(error, Final) or not (earlier := self.retreats.next()):
                raise
            self.resume(earlier)
            self.tell("on_retreat", self.solution("running"))
        else:
            self.retreats.passed(self.solution("running"))

    def _consult_loose_pass(self) -> None:
        """Let a much looser pass revise the ledger of a long run of a system that needs it."""
        ledger = self.check.ledger
        if not self.cross_check and is_needed(self.goal, self.setting, ledger, self.stages[-1].end):
            self.cross_check = next(self.loose_turns, None)
        if self.cross_check:
            self.check.ledger = self.cross_check.revised(self.setting, self.solution("running"), ledger)
            self.checkpoint = {**(self.checkpoint or {}), **self.check.ledger.saved()}

    def _restart(self) -> None:
        latest = self.solution("running")
        if self.best is None or latest.error_estimate < self.best.error_estimate:
            self.best = latest
        aim = tighter_aim(self.setting.tol, latest.error_estimate / self.goal.tol, self.restarts)
        self.tell("on_restart", latest)
        self.restarts += 1
        self.meter.begin_pass()
        self._forget_stages()
        self.model.begin(self.first_plan(replace(self.goal, tol=aim)))

    def _forget_stages(self) -> None:
        self.stages, self.events, self.checkpoint = [], [], None
        self.check.ledger, self.retreats = Ledger(), Retreats()
        self.echoes = [Echo(np.zeros(self.goal.law.size), np.zeros(self.goal.law.size))] * 2

    def _log_restarts(self, epoch: int, logs: dict[str, float]) -> None:
        if self.restarts:
            logs["restarts"] = self.restarts

    def _record(self, epoch: int, logs: Mapping[str, float]) -> None:
        self.rows.append({"stage": len(self.stages), "epoch": epoch, **logs})
        self.meter.charge_epoch(self.plan)

    def solve_stage(self) -> None:
        """An event at a stage's very start changes the decomposition and no time passes, so try again."""
        for attempt in range(_MOST_EVENTS_AT_ONE_TIME):
            require_room(self.limits, self.plan.decomposition, self.stages)
            require_progress(self.setting, self.plan.decomposition, self.stages)
            first_step = self.plan.step
            verdict = self._train_until_accurate()
            if verdict is None:
                return
            plan, report, stage = self.plan, self.model.report, verdict.stage
            require_in_range(self.goal, stage)
            if stage.end > stage.start:
                require_values_taken(self.setting, stage)
                self._account_for(stage, verdict.assessment.error)
            self.tell("on_accept", report)
            step = next_step(first_step, plan.step, stage.end - stage.start)
            step = eased_step(step, plan, stage.end, float(verdict.excess.max()))
            if stage.end == stage.start and attempt:
                instant = self.setting.narrowest / self.setting.scales.speed
                step = min(step, max(_CLOSER_LOOK * plan.clock.span, instant))
            if stage.end > stage.start:
                self.stages.append(stage)
            if report.change is not None:
                self._note(report.change)
            if stage.end > stage.start:
                so_far = self.solution("running")
                self.checkpoint = checkpoint_of(so_far, self.check.ledger, report, step, self.restarts)
                self._consult_loose_pass()
                self.meter.mark(stage.end)
                self.checkpoint |= {
                    "work": self.meter.saved(),
                    "echoes": [each.saved() for each in self.echoes],
                }
                self.tell("on_stage_end", len(self.stages) - 1, self.solution("running"))
            if report.dead_end is not None:
                raise report.dead_end
            if report.change is not None:
                self._begin(self.setting, report.change.decomposition, step)
            if stage.end > stage.start:
                return
        raise SolveError(advice.degenerate(self.goal, stage.start, report.triggers[0].x))

    def _account_for(self, stage: Stage, error: float) -> None:
        ledger, ends = self.check.ledger.after(self.setting, stage, error), self.goal.problem.boundaries
        echoes = [
            echo.after(self.setting, side, stage) if ends[side].kind == "open" else echo
            for side, echo in enumerate(self.echoes)
        ]
        require_no_echo(self.goal, echoes, ledger.yardstick(self.goal), stage.start)
        self.check.ledger, self.echoes = ledger, echoes

    def _estimate(self) -> float:
        ledger = self.check.ledger
        echo = max(each.error for each in self.echoes) / ledger.yardstick(self.goal) if self.stages else 0.0
        return max(ledger.estimate(self.goal), echo)

    def _begin(self, setting: Setting, decomposition: Decomposition, step: float) -> None:
        shape = self.plan.architecture
        if not self.variations:  # Derivatives are carried from stage to stage in scaled units.
            old, (setting, decomposition) = setting, zoomed_out(setting, decomposition)
            self.check.ledger = self.check.ledger.rescaled(old, setting)
        if shape.adaptive:  # Networks of fixed size can be no stricter than they are.
            setting = setting.with_rigour(self.check.ledger.rigour(setting, decomposition.t))
        self.model.begin(plan_stage(setting, shape, decomposition, step))

    def _closed_sliver(self, verdict: Verdict) -> bool:
        plan = self.plan
        if not (plan.architecture.adaptive and self.stages):
            return False
        if (change := without_sliver(self.setting, plan.unmeshed, sum(verdict.place) / 2)) is not None:
            self._note(change)
            self._begin(self.setting, change.decomposition, max(plan.step, self.stages[-1].clock.span))
        return change is not None

    def _note(self, change: Change) -> None:
        self.check.ledger = self.check.ledger.plus(change.error)
        self.events += change.events
        for event in change.events:
            self.tell("on_event", event)

    def _train_until_accurate(self) -> Verdict | None:
        """None if a callback stops the solve before the stage is accurate."""
        for fits in range(1, 1 + _MOST_FITS["adaptive" if self.plan.architecture.adaptive else "fixed"]):
            self.meter.charge_fit(self.plan)
            self.before_fit()
            first = len(self.rows)
            self.model.fit(
                epochs=first + self.limits.epochs,
                initial_epoch=first,
                callbacks=self.lineup.callbacks,
                verbose=0,
            )
            verdict, assessment = self.check.verdict, self.check.verdict.assessment
            if verdict.passed:
                return verdict
            if self.lineup.stopped:
                return None
            errors = assessment.residual + assessment.initial
            broken = assessment.fault is not None and verdict.excess.max() <= 1
            plan = refine(self.plan, verdict.stage, errors, verdict.excess, broken)
            hopeless = plan.clock.span < self.setting.narrowest / self.setting.scales.speed
            if (hopeless or fits % _PATIENCE == 0) and self._closed_sliver(verdict):
                continue
            if hopeless:
                break
            self.model.begin(replace(plan, failures=fits))
        cut_short = len(self.rows) - first == self.limits.epochs and not self.model.settled
        raise SolveError(advice.inaccurate(self.goal, self.plan.architecture, verdict, cut_short))
