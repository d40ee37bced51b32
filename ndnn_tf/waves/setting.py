"""A problem together with the thresholds that follow from the accuracy asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ndnn_tf.formulas.edges import margin
from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.fronts import Front, zone
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales, measure_scales
from ndnn_tf.riemann.jumps import Wave, solve_riemann

FINEST_ROOT = 1e-15  # A root in [0, 1] is found to round-off.

RiemannSolver = Callable[[Law, Array, Array], list[Wave]]
Place = TypeVar("Place", float, Array)

_LOOSEST = 1e-2  # However loose the tolerance, the geometry stays good enough for a picture.
_FIT = 0.005  # Of tol: every stage refits its state, and there may be hundreds.
_FINEST_FIT = 1e-13  # Round-off in the features allows no better fit.
_BRED_WAVE = 0.02  # Of tol: the noise of a system's networks, which each collision would turn into waves.
_VISIBLE = 0.1  # However loose the tolerance, waves that show in a picture keep their fronts.
_FINEST_WAVE = 1e-12  # A Riemann solver's round-off makes waves of this size.
_SPARE = 0.01  # Of tol: leaves room for some tens of waves to be left out.
_LEAST_ASTRAY = 0.03  # Even near the end, a wave counts as straying over this share of the domain.
_SPARE_WAVE = 6  # Waves left out have either sign, so each may exceed the spare error by this factor.
_RESOLUTION = 1e-14  # Places that agree to this share of their size differ by round-off.
_POINTS_A_PANEL, _MOST_POINTS = 12, 2000  # No feature that fills a panel slips between so many.
_HAIR = 1e-12  # Of the domain: above the round-off in x after many turns round a ring.
_NARROW = 0.01  # Of tol: closing a gap this narrow costs little, even across a strong jump.
_SLOW = 0.01  # Of √tol: a wave near a sonic state costs about the square of its speed.
_UNSEEN = 1e-3  # Of tol: far below what any stage is allowed.
_ENTROPY = 0.02  # Of tol: above the noise in a jump's states, and still a small part of the error.
_STATE_NOISE = 10  # Of tol: the error at a point may be this far above the mean error.
_EDGE_NOISE = 1e-2  # At a singular edge of the law's range, a point that weighs nothing may be this far out.


@dataclass(frozen=True, eq=False)
class Setting:
    """What every stage of one solve shares. Thresholds on states are in scaled units.

    `budget` scales the errors that a stage may make, by how much of tol is left for it.
    Derivatives may need `silent` waves, of no strength: they leave these places, and none is left out later.
    """

    problem: Problem
    tol: float
    riemann: RiemannSolver = solve_riemann
    budget: float = 1.0
    local_law: Law | None = None
    silent: tuple[float, ...] = ()
    differentiated: bool = False

    @cached_property
    def scales(self) -> Scales:
        return measure_scales(self.problem, self.tol)

    def with_budget(self, budget: float) -> "Setting":
        return self._changed(budget=budget)

    def with_problem(self, problem: Problem) -> "Setting":
        """For a problem so like this one that it can share the scales."""
        return self._changed(problem=problem)

    def with_silent(self, places: tuple[float, ...]) -> "Setting":
        return self._changed(silent=places)

    def with_scales(self, scales: Scales) -> "Setting":
        copy = replace(self)
        vars(copy)["scales"] = scales
        return copy

    def _changed(self, **changes: Any) -> "Setting":
        """A copy that keeps the scales, as measuring them samples all of the problem's data."""
        copy = replace(self, **changes)
        vars(copy)["scales"] = self.scales
        return copy

    @property
    def law(self) -> Law:
        return self.local_law or self._whole_law

    @cached_property
    def _whole_law(self) -> Law:
        law = self.problem.law
        return (
            law.tolerating(max(self.state_noise, _EDGE_NOISE) * self.scales.state[0])
            if law.has_branches
            else law
        )

    @cached_property
    def hair(self) -> tuple[float, float]:
        """A distance and a time just large enough to tell the two sides of a step in the medium apart."""
        start, end = self.problem.domain
        return max(4 * margin(start, end), _HAIR * (end - start)), 4 * margin(0, self.problem.t_end)

    def place(self, x: Place, t: Any, direction: int = 0) -> tuple[Place, Any]:
        """The x in the domain just to the left (-1) or right (1) of this one, and the time just after."""
        return self.wrapped(x + direction * self.hair[0]), t + self.hair[1]

    def at(self, x: Place, t: Any, direction: int = 0) -> "Setting":
        """The setting whose law is taken at that `place`."""
        law = self._whole_law
        return self._changed(local_law=law.at(*self.place(x, t, direction))) if law.varies else self

    def middle(self, left: Front, right: Front, t: float) -> tuple[float, float]:
        """The `place` that stands for a whole subdomain, even one that has yet to open."""
        direction = left.gate - right.gate or int(np.sign(left.speed + right.speed))
        return self.place((left.x + right.x) / 2, t, direction)

    def between(self, left: Front, right: Front, t: float) -> "Setting":
        """The setting whose law is taken at the `middle` of a subdomain."""
        law = self._whole_law
        return self._changed(local_law=law.at(*self.middle(left, right, t))) if law.varies else self

    def points_to_see(self, low: float, high: float, zone: tuple[float, float] = (-np.inf, np.inf)) -> int:
        """How many Gauss points from `low` to `high` cannot miss a feature of the medium in its `zone`."""
        panels, (low, high) = self.problem.medium.in_space, np.clip([low, high], *zone)
        if panels is None or high <= low:
            return 0
        start, length = self.wrapped(low), self.scales.length * self.problem.periodic
        finest = min(panels.finest(start - turn, start - turn + high - low) for turn in (0, length))
        return int(min(_POINTS_A_PANEL * (high - low) / finest, _MOST_POINTS))

    def times(self, clock: Clock, tau: Array) -> Array:
        """The times at `tau`, kept just short of a step in the medium that ends the stage."""
        return np.minimum(clock.start + clock.elapsed(tau), clock.horizon - 2 * self.hair[1])

    def within(self, stage: Stage, subdomain: int, x: Array, tau: Array) -> "Setting":
        """The setting at points of one subdomain, its edges included."""
        if not self.problem.law.varies:
            return self
        low, high = zone(stage.fronts, subdomain, stage.period)
        return self.at(np.clip(x, low + self.hair[0], high - self.hair[0]), self.times(stage.clock, tau))

    def along(self, stage: Stage, front: int, tau: Array) -> "Setting":
        """The setting on a moving front."""
        if not self.problem.law.varies:
            return self
        return self.within(stage, front, stage.position(front, tau), tau)

    def on_fronts(self, stage: Stage, fronts: Sequence[int], x: Array, tau: Array) -> "Setting":
        """The setting on several fronts, which are at `x` at one `tau`."""
        if not self.problem.law.varies:
            return self
        low, high = np.transpose([zone(stage.fronts, j, stage.period) for j in fronts])
        return self.at(np.clip(x, low + self.hair[0], high - self.hair[0]), self.times(stage.clock, tau))

    @property
    def _fine(self) -> float:
        return min(self.tol, _LOOSEST)

    @property
    def fit_error(self) -> float:
        """The mean error allowed in fitting a stage's initial state."""
        return max(_FIT * self.budget * self._fine, _FINEST_FIT)

    @property
    def unseen_error(self) -> float:
        """An L1 error too small to matter, however often it is made."""
        return _UNSEEN * self.tol

    @property
    def entropy_error(self) -> float:
        """The L1 error up to which a jump may break the entropy condition."""
        return _ENTROPY * self.tol

    @property
    def state_noise(self) -> float:
        """A state that is smaller than this cannot be told from zero."""
        return _STATE_NOISE * self.tol

    @property
    def weakest_wave(self) -> float:
        """Weaker waves are within the networks' own noise, and get no front."""
        return max((_BRED_WAVE if self.law.breeds_waves else _FIT) * min(self.tol, _VISIBLE), _FINEST_WAVE)

    @property
    def spare_error(self) -> float:
        """The L1 error worth accepting to save a front. Without it, collisions breed them without end."""
        return _SPARE * self.budget * self.tol if self.law.breeds_waves and not self.silent else 0.0

    def spare_wave(self, t: float) -> float:
        """A wave this weak may be left to ride on another front. The later, the less far it can stray."""
        astray = np.clip(self.scales.travel(self.problem.t_end - t) / 4, _LEAST_ASTRAY, 1)
        return max(_SPARE_WAVE * self.spare_error / float(astray), self.weakest_wave)

    @cached_property
    def narrowest(self) -> float:
        """Fronts that are closer than this distance have met."""
        resolution = _RESOLUTION * max(abs(end) for end in self.problem.domain)
        # The stretch between two posts must never count as closed, however short it is.
        zones = np.diff([post.x for post in self.problem.medium.posts]).min(initial=np.inf)
        return max(_NARROW * min(self._fine * self.scales.length, zones * np.sqrt(self._fine)), resolution)

    @property
    def instant(self) -> float:
        """Times that are closer than this are one."""
        return self.narrowest / self.scales.speed

    @property
    def slowest(self) -> float:
        """A wave at a boundary that is slower than this speed stands still."""
        return float(_SLOW * np.sqrt(self._fine) * self.scales.speed)

    def wrapped(self, x: Place) -> Place:
        """The place in the domain, for an x that has run round a periodic one."""
        start = self.problem.domain[0]
        return start + (x - start) % self.scales.length if self.problem.periodic else x

    @property
    def digits(self) -> float:
        return float(-np.log10(self._fine))
