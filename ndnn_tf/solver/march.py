"""The loop over stages: train, check, refine, and move on to the next decomposition."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.accuracy import AccuracyCheck, Verdict
from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.callbacks.interaction import InteractionDetector, Redecomposer
from ndnn_tf.callbacks.stopping import FrontsSettled, KeepBestWeights, StopWhenSettled
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.geometry.decomposition import Event, Trigger
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.planning.plan import Plan, next_step, plan_stage, refine
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.limits import Limits, require_progress, require_room
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.redecompose import next_decomposition, state_at_end

_MOST_ATTEMPTS = {"adaptive": 24, "fixed": 4}
_MOST_EVENTS_AT_ONE_TIME = 50


class March:
    """Carries `model` from its first stage to the end of the problem."""

    def __init__(self, model: NDNN, limits: Limits, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        self.model, self.limits = model, limits
        self.setting = self.plan.setting
        self.stages: list[Stage] = []
        self.events: list[Event] = []
        self.rows: list[Mapping[str, float]] = []
        self.check = AccuracyCheck()
        self.check.ledger = Ledger()
        self.checkpoint: dict[str, Any] | None = None
        # A user's subclass of the detector or the redecomposer takes the place of ours.
        detector, redecomposer = (
            next((callback for callback in callbacks if isinstance(callback, kind)), None) or kind()
            for kind in (InteractionDetector, Redecomposer)
        )
        self.guests = Guests([c for c in callbacks if c is not detector and c is not redecomposer])
        self.finders = Guests([detector, self.check, redecomposer])
        self.callbacks = [
            StopWhenSettled(),
            self.guests,
            keras.callbacks.LambdaCallback(on_epoch_end=self._record),
        ]
        if not self.plan.architecture.frozen:
            ruled = any(isinstance(callback, FrontsSettled) for callback in callbacks)
            self.callbacks += [
                KeepBestWeights(),
                *([] if ruled else [FrontsSettled(1e-4 * self.setting.tol)]),
            ]
        self.callbacks.append(self.finders)
        for group in (self.guests, self.finders):
            group.set_model(model)

    @property
    def plan(self) -> Plan:
        return self.model._state.require_plan()

    @property
    def stopped(self) -> bool:
        return self.guests.stopped or self.finders.stopped

    def solution(self, status: str) -> Solution:
        ledger, problem = self.check.ledger, self.setting.problem
        return Solution(
            problem.law.describe(),
            problem.domain,
            tuple(self.stages),
            tuple(self.events),
            tuple(self.rows),
            ledger.estimate(self.setting),
            ledger.conservation_defect(self.setting),
            status,
            self.checkpoint,
        )

    def resume(self, earlier: Solution) -> None:
        """Continue after the last stage of a solve with the same problem and settings."""
        saved = earlier.checkpoint
        if saved is None:
            return
        self.stages = list(earlier.stages[: saved["stages"]])
        self.events = list(earlier.event_list[: saved["events"]])
        self.rows, self.checkpoint = list(earlier.epoch_rows[: saved["epochs"]]), dict(saved)
        spent, sizes, expected, total, spared = saved["ledger"]
        self.check.ledger = Ledger(spent, np.array(sizes), np.array(expected), np.array(total), spared)
        if not self.finished:
            ending = state_at_end(self.stages[-1], self.setting.law.can_dry)
            change = next_decomposition(
                self.setting.with_thrift(saved["thrift"]),
                ending,
                [Trigger(**t) for t in saved["triggers"]],
            )
            self.model._begin(
                plan_stage(self.setting, self.plan.architecture, change.decomposition, saved["step"])
            )

    @property
    def finished(self) -> bool:
        return bool(self.stages) and self.stages[-1].end >= self.setting.problem.t_end

    def run(self) -> Solution:
        status = "failed"
        self._tell("on_solve_begin", self.setting.problem, self.solution("running"))
        try:
            while not self.finished and not self.stopped:
                self._tell("on_stage_begin", len(self.stages), self.plan.clock.start)
                self._solve_stage()
            estimate = self.check.ledger.estimate(self.setting)
            if self.finished and estimate > self.setting.tol:
                raise SolveError(
                    f"The solution reaches t_end, but over its {len(self.stages)} stages the estimated error "
                    f"has grown to {estimate:.1e}, above tol = {self.setting.tol:g}. Try a smaller tol, "
                    "or take this solution as it is."
                )
            status = "solved" if self.finished else "stopped"
        except (SolveError, ProblemError) as error:
            if isinstance(error, ProblemError) and not self.rows:
                raise
            raise SolveError(str(error), self.solution(status)) from None
        except KeyboardInterrupt:
            status = "stopped"
            raise
        finally:
            self._tell("on_solve_end", self.solution(status))
        return self.solution(status)

    def _tell(self, hook: str, *arguments: Any) -> None:
        self.finders.tell(hook, *arguments)
        self.guests.tell(hook, *arguments)

    def _record(self, epoch: int, logs: Mapping[str, float]) -> None:
        self.rows.append({"stage": len(self.stages), "epoch": epoch, **logs})

    def _solve_stage(self) -> None:
        """An event at a stage's very start changes the decomposition and no time passes, so try again."""
        for _ in range(_MOST_EVENTS_AT_ONE_TIME):
            require_room(self.limits, self.plan.decomposition, self.stages)
            require_progress(self.setting, self.plan.decomposition, self.stages)
            first_step = self.plan.step
            verdict = self._train_until_accurate()
            if verdict is None:
                return
            plan, state, stage = self.plan, self.model._state, verdict.stage
            step = next_step(first_step, plan.step, stage.end - stage.start)
            if stage.end > stage.start:
                self.stages.append(stage)
                self.check.ledger = self.check.ledger.after(self.setting, stage, verdict.assessment.error)
            if state.change is not None:
                self.check.ledger = self.check.ledger.plus(state.change.error)
                self.events += state.change.events
                for event in state.change.events:
                    self._tell("on_event", event)
            if stage.end > stage.start:
                self.checkpoint = self._checkpoint(state.triggers, step)
                self._tell("on_stage_end", len(self.stages) - 1, self.solution("running"))
            if state.dead_end is not None:
                raise state.dead_end
            if state.change is not None:
                self.model._begin(
                    plan_stage(self.setting, plan.architecture, state.change.decomposition, step)
                )
            if stage.end > stage.start:
                return
        raise SolveError(
            f"At t = {stage.start:.6g}, x = {self.setting.wrapped(state.triggers[0].x):.6g}, the waves are "
            "degenerate: the decomposition keeps changing and no time passes. Try another tol, or perturb "
            "the data slightly."
        )

    def _checkpoint(self, triggers: Sequence[Trigger], step: float) -> dict[str, Any]:
        ledger = self.check.ledger
        return {
            "triggers": [asdict(trigger) for trigger in triggers],
            "step": step,
            "thrift": self.model._state.thrift,
            "ledger": [
                ledger.spent,
                *(np.asarray(a).tolist() for a in (ledger.sizes, ledger.expected, ledger.total)),
                ledger.spared,
            ],
            "stages": len(self.stages),
            "events": len(self.events),
            "epochs": len(self.rows),
        }

    def _train_until_accurate(self) -> Verdict | None:
        """None if a callback stops the solve before the stage is accurate."""
        for _ in range(_MOST_ATTEMPTS["adaptive" if self.plan.architecture.adaptive else "fixed"]):
            first = len(self.rows)
            self.model.fit(
                epochs=first + self.limits.epochs, initial_epoch=first, callbacks=self.callbacks, verbose=0
            )
            verdict, assessment = self.check.verdict, self.check.verdict.assessment
            if verdict.passed:
                return verdict
            if self.stopped:
                return None
            errors = assessment.residual + assessment.initial
            broken = assessment.fault is not None and verdict.excess.max() <= 1
            plan = refine(self.plan, verdict.stage, errors, verdict.excess, broken)
            if plan.clock.span < self.setting.narrowest / self.setting.scales.speed:
                break
            self.model._begin(plan)
        raise SolveError(self._why(verdict))

    def _why(self, verdict: Verdict) -> str:
        (left, right), fault = verdict.place, verdict.assessment.fault
        left, right = np.array([left, right]) + self.setting.wrapped((left + right) / 2) - (left + right) / 2
        missed = max(verdict.assessment.error / verdict.allowance, verdict.excess.max())
        cause = fault[1] if fault else f"the networks' error stays {missed:.2g} times above what tol allows"
        advice = "Use a larger tol or an earlier t_end."
        if not self.plan.architecture.adaptive:
            advice = (
                "Use a larger tol (a gradient optimizer reaches about 0.1) or more epochs, or leave "
                "optimizer, width and depth unset so that the solver sizes its own networks."
            )
        return (
            f"Cannot reach tol = {self.setting.tol:g} after t = {verdict.stage.start:.6g}: between "
            f"x = {left:.6g} and {right:.6g}, {cause}. {advice}"
        )
