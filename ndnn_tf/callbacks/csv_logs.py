"""The callback that writes metrics.csv and events.csv."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.geometry.decomposition import Event
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.history import history_table, numbers_in
from ndnn_tf.solution.run_folder import EVENTS, METRICS, RunFolder
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.storage import replacing


class CSVLogs(SolverCallback):
    """Adds each row as it comes. Both files start from the solution, so a resumed run repeats no row."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.metrics_file, self.events_file = folder.path / METRICS, folder.path / EVENTS

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self._start_from(solution)

    def on_stage_begin(self, stage: int, t: float) -> None:
        self._stage = stage

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        row = {**numbers_in(logs or {}), "stage": self._stage, "epoch": epoch}
        self._rows.append(row)
        if row.keys() <= set(self._columns):
            values = (row.get(name, math.nan) for name in self._columns)
            _append(self.metrics_file, ("" if math.isnan(value) else value for value in values))
        else:
            self._write_metrics()

    def on_event(self, event: Event) -> None:
        _append(self.events_file, (float(event.t), float(event.x), event.kind))

    def on_restart(self, solution: Solution) -> None:
        _write(self.events_file, solution.events[:0])

    def on_retreat(self, solution: Solution) -> None:
        self._start_from(solution)

    def on_solve_end(self, solution: Solution) -> None:
        # An interruption may have come between our last row and the solution's.
        self._start_from(solution)

    def _start_from(self, solution: Solution) -> None:
        self._rows = list(solution.epoch_rows)
        self._write_metrics()
        _write(self.events_file, solution.events)

    def _write_metrics(self) -> None:
        history = history_table(self._rows)
        self._columns = list(history)
        _write(self.metrics_file, history)


def _write(path: Path, table: pd.DataFrame) -> None:
    with replacing(path) as file:
        table.to_csv(file, index=False, lineterminator="\n")


def _append(path: Path, values: Iterable[Any]) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(values)
