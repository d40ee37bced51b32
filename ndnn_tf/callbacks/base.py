"""The callback that also hears of stages and events."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ndnn_tf.backend import keras

if TYPE_CHECKING:
    from ndnn_tf.geometry.events import Event
    from ndnn_tf.models.report import Report
    from ndnn_tf.problem.problem import Problem
    from ndnn_tf.solution.solution import Solution


class SolverCallback(keras.callbacks.Callback):
    """A Keras callback with more hooks, which `solve` calls.

    A stage takes one `fit`, or several if it must be refined, so `on_train_begin` may come more
    often than `on_stage_begin`. Stages are counted from 0.
    """

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        """`solution` is empty, unless the solve resumes."""

    def on_stage_begin(self, stage: int, t: float) -> None:
        """The stage starts at time `t`."""

    def on_accept(self, report: Report) -> None:
        """A fit has passed its check. If an event comes at once, `report.stage` ends where it starts."""

    def on_event(self, event: Event) -> None:
        """The decomposition has changed. `event` has `t`, `x` and `kind`."""

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        """The stage has passed its check. `solution` reaches to its end, and has the events that ended it."""

    def on_retreat(self, solution: Solution) -> None:
        """The last few stages are undone, or cells take over. The solve goes on from `solution`."""

    def on_restart(self, solution: Solution) -> None:
        """`solution` reached `t_end` with an error above `tol`, so a tighter solve follows from stage 0."""

    def on_solve_end(self, solution: Solution) -> None:
        """The solve is over, whether it finished, failed or was stopped."""
