"""The paths of cars, or of parcels of fluid.

SciPy's integrators follow one path at a time, and could step over a thin queue. Here all parcels step
together by Dormand and Prince's pair, and each step stops short of the next front.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import RK45

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.slices import AnyStage

_SHARE, _FINEST = 0.03, 1e-10  # A step may err by this share of the solution's error.
_STILL = (
    1e-6,
    1e-2,
)  # Of the top speed, at least and at most: a slower approach may be the solution's error.
_SHORT_OF = 0.999  # The share of the way to a front that one step goes.
_STRAIGHT = 1e-6  # Of the longest way: rows need lie no closer to the path than this when joined by lines.
_MOST_ROWS = 200  # In a step.
_LOOKS = (np.arange(17) + 0.5) / 17  # Shares of the domain and of the run, for the top speed.


@dataclass(eq=False)
class Parcels:
    """Parcels at the places `x` on the line at the times `t`, each on its `leg` of the solution's route."""

    solution: SolutionBase
    x: Array
    t: Array
    leg: Array

    @staticmethod
    def at(solution: SolutionBase, x: Array, t: Array) -> "Parcels":
        legs = solution.route.legs(x) if solution.route else np.zeros(len(x), int)
        return Parcels(solution, np.array(solution.on_line(x)), np.array(t), legs)

    def paths(self, accuracy: float) -> list[Array]:
        """Each one's rows (t, x), until it leaves or the run ends. `accuracy` is relative."""
        solution, count = self.solution, len(self.x)
        self._rows: list[list[Array]] = [[] for _ in range(count)]
        reach = min(np.ptp(solution.domain), self._top_speed * solution.t_end)
        self._tol, self._bend = (max(_SHARE * accuracy, least) * reach for least in (_FINEST, _STRAIGHT))
        self._least = np.full(count, self._tol / self._top_speed)
        self._step, self._gone = np.full(count, np.inf), np.zeros(count, bool)
        for k in range(count):
            self._note(k, self.t[[k]], self.x[[k]])
        for stage in solution.stages:
            while (own := np.flatnonzero(~self._gone & (self.t < stage.end))).size:
                self._advance(stage, own)
        return [np.concatenate(rows) for rows in self._rows]

    @cached_property
    def _ends(self) -> Array:
        """Those of each leg on the line, from just inside."""
        solution, route = self.solution, self.solution.route
        if route is None:
            return solution.within_medium(np.array([solution.domain]))
        legs = np.arange(len(route.ways))
        return np.sort(np.column_stack([route.on_line(route.joints[legs + k], legs) for k in (0, 1)]))

    @cached_property
    def _top_speed(self) -> float:
        solution, (low, high) = self.solution, self.solution.domain
        x, t = np.meshgrid(solution.on_line(low + (high - low) * _LOOKS), solution.t_end * _LOOKS)
        speed = np.abs(solution.velocity_of(solution.states_on_line(x, t), x, t)).max()
        return max(float(speed), _STILL[0] * solution.stages[0].scales.speed)

    @cached_property
    def _still(self) -> float:
        return float(np.clip(10 * self.solution.error_estimate, *_STILL)) * self._top_speed

    def _velocity(self, stage: AnyStage, own: Array, x: Array, t: Array) -> Array:
        x, t = x.clip(*self._ends[self.leg[own]].T), t.clip(stage.start, stage.end)
        return self.solution.velocity_of(self.solution.convert(stage.evaluate(x, t), False), x, t)

    def _advance(self, stage: AnyStage, own: Array) -> None:
        x, t, least = self.x[own], self.t[own], self._least[own]
        slopes = np.empty((RK45.n_stages + 1, len(own)))
        slopes[0] = self._velocity(stage, own, x, t)
        free, stop = self._clear_until(stage, own, slopes[0])
        step = np.minimum(np.maximum(np.minimum(self._step[own], _SHORT_OF * free), least), stop - t)
        for k in range(1, RK45.n_stages):
            slopes[k] = self._velocity(
                stage, own, x + step * (RK45.A[k, :k] @ slopes[:k]), t + RK45.C[k] * step
            )
        reached = x + step * (RK45.B @ slopes[:-1])
        slopes[-1] = self._velocity(stage, own, reached, t + step)
        excess = step * np.abs(RK45.E @ slopes) / self._tol
        taken, factor = (excess <= 1) | (step <= least), (0.9 * (excess + 1e-9) ** -0.2).clip(0.2, 5)
        self._step[own] = np.where(
            taken & (factor > 1), np.maximum(self._step[own], step * factor), step * factor
        )
        # A parcel that noise throws to and fro across a front takes ever longer steps.
        self._least[own] = np.where(step <= least, 2 * least, self._tol / self._top_speed)
        for i, k in zip(np.flatnonzero(taken), own[taken], strict=True):
            rows = min(int(np.sqrt(np.ptp(slopes[:, i]) * step[i] / (8 * self._bend))) + 1, _MOST_ROWS)
            shares = np.arange(1, rows + 1) / rows
            places = x[i] + step[i] * (slopes[:, i] @ RK45.P) @ shares ** np.arange(1, 5)[:, None]
            times = np.append(
                t[i] + step[i] * shares[:-1], stop[i] if step[i] == stop[i] - t[i] else t[i] + step[i]
            )
            self._move(stage, k, times, places, slopes[-1, i])

    def _clear_until(self, stage: AnyStage, own: Array, velocity: Array) -> tuple[Array, Array]:
        """How long each parcel takes to meet a front or an end, and the time by which its step must end."""
        x, t = self.x[own], self.t[own]
        if isinstance(stage, Stage):
            tau, stop = stage.clock.tau(t), np.full(len(own), stage.end)
            fronts = [*np.stack([stage.positions(tau), stage.speeds(tau)], axis=-1).transpose(1, 0, 2)]
            if stage.period is not None:
                for rows, place in zip(fronts, x, strict=True):
                    rows[:, 0] = (
                        place + (rows[:, 0] - place + stage.period / 2) % stage.period - stage.period / 2
                    )
        else:
            times = np.array([each.t for each in stage.snapshots])
            stop = times[np.searchsorted(times, t, side="right")]
            fronts = [
                np.reshape([(at, speed) for at, _, speed in stage.fronts_at(time)], (-1, 2)) for time in t
            ]
        free = np.empty(len(own))
        for i, rows in enumerate(fronts):
            gaps = np.append(rows[:, 0], self._ends[self.leg[own[i]]]) - x[i]
            closing = velocity[i] - np.append(rows[:, 1], (0, 0))
            meets = (gaps * closing >= 0) & (np.abs(closing) > self._still)
            free[i] = (gaps[meets] / closing[meets]).min(initial=np.inf)
        return free, stop

    def _move(self, stage: AnyStage, k: int, times: Array, places: Array, velocity: float) -> None:
        """Takes a parcel along these rows, but no further than the end of its leg."""
        solution, (low, high), side = self.solution, self._ends[self.leg[k]], int(velocity > 0)
        end, kinds = (low, high)[side], solution.law_description.get("boundaries", ("", ""))
        leaves = (places[-1] - end) * velocity >= 0 and abs(velocity) > self._still and kinds[side] != "wall"
        if leaves:
            time = max(times[-1] - (places[-1] - end) / velocity, self.t[k])
            times, places = np.append(times[times < time], time), np.append(places[times < time], end)
        self._note(k, times[times > self.t[k]], places.clip(low, high)[times > self.t[k]])
        self.t[k], self.x[k] = times[-1], np.clip(places[-1], low, high)
        if not leaves:
            return
        if kinds[0] == "periodic" or getattr(stage, "period", None):
            self.x[k] = (low, high)[1 - side]
            self._note(k, self.t[[k]], self.x[[k]])
            return
        ways = solution.route.ways if solution.route else (1,)
        onward = ways[self.leg[k]] * (2 * side - 1)
        self._gone[k] = not 0 <= self.leg[k] + onward < len(ways)
        if not self._gone[k]:
            self.leg[k] += onward
            inward = onward * ways[self.leg[k]]
            self.x[k] = self._ends[self.leg[k], int(inward < 0)]
            # If the route's next link flows towards the node too, the parcel goes on by another.
            self._gone[k] = (
                inward * self._velocity(stage, np.array([k]), self.x[[k]], self.t[[k]])[0] < -self._still
            )

    def _note(self, k: int, times: Array, places: Array) -> None:
        route, ends = self.solution.route, self._ends[self.leg[k]]
        limits = (
            route.joints[self.leg[k] : self.leg[k] + 2][:: route.ways[self.leg[k]]]
            if route
            else self.solution.domain
        )
        self._rows[k].append(np.column_stack([times, np.interp(places, ends, limits)]))
