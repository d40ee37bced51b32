"""What a fit shows and writes as it goes: its progress, and its run folder."""

import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.solution.run_folder import SOLUTION, TENSORBOARD_SUFFIX, RunFolder
from ndnn_tf.solution.storage import replacing

HISTORY, PARAMETERS, RESIDUALS, FIGURE = _FILES = "history.csv", "parameters.csv", "residuals.csv", "fit.png"
_LONGEST_NOTE = 100


def fit_folder(path: str | os.PathLike[str], overwrite: bool) -> RunFolder:
    """It writes nothing, and refuses an earlier run unless told to overwrite it."""
    folder = RunFolder(path, False, True)
    try:
        RunFolder(path, False, overwrite)
        taken = not overwrite and any((folder.path / name).exists() for name in _FILES)
    except ProblemError:
        taken = True
    if taken:
        raise ProblemError(
            f"{folder.path} already holds an earlier run. Choose another folder, or replace the run with "
            "--overwrite (overwrite=True)."
        )
    return folder


class Journal:
    def __init__(self, names: Sequence[str], folder: RunFolder | None, verbose: int) -> None:
        self.names, self.folder, self.verbose = names, folder, verbose
        self.rows: list[dict[str, Any]] = []
        self._began, self._writer = time.perf_counter(), None

    @property
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    def add(self, row: dict[str, Any]) -> None:
        self.rows.append(row)
        if self.verbose:
            values = ", ".join(f"{name} = {row[name]:.9g}" for name in self.names)
            outcome = (
                f"skipped: {row['note'][:_LONGEST_NOTE]}" if row["note"] else f"misfit {row['misfit']:.3e}"
            )
            print(f"solve {row['solve']:3}  {values}  {outcome}", flush=True)
        if self.folder is not None:
            self._log(self.folder, row)

    def _log(self, folder: RunFolder, row: dict[str, Any]) -> None:
        from ndnn_tf.backend import tf

        if self._writer is None:
            folder.prepare(resuming=False)
            folder.remove(*_FILES)
        self._writer = writer = self._writer or tf.summary.create_file_writer(
            str(folder.path), filename_suffix=TENSORBOARD_SUFFIX
        )
        self._write(HISTORY, self.history)
        with writer.as_default(step=row["solve"]):
            for name in self.names:
                tf.summary.scalar(f"parameters/{name}", row[name])
            if np.isfinite(row["misfit"]):
                tf.summary.scalar("misfit", row["misfit"])
        writer.flush()

    def _write(self, name: str, table: pd.DataFrame) -> None:
        assert self.folder is not None
        with replacing(self.folder.path / name) as file:
            table.to_csv(file, index=False, lineterminator="\n")

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def conclude(self, result: FitResult) -> None:
        errors = result.standard_errors
        if self.folder is not None:
            from ndnn_tf.solution.figures import panels

            result.solution.save(self.folder.path / SOLUTION)
            columns = {
                "parameter": list(errors),
                "value": result.parameters.values(),
                "standard_error": errors.values(),
            }
            self._write(PARAMETERS, pd.DataFrame({name: list(column) for name, column in columns.items()}))
            self._write(RESIDUALS, result.residuals)
            variables = result.residuals.variable.unique()
            figure, axes = panels(len(variables))
            for variable, ax in zip(variables, axes, strict=True):
                result.plot(variable, ax)
            with replacing(self.folder.path / FIGURE) as file:
                figure.savefig(file, format="png")
        if self.verbose:
            seconds = time.perf_counter() - self._began
            print(f"The fit {result.status} after {len(self.rows)} solves, in {seconds:.1f} s.")
            for name, value in result.parameters.items():
                print(f"  {name} = {value:.10g} ± {errors[name]:.2g}")
            if self.folder is not None:
                print(f"Wrote {self.folder.path}")
