"""The floor under tracking: what cells would cost, when they are the better way, and which grid to take."""

from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from ndnn_tf.capturing.forecast import CHEAP, Forecast, Option, first_forecast
from ndnn_tf.capturing.run import Job
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.schemes import scheme_for
from ndnn_tf.capturing.start import initial_start, start_after
from ndnn_tf.capturing.timetable import Timetable, timetable
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import measure_scales
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.checkpoints import Checkpoint
from ndnn_tf.solver.goal import Goal
from ndnn_tf.solver.work import Meter, foreseen_work
from ndnn_tf.waves.places import Places

LOOSEST = 1e-2  # The default tol works on until it has this.
_TYPICAL_TOL = 1e-3  # For cells.
_MARGIN = 0.7  # Of tol, for the cells' own error. The rest is for storing them, and for a forecast's error.
_HANDED_OVER = 0.3  # Of tol: the most that tracked stages may have spent.
_PROBING = 0.1  # Of the most work for a solve: the most for a run that only serves a forecast.

# In seconds of counted work.
_TRACKING, _CAPTURING = 6.0, 1.0  # What the default tol gives to each method.
_TO_LOOSEST = 6.0  # The most that it gives to reaching `LOOSEST`.
_TO_TOL = 300.0  # The most for a tol that was asked for.
_A_DAY = 86_400.0  # Nobody is advised to wait longer.
_LEAST = 1.0  # What the cheapest captured solve costs.
_GUESS = 1e-6  # Until a forecast tells, cells are taken to cost this over the square of tol,
_MOST_GUESSED = 15.0  # but no more than this. A forecast takes a third of it, mostly to compile.
_STORING = 2  # With probes and storing, cells take about so many times the work of their last run.
_BY_FAR = 4  # By so much tracking's cost may grow from one look at cells to the next.
_STIRRED = 15.0  # A flow that its data keep stirring cannot settle, so its pace tells by then.


class Dearer(SolveError):
    """Tracking would cost more than cells do."""


