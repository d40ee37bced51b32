"""One stage with the networks of its derivative."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.solution.tangents import Tangent

_SURVEY = clustered_nodes(17)


@dataclass(frozen=True, eq=False)
class LinearStage:
    """A stage with its tangent, in the problem's own units.

    At a gate that chokes the flow, a value's derivative is 0/0. It is extrapolated over the `blind` ξ there.
    """

    stage: Stage
    tangent: Tangent
    blind: float

    @property
    def start(self) -> float:
        return self.stage.start

    @property
    def scales(self) -> Any:
        return self.stage.scales

    def shift(self, front: int, tau: Array) -> Array:
        return self.scales.length * self.tangent.shifts[front].along(tau / self.stage.last_tau)[0][:, 0]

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
        """Half of the potential's variation is steeper, so neither calm reaches nor spikes sway it.

        Where only jumps move, the slopes are all noise, and the steps spread over the domain serve instead.
        """
        stage, last = self.stage, np.array([self.stage.last_tau])
        x = np.stack([stage.on_grid(i, _SURVEY, last)[0][:, 0] for i in range(len(stage.patches))])
        rises, runs = np.abs(np.diff(self._last_potential, axis=1)).max(axis=2), np.diff(x, axis=1)
        rises, runs = rises[runs > 0], runs[runs > 0] / self.scales.length
        median = np.quantile(rises / runs, 0.5, weights=rises, method="inverted_cdf") if rises.any() else 0
        return max(float(median), self.reach)

    def doubt(self, x: Array, t: Array, noise: float) -> Array:
        """What this `noise` in the scaled potential can do to its slope, over that slope or a typical one.

        By the inequalities of Bernstein and Markov, a ripple is steepest at a subdomain's edges.
        """
        index, xi, tau = self.stage.locate(x, t)
        doubts = np.empty(len(x))
        for subdomain in np.unique(index).tolist():
            inside, network = index == subdomain, self.tangent.potentials[subdomain]
            low, high = (self.blind * (self.stage.fronts[subdomain + end].chokes >= 0) for end in (0, 1))
            places, degree = xi[inside].clip(low, 1 - high), network.branches[0].width - 1
            ripple = noise * degree / np.maximum(np.sqrt(places * (1 - places)), 0.5 / max(degree, 1))
            stretch = self.stage.at(subdomain, places, tau[inside])[0] / self.scales.length
            slope = np.abs(network.at(places, tau[inside] / self.stage.last_tau)[1]).max(axis=1)
            size = np.maximum(slope, self._typical_slope * stretch)
            doubts[inside] = ripple / np.maximum(size, np.finfo(float).tiny)
        return doubts
