"""What other grids would cost and gain, as a finished run foretells it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.kernel import COURANT
from ndnn_tf.capturing.refinement import Refinements
from ndnn_tf.capturing.run import REFINEMENTS, Job, Run
from ndnn_tf.capturing.soundness import Unsound
from ndnn_tf.capturing.tiles import length_for
from ndnn_tf.numerics.arrays import Array

_REGRIDDING = 0.02, 6e-6  # Seconds for a change of grid, and for each of its fine cells.
_COMPILING = 3.0  # Seconds.
_GAINS = 2.0 ** -np.arange(-3, 24, 1 / 3)  # The factors on the error that are tried.
_ORDERS = (1, 1.4)  # The powers of the width that a forecast may count on, whatever a coarse run shows.
_SPARE = 1.1  # Grading adds so many cells.
_PACES = (0.5, 2)  # The steps that a run took, over those that its sampled speeds account for.
_GROWTH = 10  # An error is taken to grow by at most this factor after the period in which it shows.
_INSURANCE = 0.3  # Of the mean work of a period: what even a short or a quiet one may take.
_LATER = 1.5  # Finer cells take so many times as long to become steady.
CHEAP = 4.0  # Seconds: a shorter run needs no probe, and may as well aim lower than it must.
_STRIDES = (2, 6)  # The least and the most by which the work grows from one run to the next.


@dataclass(frozen=True, eq=False)
class Option:
    """A run's foretold `error` and work. `grids` gives its coarsest grid for each period."""

    error: float
    seconds: float
    grids: Callable[[], list[Grid]]


