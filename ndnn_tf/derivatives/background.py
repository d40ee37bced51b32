"""One finished stage, with the law and its derivatives along it: what the linearized equations are about."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ndnn_tf.derivatives.corners import FluxBranch, flux_branches
from ndnn_tf.derivatives.series import ENDS, SubdomainSeries
from ndnn_tf.derivatives.variation import Variation, from_within, inward, posts
from ndnn_tf.geometry.fronts import JUMPS, SEAM, WET_EDGE, zone
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

# A law, states, x and t, all in the problem's own units, to values on a last axis.
Quantity = Callable[[Law, Array, Array, Array], Array]

FINEST = 2e-10  # The features' own error.
_LEAST_EXTENT = 0.05  # Of the distance that waves travel: keeps a thin subdomain's weight finite.
_CLEAR_OF_CORNER = 2e-6  # In scaled units: twice the step of a difference in the state.
_SOME_TIMES = np.linspace(0, 1, 5)
_STEP_IN_X = 1e-7  # Of the domain: a coefficient's slope needs few digits, and its features may be narrow.


def flux(law: Law, states: Array, x: Array, t: Array) -> Array:
    return law.at(x, t).flux(states)


def source(law: Law, states: Array, x: Array, t: Array) -> Array:
    return law.source(states, x, t)


def carried(law: Law, states: Array, x: Array, t: Array) -> Array:
    return law.carried(states, x, t)


def speeds(law: Law, states: Array, x: Array, t: Array) -> Array:
    return law.at(x, t).speeds(states)


class Background:
    def __init__(self, setting: Setting, stage: Stage, variations: Sequence[Variation]) -> None:
        self.setting, self.stage, self.variations = setting, stage, variations
        self.scales, self.size, self.count = stage.scales, setting.law.size, len(stage.patches)
        self.subdomains = [SubdomainSeries(stage, i, max(setting.tol, FINEST)) for i in range(self.count)]
        self.branches = [flux_branches(setting, stage, i) for i in range(self.count)]
        posted = bool(setting.problem.medium.posts)
        self.zones = [zone(stage.fronts if posted else (), i, stage.period) for i in range(self.count)]
        self.span = float(self.scales.travel(stage.end - stage.start))
        self.periodic = stage.period is not None
        self.flux_unit = self.scales.state * self.scales.speed
        self.source_unit = self.flux_unit / self.scales.length
        times = np.array([0, *setting.problem.medium.changes, setting.problem.t_end])
        after = int(np.searchsorted(times, (stage.start + stage.end) / 2))
        self.era = float(times[after - 1]), float(times[after])

    def times(self, sigma: Array) -> Array:
        return self.stage.start + self.stage.clock.elapsed(self.stage.last_tau * sigma)

    def rate(self, sigma: Array) -> Array:
        """dt/dσ."""
        last = self.stage.last_tau
        return np.asarray(self.scales.travel(last * self.stage.clock.rate(last * sigma)))

    def speed(self, front: int, sigma: float) -> float:
        return float(self.stage.speed(front, np.array([self.stage.last_tau * sigma]))[0] / self.scales.speed)

    @cached_property
    def places(self) -> Array:
        """Each front's x at a few times from the start to the end."""
        edges = [series.at(ENDS, _SOME_TIMES)[0] for series in self.subdomains]
        return np.stack([*(edge[:, 0] for edge in edges), edges[-1][:, 1]])

    @cached_property
    def extents(self) -> Array:
        """Each subdomain's greatest width, and a little more."""
        return np.asarray(np.diff(self.places, axis=0).max(axis=1).clip(0) + _LEAST_EXTENT * self.span)

    def beside(self, front: int) -> tuple[int, int]:
        return (front - 1) % self.count, front % self.count

    def slides(self, front: int) -> bool:
        """Whether the front is a jump that the flow is free to shift."""
        return self.stage.fronts[front].kind in JUMPS and not self.post_shift(front).any()

    def require_no_blunt_edge(self) -> None:
        """The drag on a wet edge that moves against friction has no finite derivative."""
        stage, setting = self.stage, self.setting
        for j, front in enumerate(stage.fronts):
            if front.kind == WET_EDGE and is_rough(setting, front.x, stage.start):
                speeds = stage.speed(j, stage.last_tau * _SOME_TIMES[1:])
                if np.abs(speeds).max() > setting.thresholds.slowest:
                    raise NotImplementedError("a wet edge moves against friction")

    def post_shift(self, front: int) -> Array:
        """How a front that stands on a step or a corner of the medium moves with it."""
        it, setting = self.stage.fronts[front], self.setting
        x = setting.places.wrapped(it.x)
        if (
            not it.pinned
            or it.kind == SEAM
            or not any(abs(x - at) <= setting.thresholds.narrowest for at in posts(setting.problem))
        ):
            return np.zeros(len(self.variations))
        return np.array([variation.shift(posts, x) for variation in self.variations]) / self.scales.length

    def points(self, subdomain: int, xi: Array, sigma: Array, branch: int = 0) -> "Points":
        return Points(self, subdomain, xi, sigma, self.branches[subdomain][branch])

    def edge(self, subdomain: int, side: int, sigma: Array) -> "Points":
        return self.points(subdomain, ENDS[side : side + 1], sigma)


