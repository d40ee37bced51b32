"""One march on three nested grids, each twice as fine as the last. The finest gives the solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.kernel import FRAMES, GHOSTS
from ndnn_tf.capturing.level import Level
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.soundness import require_sound
from ndnn_tf.capturing.start import Start, initial_start
from ndnn_tf.capturing.tally import Tally
from ndnn_tf.capturing.timetable import Timetable
from ndnn_tf.numerics.arrays import Array

REFINEMENTS = (1, 2, 4)
SMALLEST_CAPACITY = 512
_COMPILING = 0.8  # Seconds for each length of array.
_COMPARED, _INSPECTED = (
    8,
    32,
)  # The levels are compared at every so many frames, and the law is asked at so many.
_MOST_KNOTS = 4000  # Up to so many, each knot of the timetable gets frames of its own, so no pulse slips by.


@dataclass(frozen=True, eq=False)
class Job:
    """What every run on one interval shares. `pulse` is called between steps, and may raise to end them."""

    scheme: Scheme
    timetable: Timetable
    start: Start
    pulse: Callable[[], None]


def capacity_for(cells: Array | int) -> Any:
    """The length of the arrays. There are few to choose from, as each must be compiled."""
    needed = np.maximum(cells + 2 * GHOSTS, SMALLEST_CAPACITY)
    step = 2 ** (np.floor(np.log2(needed)) - 1)
    return (np.ceil(needed / step) * step).astype(int)


def capacities(scheme: Scheme, cells: int, steps: float) -> list[int]:
    """For each level, given the coarse `cells` and the fine `steps`. Padding may cost less than compiling."""
    own = [int(capacity_for(cells * factor)) for factor in REFINEMENTS]
    for k in (1, 0):
        padding = scheme.seconds_a_step(own[k + 1]) - scheme.seconds_a_step(own[k])
        if own[k] > SMALLEST_CAPACITY and padding * steps * REFINEMENTS[k] / REFINEMENTS[-1] < _COMPILING / 4:
            own[k] = own[k + 1]
    return own


class Run:
    """`speeds` are the fastest so far in each coarse cell."""

    def __init__(self, job: Job, grid: Grid, lengths: Sequence[int]) -> None:
        self.job, self.grid, self.lengths = job, grid, list(lengths)
        scheme, start = job.scheme, job.start
        initial = initial_start(scheme.problem) if start.t else start
        grids, cuts = [grid, grid.halved(), grid.halved().halved()], np.union1d(start.cuts, initial.cuts)
        cells = [Cells(scheme, each, cuts) for each in grids]
        states = [each.state(start) for each in cells]
        self.levels = [
            Level(each, length, job.timetable, state, start.t)
            for each, length, state in zip(cells, lengths, states, strict=True)
        ]
        self.fine, self.speeds = self.levels[-1], np.zeros(len(grid.widths))
        self.tally = Tally(cells, [each.state(initial) for each in cells] if start.t else states)
        self.note([state.T[None] for state in states], np.array([start.t]), 1)

    @property
    def t(self) -> float:
        return self.fine.t

    @property
    def seconds(self) -> float:
        """The work so far."""
        return sum(level.steps * level.seconds_a_step for level in self.levels)

    @property
    def errors(self) -> Array:
        """Relative, by variable."""
        return np.asarray(self.tally.errors / self.tally.yardstick)

    @property
    def defect(self) -> float:
        """What has been gained or lost but through the ends and the sources, relative to each variable."""
        fine = self.fine
        lost = np.abs(fine.cells.volumes @ fine.state - fine.first_total - fine.gained)
        return float((lost / np.maximum(self.tally.sizes[1], self.tally.yardstick)).max())

    def times(self, spacing: float, stop: float) -> Array:
        """The next frames, at most `spacing` apart and nearer where the data change, up to `stop` at most."""
        knots = self.job.timetable.knots
        counted = knots / spacing + _COMPARED * min(_MOST_KNOTS / len(knots), 1) * np.arange(len(knots))
        first, last = np.interp([self.t, stop], knots, counted)
        blocks = np.ceil((last - first) / FRAMES - 1e-9)
        times = np.interp(first + (last - first) / blocks * np.arange(1, FRAMES + 1) / FRAMES, counted, knots)
        return np.append(times[:-1], stop) if blocks <= 1 else times

    def advance(self, times: Array) -> list[Array]:
        """Each level's frames. `note` must follow, unless the run is restored."""
        return [level.advance(times, self.job.pulse) for level in self.levels]

    def note(self, frames: Sequence[Array], times: Array, every: int = _COMPARED) -> None:
        scheme, coarse, picked = self.job.scheme, self.levels[0].cells, slice(every - 1, None, every)
        inside = [
            each[picked, :, level.cells.inside] for each, level in zip(frames, self.levels, strict=True)
        ]
        self.tally.add(inside, np.diff(times, prepend=times[0])[picked])
        for k in range(len(times) - 1, -1, -_INSPECTED):
            x, states = coarse.within(self.grid.centres), frames[0][k].T
            law = scheme.problem.law.at(x, times[k])
            with np.errstate(all="ignore"):
                speeds = np.nan_to_num(np.abs(law.speeds(states)).max(axis=1), posinf=0)
                carried = coarse.volumes[coarse.inside] @ np.nan_to_num(
                    np.abs(law.flux(states)[coarse.inside])
                )
            self.speeds = np.maximum(self.speeds, speeds)
            self.tally.natural = np.maximum(
                self.tally.natural, carried / max(speeds.max(), scheme.scales.speed)
            )
        require_sound(self.fine.cells, inside[-1], times[picked])

    def finish(self, spacing: float) -> "Run":
        """To the end, keeping no frames."""
        while self.t < (t_end := self.job.scheme.problem.t_end):
            times = self.times(spacing, t_end)
            self.note(self.advance(times), times)
        return self

    def saved(self) -> dict[str, Any]:
        levels = [level.saved() for level in self.levels]
        return {"levels": levels, "tally": self.tally.saved(), "speeds": self.speeds}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for level, own in zip(self.levels, saved["levels"], strict=True):
            level.restore(own)
        self.tally.restore(saved["tally"])
        self.speeds = np.array(saved["speeds"])
