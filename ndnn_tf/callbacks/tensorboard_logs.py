"""The callback that shows a solve in TensorBoard."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from ndnn_tf.backend import tf
from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.history import COUNTERS, numbers_in
from ndnn_tf.solution.plots import COLOUR_MAP, pixel_centres, value_range
from ndnn_tf.solution.run_folder import TENSORBOARD_FILES, TENSORBOARD_SUFFIX, RunFolder
from ndnn_tf.solution.slices import front_lines
from ndnn_tf.solution.solution import Solution

_ROWS, _COLUMNS, _ZOOM = 40, 120, 3
_MOST_FRONTS_CHARTED = 12
_TIMES_A_STAGE = 16


class TensorBoardLogs(SolverCallback):
    """Each loss by epoch; and for each stage its fronts and a picture.

    A resumed or restarted run writes what it keeps into a new file, so no step comes twice.
    """

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder = folder

    def on_solve_begin(self, problem: Problem, solution: Solution) -> None:
        self._start_from(solution)

    def on_restart(self, solution: Solution) -> None:
        self._writer.close()
        self.folder.remove(TENSORBOARD_FILES)
        self._start_from(replace(solution, stages=()))

    def _start_from(self, solution: Solution) -> None:
        self._writer = tf.summary.create_file_writer(
            str(self.folder.path), max_queue=1000, flush_millis=2000, filename_suffix=TENSORBOARD_SUFFIX
        )
        for row in solution.epoch_rows:
            self._write_scalars(row, int(row["epoch"]))
        for stage in range(len(solution.stages)):
            self.on_stage_end(stage, solution)

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        self._write_scalars(logs or {}, epoch)

    def on_stage_end(self, stage: int, solution: Solution) -> None:
        alone = replace(solution, stages=solution.stages[stage : stage + 1])
        start, end = alone.stages[0].start, alone.t_end
        fronts = alone.fronts(end)
        positions = {f"fronts/x_{j}": x for j, x in enumerate(fronts.x[:_MOST_FRONTS_CHARTED])}
        self._write_scalars({"stages/t_end": end, "fronts/count": len(fronts), **positions}, stage)
        lines = [f"Stage {stage} at t = {end:.9g}", "", "x | kind | speed", "-|-|-"]
        lines += [f"{x:.9g} | {kind} | {speed:.9g}" for x, kind, speed in fronts.itertuples(index=False)]
        caption = (
            f"{solution.variables[0]} from blue (low) to red (high), with the fronts. x runs from "
            f"{solution.domain[0]:g} to {solution.domain[1]:g}, and t upwards from {start:.6g} to {end:.6g}."
        )
        with self._writer.as_default(stage):
            tf.summary.text("fronts/table", "\n".join(lines))
            # TensorBoard keeps only ten pictures of one tag.
            tf.summary.image(f"stages/{stage:04}", _picture(alone)[None], description=caption)
        self._writer.flush()

    def on_solve_end(self, solution: Solution) -> None:
        self._writer.close()

    def _write_scalars(self, values: Mapping[str, Any], step: int) -> None:
        with self._writer.as_default(step):
            for name, value in numbers_in(values).items():
                if name not in COUNTERS and not math.isnan(value):
                    tf.summary.scalar(name, value)


def _picture(alone: Solution) -> Array:
    """The one stage of `alone` as coloured pixels. A matplotlib figure could cost more than its training."""
    (stage,), (left, right) = alone.stages, alone.domain
    t = pixel_centres(stage.start, stage.end, _ROWS)
    values = alone(pixel_centres(left, right, _COLUMNS), t[:, None]).reshape(_ROWS, _COLUMNS, -1)[..., 0]
    low, high = value_range(values, alone)
    colours = colormaps[COLOUR_MAP]((values - low) / (high - low), bytes=True)[..., :3]
    pixels = colours.repeat(2 * _ZOOM, axis=0).repeat(_ZOOM, axis=1)
    height, width, _ = pixels.shape
    for _, line in front_lines(stage, alone.domain, _TIMES_A_STAGE):
        x = np.interp(pixel_centres(stage.start, stage.end, height), line[:, 1], line[:, 0])
        columns = np.floor((x - left) / (right - left) * width).astype(int)
        rows = np.flatnonzero((columns >= 0) & (columns < width))
        pixels[rows, columns[rows]] = pixels[rows, np.maximum(columns[rows] - 1, 0)] = 0
    return np.asarray(pixels[::-1])
