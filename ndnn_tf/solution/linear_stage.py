"""One tracked stage with the networks of its derivative."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndnn_tf.geometry.fronts import JUMPS
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.problem.scales import Scales
from ndnn_tf.solution.slices import cell_points, shown_fronts
from ndnn_tf.solution.tangents import Tangent

_SURVEY = clustered_nodes(17)
_STEP = 1e-6  # In ξ, for the slope of the state beside a front.


class Jump(NamedTuple):
    """A front across which the state may jump, with the derivative of its place `x`."""

    x: float
    left: Array
    right: Array
    shift: float


class Samples(NamedTuple):
    """A quadrature over pieces of `cells`, with `weights` (pieces, nodes) in some coordinate.

    At each node are the state, dx by that coordinate, and the state's derivative times that `stretch`.
    """

    cells: Array
    weights: Array
    states: Array
    changes: Array
    stretch: Array | float


@dataclass(frozen=True, eq=False)
class LinearStage:
    """A stage with its tangent, in the problem's own units.

    At a gate that chokes the flow, a value's derivative is 0/0. It is extrapolated over the `blind` ξ there.
    """

    stage: Stage
    tangent: Tangent
    blind: float
    domain: tuple[float, float]

    @property
    def start(self) -> float:
        return self.stage.start

    @property
    def scales(self) -> Scales:
        return self.stage.scales

    def shift(self, front: int, tau: Array) -> Array:
        return self.scales.length * self.tangent.shifts[front].along(tau / self.stage.last_tau)[0][:, 0]

    def front_shifts(self, t: float) -> Array:
        """In the order of `Solution.fronts`."""
        fronts, tau = shown_fronts(self.stage), self.stage.clock.tau(np.array([t]))
        if self.stage.period is not None:
            fronts.sort(key=lambda j: self._place(j, tau))
        return np.array([self.shift(j, tau)[0] for j in fronts], dtype=float)

    def totals(self, edges: Array, t: float) -> Array:
        """The derivative of ∫U dx over each cell, (cells, m)."""
        return np.diff(self.potential(edges, t), axis=0)

    def samples(self, edges: Array, t: float) -> Iterator[Samples]:
        tau = self.stage.clock.tau(np.array([t]))
        for subdomain, cells, xi, weights in cell_points(self.stage, edges, t):
            _, stretch, states = self.stage.on_grid(subdomain, xi.ravel(), tau)
            slopes = self.at(subdomain, xi.ravel(), np.repeat(tau, xi.size))[1]
            yield Samples(cells, weights, states[:, 0], slopes, stretch)

    def jumps(self, t: float) -> Iterator[Jump]:
        stage, tau = self.stage, self.stage.clock.tau(np.array([t]))
        for j in stage.inner_fronts():
            if stage.fronts[j].kind in JUMPS or stage.fronts[j].pinned:
                left, right = stage.sides(j, tau)
                yield Jump(
                    self._place(j, tau), left[0], right[0], float(np.nan_to_num(self.shift(j, tau)[0]))
                )

    def sides(self, front: int, tau: Array) -> Iterator[tuple[Array, Array]]:
        """The states left and then right of a front, and their derivatives as they move with it."""
        stage, shift = self.stage, self.shift(front, tau)[:, None]
        for subdomain, xi, inner in ((front - 1, 1.0, 1 - _STEP), (front, 0.0, _STEP)):
            subdomain, edge = subdomain % len(stage.patches), np.full(len(tau), xi)
            stretch, states = stage.at(subdomain, edge, tau)
            slope = (stage.trace(subdomain, inner, tau) - states) / (inner - xi)
            moved = self.at(subdomain, edge, tau)[1] + slope * shift
            yield states, moved / np.maximum(stretch, _STEP * self.scales.length)[:, None]

    def _place(self, front: int, tau: Array) -> float:
        x, start, period = float(self.stage.position(front, tau)[0]), self.domain[0], self.stage.period
        return x if period is None else start + (x - start) % period

    def at(self, subdomain: int, xi: Array, tau: Array) -> list[Array]:
        """The potential and its derivative in ξ."""
        parts = self.tangent.potentials[subdomain].at(xi, tau / self.stage.last_tau)
        return [part * self.scales.length * self.scales.state for part in parts]

    def potential(self, x: Array, t: float) -> Array:
        stage, values = self.stage, np.empty((len(x), len(self.scales.state)))
        index, xi, tau = stage.locate(x, np.full(len(x), t))
        for subdomain in np.unique(index):
            inside = index == subdomain
            values[inside] = self.at(subdomain, xi[inside], tau[inside])[0]
        if self.tangent.turn is None or stage.period is None:
            return values
        turns = (x - stage.position(0, tau[:1])) // stage.period
        gain = self.tangent.turn.along(tau[:1] / stage.last_tau)[0] * self.scales.length * self.scales.state
        return values + turns[:, None] * gain

    def evaluate(self, x: Array, t: Array) -> Array:
        """The state and then its derivative, (n, 2 m)."""
        stage, size = self.stage, len(self.scales.state)
        index, xi, tau = stage.locate(x, t)
        values = np.empty((len(x), 2 * size))
        for subdomain in np.unique(index).tolist():
            inside = index == subdomain
            values[inside] = self._values(subdomain, xi[inside], tau[inside])
            for end in (0, 1):
                near = inside & (np.abs(xi - end) < self.blind)
                if stage.fronts[subdomain + end].chokes >= 0 and near.any():
                    first, second = (
                        self._values(subdomain, np.full(near.sum(), abs(end - k * self.blind)), tau[near])
                        for k in (1, 2)
                    )
                    back = 1 - np.abs(xi[near, None] - end) / self.blind
                    values[near, size:] = (first + back * (first - second))[:, size:]
        return values

    def _values(self, subdomain: int, xi: Array, tau: Array) -> Array:
        stretch, states = self.stage.at(subdomain, xi, tau)
        slopes = self.at(subdomain, xi, tau)[1]
        return np.column_stack([states, slopes / np.where(stretch > 0, stretch, np.nan)[:, None]])

    @cached_property
    def _last_potential(self) -> Array:
        """Scaled, by (subdomain, ξ, m)."""
        return np.stack([net.on_grid(_SURVEY, np.ones(1))[0][:, 0] for net in self.tangent.potentials])

    @cached_property
    def reach(self) -> float:
        """The range of the scaled potential when the stage ends."""
        return float(np.ptp(self._last_potential, axis=(0, 1)).max())

    @cached_property
    def _typical_slope(self) -> float:
        """The median slope of the scaled potential, weighed by its rises, so that spikes do not sway it.

        Where only jumps move, the slopes are all noise, and the steps spread over the domain serve instead.
        """
        stage, last = self.stage, np.array([self.stage.last_tau])
        x = np.stack([stage.on_grid(i, _SURVEY, last)[0][:, 0] for i in range(len(stage.patches))])
        rises, runs = np.abs(np.diff(self._last_potential, axis=1)).max(axis=2), np.diff(x, axis=1)
        rises, runs = rises[runs > 0], runs[runs > 0] / self.scales.length
        median = np.quantile(rises / runs, 0.5, weights=rises, method="inverted_cdf") if rises.any() else 0
        return max(float(median), self.reach)

    def doubt(self, x: Array, t: Array, noise: float) -> Array:
        """The most error that this `noise` in the scaled potential gives its slope, relative to that slope
        or, if it is larger, a typical one.

        By the inequalities of Bernstein and Markov, a ripple is steepest at a subdomain's edges.
        """
        index, xi, tau = self.stage.locate(x, t)
        doubts = np.empty(len(x))
        for subdomain in np.unique(index).tolist():
            inside, network = index == subdomain, self.tangent.potentials[subdomain]
            low, high = (self.blind * (self.stage.fronts[subdomain + end].chokes >= 0) for end in (0, 1))
            places, degree = xi[inside].clip(low, 1 - high), network.bases[0].width - 1
            ripple = noise * degree / np.maximum(np.sqrt(places * (1 - places)), 0.5 / max(degree, 1))
            stretch = self.stage.at(subdomain, places, tau[inside])[0] / self.scales.length
            slope = np.abs(network.at(places, tau[inside] / self.stage.last_tau)[1]).max(axis=1)
            size = np.maximum(slope, self._typical_slope * stretch)
            doubts[inside] = ripple / np.maximum(size, np.finfo(float).tiny)
        return doubts