class Floor:
    def __init__(self, problem: Problem, goal: Goal, meter: Meter) -> None:
        self.problem, self.goal, self.meter = problem, goal, meter
        self._forecasts: tuple[Stage | None, list[Forecast]] | None = None
        self.typical_tol = goal.tol or _TYPICAL_TOL
        self._most = goal.max_seconds or _TO_TOL
        guess = min(_LEAST + _GUESS / goal.aim**2, _MOST_GUESSED)
        self._first_allowance = min(guess if goal.tol else _TRACKING, self._most / 3)

    @cached_property
    def _scheme(self) -> Scheme:
        return scheme_for(self.problem, measure_scales(self.problem, _TYPICAL_TOL))

    @cached_property
    def _timetable(self) -> Timetable:
        return timetable(self.problem, self._scheme.signals())

    def job(self, last: Stage | None) -> Job:
        """The job of capturing the time after the `last` tracked stage."""
        start = initial_start(self.problem) if last is None else start_after(self.problem, last)
        return Job(self._scheme, self._timetable, start, self.meter.require_time)

    def forecast(self, last: Stage | None, spent: float, work: float = np.inf) -> Forecast:
        """From the `last` tracked stage on, whose error is `spent`, by probes of at most this `work`."""
        if self._forecasts is None or self._forecasts[0] is not last:
            self._forecasts = last, [first_forecast(self.job(last), self.typical_tol)]
        known, number, longest = self._forecasts[1], 0, _PROBING * self._most
        while probe := known[number].next_probe(self.choice(known[number], spent), longest):
            if probe.seconds > work:
                break
            number += 1
            if number == len(known):
                known.append(known[-1].after(probe))
        return known[number]

    def choice(self, forecast: Forecast, spent: float) -> Option:
        """The run to make, given the error `spent`. It may still miss a tol that was asked for."""

        def between(least: Option, work: float, most: Option) -> Option:
            return min(most, max(forecast.best(min(work, self._most / 3)), least, key=_seconds), key=_seconds)

        aim = _MARGIN * (self.goal.aim - spent)
        if self.goal.tol:  # Storing a run that just misses costs more than cheap cells do.
            return between(forecast.cheapest(aim), CHEAP, forecast.cheapest(aim / 2))
        least = between(forecast.best(0), _TO_LOOSEST, forecast.cheapest(_MARGIN * LOOSEST))
        return between(least, _CAPTURING, forecast.cheapest(aim))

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
        waits = reaches and option.seconds < _A_DAY
        longer = " To wait for it, give a max_seconds well above that." if waits else ""
        need = f"{'about' if reaches else 'over'} {_rounded_up(option.seconds):g} s"
        return (
            f"tol = {self.goal.tol:g} is out of reach: cells would need {need}.{longer} {remedy} tol unset."
        )

    def require_cheaper(self, so_far: Solution, planned: bool) -> None:
        """Raise `Dearer` once tracking has cost about what cells would, or is clearly going to."""
        work, left = self.meter.work, self.meter.left(so_far.t_end, self.problem.t_end)
        if not planned:
            work, left = foreseen_work(self.problem)
        stake = self._stake(work, left)
        if stake <= (self.meter.allowed or self._first_allowance):
            return
        kept = self.handed_over(so_far)
        # Short probes can be far too gloomy, so what they allow is soon looked at again.
        self.meter.allowed = min(self._cost_of_cells(kept, work / 2), _BY_FAR * stake)
        if stake > self.meter.allowed:  # They can be too hopeful as well, and cells would need the longer.
            self.meter.allowed = self._cost_of_cells(kept, np.inf)
        if self._stake(work, left) > self.meter.allowed:
            raise Dearer(f"Tracking has reached t = {so_far.t_end:.6g}, and would take too long.")

    def _stake(self, work: float, left: float) -> float:
        """What tracking counts as costing: the geometric mean of the `work` done and that `left`.

        So it goes on for longer when nearly done, and ends sooner when far from it. But many flows settle,
        so their pace is believed only up to a point. That of a forced flow with steady, open ends is not
        believed at all if cells are out of reach, as the solve would then be refused.
        """
        problem = self.problem
        through = any(end.kind not in ("wall", "periodic") for end in problem.boundaries)
        if through and problem.law.forced and not problem.driven and self.meter.allowed >= self._most:
            return work
        stirred = self.problem.driven and work > _STIRRED
        return float(np.sqrt(work * (left if stirred else min(left, _BY_FAR**2 * work))))

    def _cost_of_cells(self, kept: Solution, work: float) -> float:
        """The work for the rest of the run after these stages, as probes of at most `work` foretell it."""
        try:
            last = kept.tracked[-1] if kept.stages else None
            forecast = self.forecast(last, kept.error_estimate, work)
        except ProblemError:  # Networks may yet follow what cells cannot.
            return self._most
        if not self.goal.tol:
            return self._first_allowance
        option = self.choice(forecast, kept.error_estimate)
        needed = forecast.cheapest(_MARGIN * (self.goal.aim - kept.error_estimate))
        hoped, feared = (
            _LEAST + _STORING * each for each in (option.seconds, forecast.at_first_order(needed))
        )
        # Only what is foretold may put cells out of reach.
        return min(max(hoped, min(feared, self._most / 3)), self._most)

    def handed_over(self, so_far: Solution) -> Solution:
        """The tracked stages that cells can carry on from. Past an open end they know the first state."""
        problem, allowed = self.problem, _HANDED_OVER * (self.goal.tol or _TYPICAL_TOL / 10)
        hair = Places(problem).hair[0]
        ends = [(end.x + (1 - 2 * end.side) * hair, end.first_state) for end in problem.open_ends]

        def serves(stage: Stage) -> bool:
            changes = (stage.evaluate(*np.array([[x], [stage.end]])) - first for x, first in ends)
            return max(map(stage.scales.size, changes), default=0) <= allowed and stage.end < problem.t_end

        kept = list(zip(takewhile(serves, so_far.tracked), Checkpoint.of(so_far).estimates, strict=False))
        # An estimate covers all stages before it, and falls as a flow that starts from nothing grows.
        while kept and kept[-1][1] > allowed:
            kept.pop()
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
