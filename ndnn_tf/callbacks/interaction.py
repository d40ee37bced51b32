"""The callbacks that end a stage at its first event and decompose the domain anew."""

from collections.abc import Sequence
from typing import Any

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.callbacks.requests import LINE, cut_on_request, with_lines
from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.events import Event, Trigger
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.landings import on_time
from ndnn_tf.waves.nodes import with_queues
from ndnn_tf.waves.redecompose import next_decomposition, state_at_end
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.triggers import find_triggers


class InteractionDetector(SolverCallback):
    """When a `fit` ends, finds the first event in the trained networks and ends the stage there.

    `interactions` then holds each (t, x) at which something happens at that time: fronts meet each
    other or a boundary, a gradient blows up, or a wave starts to enter. It is empty if nothing does.
    """

    turn = 1
    interactions: tuple[tuple[float, float], ...] = ()

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        report = self.model.report
        found = find_triggers(report.plan.setting, report.plan.decomposition, self.model.snapshot())
        stage, report.triggers = cut_on_request(report, *found)
        report.stage = with_queues(report.plan.setting, report.plan.decomposition, stage)
        self.interactions = tuple((trigger.t, trigger.x) for trigger in report.triggers)


class Redecomposer(SolverCallback):
    """When a `fit` ends, builds the decomposition for the next stage, which `NDNN.advance` begins.

    `events` holds the changes that it made last.
    """

    turn = 3
    events: tuple[Event, ...] = ()

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        report, self.events = self.model.report, ()
        plan, stage = report.plan, report.stage or self.model.snapshot()
        report.change = report.dead_end = None
        if not report.accepted or stage.end >= plan.setting.problem.t_end:
            return
        ending = plan.decomposition
        if stage.end > plan.clock.start:
            ending = state_at_end(stage, plan.setting.law.can_dry, report.rests)
        try:
            report.change = following(plan.setting, ending, report.triggers)
        except ProblemError as error:
            report.dead_end = error  # The stage itself is sound, and must not be lost with the error.
        else:
            self.events = report.change.events


def following(setting: Setting, ending: Decomposition, triggers: Sequence[Trigger]) -> Change:
    """What follows a stage that `triggers` ended, be they of the waves or of a callback."""
    change = next_decomposition(setting, ending, [trigger for trigger in triggers if trigger.kind != LINE])
    change = on_time(change, ending.before) if ending.before and setting.law.can_dry else change
    return with_lines(setting, change, [trigger for trigger in triggers if trigger.kind == LINE])
