"""The trained networks of one stage, and their evaluation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.features import Basis, Network, line_jet
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import Scales

_MOST_STEPS = 60  # Enough for bisection alone to reach round-off.
_LAST_STEP = 1e-10  # After a Newton step this small in ξ, the error is round-off.
_MOMENTS_AT_ONCE = 64  # A grid over more wastes more than its calls save.


@dataclass(frozen=True, eq=False)
class Stage:
    """Networks trained over `clock`, and valid from its start until `end`.

    Front j is x + (t - start) × speed scale × paths[j](τ). Subdomain i lies between fronts i and i + 1;
    patches[i] gives its scaled state, and then its chart's guide if the chart moves. `states` has rows of
    a time and the nodes' own states, at Chebyshev points of the stage.
    """

    clock: Clock
    end: float
    scales: Scales
    period: float | None
    fronts: tuple[Front, ...]
    paths: tuple[Network, ...]
    charts: tuple[Chart, ...]
    patches: tuple[Network, ...]
    last_birth: float | None = None
    states: Array = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def start(self) -> float:
        return self.clock.start

    @cached_property
    def last_tau(self) -> float:
        return 1.0 if self.end == self.clock.horizon else float(self.clock.tau(np.asarray(self.end)))

    def states_at(self, t: Array) -> Array:
        times, *columns = self.states.T
        return np.array([np.polynomial.Chebyshev.fit(times, own, len(times) - 1)(t) for own in columns]).T

    def position(self, front: int, tau: Array) -> Array:
        mean_speed = self.scales.speed * self.paths[front].values(tau)[:, 0]
        return self.fronts[front].x + self.clock.elapsed(tau) * mean_speed

    def speed(self, front: int, tau: Array) -> Array:
        mean, change = self.paths[front].along(tau)
        return self.scales.speed * (mean[:, 0] + self.clock.lag(tau) * change[:, 0])

    def positions(self, tau: Array) -> Array:
        """Those of all fronts, (fronts, τ)."""
        starts = np.array([front.x for front in self.fronts])
        return starts[:, None] + self.clock.elapsed(tau) * self.scales.speed * self._mean_speeds(tau, 0)

    def speeds(self, tau: Array) -> Array:
        return self.scales.speed * (
            self._mean_speeds(tau, 0) + self.clock.lag(tau) * self._mean_speeds(tau, 1)
        )

    def _mean_speeds(self, tau: Array, derivative: int) -> Array:
        values = np.empty((len(self.paths), len(tau)))
        for basis, group, weights in self._path_groups:
            values[group] = (line_jet(basis, tau)[derivative] @ weights).T
        return values

    @cached_property
    def _path_groups(self) -> list[tuple[Basis, list[int], Array]]:
        groups: dict[object, list[int]] = {}
        for j, path in enumerate(self.paths):
            groups.setdefault(path.bases[0].content, []).append(j)
        return [
            (self.paths[group[0]].bases[0], group, np.hstack([self.paths[j].weights for j in group]))
            for group in groups.values()
        ]

    def alike(self) -> Iterator[list[int]]:
        """The subdomains, in groups that `on_grids` can evaluate at once."""
        groups: dict[object, list[int]] = {}
        for i, (chart, patch) in enumerate(zip(self.charts, self.patches, strict=True)):
            plain = patch.separable and not (chart.moves or chart.specific or chart.grade)
            groups.setdefault(tuple(each.content for each in patch.bases) if plain else i, []).append(i)
        yield from groups.values()

    def on_grids(self, group: Sequence[int], xi: Array, tau: Array) -> tuple[Array, Array, Array]:
        """As `on_grid`, with a first axis over a `group` that is `alike`."""
        if len(group) == 1:
            x, stretch, states = self.on_grid(group[0], xi, tau)
            return x[None], stretch[None], states[None]
        joined = Network(self.patches[group[0]].bases, np.hstack([self.patches[i].weights for i in group]))
        outputs = joined.on_grid(xi, tau, jets=1)[0].reshape(len(xi), len(tau), len(group), -1)
        positions = self.positions(tau)[:, None]
        left, width = positions[list(group)], np.diff(positions, axis=0)[list(group)]
        x = left + xi[:, None] * width
        return x, np.broadcast_to(width, x.shape), outputs.transpose(2, 0, 1, 3) * self.scales.state

    def on_grid(self, subdomain: int, xi: Array, tau: Array) -> tuple[Array, Array, Array]:
        """x, dx/dξ and the state, each by (ξ, τ)."""
        left, right = self.position(subdomain, tau), self.position(subdomain + 1, tau)
        chart = self.charts[subdomain]
        share, pace = chart.share(xi)[:, None], chart.share_slope(xi)[:, None]
        width, patch = right - left, self.patches[subdomain]
        x, stretch = left + share * width, pace * width
        if not chart.moves:
            return x, stretch, chart.scaled_states(patch.on_grid(xi, tau, jets=1)[0]) * self.scales.state
        values, slopes = patch.on_grid(np.concatenate([xi, [0, 1]]), tau, jets=2)
        shear, first, last = chart.shear(self.clock.elapsed(tau)), values[-2, :, -1], values[-1, :, -1]
        x = x + shear * (values[:-2, :, -1] - first - share * (last - first))
        stretch = stretch + shear * (slopes[:-2, :, -1] - pace * (last - first))
        return x, stretch, chart.scaled_states(values[:-2]) * self.scales.state

    def at(self, subdomain: int, xi: Array, tau: Array) -> tuple[Array, Array]:
        """dx/dξ and the state at paired points, picked from grids."""
        stretch, states = np.empty(len(xi)), np.empty((len(xi), len(self.scales.state)))
        moments, which = np.unique(tau, return_inverse=True)
        for first in range(0, len(moments), _MOMENTS_AT_ONCE):
            rows = np.flatnonzero(which // _MOMENTS_AT_ONCE == first // _MOMENTS_AT_ONCE)
            grids = self.on_grid(subdomain, xi[rows], moments[first : first + _MOMENTS_AT_ONCE])
            stretch[rows], states[rows] = (
                grid[np.arange(len(rows)), which[rows] - first] for grid in grids[1:]
            )
        return stretch, states

    def trace(self, subdomain: int, xi: float, tau: Array) -> Array:
        """The state along the line of constant `xi`."""
        values = self.patches[subdomain].on_grid(np.array([float(xi)]), tau, jets=1)[0]
        return self.charts[subdomain].scaled_states(values[0]) * self.scales.state

    def modes(self, subdomain: int) -> Array:
        """A separable network's weights, each as large as the change that it makes to the scaled state."""
        modes = self.patches[subdomain].modes
        if not self.charts[subdomain].specific:
            return modes
        factors = np.ones(modes.shape[2])
        factors[1 : len(self.scales.state)] = abs(modes[0, 0, 0])
        return modes * factors

    def sides(self, front: int, tau: Array) -> tuple[Array, Array]:
        """The states to the left and right of an inner front."""
        count = len(self.patches)
        return self.trace((front - 1) % count, 1, tau), self.trace(front % count, 0, tau)

    def inner_fronts(self) -> range:
        """Every front with a subdomain on each side, once."""
        return range(1 if self.period is None else 0, len(self.patches))

    def profiles(self, tau: float) -> list[Profile]:
        """Those of all subdomains, sampled together."""
        found = {}
        for group in self.alike():
            x, _, states = self.on_grids(group, NODES, np.array([tau]))
            for k, i in enumerate(group):
                found[i] = Profile(self.profile(i, tau).at, known=(x[k, :, 0], states[k, :, 0]))
        return [found[i] for i in range(len(found))]

    def profile(self, subdomain: int, tau: float) -> Profile:
        def at(xi: Array) -> tuple[Array, Array]:
            x, _, states = self.on_grid(subdomain, xi, np.array([tau]))
            return x[:, 0], states[:, 0]

        return Profile(at)

    def locate(self, x: Array, t: Array) -> tuple[Array, Array, Array]:
        """The subdomain, ξ and τ of each point. A point on a front belongs to the subdomain on its right."""
        tau = self.clock.tau(t)
        moments, which = np.unique(tau, return_inverse=True)
        left = self.position(0, moments)[which]
        if self.period is not None:
            x = left + (x - left) % self.period
        index, xi = np.zeros(len(x), dtype=int), np.zeros(len(x))
        pending = np.ones(len(x), dtype=bool)
        for subdomain in range(len(self.patches)):
            right = self.position(subdomain + 1, moments)[which]
            inside = pending & ((x < right) | (subdomain == len(self.patches) - 1))
            if inside.any():
                index[inside] = subdomain
                offset, width = (x - left)[inside], (right - left)[inside]
                xi[inside] = self._invert(subdomain, offset, width, tau[inside])
                pending &= ~inside
            left = right
        return index, xi, tau

    def evaluate(self, x: Array, t: Array) -> Array:
        """The state at paired points, (n, m)."""
        index, xi, tau = self.locate(x, t)
        states = np.empty((len(x), len(self.scales.state)))
        for subdomain in np.unique(index):
            inside = index == subdomain
            outputs = self.patches[subdomain].at(xi[inside], tau[inside])[0]
            states[inside] = self.charts[subdomain].scaled_states(outputs)
        return states * self.scales.state

    def _invert(self, subdomain: int, offset: Array, width: Array, tau: Array) -> Array:
        """The ξ at `offset` from the left front: Newton's method, kept inside a bracket.

        SciPy's `find_root` cannot use the slope that the network gives, and takes 4 to 12 times as long.
        """
        chart, network = self.charts[subdomain], self.patches[subdomain]
        xi = chart.label(np.clip(offset / np.where(width > 0, width, np.inf), 0, 1))
        if not chart.moves:
            return xi
        shear = chart.shear(self.clock.elapsed(tau))
        first, last = (network.at(np.full(len(xi), end), tau)[0][:, -1] for end in (0.0, 1.0))
        chord = width - shear * (last - first)
        low, high, active = np.zeros(len(xi)), np.ones(len(xi)), np.arange(len(xi))
        for _ in range(_MOST_STEPS):
            guess = xi[active]
            guide, slope = (part[:, -1] for part in network.at(guess, tau[active]))
            miss = (
                chart.share(guess) * chord[active] + shear[active] * (guide - first[active]) - offset[active]
            )
            low[active] = np.where(miss <= 0, guess, low[active])
            high[active] = np.where(miss >= 0, guess, high[active])
            with np.errstate(all="ignore"):
                newton = guess - miss / (chart.share_slope(guess) * chord[active] + shear[active] * slope)
            bracketed = (newton >= low[active]) & (newton <= high[active])
            xi[active] = np.where(bracketed, newton, (low[active] + high[active]) / 2)
            active = active[np.abs(xi[active] - guess) > _LAST_STEP]
            if not len(active):
                break
        return xi
