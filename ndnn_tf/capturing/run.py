"""One march on three nested grids, each twice as fine as the last. The finest gives the solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.kernel import FRAMES
from ndnn_tf.capturing.level import Level
from ndnn_tf.capturing.periods import BOUNDS, Period
from ndnn_tf.capturing.remapping import remapped
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.soundness import require_sound
from ndnn_tf.capturing.start import Start, initial_start
from ndnn_tf.capturing.tally import MEETING, Tally
from ndnn_tf.capturing.timetable import Timetable
from ndnn_tf.numerics.arrays import Array

REFINEMENTS = (1, 2, 4)
COMPARED = 8  # Of frames that are to be kept, the levels are compared at every so many.
_PROBE_FRAMES = 200  # A run that keeps none compares about so many.
_SETTLING_FRAMES = 16  # After so many of those, it asks again whether the flow has become steady.
_MOST_KNOTS = 500  # Up to so many, each knot of the timetable gets a compared frame, so no pulse slips by.
_OPENING = np.append(0, 2 ** -np.arange(5, 15.5, 0.5))  # Shares of the run that do too, as jumps open fast.
_NEGLIGIBLE = 0.1  # Of the run's own error.


@dataclass(frozen=True, eq=False)
class Job:
    """What every run on one interval shares. `pulse` is called between steps, and may raise to end them."""

    scheme: Scheme
    timetable: Timetable
    start: Start
    pulse: Callable[[], None]

    @cached_property
    def initial(self) -> Start:
        return initial_start(self.scheme.problem) if self.start.t else self.start

    @cached_property
    def bounds(self) -> Array:
        """The times between periods, each of which may have a grid of its own."""
        t_end = self.scheme.problem.t_end
        return np.append(self.start.t + (t_end - self.start.t) * BOUNDS[:-1], t_end)


class Run:
    """`grids` has the coarsest for each period.

    If it `may_hold`, a flow that has become steady is no longer marched, from the time `steady_from` on.
    """

    def __init__(self, job: Job, grids: Sequence[Grid], may_hold: bool = False) -> None:
        self.job, self._may_hold, self.steady_from = job, may_hold, float(job.bounds[-1])
        self.periods = [Period(grid, job.scheme.size) for grid in grids]
        self.tally, self._noted = Tally(job.scheme.size), job.start.t
        changes = [k for k in range(1, len(grids)) if grids[k] is not grids[k - 1]]
        self._changes = [0, *changes, len(grids)]
        self._lay(
            0,
            lambda cells, _: cells.state(job.start),
            [job.scheme.ports.memory(job.start.states)] * 3,
            job.start.t,
        )
        self.note([level.state.T[None] for level in self.levels], np.array([job.start.t]))

    def _lay(
        self, number: int, state_of: Callable[[Cells, int], Array], memories: Sequence[Array], t: float
    ) -> None:
        """Takes the grid of this `number` among those that differ."""
        job, grid = self.job, self.periods[self._changes[number]].grid
        cuts = np.union1d(job.start.cuts, job.initial.cuts)
        cells = [Cells(job.scheme, each, cuts) for each in (grid, grid.halved(), grid.halved().halved())]
        self.levels = [
            Level(each, job.timetable, state_of(each, k), memories[k], t) for k, each in enumerate(cells)
        ]
        self.fine, self._laid = self.levels[-1], number
        self.tally.lay(cells, [each.state(job.initial) for each in cells[1:]])

    @property
    def t(self) -> float:
        return self.fine.t

    @property
    def seconds(self) -> float:
        """The work so far."""
        return sum(level.seconds for level in self.levels)

    @property
    def errors(self) -> Array:
        """Relative, by variable, before any frame is stored."""
        tally = self.tally
        return np.asarray(np.maximum(tally.errors, MEETING * tally.smear) / tally.yardstick)

    @property
    def defect(self) -> float:
        """What has been gained or lost but through the ends and the sources, relative to each variable."""
        lost = np.abs(self.fine.cells.volumes @ self.fine.state - self.fine.expected)
        return float((lost / np.maximum(self.tally.sizes[1], self.tally.yardstick)).max())

    def regrid(self) -> None:
        """Moves to the next grid, if its time has come."""
        if self.t >= self.job.bounds[self._changes[self._laid + 1]]:
            old = self.levels
            self._lay(
                self._laid + 1,
                lambda cells, k: remapped(old[k].cells, old[k].state, cells),
                [level.memory for level in old],
                self.t,
            )
            for level, earlier in zip(self.levels, old, strict=True):
                level.steps, level.seconds, level.expected = earlier.steps, earlier.seconds, earlier.expected

    def times(self, spacing: float, stop: float, every: int, most: int = FRAMES) -> Array:
        """The next frames on this grid, up to `stop`: at most `spacing` apart, and nearer where data change.

        One in `every` so many will be compared, and the last is such a one.
        """
        job = self.job
        knots, stop = job.timetable.knots, min(stop, job.bounds[self._changes[self._laid + 1]])
        marks = np.union1d(knots, job.bounds[0] + np.ptp(job.bounds) * _OPENING)
        counted = marks / spacing + every * min(_MOST_KNOTS / len(marks), 1) * np.arange(len(marks))
        first, last = np.interp([self.t, stop], marks, counted)
        blocks = np.ceil((last - first) / most)
        count = every * max(int(np.ceil((last - first) / blocks / every)), 1)
        times = np.interp(first + (last - first) / blocks * np.arange(1, count + 1) / count, counted, marks)
        return np.append(times[:-1], stop) if blocks <= 1 else times

    def advance(self, times: Array, every: int) -> list[Array]:
        """The finest level's frames at all `times`, and the others' at one in `every`."""
        own = [times if level is self.fine else times[every - 1 :: every] for level in self.levels]
        if self.t >= self.steady_from:
            return [level.hold(each) for level, each in zip(self.levels, own, strict=True)]
        return [level.advance(each, self.job.pulse) for level, each in zip(self.levels, own, strict=True)]

    def hold_if_steady(self, frames: Array, times: Array) -> None:
        """Stops the march if the finest level's latest `frames` show that what is to come is negligible.

        That is so if the data are constant, and the change slows down and would not matter even at its pace.
        """
        job, volumes, t_end = self.job, self.fine.cells.volumes, self.job.bounds[-1]
        if not (self._may_hold and job.timetable.constant_from <= times[0] < times[-1] < self.steady_from):
            return
        allowed = _NEGLIGIBLE * self.errors.max() * min((times[-1] - times[0]) / (t_end - times[-1]), 1)

        def distance(first: Array, second: Array) -> float:
            return float((np.abs(first - second) @ volumes / self.tally.yardstick).max())

        states = self.fine.states  # A queue may shrink, or a tank fill, long before the cells feel it.
        if (np.ptp(states, axis=0) > allowed * np.abs(states).max(axis=0)).any():
            return
        if distance(frames[0], frames[-1]) > allowed or distance(frames, frames[-1]) > allowed:
            return
        if distance(frames[-2], frames[-1]) * (times[1] - times[0]) <= distance(frames[0], frames[1]) * (
            times[-1] - times[-2]
        ):
            later, grid = self._changes[self._laid + 1], self.levels[0].cells.grid
            self.periods[later:] = [Period(grid, job.scheme.size) for _ in self.periods[later:]]
            self.steady_from, self._changes[self._laid + 1 :] = self.t, [len(self.periods)]

    def note(self, frames: Sequence[Array], times: Array) -> None:
        """Takes in the frames of all levels since the last call."""
        bounds, coarse = self.job.bounds, self.levels[0].cells
        since, self._noted = np.append(self._noted, times), float(times[-1])
        numbers = np.searchsorted(bounds, since, side="right") - 1
        inside, norms = self.tally.add(frames, times, sampled=np.flatnonzero(np.diff(numbers)))
        gaps = np.abs(frames[2][..., ::2] + frames[2][..., 1::2] - 2 * frames[1])
        gaps[..., self.levels[1].cells.inside] = inside[..., ::2] + inside[..., 1::2]
        numbers = (np.searchsorted(bounds, times) - 1).clip(min=0)
        for number in np.unique(numbers):
            own = np.flatnonzero(numbers == number)
            speeds, natural = coarse.speeds_and_sizes(frames[0][own[-1]].T, times[own[-1]])
            self.tally.natural = np.maximum(self.tally.natural, natural)
            self.periods[number].add(gaps[own], np.diff(since)[own], norms[own], speeds)
        require_sound(self.fine.cells, frames[-1][..., self.fine.cells.inside], times, self.fine.states[-1])

    def finish(self) -> "Run":
        """To the end, keeping no frames."""
        first, last = self.job.bounds[[0, -1]]
        while self.t < last:
            self.regrid()
            most = (
                _SETTLING_FRAMES if self.job.timetable.constant_from <= self.t < self.steady_from else FRAMES
            )
            times = self.times((last - first) / _PROBE_FRAMES, last, 1, most)
            # A front may be gone by a period's first frame, and would then get no cells.
            starts = self.job.bounds + (last - first) * _OPENING[-1]
            times = np.union1d(times, starts[(starts > self._noted) & (starts < times[-1])])
            frames = self.advance(times, 1)
            self.note(frames, times)
            self.hold_if_steady(frames[-1], times)
        return self

    def saved(self) -> dict[str, Any]:
        return {
            "laid": self._laid,
            "steady_from": self.steady_from,
            "levels": [level.saved() for level in self.levels],
            "tally": self.tally.saved(),
            "periods": [period.saved() for period in self.periods],
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved["laid"] != self._laid:
            self._lay(
                saved["laid"],
                lambda _, k: np.array(saved["levels"][k]["state"]),
                [level.memory for level in self.levels],
                self.t,
            )
        for part, own in zip(
            [*self.levels, *self.periods], [*saved["levels"], *saved["periods"]], strict=True
        ):
            part.restore(own)
        self.tally.restore(saved["tally"])
        self._noted, self.steady_from = self.t, saved["steady_from"]