class Points:
    """A grid (σ, ξ) in one subdomain. The law is taken on its side of any step in x, in t or in the state."""

    def __init__(
        self, background: Background, subdomain: int, xi: Array, sigma: Array, branch: FluxBranch | None
    ) -> None:
        self.background, self.subdomain, self.xi, self.sigma = background, subdomain, xi, sigma
        self.series, self.scales, self._branch = background.subdomains[subdomain], background.scales, branch
        self.x, self.state = self.series.at(xi, sigma)
        self.stretch, self.slope = self.series.at(xi, sigma, in_xi=1)
        self._problem, (in_x, in_t) = background.setting.problem, background.setting.places.hair
        low, high = background.zones[subdomain]
        self._zone, (first, last) = (low + in_x, high - in_x), background.era
        self._x = np.clip(self.x * self.scales.length, *self._zone)
        self._t = np.clip(background.times(sigma), first + in_t, last - in_t)[:, None]
        self._span = (-np.inf, np.inf) if branch is None else tuple(branch.span(self._problem))
        self._states = np.clip(self.state * self.scales.state, *self._span)

    def _of(self, quantity: Quantity, problem: Problem, states: Array, x: Array, t: Array) -> Array:
        return quantity(problem.law, states, self.background.setting.places.wrapped(x), t)

    def value(self, quantity: Quantity) -> Array:
        """The quantity in the problem's own units, as are its derivatives below."""
        return self._of(quantity, self._problem, self._states, self._x, self._t)

    def by_state(self, quantity: Quantity) -> Array:
        """Its derivative by each scaled variable, on a further axis."""
        units = self.scales.state
        if quantity is flux:
            return self.value(lambda law, states, x, t: law.at(x, t).jacobian(states)) * units

        def slope(states: Array) -> Array:
            return gradient(
                lambda near: self._of(quantity, self._problem, near, self._x, self._t), states, units
            )

        moves = inward(self._states, self._span[0], self._span[1], _CLEAR_OF_CORNER * units[0])
        return np.asarray(
            np.nan_to_num(from_within(slope, [self._states], [moves]) * units, posinf=0, neginf=0)
        )

    def by_place(self, quantity: Quantity) -> Array:
        """Its derivative by scaled x, at a fixed state."""
        step = _STEP_IN_X * self.scales.length

        def slope(x: Array) -> Array:
            before, after = (
                self._of(quantity, self._problem, self._states, x + k * step, self._t) for k in (-1, 1)
            )
            return np.asarray((after - before) / (2 * _STEP_IN_X))

        return from_within(slope, [self._x], [inward(self._x, *self._zone, 2 * step)])

    def by_parameters(self, quantity: Quantity) -> Array:
        """Its derivative by each parameter, at a fixed state and place, on a further axis."""
        slopes = [self._by_parameter(quantity, variation) for variation in self.background.variations]
        return np.stack(np.broadcast_arrays(*slopes, self.value(quantity))[:-1], axis=-1)

    def _by_parameter(self, quantity: Quantity, variation: Variation) -> Array:
        branch = self._branch
        if not variation.changes_law:
            return np.zeros(1)

        def of(problem: Problem, x: Array, t: Array) -> Array:
            states = self._states if branch is None else branch.carry(self._states, problem)
            return self._of(quantity, problem, states, x, t)

        in_x, in_t = variation.reach
        moves = inward(self._x, *self._zone, in_x), inward(self._t, *self.background.era, in_t)
        slope = from_within(lambda x, t: variation.of(lambda one: of(one, x, t)), (self._x, self._t), moves)
        if branch is None:
            return slope
        return (
            slope
            - self.by_state(quantity)[..., 0] * branch.drift(self._states, variation) / self.scales.state
        )

    @property
    def jacobian(self) -> Array:
        return self.by_state(flux) / self.background.flux_unit[:, None]
