"""What other grids would cost and gain, as a finished run foretells it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.kernel import COURANT
from ndnn_tf.capturing.lengths import Lengths, most_cells
from ndnn_tf.capturing.refinement import Refinements
from ndnn_tf.capturing.run import REFINEMENTS, Job, Run
from ndnn_tf.capturing.soundness import Unsound
from ndnn_tf.numerics.arrays import Array

_REGRIDDING = 0.01, 6e-6  # Seconds for a change of grid, and for each of its fine cells.
_GAINS = 2.0 ** -np.arange(-3, 24, 1 / 3)  # The factors on the error that are tried.
# The powers of the width that a forecast may count on. A first run is too coarse to show the true one.
_FIRST_ORDERS, _ORDERS = (1, 1.2), (0.7, 1.4)
_SPARE = 1.1  # Grading adds so many cells.
_EARLY = 0.3  # Of the mean: the work that even a short period may take, as errors made early last.
_SECOND_TRY = 1 / 6
_PROBE_STEPS = 5000  # Typical of the first run.
_WORTH_A_PROBE = 2.0  # Seconds: a shorter run is simply repeated if it misses.
_PROBE_SHARE, _LONGEST_PROBE = 1 / 6, 4.0  # Of the run that it foretells, and in seconds.
_BLIND, _IF_BLIND = 0.5, 6  # A run with so large an error foretells nothing, so the next may be longer.
_FURTHER = 1.5  # A probe must take so many times the steps of the last, or it tells nothing new.


@dataclass(frozen=True, eq=False)
class Option:
    """`grids` gives one for each period. The finest level takes so many `steps` on them."""

    error: float
    seconds: float
    compiling: float
    steps: float
    grids: Callable[[], list[Grid]]


class Forecast:
    """The error falls with a power of the cells' widths, and the narrowest set the time step.

    Cells may all shrink alike, or each period may get its own where its errors lie.
    """

    def __init__(self, run: Run, landmarks: Landmarks, error: float, first: bool = False) -> None:
        """`error` is that of the `run`."""
        self.run, self.landmarks, self.error, self.yardstick = run, landmarks, error, run.tally.yardstick
        order = np.log2(run.tally.usual_gains[run.errors.argmax()])
        self._order = float(np.clip(order, *(_FIRST_ORDERS if first else _ORDERS)))
        self._periods = [
            Refinements(period, self.yardstick, self._order, landmarks) for period in run.periods
        ]
        bounds = run.job.bounds
        self._knots = np.diff(np.searchsorted(run.job.timetable.knots, bounds)) + 1
        self._pace = np.diff(bounds) * REFINEMENTS[-1] / COURANT
        foreseen = self._pace @ [period.present_rate for period in self._periods]
        self._pace *= np.clip((run.fine.steps - self._knots.sum() / 2) / foreseen, 0.5, 2)
        self.options = [*self._alike(), *self._by_period()]

    def _alike(self) -> Iterator[Option]:
        grids = [period.grid for period in self.run.periods]
        cells, changes = np.array([len(grid.widths) for grid in grids]), len(set(grids)) - 1
        rates = self._pace * [period.present_rate for period in self._periods]

        finer = cells.min() / len(self.landmarks.widest.widths)
        for gain in _GAINS:
            factor = 1 if np.isclose(gain, 1) else gain ** (1 / self._order)
            if factor <= 1 or (self.run.seconds > _WORTH_A_PROBE and factor < finer / 2):
                steps = np.maximum(rates / factor, self._knots)
                lengths = self._lengths(cells.max() / factor, steps.sum())
                seconds = (
                    steps @ lengths.seconds_a_step(cells / factor) + _regridding(cells / factor) * changes
                )
                yield Option(
                    self.error * gain,
                    seconds,
                    lengths.compiling,
                    steps.sum(),
                    partial(_scaled, self.landmarks, grids, factor),
                )

    def _by_period(self) -> Iterator[Option]:
        """A period must gain as much as any later one needs to, since errors are carried on."""
        left, cells, rates = (
            np.array([getattr(each, name) for each in self._periods]) for name in ("left", "cells", "rates")
        )
        steps, cells = np.maximum(self._pace[:, None] * rates, self._knots[:, None]), _SPARE * cells
        worst = np.array([(period.worst / self.yardstick).max() for period in self.run.periods])
        worst *= self.run.tally.left_by_sharpening(self.run.job.bounds[1:])
        if not worst.any():
            return
        errors, periods = (
            np.maximum.accumulate(worst[::-1])[::-1, None] / worst.max() * left,
            np.arange(len(worst)),
        )
        for gain in _GAINS[_GAINS < 0.7]:
            if not (meets := errors <= gain).any(axis=1).all():
                return
            fewest, found = np.where(meets, cells, np.inf).min(axis=1).max(), []
            for most in {most_cells(fewest * more) for more in (1, 1.5, 2.2)}:
                fits = meets & (cells <= most)
                lengths = self._lengths(most, np.where(fits, steps, np.inf).min(axis=1).sum())
                costs = np.where(fits, steps * lengths.seconds_a_step(cells), np.inf)
                allowed = np.maximum(costs.min(axis=1), _EARLY * costs.min(axis=1).mean())
                picks = np.where(costs <= allowed[:, None], errors + 1e-9 * left, np.inf).argmin(axis=1)
                seconds = costs[periods, picks].sum() + _regridding(cells[periods, picks]) * len(periods)
                total, grids = steps[periods, picks].sum(), partial(self._grids, picks)
                found.append(Option(self.error * gain, seconds, lengths.compiling, total, grids))
            yield min(found, key=lambda option: option.seconds + option.compiling)

    def _grids(self, picks: Array) -> list[Grid]:
        return [period.grid(pick) for period, pick in zip(self._periods, picks, strict=True)]

    def _lengths(self, cells: float, steps: float) -> Lengths:
        return Lengths(self.run.job.scheme, cells, steps, self.run.lengths)

    def cheapest(self, error: float) -> Option:
        """That reaches this error, or else the most accurate."""
        return min(
            self.options, key=lambda option: (max(option.error, error), option.seconds + option.compiling)
        )

    def best(self, seconds: float) -> Option:
        """Within this work, or else the cheapest."""
        return min(self.options, key=lambda option: (max(option.seconds, seconds), option.error))

    def started(self, option: Option) -> Run:
        grids = option.grids()
        return Run(
            self.run.job, grids, self._lengths(max(len(grid.widths) for grid in grids), option.steps).all
        )


def first_forecast(job: Job, tol: float) -> Forecast:
    landmarks = Landmarks(job.scheme, job.start, tol)
    grids = landmarks.first(np.diff(job.bounds))

    def tried(factor: float) -> Forecast:
        own = _scaled(landmarks, grids, factor)
        lengths = Lengths(job.scheme, max(len(grid.widths) for grid in own), _PROBE_STEPS, ())
        run = Run(job, own, lengths.all).finish()
        return Forecast(run, landmarks, float(run.errors.max()), first=True)

    try:
        return tried(1)
    except Unsound:  # The fault may be that of so few cells, and not the problem's.
        return tried(_SECOND_TRY)


def _scaled(landmarks: Landmarks, grids: list[Grid], factor: float) -> list[Grid]:
    own = cache(lambda grid: landmarks.following(grid, grid.widths * factor))
    return grids if factor == 1 else [*map(own, grids)]


def surer(forecast: Forecast, choose: Callable[[Forecast], Option]) -> Forecast:
    """After more runs that keep nothing, while each costs a small share of the one that would be chosen."""
    while (seconds := choose(forecast).seconds) > _WORTH_A_PROBE:
        longest = _LONGEST_PROBE * (1 if forecast.error < _BLIND else _IF_BLIND)
        option = forecast.best(min(_PROBE_SHARE * seconds, longest))
        if option.steps < _FURTHER * forecast.run.fine.steps:
            break
        run = forecast.started(option).finish()
        forecast = Forecast(run, forecast.landmarks, float(run.errors.max()))
    return forecast


def _regridding(cells: Array) -> float:
    return float(_REGRIDDING[0] + _REGRIDDING[1] * REFINEMENTS[-1] * cells.mean())
