"""The callbacks that end a stage at its first event and decompose the domain anew."""

from typing import Any

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Event
from ndnn_tf.waves.redecompose import next_decomposition, state_at_end
from ndnn_tf.waves.triggers import find_triggers


class InteractionDetector(SolverCallback):
    """When a `fit` ends, finds the first event in the trained networks and ends the stage there.

    `interactions` then holds each (t, x) at which something happens at that time: fronts meet each
    other or a boundary, a gradient blows up, or a wave starts to enter. It is empty if nothing does.
    """

    interactions: tuple[tuple[float, float], ...] = ()

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        state = self.model._state
        plan = state.require_plan()
        state.cut, state.triggers = find_triggers(plan.setting, plan.decomposition, self.model._snapshot())
        self.interactions = tuple((trigger.t, trigger.x) for trigger in state.triggers)


class Redecomposer(SolverCallback):
    """When a `fit` ends, builds the decomposition for the next stage, which `NDNN.advance` begins.

    List it after an `InteractionDetector`. `events` holds the changes that it made last.
    """

    events: tuple[Event, ...] = ()

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        state, self.events = self.model._state, ()
        plan, stage = state.require_plan(), state.cut or self.model._snapshot()
        if not state.accepted or stage.end >= plan.setting.problem.t_end:
            return
        ending = plan.decomposition
        if stage.end > plan.clock.start:
            ending = state_at_end(stage, plan.setting.law.can_dry)
        try:
            state.change = next_decomposition(plan.setting.with_thrift(state.thrift), ending, state.triggers)
        except ProblemError as error:
            state.dead_end = error  # The stage itself is sound, and must not be lost with the error.
        else:
            self.events = state.change.events
