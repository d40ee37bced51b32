"""What a fit shows and writes as it goes: its progress, and its run folder."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.tables import Table
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.inverse.sketches import Sketch
from ndnn_tf.inverse.trials import Trial
from ndnn_tf.messages import say
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.run_folder import SOLUTION, TENSORBOARD_SUFFIX, RunFolder, as_csv, as_png

HISTORY, PARAMETERS, RESIDUALS, FIGURE = _FILES = "history.csv", "parameters.csv", "residuals.csv", "fit.png"
_FUNCTION, _EXPERIMENT = "function-{}.{}", "experiment-{}.ndnn"
_PATTERNS = (*_FILES, *(_FUNCTION.format("*", kind) for kind in ("csv", "keras")), _EXPERIMENT.format("*"))
_LONGEST_NOTE = 100
_POINTS = 200
_MOST_PANELS = 24


def fit_folder(path: str | os.PathLike[str], overwrite: bool) -> RunFolder:
    """It writes nothing, and refuses an earlier run unless told to overwrite it."""
    folder = RunFolder(path, False, True)
    try:
        RunFolder(path, False, overwrite)
        taken = not overwrite and any(any(folder.path.glob(each)) for each in _PATTERNS)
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
        self._drawn: dict[str, list[tuple[Array, Array]]] = {}
        self._began, self._writer = time.perf_counter(), None

    @property
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    def add(self, row: dict[str, Any], trial: Trial | None) -> None:
        self.rows.append(row)
        if self.verbose:
            values = ", ".join(f"{name} = {row[name]:.9g}" for name in self.names)
            outcome = (
                f"skipped: {row['note'][:_LONGEST_NOTE]}" if row["note"] else f"misfit {row['misfit']:.3e}"
            )
            say("  ".join(filter(None, [f"solve {row['solve']:3}", values, outcome])))
        if self.folder is not None:
            self._log(self.folder, row, trial.sketches if trial else {})

    def _log(self, folder: RunFolder, row: dict[str, Any], sketches: Mapping[str, Sketch]) -> None:
        from ndnn_tf.backend import tf

        if self._writer is None:
            folder.prepare(resuming=False)
            folder.remove(*_PATTERNS)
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
            for name, sketch in sketches.items():
                tf.summary.image(f"functions/{name}", self._picture(name, sketch)[None])
        writer.flush()

    def _picture(self, name: str, sketch: Sketch) -> Array:
        """The function of this solve, over those of the earlier ones."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        points = np.linspace(sketch.points[0], sketch.points[-1], _POINTS)
        lines = self._drawn.setdefault(name, [])
        lines.append((points, sketch.function(points)))
        canvas = FigureCanvasAgg(figure := Figure((5, 3.5), 90))
        ax = figure.add_subplot(title=f"{name}, solve {len(self.rows)}")
        for line in lines:
            ax.plot(*line, color="C0" if line is lines[-1] else "0.8")
        canvas.draw()
        return np.array(canvas.buffer_rgba())

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        if self.folder is not None:
            self.folder.release()

    def conclude(self, result: FitResult) -> None:
        if self.folder is not None:
            _save(result, self.folder)
        if self.verbose:
            seconds = time.perf_counter() - self._began
            say(f"The fit {result.status} after {len(self.rows)} solves, in {seconds:.1f} s.")
            for line in result.findings:
                say(f"  {line}")
            if self.folder is not None:
                say(f"Wrote {self.folder.path}")


def _save(result: FitResult, folder: RunFolder) -> None:
    """The values come first, as they are what a second Ctrl-C must not cost."""
    from ndnn_tf.solution.figures import panels

    found = [(name, result.parameters[name], error) for name, error in result.standard_errors.items()]
    values = pd.DataFrame(found, columns=["parameter", "value", "standard_error"])
    for name, table in (PARAMETERS, values), (HISTORY, result.history), (RESIDUALS, result.residuals):
        folder.keep_bytes(name, as_csv(table))
    for name, curve in result.curves.items():
        folder.keep_bytes(_FUNCTION.format(name, "csv"), as_csv(curve))
        if not isinstance(model := result.parameters[name], Table):
            folder.keep(_FUNCTION.format(name, "keras"), partial(_save_as, model, folder))
    listed = isinstance(result.solution, list)
    for number, solution in enumerate(result.solution if listed else [result.solution]):
        folder.keep(_EXPERIMENT.format(number) if listed else SOLUTION, partial(_save_as, solution, folder))
    rows = result.residuals if listed else result.residuals.assign(experiment=0)
    measured = list(dict.fromkeys(zip(rows.experiment, rows.variable, strict=True)))[:_MOST_PANELS]
    figure, axes = panels(len(result.curves) + len(measured))
    for name, ax in zip(result.curves, axes, strict=False):
        result.plot_function(name, ax)
    for (number, variable), ax in zip(measured, axes[len(result.curves) :], strict=True):
        result.plot(variable, ax, number).set_title(f"experiment {number}" * listed)
    folder.keep_bytes(FIGURE, as_png(figure))


def _save_as(thing: Any, folder: RunFolder, name: str) -> None:
    thing.save(folder.path / name)
