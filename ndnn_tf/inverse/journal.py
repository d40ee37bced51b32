"""What a fit shows and writes as it goes: its progress, and its run folder."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.messages import say
from ndnn_tf.solution.run_folder import SOLUTION, TENSORBOARD_SUFFIX, RunFolder, as_csv, as_png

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
            say(f"solve {row['solve']:3}  {values}  {outcome}")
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
        with suppress(PermissionError):  # On Windows, while a spreadsheet holds it open.
            folder.write(HISTORY, as_csv(self.history))
        with writer.as_default(step=row["solve"]):
            for name in self.names:
                tf.summary.scalar(f"parameters/{name}", row[name])
            if np.isfinite(row["misfit"]):
                tf.summary.scalar("misfit", row["misfit"])
        writer.flush()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        if self.folder is not None:
            self.folder.release()

    def conclude(self, result: FitResult) -> None:
        errors = result.standard_errors
        if self.folder is not None:
            _save(result, self.folder)
        if self.verbose:
            seconds = time.perf_counter() - self._began
            say(f"The fit {result.status} after {len(self.rows)} solves, in {seconds:.1f} s.")
            for name, value in result.parameters.items():
                say(f"  {name} = {value:.10g} ± {errors[name]:.2g}")
            if self.folder is not None:
                say(f"Wrote {self.folder.path}")


def _save(result: FitResult, folder: RunFolder) -> None:
    """The values come first, as they are what a second Ctrl-C must not cost."""
    from ndnn_tf.solution.figures import panels

    rows = [(name, result.parameters[name], error) for name, error in result.standard_errors.items()]
    values = pd.DataFrame(rows, columns=["parameter", "value", "standard_error"])
    for name, table in (PARAMETERS, values), (HISTORY, result.history), (RESIDUALS, result.residuals):
        folder.keep_bytes(name, as_csv(table))
    folder.keep(SOLUTION, lambda name: result.solution.save(folder.path / name))
    variables = result.residuals.variable.unique()
    figure, axes = panels(len(variables))
    for variable, ax in zip(variables, axes, strict=True):
        result.plot(variable, ax)
    folder.keep_bytes(FIGURE, as_png(figure))
