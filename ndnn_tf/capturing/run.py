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
_COMPILING = 2.0  # Seconds for each length of array.
COMPARED = 8  # The levels are compared at every so many frames,
_SAMPLES = 32  # and so often in a run after sharpening.
_MEETING = 0.25  # Of what sharpening changes.
_INSPECTED = 4  # The law is asked at every so many of those compared.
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


def capacities(scheme: Scheme, cells: int, steps: float, known: Sequence[int]) -> list[int]:
    """For each level, given the coarse `cells` and the fine `steps`. A `known` length needs no compiling."""
    found: list[int] = []
    for factor in REFINEMENTS[::-1]:
        own, own_steps = int(capacity_for(cells * factor)), steps * factor / REFINEMENTS[-1]
        costs = {own: _COMPILING} | {n: 0 for n in (*known, *found) if n >= cells * factor + 2 * GHOSTS}
        found.append(min((cost + own_steps * scheme.seconds_a_step(n), n) for n, cost in costs.items())[1])
    return found[::-1]


class Run:
    """`speeds` are the fastest so far in each coarse cell. `lengths` end with its levels', after earlier runs'."""

    def __init__(self, job: Job, grid: Grid, lengths: Sequence[int]) -> None:
        self.job, self.grid, self.lengths = job, grid, list(lengths)
        scheme, start = job.scheme, job.start
        initial = initial_start(scheme.problem) if start.t else start
        grids, cuts = [grid, grid.halved(), grid.halved().halved()], np.union1d(start.cuts, initial.cuts)
        cells = [Cells(scheme, each, cuts) for each in grids]
        states = [each.state(start) for each in cells]
        self.levels = [
            Level(each, length, job.timetable, state, start.t)
            for each, length, state in zip(cells, lengths[-len(cells) :], states, strict=True)
        ]
        self.fine, self.speeds = self.levels[-1], np.zeros(len(grid.widths))
        self._noted = start.t
        self.tally = Tally(cells, [each.state(initial) for each in cells] if start.t else states)
        self.note([state.T[None] for state in states], np.array([start.t]))

    @property
    def t(self) -> float:
        return self.fine.t

    @property
    def seconds(self) -> float:
        """The work so far."""
        return sum(level.steps * level.seconds_a_step for level in self.levels)

    @property
    def errors(self) -> Array:
        """Relative, by variable, before any frame is stored. Some fronts will meet, and blur as they do."""
        tally = self.tally
        return np.asarray(np.maximum(tally.errors, _MEETING * tally.smear) / tally.yardstick)

    @property
    def defect(self) -> float:
        """What has been gained or lost but through the ends and the sources, relative to each variable."""
        fine = self.fine
        lost = np.abs(fine.cells.volumes @ fine.state - fine.first_total - fine.gained)
        return float((lost / np.maximum(self.tally.sizes[1], self.tally.yardstick)).max())

    def times(self, spacing: float, stop: float) -> Array:
        """The next frames, at most `spacing` apart and nearer where the data change, up to `stop` at most."""
        knots = self.job.timetable.knots
        counted = knots / spacing + COMPARED * min(_MOST_KNOTS / len(knots), 1) * np.arange(len(knots))
        first, last = np.interp([self.t, stop], knots, counted)
        blocks = np.ceil((last - first) / FRAMES - 1e-9)
        times = np.interp(first + (last - first) / blocks * np.arange(1, FRAMES + 1) / FRAMES, counted, knots)
        return np.append(times[:-1], stop) if blocks <= 1 else times

    def advance(self, times: Array, kept: bool) -> list[Array]:
        """Each level's frames at the times compared, or the finest's at all if they are to be `kept`."""
        return [
            level.advance(times if kept and level is self.fine else compared(times), self.job.pulse)
            for level in self.levels
        ]

    def note(self, frames: Sequence[Array], times: Array) -> None:
        """Takes in the frames of all levels since the last call."""
        scheme, coarse, t = self.job.scheme, self.levels[0].cells, self.job.start.t
        since, self._noted = np.append(self._noted, times), float(times[-1])
        sampled = np.flatnonzero(np.diff(np.floor(_SAMPLES * ((since - t) / (scheme.problem.t_end - t)))))
        self.tally.add(frames, times, np.diff(since), sampled)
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
        require_sound(self.fine.cells, frames[-1][..., self.fine.cells.inside], times)

    def finish(self, spacing: float) -> "Run":
        """To the end, keeping no frames."""
        while self.t < (t_end := self.job.scheme.problem.t_end):
            times = self.times(spacing, t_end)
            self.note(self.advance(times, kept=False), compared(times))
        return self

    def saved(self) -> dict[str, Any]:
        levels = [level.saved() for level in self.levels]
        return {"levels": levels, "tally": self.tally.saved(), "speeds": self.speeds}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for level, own in zip(self.levels, saved["levels"], strict=True):
            level.restore(own)
        self.tally.restore(saved["tally"])
        self.speeds, self._noted = np.array(saved["speeds"]), self.t


def compared(by_frame: Array) -> Array:
    return by_frame[COMPARED - 1 :: COMPARED]
