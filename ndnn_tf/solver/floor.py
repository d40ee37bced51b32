"""The floor under tracking: what cells would cost, when they are the better way, and which grid to take."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from itertools import takewhile

import numpy as np

from ndnn_tf.capturing.forecast import Forecast, Option, first_forecast, surer
from ndnn_tf.capturing.run import Job
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.schemes import scheme_for
from ndnn_tf.capturing.start import initial_start, start_after
from ndnn_tf.capturing.timetable import Timetable, timetable
from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import measure_scales
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.goal import Goal
from ndnn_tf.solver.limits import Final
from ndnn_tf.solver.work import Meter, first_stage_work

LOOSEST = 1e-2  # The default tol works on until it has this.
_TYPICAL_TOL = 1e-3  # For cells.
_MARGIN = 0.7  # Of tol, for the cells' own error. The rest is for storing them, and for a forecast's error.
_WORTH_A_FORECAST = 0.2  # Of the run: tracking that has gained less since the forecast is given up.
_WORTH_KEEPING = 1e-3  # Of the run: in less time, waves have not opened to the width of a cell.
_HANDED_OVER = 0.3  # Of tol: the most that tracked stages may have spent.

# In seconds of counted work.
_TRACKING, _CAPTURING = 8.0, 2.0  # What the default tol gives to each method.
_TO_LOOSEST = 20.0  # The most that it gives to reaching `LOOSEST`.
_TO_TOL = 300.0  # The most for a tol that was asked for.
_CLOSER_LOOK = 60.0  # The most for tracking on a first forecast alone, which can be far too gloomy.
_LEAST = 0.4  # What the cheapest captured solve costs.
_STORING = 2  # Compiling and storing make cells take about so many times their counted work.
_GUESS = 1e-6  # They typically take this over the square of tol.
_BY_FAR = 4  # After this part of its allowance, tracking ends if it would need so many times the whole.
_EARLY = 15.0  # A flow that its data keep stirring cannot settle, so its pace tells by then.
_NEARLY_DONE = 0.5  # Of its allowance: tracking that needs no more than this to finish may go on,
_OVERDRAWN = 3  # to so many times the allowance.


class Dearer(Final):
    """Tracking would cost more than cells do."""


class Floor:
    def __init__(self, problem: Problem, goal: Goal, meter: Meter) -> None:
        self.problem, self.goal, self.meter = problem, goal, meter
        self._forecasts: tuple[Stage | None, Forecast, Callable[[], Forecast]] | None = None
        self.typical_tol = goal.tol or _TYPICAL_TOL
        self._most = goal.max_seconds or _TO_TOL
        guess = min(_LEAST + _GUESS / goal.aim**2, _TRACKING)
        self._first_allowance = min(guess if goal.tol else _TRACKING, self._most / 3)

    @cached_property
    def _scheme(self) -> Scheme:
        return scheme_for(self.problem, measure_scales(self.problem, _TYPICAL_TOL))

    @cached_property
    def _timetable(self) -> Timetable:
        return timetable(self.problem, self._scheme.signals())

    def job(self, last: Stage | None) -> Job:
        """For the time after the `last` tracked stage."""
        start = initial_start(self.problem) if last is None else start_after(self.problem, last)
        return Job(self._scheme, self._timetable, start, self.meter.require_time)

    def forecast(self, last: Stage | None, spent: float, sure: bool = True) -> Forecast:
        """`spent` is the error so far. Unless it must be `sure`, the coarsest run serves."""
        if self._forecasts is None or self._forecasts[0] is not last:
            first = first_forecast(self.job(last), self.typical_tol)
            self._forecasts = last, first, cache(lambda: surer(first, lambda each: self.choice(each, spent)))
        return self._forecasts[2]() if sure else self._forecasts[1]

    def choice(self, forecast: Forecast, spent: float) -> Option:
        """With a tol that was asked for, it may still be out of reach."""
        enough = forecast.cheapest(_MARGIN * (self.goal.aim - spent))
        if self.goal.tol:
            return enough
        usual, longest = (forecast.best(min(work, self._most / 3)) for work in (_CAPTURING, _TO_LOOSEST))
        least = min(forecast.cheapest(_MARGIN * LOOSEST), longest, key=_seconds)
        return min(enough, max(usual, least, key=_seconds), key=_seconds)

    def out_of_reach(self, forecast: Forecast, spent: float) -> str:
        """Why the tol that was asked for cannot be had. Empty if it can."""
        option = self.choice(forecast, spent)
        reaches = bool(option.error + spent <= self.goal.aim)
        if not self.goal.tol or (reaches and option.seconds <= self._most):
            return ""
        near = forecast.best(min(self._most / 3, _TO_LOOSEST))
        tol = _rounded_up(near.error / _MARGIN + spent)
        remedy = (
            f"Use tol={tol:g}, which takes at most about {_rounded_up(near.seconds):g} s, or leave"
            if tol < 1
            else "Leave"
        )
        longer = " To wait for it, give a max_seconds well above that." * reaches
        need = f"{'about' if reaches else 'over'} {_rounded_up(option.seconds):g} s"
        return (
            f"tol = {self.goal.tol:g} is out of reach: cells would need {need}.{longer} {remedy} tol unset."
        )

    def require_cheaper(self, so_far: Solution, planned: bool) -> None:
        """Raise `Dearer` once tracking has cost about what cells would, or is clearly going to."""
        meter, t = self.meter, so_far.t_end
        work, left = (
            meter.work if planned else first_stage_work(self.problem),
            meter.left(t, self.problem.t_end),
        )
        while self._exceeds(work, left, meter.allowed or self._first_allowance):
            if meter.looks == 2 or (meter.looks and meter.allowed <= _TRACKING):
                raise Dearer(f"Tracking has reached t = {t:.6g}, and would take too long.")
            kept = self.handed_over(so_far)
            meter.probed, meter.looks = len(kept.stages), meter.looks + 1
            meter.allowed = self._allowance(kept, sure=meter.looks == 2)

    def _exceeds(self, work: float, left: float, allowed: float) -> bool:
        """Whether to give up after this `work`, with so much `left` at the latest pace."""
        if work > allowed:
            return left > max(_NEARLY_DONE * allowed, _LEAST) or work > _OVERDRAWN * allowed
        telling = min(max(allowed / _BY_FAR, _LEAST), _EARLY if self.problem.driven else np.inf)
        return work > telling and _BY_FAR * allowed < left < np.inf

    def _allowance(self, kept: Solution, sure: bool) -> float:
        """For tracking, by what cells would cost after these stages."""
        try:
            forecast = self.forecast(kept.tracked[-1] if kept.stages else None, kept.error_estimate, sure)
        except ProblemError:  # Networks may yet follow what cells cannot.
            return self._most
        if not self.goal.tol:
            return self._first_allowance
        cells = _LEAST + _STORING * self.choice(forecast, kept.error_estimate).seconds
        return min(cells, self._most if sure else _CLOSER_LOOK)

    def handed_over(self, so_far: Solution) -> Solution:
        """The tracked stages that cells can carry on from. Past an open end they know the first state."""
        problem, allowed = self.problem, _HANDED_OVER * (self.goal.tol or _TYPICAL_TOL / 10)
        ends = [
            (problem.domain[k], problem.segments[-k]) for k in (0, 1) if problem.boundaries[k].kind == "open"
        ]

        def serves(stage: Stage, estimate: float) -> bool:
            changes = (
                stage.evaluate(*np.array([[x], [stage.end]])) - first.values(np.array([x]))
                for x, first in ends
            )
            return max([estimate, *map(stage.scales.size, changes)]) <= allowed and stage.end < problem.t_end

        estimates = (so_far.checkpoint or {}).get("estimates", ())
        kept = list(takewhile(lambda pair: serves(*pair), zip(so_far.tracked, estimates, strict=False)))
        ends_at = [0.0, *(stage.end for stage, _ in kept)][self.meter.probed :]
        if self.meter.allowed and ends_at and ends_at[-1] - ends_at[0] < _WORTH_A_FORECAST * problem.t_end:
            kept = kept[: self.meter.probed]
        if kept and kept[-1][0].end < _WORTH_KEEPING * problem.t_end:
            kept = []
        t, estimate = (kept[-1][0].end, kept[-1][1]) if kept else (-np.inf, 0.0)
        return replace(
            so_far,
            stages=so_far.stages[: len(kept)],
            event_list=tuple(event for event in so_far.event_list if event.t <= t),
            error_estimate=estimate,
            conservation_defect=min(so_far.conservation_defect, estimate),
        )


def _seconds(option: Option) -> float:
    return option.seconds


def _rounded_up(value: float) -> float:
    """To one digit."""
    unit = 10.0 ** np.floor(np.log10(value))
    return float(f"{np.ceil(value / unit) * unit:.0e}")