class Forecast:
    """The error falls with a power of the cells' widths, and the narrowest set the time step.

    Cells may all shrink alike, or each period may get its own where its errors lie.
    """

    def __init__(self, run: Run, landmarks: Landmarks, error: float) -> None:
        """`error` is that of the `run`."""
        self.run, self.landmarks, self.error, self.yardstick = run, landmarks, error, run.tally.yardstick
        self._order = float(np.clip(np.log2(run.tally.usual_gains[run.errors.argmax()]), *_ORDERS))
        # All the time after the run became steady counts as one period.
        count = min(int(np.searchsorted(run.job.bounds, run.steady_from)) + 1, len(run.periods))
        self._seen = run.periods[:count]
        self._periods = [Refinements(each, self.yardstick, self._order, landmarks) for each in self._seen]
        self._rates = np.array([period.present_rate for period in self._periods])
        bounds = np.append(run.job.bounds[:count], run.job.bounds[-1])
        marched, foretold = (
            np.diff(bounds.clip(max=bounds[0] + factor * (run.steady_from - bounds[0])))
            for factor in (1, _LATER)
        )
        self._knots, self._ends = np.diff(np.searchsorted(run.job.timetable.knots, bounds)) + 1, bounds[1:]
        pace = REFINEMENTS[-1] / COURANT
        # On average, a knot wastes half a step.
        pace *= np.clip((run.fine.steps - self._knots.sum() / 2) / (pace * marched @ self._rates), *_PACES)
        self._pace = pace * foretold
        self._cells = np.array([len(each.grid.widths) for each in self._seen])
        self._changes = len({each.grid for each in self._seen}) - 1
        self._work = run.seconds + self._preparing(self._cells, self._changes)
        self.options = [*self._alike(), *self._by_period()]

    def _marching(self, rates: Array, cells: Array) -> Array:
        """The work by period (the last axis), with so many coarse `cells`, crossed at these `rates`."""
        a_step = sum(k * self.run.job.scheme.seconds_a_step(k * cells) for k in REFINEMENTS) / REFINEMENTS[-1]
        return np.asarray(np.maximum(self._pace * rates, self._knots) * a_step)

    def _preparing(self, cells: Array, changes: int) -> float:
        """The work of so many `changes` of grid with these coarse `cells`, and of any new compiling."""
        fine, known = REFINEMENTS[-1] * cells, REFINEMENTS[-1] * self._cells.max()
        compiles = length_for(fine.max()) > length_for(known)
        return float(changes * (_REGRIDDING[0] + _REGRIDDING[1] * fine.mean()) + compiles * _COMPILING)

    def _alike(self) -> Iterator[Option]:
        grids, cells = [period.grid for period in self.run.periods], self._cells
        for gain in _GAINS:
            factor = 1 if np.isclose(gain, 1) else gain ** (1 / self._order)
            if cells.min() / factor >= len(self.landmarks.widest.widths) or factor <= 1:
                seconds = self._marching(self._rates / factor, cells / factor).sum()
                seconds += self._preparing(cells / factor, self._changes)
                yield Option(self.error * gain, seconds, partial(_scaled, self.landmarks, grids, factor))

    def _by_period(self) -> Iterator[Option]:
        """A period must gain as much as any later one needs to, since errors are carried on."""
        left, cells, rates = (
            np.column_stack([getattr(each, name) for each in self._periods])
            for name in ("left", "cells", "rates")
        )
        cells = _SPARE * cells
        costs, periods = self._marching(rates, cells), np.arange(len(self._periods))
        gaps = np.array([(period.worst / self.yardstick).max() for period in self._seen])
        worst = gaps * self.run.tally.left_by_sharpening(self._ends)
        if not worst.any():
            return
        errors = left * np.minimum(np.maximum.accumulate(worst[::-1])[::-1], _GROWTH * gaps) / worst.max()
        for gain in _GAINS:
            if not (meets := errors <= gain).any(axis=0).all():
                return
            needed = np.where(meets, costs, np.inf).argmin(axis=0), periods
            allowed = meets & (costs <= np.maximum(costs[needed], _INSURANCE * costs[needed].mean()))
            allowed &= REFINEMENTS[-1] * cells <= length_for(REFINEMENTS[-1] * cells[needed].max())
            picks = np.where(allowed, left, np.inf).argmin(axis=0)
            seconds = costs[picks, periods].sum() + self._preparing(cells[picks, periods], len(periods))
            yield Option(self.error * gain, seconds, partial(self._grids, picks))

    def _grids(self, picks: Array) -> list[Grid]:
        grids = [period.grid(pick) for period, pick in zip(self._periods, picks, strict=True)]
        return grids + grids[-1:] * (len(self.run.periods) - len(grids))

    def cheapest(self, error: float) -> Option:
        """The option of least work that reaches this error, or else the most accurate."""
        return min(self.options, key=lambda option: (max(option.error, error), option.seconds))

    def best(self, seconds: float) -> Option:
        """The most accurate option within this work, or else the cheapest."""
        return min(self.options, key=lambda option: (max(option.seconds, seconds), option.error))

    def at_first_order(self, option: Option) -> float:
        """The option's work if the error falls only as the cells' width does, as it ends up doing at a front.

        The further a forecast reaches, the more this exceeds the work foretold.
        """
        gain = self.error / option.error if option.error < self.error else 1.0
        return float(option.seconds * gain ** (2 - 2 / self._order))

    def started(self, option: Option) -> Run:
        return Run(self.run.job, option.grids(), may_hold=True)

    def next_probe(self, goal: Option, longest: float) -> Option | None:
        """A run on the way to `goal` that would foretell it better, within the `longest` work. Or None."""
        least, most = _STRIDES
        seconds = min(goal.seconds / most, max(most * self._work, CHEAP / least), longest)
        option = self.best(seconds)
        tells_more = option.error < self.error and seconds >= option.seconds >= least * self._work
        return option if tells_more and goal.seconds > CHEAP else None

    def after(self, probe: Option) -> "Forecast":
        """The forecast from running this option."""
        return _probed(self.started(probe), self.landmarks)


def first_forecast(job: Job, tol: float) -> Forecast:
    """From a run on the coarsest grids that show the problem's data."""
    landmarks = Landmarks(job.scheme, job.start, tol)
    grids = landmarks.first(np.diff(job.bounds))
    try:
        return _probed(Run(job, grids, may_hold=True), landmarks)
    except Unsound:  # The fault may be that of so few cells, so the finest level becomes the coarsest.
        return _probed(Run(job, _scaled(landmarks, grids, 1 / REFINEMENTS[-1]), may_hold=True), landmarks)


def _probed(run: Run, landmarks: Landmarks) -> Forecast:
    return Forecast(run.finish(), landmarks, float(run.errors.max()))


def _scaled(landmarks: Landmarks, grids: list[Grid], factor: float) -> list[Grid]:
    own = cache(lambda grid: landmarks.following(grid, grid.widths * factor))
    return grids if factor == 1 else [*map(own, grids)]
