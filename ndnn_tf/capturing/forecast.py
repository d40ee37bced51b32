"""What finer grids would cost and gain, as a finished run foretells it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.run import REFINEMENTS, Job, Run, capacities, capacity_for
from ndnn_tf.numerics.arrays import Array

_GRADING = 0.1
_EVERYWHERE = 0.05  # Of the mean density of error: errors also arise where they do not show.
_SLOWEST = 0.1  # Of the fastest wave: what counts for a cell in which none was seen.
_FINEST, _STEPS_A_HALVING = 2.0**-14, 4  # Of the widths: the refinements that are tried.
_FLOORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)  # In mean widths: the narrowest cell, which sets the time step.
_PROBE_FRAMES = 500
_WORTH_A_PROBE = 1.5  # Seconds: a shorter run is simply repeated if it misses.
_PROBE_SHARE, _LONGEST_PROBE = 1 / 16, 3.0  # Of the run that it foretells, and in seconds.


@dataclass(frozen=True, eq=False)
class Option:
    """Each coarse cell's width times its entry in `factors` gives this error for this work."""

    error: float
    seconds: float
    steps: float
    factors: Array


class Forecast:
    """Each cell's share of the error falls with a power of its width, and the narrowest sets the time step."""

    def __init__(self, run: Run, landmarks: Landmarks, error: float) -> None:
        """`error` is that of the `run`."""
        self.run, self.landmarks, grid = run, landmarks, run.grid
        self.yardstick, scheme, inside = run.tally.yardstick, run.job.scheme, grid.inside
        order = float(np.log2(run.tally.gains[run.errors.argmax()]))
        widths = grid.widths[inside]
        density = maximum_filter1d((run.tally.where / self.yardstick[:, None]).max(axis=0) / widths, 3)
        shares = widths * (density + (_EVERYWHERE * (density @ widths) / widths.sum() or 1))
        shares /= shares.sum()
        speeds = run.speeds[inside] if run.speeds[inside].any() else np.ones(len(widths))
        crossings = widths / np.maximum(maximum_filter1d(speeds, 3), _SLOWEST * speeds.max())
        ideal = shares ** (-1 / (order + 1))
        ideal *= np.mean(1 / ideal)
        typical = float(np.average(ideal * crossings, weights=1 / ideal))
        outer = len(grid.widths) - len(widths)
        self.options = [Option(error, run.seconds, run.fine.steps, np.ones(len(grid.widths)))]
        for scale in 2.0 ** -np.arange(-1, -np.log2(_FINEST), 1 / _STEPS_A_HALVING):
            for floor in _FLOORS:
                factors = np.minimum(scale * np.maximum(ideal, floor * typical / crossings), 1)
                mean = float(shares @ factors**order)
                steps = run.fine.steps * crossings.min() / (factors * crossings).min()
                # Past an open end, all cells shrink as the domain's do on the whole.
                beyond = mean ** (1 / order)
                cells = np.sum(1 / factors) + outer / beyond
                each = [scheme.seconds_a_step(capacity_for(cells * k)) * k for k in REFINEMENTS]
                factors = np.pad(factors, (inside.start, outer - inside.start), constant_values=beyond)
                self.options.append(Option(error * mean, steps * sum(each) / REFINEMENTS[-1], steps, factors))

    def cheapest(self, error: float) -> Option:
        """That reaches this error, or else the most accurate."""
        return min(self.options, key=lambda option: (max(option.error, error), option.seconds))

    def best(self, seconds: float) -> Option:
        """Within this work, or else the cheapest."""
        return min(self.options, key=lambda option: (max(option.seconds, seconds), option.error))

    def started(self, option: Option) -> Run:
        old, job = self.run.grid, self.run.job
        if (option.factors == 1).all():
            return Run(job, old, self.run.lengths)
        wanted = old.widths * option.factors
        places = np.concatenate([old.edges[:1], old.centres, old.edges[-1:]])
        grid = self.landmarks.grid(places, np.pad(wanted, 1, "edge"), _GRADING)
        return Run(job, grid, capacities(job.scheme, len(grid.widths), option.steps))


def first_forecast(job: Job, tol: float) -> Forecast:
    landmarks = Landmarks(job.scheme, job.start, tol)
    grid: Grid = landmarks.first_grid()
    return _probed(Run(job, grid, capacities(job.scheme, len(grid.widths), 0)), landmarks)


def surer(forecast: Forecast, choose: Callable[[Forecast], Option]) -> Forecast:
    """After more runs that keep nothing, while each costs a small share of the one that would be chosen."""
    while (seconds := choose(forecast).seconds) > _WORTH_A_PROBE:
        option = forecast.best(min(_PROBE_SHARE * seconds, _LONGEST_PROBE))
        if option.seconds < 4 * forecast.run.seconds:
            break
        forecast = _probed(forecast.started(option), forecast.landmarks)
    return forecast


def _probed(run: Run, landmarks: Landmarks) -> Forecast:
    run.finish((run.job.scheme.problem.t_end - run.t) / _PROBE_FRAMES)
    return Forecast(run, landmarks, float(run.errors.max()))
