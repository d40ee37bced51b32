"""The search when some of the unknowns are functions.

Each step is Gauss and Newton's in the functions' values, within a trust region. A network is then shaped to
the new values, which takes no solve. So the number of solves hardly depends on how its weights act on them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndnn_tf.derivatives.arguments import states_reached
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.tables import Table
from ndnn_tf.inverse.leaps import is_far, parabolas
from ndnn_tf.inverse.search import ROUNDS, Search
from ndnn_tf.inverse.shaping import shaped
from ndnn_tf.inverse.smoothing import Smoothed
from ndnn_tf.numerics.arrays import Array

_FIRST_RADIUS = 0.5  # In sizes of the functions, and units of the numbers.
_FIRST_SHARE = 0.3  # Of the gain in sight, as a function that starts near zero has no size to go by.
_LINEAR = 0.01  # A step whose gain is within this share of the forecast lifts the radius altogether.
_POOR, _GOOD = 0.25, 0.7  # Shares of the forecast gain, below and above which the radius changes,
_SHORTER, _LONGER = 0.3, 2.5  # to so many times the last step.
_INSIGNIFICANT = 0.25  # In variances of the noise: the gain of a step of half a standard error.
_CAUTION = 30  # Times the gain at which a round ends: so the first bends least. The last has none.
# While a jump is on a reading's wrong side, the reach falls by only this factor a round. Else the reading
# would be out of reach before the jump had passed it, and would count as noise.
_NEARER = 5
_PATIENCE = 3  # Steps.
_HEADWAY = 0.7  # A far search is lost if a step misses its forecast, and leaves over this share of the cost.
_LOST = 0.01  # Of a step's gain: so much may be lost in shaping a network.


class Learning(Search):
    _has_leapt = False

    def run_rounds(self, rounds: Sequence[tuple[float, float]]) -> None:
        """The early rounds repeat while they gain on a far misfit.

        Moving jumps into place may open a fan that the readings have, which only the first round can shape.
        """
        first, (reach, gain), last = rounds
        reach, before = max(reach, self.last_reach), np.inf
        while (cost := self.best.cost(reach)) < _HEADWAY * before:
            self.descend(*first)
            self._close_in(first[0], reach, gain)
            self.descend(reach, gain)
            before = cost if is_far(self.best, reach) else 0.0
        self._close_in(reach, self.last_reach, gain)
        super().run_rounds([last])

    def _close_in(self, reach: float, least: float, gain: float) -> None:
        """Rounds of a falling reach, where that raises the cost: a jump is then on a reading's wrong side."""
        while (reach := reach / _NEARER) > least:
            if self.best.cost(reach) > (1 + gain) * self.best.cost(_NEARER * reach):
                self.descend(reach, gain)

    def descend(self, reach: float, gain: float) -> None:
        while not self._steps(reach, gain):
            self._leap(reach)

    def _steps(self, reach: float, gain: float) -> bool:
        """Whether the round is over. Otherwise the search is lost, and should leap."""
        caution = _CAUTION * gain * (gain > ROUNDS[-1][1])
        model, self.blocked = Smoothed(self.best, reach, caution), False
        radius, costs = model.radius_for(_FIRST_SHARE, _FIRST_RADIUS), [self.best.cost(reach)]
        # Each step weighs the roughness anew, so its own cost alone could fall for ever.
        while len(costs) <= _PATIENCE or min(costs[-_PATIENCE:]) < (1 - gain) * min(costs[:-_PATIENCE]):
            cost = model.cost(self.best)
            least = max(_INSIGNIFICANT * max(model.noise, model.blur), self.least_gain(gain) * cost)
            values = _values(model, radius, least)
            step = model.place(values) - model.here
            forecast, length = model.gain(step), min(model.length(step), radius)
            if forecast <= least or length < self.last_step:
                break
            trial = self.attempt(values) if self._hyperbolic(values) else None
            achieved = -np.inf if trial is None else (cost - model.cost(trial)) / forecast
            self.blocked = trial is None
            if achieved < _POOR:
                radius = _SHORTER * length
            elif achieved > _GOOD:
                radius = max(radius, _LONGER * length)
            if trial is not None and achieved > 0:
                self.improve(trial)
                costs.append(trial.cost(reach))
                if achieved <= _GOOD and costs[-1] > _HEADWAY * costs[-2] and self._may_leap(reach):
                    return False
                model = Smoothed(trial, reach, caution)
                radius = model.radius_for(1 - _LINEAR, radius) if abs(achieved - 1) < _LINEAR else radius
        return not self._may_leap(reach)

    def _may_leap(self, reach: float) -> bool:
        return not self._has_leapt and is_far(self.best, reach)

    def _leap(self, reach: float) -> None:
        """Start again from the best of some parabolas, if that is better. A search does so only once."""
        self._has_leapt, cost, values = True, self.best.cost(reach), dict(self.best.values)
        for name, sketch in self.best.sketches.items():
            for guess in parabolas(sketch, self.unknowns.ranges[name]):
                if (found := self.rough_cost(values | {name: guess}, reach)) < cost:
                    cost, values[name] = found, guess
        if cost < self.best.cost(reach) and (trial := self.attempt(values)):
            self.improve(trial)

    def _hyperbolic(self, values: dict[str, Any]) -> bool:
        """Whether each system still is, at the states of its best solution. Tracking is slow to find out."""
        for experiment, misfit in zip(self.experiments, self.best.misfits, strict=True):
            if (old := misfit.instruments.problem.law).size == 1:
                continue
            states, x, t = states_reached(misfit.solution)
            valid = old.at(x, t).admissible(states)
            states, x, t = states[valid], x[valid], t[valid]
            try:
                experiment.problem_at(values).law.at(x, t).require_admissible(
                    states,
                    lambda k, t=t: f"which the solution reaches at t = {t[k]:.6g}",  # type: ignore[misc]
                )
            except ProblemError as error:
                self.failure = error
                return False
        return True


def _values(model: Smoothed, radius: float, least: float) -> dict[str, Any]:
    """After the best step within the radius. One that gains under `least` is not worth shaping a network."""
    trial, triangle, fixed = model.trial, model.damped(radius), np.full(model.trial.count, np.nan)
    values, step = dict(trial.values), model.best_step(triangle, fixed)
    if (gain := model.gain(step)) <= least:
        return values
    for name, sketch in trial.sketches.items():
        if not isinstance(sketch.function, Table):
            own = trial.columns[name]
            values[name] = shaped(sketch, (model.here + step)[own], triangle[:, own], _LOST * gain)
            fixed[own] = sketch.values(values[name]) - model.here[own]
            step = model.best_step(triangle, fixed)  # The others make up for what the network cannot do.
    return values | _others(model, model.here + step)


def _others(model: Smoothed, place: Array) -> dict[str, Any]:
    """The numbers and the tables at a place."""
    trial, unknowns = model.trial, model.trial.unknowns
    tables = {
        name: sketch.function.with_weights(
            np.clip(place[trial.columns[name]] * sketch.size, *unknowns.ranges[name])
        )
        for name, sketch in trial.sketches.items()
        if isinstance(sketch.function, Table)
    }
    return {**unknowns.values(place[: len(unknowns.names)]), **tables}
