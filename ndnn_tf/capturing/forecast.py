"""What other grids would cost and gain, as a finished run foretells it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.kernel import COURANT, GHOSTS
from ndnn_tf.capturing.refinement import Refinements
from ndnn_tf.capturing.run import REFINEMENTS, Job, Run
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.numerics.arrays import Array

_SHORTEST = 512  # Of arrays. Shorter ones would save next to nothing.
_COMPILING = 2.0  # Seconds for each length of array.
_REGRIDDING = 0.01, 6e-6  # Seconds for a change of grid, and for each of its fine cells.
_GAINS = 2.0 ** -np.arange(0, 24, 0.25)  # The factors on the error that are tried.
_SPARE = 1.1  # Grading adds so many cells.
_EARLY = 0.3  # Of the mean: the steps that even a short period may take, as errors made early last.
_PROBE_STEPS = 5000  # Typical of the first run.
_WORTH_A_PROBE = 2.0  # Seconds: a shorter run is simply repeated if it misses.
_PROBE_SHARE, _LONGEST_PROBE = 1 / 6, 4.0  # Of the run that it foretells, and in seconds.
_FURTHER = 1.5  # A probe must take so many times the steps of the last, or it tells nothing new.


@dataclass(frozen=True, eq=False)
class Option:
    """`grids` gives one for each period. The finest level takes so many `steps` on them."""

    error: float
    seconds: float
    steps: float
    grids: Callable[[], list[Grid]]


class Forecast:
    """The error falls with a power of the cells' widths, and the narrowest set the time step.

    Cells may all shrink alike, or each period may get its own where its errors lie.
    """

    def __init__(self, run: Run, landmarks: Landmarks, error: float) -> None:
        """`error` is that of the `run`."""
        self.run, self.landmarks, self.error, self.yardstick = run, landmarks, error, run.tally.yardstick
        self._order = float(np.log2(run.tally.usual_gains[run.errors.argmax()]))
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
        cells, changes = max(len(grid.widths) for grid in grids), len(set(grids)) - 1
        steps = self._pace * [period.present_rate for period in self._periods]

        def scaled(factor: float) -> list[Grid]:
            own = cache(lambda grid: self.landmarks.following(grid, grid.widths * factor))
            return grids if factor == 1 else [*map(own, grids)]

        for gain in _GAINS:
            factor = gain ** (1 / self._order)
            total = float(np.maximum(steps / factor, self._knots).sum())
            seconds = self._seconds(
                _length_for(REFINEMENTS[-1] * cells / factor), cells / factor, total, changes
            )
            yield Option(self.error * gain, seconds, total, partial(scaled, factor))

    def _by_period(self) -> Iterator[Option]:
        """A period must gain as much as any later one needs to, since errors are carried on."""
        left, cells, rates = (
            np.array([getattr(each, name) for each in self._periods]) for name in ("left", "cells", "rates")
        )
        steps = np.maximum(self._pace[:, None] * rates, self._knots[:, None])
        worst = np.array([(period.worst / self.yardstick).max() for period in self.run.periods])
        worst *= self.run.tally.left_by_sharpening(self.run.job.bounds[1:])
        if not worst.any():
            return
        errors = np.maximum.accumulate(worst[::-1])[::-1, None] / worst.max() * left
        needs, periods = _length_for(_SPARE * REFINEMENTS[-1] * cells), np.arange(len(worst))
        for gain in _GAINS[4:]:
            meets = errors <= gain
            if not meets.any(axis=1).all():
                return
            shortest = np.where(meets, needs, np.inf).min(axis=1).max()
            found = []
            for length in np.unique(_length_for(shortest * np.array([1, 1.4, 2, 2.8]) - 2 * GHOSTS)):
                fits = meets & (needs <= length)
                least = np.where(fits, steps, np.inf).min(axis=1)
                allowed = np.maximum(least, _EARLY * least.mean())[:, None]
                picks = np.where(fits & (steps <= allowed), errors + 1e-9 * left, np.inf).argmin(axis=1)
                total = float(steps[periods, picks].sum())
                seconds = self._seconds(length, cells[periods, picks].max(), total, len(periods))
                found.append(Option(self.error * gain, seconds, total, partial(self._grids, picks)))
            yield min(found, key=lambda option: option.seconds)

    def _grids(self, picks: Array) -> list[Grid]:
        return [period.grid(pick) for period, pick in zip(self._periods, picks, strict=True)]

    def _seconds(self, length: int, cells: float, steps: float, changes: int) -> float:
        """With what compiling would cost, so that a length in hand is preferred."""
        scheme, known = self.run.job.scheme, self.run.lengths
        cells = min(cells, (length - 2 * GHOSTS) / REFINEMENTS[-1])
        lengths = _lengths(scheme, cells, steps, known)
        stepping = sum(scheme.seconds_a_step(n) * k for n, k in zip(lengths, REFINEMENTS, strict=True))
        regridding = changes * (_REGRIDDING[0] + _REGRIDDING[1] * REFINEMENTS[-1] * cells)
        return float(steps * stepping / REFINEMENTS[-1] + regridding)

    def cheapest(self, error: float) -> Option:
        """That reaches this error, or else the most accurate."""
        return min(self.options, key=lambda option: (max(option.error, error), option.seconds))

    def best(self, seconds: float) -> Option:
        """Within this work, or else the cheapest."""
        return min(self.options, key=lambda option: (max(option.seconds, seconds), option.error))

    def started(self, option: Option) -> Run:
        job, known, grids = self.run.job, self.run.lengths, option.grids()
        cells = max(len(grid.widths) for grid in grids)
        return Run(job, grids, [*known, *_lengths(job.scheme, cells, option.steps, known)])


def first_forecast(job: Job, tol: float) -> Forecast:
    landmarks = Landmarks(job.scheme, job.start, tol)
    grids = landmarks.first(np.diff(job.bounds))
    lengths = _lengths(job.scheme, max(len(grid.widths) for grid in grids), _PROBE_STEPS, ())
    return _probed(Run(job, grids, lengths), landmarks)


def surer(forecast: Forecast, choose: Callable[[Forecast], Option]) -> Forecast:
    """After more runs that keep nothing, while each costs a small share of the one that would be chosen."""
    while (seconds := choose(forecast).seconds) > _WORTH_A_PROBE:
        option = forecast.best(min(_PROBE_SHARE * seconds, _LONGEST_PROBE))
        if option.steps < _FURTHER * forecast.run.fine.steps:
            break
        forecast = _probed(forecast.started(option), forecast.landmarks)
    return forecast


def _probed(run: Run, landmarks: Landmarks) -> Forecast:
    return Forecast(run.finish(), landmarks, float(run.errors.max()))


def _length_for(cells: Array | float) -> Array:
    """Of the arrays. There are few to choose from, as each must be compiled."""
    needed = np.maximum(cells + 2 * GHOSTS, _SHORTEST)
    step = 2 ** (np.floor(np.log2(needed)) - 1)
    return np.asarray(np.ceil(needed / step) * step)


def _lengths(scheme: Scheme, cells: float, steps: float, known: Sequence[int]) -> list[int]:
    """For each level, given the coarse `cells` and the fine `steps`. A `known` length needs no compiling."""
    found: list[int] = []
    for factor in REFINEMENTS[::-1]:
        own, own_steps = int(_length_for(cells * factor)), steps * factor / REFINEMENTS[-1]
        costs = {own: _COMPILING} | {n: 0 for n in (*known, *found) if n >= cells * factor + 2 * GHOSTS}
        found.append(min((cost + own_steps * scheme.seconds_a_step(n), n) for n, cost in costs.items())[1])
    return found[::-1]
