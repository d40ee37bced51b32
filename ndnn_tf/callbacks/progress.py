"""The callback that shows a progress bar and a closing summary."""

import io
import sys
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.messages import say
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution, counted

_MOST_EVENTS_LISTED = 8
_BAR = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:.4g} [{elapsed}{postfix}]"


class Progress(SolverCallback):
    """The bar, on standard error, measures solved time. The summary goes to standard output."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__()
        self.folder, self._began = folder, time.perf_counter()

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self._t_end, self._stage = problem.t_end, len(solution.stages)
        if solution.stages:
            print(f"Resuming at t = {solution.t_end:.6g}, after {counted(self._stage, 'stage')}.")
        stream = sys.stderr or io.StringIO()  # Under pythonw there is none.
        # A log file keeps every redrawing, so it gets few.
        self._bar = tqdm(
            total=problem.t_end,
            initial=solution.t_end,
            bar_format=_BAR,
            mininterval=0.1 if stream.isatty() else 5,
            miniters=0,
            file=stream,
        )

    def on_stage_begin(self, stage: int, t: float) -> None:
        self._stage = stage

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        loss = (logs or {}).get("loss", float("nan"))
        self._bar.set_postfix_str(f"stage {self._stage}, epoch {epoch}, loss {loss:.1e}", refresh=False)
        self._bar.update(0)

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        self._bar.n = min(solution.t_end, self._t_end)

    def on_retreat(self, solution: Solution) -> None:
        self._bar.n = self._bar.last_print_n = solution.t_end

    def on_restart(self, solution: Solution) -> None:
        self._bar.clear()
        print(f"The estimated error is {solution.error_estimate:.1e}, above tol. Solving again, tighter.")
        self._bar.n = self._bar.last_print_n = 0

    def on_solve_end(self, solution: Solution) -> None:
        self._bar.close()
        say("\n".join(self._summary(solution)))

    def _summary(self, solution: Solution) -> list[str]:
        reach = f"to t = {solution.t_end:.6g}"
        if solution.status != "solved":
            reach = f"at t = {solution.t_end:.6g} of {self._t_end:.6g}"
        lines = [
            f"{solution.status.capitalize()} {reach}: {counted(len(solution.stages), 'stage')}, "
            f"{counted(len(solution.epoch_rows), 'epoch')}, {time.perf_counter() - self._began:.1f} s."
        ]
        if solution.stages:
            lines.append(
                f"Estimated relative L1 error {solution.error_estimate:.1e}, "
                f"conservation defect {solution.conservation_defect:.1e}."
            )
        lines += [
            f"From t = {start:.6g} to {end:.6g} the values come from finite volumes, and not from networks."
            for start, end in solution.captured
        ]
        lines += solution.remarks
        listed, others = solution.event_list[:_MOST_EVENTS_LISTED], solution.event_list[_MOST_EVENTS_LISTED:]
        lines += [
            f"  {event.kind} at t = {event.t:.9g}, x = {event.x:.9g}{f' on {event.link}' * bool(event.link)}"
            for event in listed
        ]
        if others:
            lines.append(f"  and {counted(len(others), 'more event')}")
        if self.folder is not None:
            lines.append(f"The solution, logs and figures are in {self.folder}")
        return lines
