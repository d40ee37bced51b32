"""The callback that writes metrics.csv and events.csv."""

import csv
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.geometry.events import Event
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.history import history_table, numbers_in
from ndnn_tf.solution.run_folder import EVENTS, METRICS, RunFolder, as_csv
from ndnn_tf.solution.solution import Solution


class CSVLogs(SolverCallback):
    """Appends a row for each epoch and each event. A resumed run rewrites both files, so no row repeats.

    On Windows, a file that a spreadsheet holds open cannot be written. It catches up as a later stage ends.
    """

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder, self._behind = folder, set[str]()

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self._start_from(solution)

    def on_stage_begin(self, stage: int, t: float) -> None:
        self._stage = stage

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        row = {**numbers_in(logs or {}), "stage": self._stage, "epoch": epoch}
        self._rows.append(row)
        if row.keys() <= set(self._columns):
            values = (row.get(name, math.nan) for name in self._columns)
            self._append(METRICS, ("" if math.isnan(value) else value for value in values))
        else:
            self._write_metrics()

    def on_event(self, event: Event) -> None:
        self._append(EVENTS, (float(event.t), float(event.x), event.kind, *[event.link] * bool(event.link)))

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        if self._behind:
            self._start_from(solution)

    def on_restart(self, solution: Solution) -> None:
        self._write(EVENTS, solution.events[:0])

    def on_retreat(self, solution: Solution) -> None:
        self._start_from(solution)

    def on_solve_end(self, solution: Solution) -> None:
        # An interruption may have come between our last row and the solution's.
        self.folder.keep_bytes(METRICS, as_csv(solution.history))
        self.folder.keep_bytes(EVENTS, as_csv(solution.events))

    def _start_from(self, solution: Solution) -> None:
        self._rows = list(solution.epoch_rows)
        self._write_metrics()
        self._write(EVENTS, solution.events)

    def _write_metrics(self) -> None:
        history = history_table(self._rows)
        self._columns = list(history)
        self._write(METRICS, history)

    def _write(self, name: str, table: pd.DataFrame) -> None:
        try:
            self.folder.write(name, as_csv(table))
            self._behind.discard(name)
        except PermissionError:
            self._behind.add(name)

    def _append(self, name: str, values: Iterable[Any]) -> None:
        if name in self._behind:
            return
        try:
            with (self.folder.path / name).open("a", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerow(values)
        except PermissionError:
            self._behind.add(name)
