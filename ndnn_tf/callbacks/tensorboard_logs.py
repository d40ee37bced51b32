"""The callback that shows a solve in TensorBoard."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from tensorboard.plugins.hparams import api as hparams

from ndnn_tf.backend import tf
from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.history import COUNTERS, LOSSES, numbers_in
from ndnn_tf.solution.plots import COLOUR_MAP, pixel_centres, value_range
from ndnn_tf.solution.run_folder import TENSORBOARD_FILES, TENSORBOARD_SUFFIX, RunFolder
from ndnn_tf.solution.slices import view_of
from ndnn_tf.solution.solution import Solution

_ROWS, _COLUMNS, _ZOOM = 40, 120, 3
_MOST_FRONTS_CHARTED = 12
_TIMES_A_STAGE = 16
# TensorBoard sorts its cards by name, starts on a linear axis, and knows only whole steps.
_TOTAL, _PARTS = "1_loss/log10", "3_parts/log10_{}"
_ERROR, _STEPS_IN_TIME = "2_error/log10_by_permille_of_t_end", 1000
_OPTIONS = ("tol", "capture", "method", "optimizer", "width", "depth", "points", "epochs", "seed", "riemann")


class TensorBoardLogs(SolverCallback):
    """Logs the options, the losses of each epoch, and each stage's error, fronts and picture.

    A resumed or restarted run writes what it keeps into a new file, so no step comes twice.
    """

    def __init__(self, folder: RunFolder, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.folder, self.settings = folder, settings

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self.problem = problem
        self._start_from(solution)

    def on_restart(self, solution: Solution) -> None:
        self.on_retreat(replace(solution, stages=()))

    def on_retreat(self, solution: Solution) -> None:
        self._writer.close()
        self.folder.remove(TENSORBOARD_FILES)
        self._start_from(solution)

    def _start_from(self, solution: Solution) -> None:
        self._writer = tf.summary.create_file_writer(
            str(self.folder.path), max_queue=1000, flush_millis=2000, filename_suffix=TENSORBOARD_SUFFIX
        )
        self._permille = -1
        with self._recording(0):
            # Without a name of its own, a run would be merged with any other of the same options.
            hparams.hparams(_options(self.problem, self.settings), trial_id=str(self.folder.path))
        for row in solution.epoch_rows:
            self.on_epoch_end(int(row["epoch"]), dict(row))
        for stage in range(len(solution.stages)):
            self.on_stage_end(stage, solution)

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        values = numbers_in(logs or {})
        tags = {name: _PARTS.format(name) for name in (*LOSSES, "mismatch")} | {"loss": _TOTAL}
        decades = {tag: math.log10(values[name]) for name, tag in tags.items() if values.get(name, 0) > 0}
        self._write_scalars(values | decades, epoch)

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        alone = replace(solution.end_to_end, stages=solution.stages[stage : stage + 1])
        start, end = alone.stages[0].start, alone.t_end
        fronts = alone.fronts(end)
        positions = {f"fronts/x_{j}": x for j, x in enumerate(fronts.x[:_MOST_FRONTS_CHARTED])}
        self._write_scalars({"stages/t_end": end, "fronts/count": len(fronts), **positions}, stage)
        if estimates := (solution.checkpoint or {}).get("estimates"):
            self._write_error(estimates[stage], stage, end)
        lines = [f"Stage {stage} at t = {end:.9g}", "", "x | kind | speed", "-|-|-"]
        lines += [f"{x:.9g} | {kind} | {speed:.9g}" for x, kind, speed in fronts.itertuples(index=False)]
        caption = (
            f"{solution.variables[0]} from blue (low) to red (high), with the fronts. x runs from "
            f"{solution.domain[0]:g} to {solution.domain[1]:g}, and t upwards from {start:.6g} to {end:.6g}."
        )
        with self._recording(stage):
            tf.summary.text("fronts/table", "\n".join(lines))
            # TensorBoard keeps only ten pictures of one tag.
            tf.summary.image(f"stages/{stage:04}", _picture(alone)[None], description=caption)
        self._writer.flush()

    def on_solve_end(self, solution: Solution) -> None:
        self._writer.close()

    @contextmanager
    def _recording(self, step: int) -> Iterator[None]:
        # A user's own TensorBoard callback turns all recording off between the steps of its update_freq.
        with self._writer.as_default(step), tf.summary.record_if(True):
            yield

    def _write_error(self, estimate: float, stage: int, t: float) -> None:
        self._write_scalars({"stages/error_estimate": estimate}, stage)
        if (permille := int(_STEPS_IN_TIME * (t / self.problem.t_end))) > self._permille:
            self._write_scalars({_ERROR: math.log10(estimate)}, permille)
            self._permille = permille

    def _write_scalars(self, values: Mapping[str, Any], step: int) -> None:
        with self._recording(step):
            for name, value in numbers_in(values).items():
                if name not in COUNTERS and not math.isnan(value):
                    tf.summary.scalar(name, value)


def _options(problem: Problem, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The run's options and parameters as scalars, for TensorBoard's HParams. Unset ones are left out."""
    options = {
        **{name: settings[name] for name in _OPTIONS},
        "learning_rate": settings["optimizer_config"].get("learning_rate"),
        **{f"weight_{name}": float(weight) for name, weight in settings["loss_weights"].items()},
        "law": problem.law.name,
        "t_end": problem.t_end,
        **{f"parameter_{name}": float(value) for name, value in problem.parameters.items()},
    }
    if isinstance(rate := options["learning_rate"], Mapping):
        options["learning_rate"], options["schedule"] = None, rate.get("class_name") or rate["class"]
    return {name: value for name, value in options.items() if value is not None}


def _picture(alone: Solution) -> Array:
    """The one stage of `alone` as coloured pixels. A matplotlib figure could cost more than its training."""
    (stage,), (left, right) = alone.stages, alone.domain
    t = pixel_centres(stage.start, stage.end, _ROWS)
    values = alone(pixel_centres(left, right, _COLUMNS), t[:, None]).reshape(_ROWS, _COLUMNS, -1)[..., 0]
    low, high = value_range(values, alone)
    colours = colormaps[COLOUR_MAP]((values - low) / (high - low), bytes=True)[..., :3]
    pixels = colours.repeat(2 * _ZOOM, axis=0).repeat(_ZOOM, axis=1)
    height, width, _ = pixels.shape
    for _, line in view_of(stage, alone.domain).front_lines(_TIMES_A_STAGE):
        x = np.interp(pixel_centres(stage.start, stage.end, height), line[:, 1], line[:, 0], -np.inf, -np.inf)
        columns = np.floor((x - left) / (right - left) * width).clip(-1, width).astype(int)
        rows = np.flatnonzero((columns >= 0) & (columns < width))
        pixels[rows, columns[rows]] = pixels[rows, np.maximum(columns[rows] - 1, 0)] = 0
    return np.asarray(pixels[::-1])
