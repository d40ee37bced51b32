"""The callbacks that leave a run's solution and figures in its folder."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.run_folder import FIGURES, SOLUTION, STAGE_FILES, RunFolder, as_png
from ndnn_tf.solution.solution import Solution

# Rewriting the solution only when it has grown by this factor keeps the cost linear in the stages.
_GROWTH = 1.25


class Checkpointer(SolverCallback):
    """Saves each finished stage: in solution.ndnn, or in a file of its own until that is next rewritten."""

    def __init__(self, folder: RunFolder, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.folder, self.settings = folder, settings
        self._folded = self._events = self._epochs = 0

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self.folder.prepare(resuming=bool(solution.stages))

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        if stage + 1 >= _GROWTH * self._folded:
            with suppress(PermissionError):  # On Windows, while another program reads it.
                self._fold(solution)
        if self._folded != len(solution.stages):
            events, rows = solution.event_list[self._events :], solution.epoch_rows[self._epochs :]
            news = replace(solution, stages=solution.stages[-1:], event_list=events, epoch_rows=rows)
            news.save(self.folder.stage_file(stage))
        self._events, self._epochs = len(solution.event_list), len(solution.epoch_rows)

    def on_restart(self, solution: Solution) -> None:
        self._fold(solution)
        self._folded = 0

    def on_retreat(self, solution: Solution) -> None:
        self._fold(solution)
        self._events, self._epochs = len(solution.event_list), len(solution.epoch_rows)

    def on_solve_end(self, solution: Solution) -> None:
        self.folder.keep(SOLUTION, lambda name: self._fold(solution, name))

    def _fold(self, solution: Solution, name: str = SOLUTION) -> None:
        checkpoint = solution.checkpoint and {**solution.checkpoint, "settings": self.settings}
        replace(solution, checkpoint=checkpoint).save(self.folder.path / name)
        self.folder.remove(STAGE_FILES)
        self._folded = len(solution.stages)


class Figures(SolverCallback):
    """Draws whatever the solve has reached when it ends."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder = folder

    def on_solve_end(self, solution: Solution) -> None:
        from ndnn_tf.solution import figures as draw

        spacetime, profiles, losses, graph = FIGURES
        figures = {losses: draw.losses_figure(solution)} if solution.epoch_rows else {}
        if solution.stages and solution.links:
            figures[graph] = draw.graph_figure(solution, solution.primitives)
        elif solution.stages:
            figures[spacetime] = draw.spacetime_figure(solution, solution.primitives[:1])
            figures[profiles] = draw.profiles_figure(
                solution, draw.with_surface(solution, solution.primitives)
            )
        for name, figure in figures.items():
            self.folder.keep_bytes(name, as_png(figure))
