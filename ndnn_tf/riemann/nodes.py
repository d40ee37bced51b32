"""The Riemann problem at a node, and by how much the states at its ports miss its formulas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.laws.wave import Wave
from ndnn_tf.nodes.checks import no_solution
from ndnn_tf.nodes.node import Node
from ndnn_tf.nodes.sharing import UNLIMITED, Flows, divided
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.scales import Scales
from ndnn_tf.riemann.boundary import steered_families
from ndnn_tf.riemann.interface import Side, trace_with_flux
from ndnn_tf.riemann.steering import CONVERGED, MOST_STEPS, gradient, stepped

_LADDER = np.geomspace(1e-6, 1e6, 800)  # In scales of a scalar state: where its flux may first turn down.
_MET = 1e-9  # In scaled units: Newton's method may end here, as round-off can keep it from going on.


@dataclass(frozen=True, eq=False)
class NodeProblem:
    """The `places` are just inside each port, where the state was `first` at t = 0.

    States are (times, ports, variables), and the times rise. A `waiting` queue can fill any room.
    """

    node: Node
    law: Law
    places: Array
    first: Array
    scales: Scales

    @cached_property
    def ways(self) -> Array:
        return np.array([port.way for port in self.node.ports])

    def fluxes(self, states: Array, t: Array) -> Array:
        return self.law.at(self.places, t[:, None]).flux(states)

    def speeds(self, states: Array, t: Array) -> Array:
        """Those at which each family leaves the node."""
        return np.asarray(self.ways[:, None] * self.law.at(self.places, t[:, None]).speeds(states))

    def _formulas(self, states: Array, slots: Array) -> dict[str, Array]:
        return self.node.formulas(states, np.zeros(len(self.node.states)), slots)

    def misses(self, states: Array, t: Array, waiting: bool) -> Array:
        """The scaled flux that wrongly crosses each port. The states may have more leading axes."""
        raise NotImplementedError

    def waves(self, states: Array, t: float, waiting: bool) -> list[list[Wave]]:
        """Those that leave into each link, from one state for each port."""
        raise NotImplementedError

    def _sides(self, states: Array, t: float) -> list[Side]:
        rows = zip(self.places, states, self.ways.tolist(), strict=True)
        return [Side(self.law.at(x, t), x, t, state, way) for x, state, way in rows]


class ScalarNode(NodeProblem):
    """For a flux that rises from zero, to one maximum or for ever."""

    @cached_property
    def critical(self) -> Array:
        """The state of that maximum at each port."""
        found, states = np.full(len(self.places), np.inf), self.scales.state[0] * _LADDER
        for k, law in enumerate(map(self.law.at, self.places)):
            if (falls := law.speeds(states[:, None])[:, 0] < 0).any() and (last := falls.argmax()):
                ends, precision = states[last - 1 : last + 1], ROUND_OFF * self.scales.state[0]
                found[k] = brentq(lambda u, law=law: law.speeds(np.array([u]))[0], *ends, xtol=precision)
        return found

    def _limits(self, states: Array, t: Array, ways: Array) -> Array:
        """The demand of each state where `ways` is -1, and its supply where that is 1."""
        critical, u = np.where(np.isfinite(self.critical), self.critical, states[..., 0]), states[..., 0]
        most = self.fluxes(np.where(ways > 0, np.maximum(u, critical), np.minimum(u, critical))[..., None], t)
        return np.where((ways > 0) & np.isinf(self.critical), UNLIMITED, most[..., 0])

    @np.errstate(all="ignore")
    def flows(self, states: Array, t: Array, waiting: bool) -> tuple[Flows, Array]:
        """With the node's inflow."""
        limits, slots, form = self._limits(states, t, self.ways), self.node.slots_at(t), self.node.form
        zero = 0 * limits[..., 0]
        if form.rule == "sharing":
            parts = {name: [*np.moveaxis(v, -1, 0)] for name, v in self._formulas(states, slots).items()}
            flows = divided(np, form.ways, [*np.moveaxis(limits, -1, 0)], parts, zero + waiting * UNLIMITED)
            return flows, parts.get("inflow", [zero])[0]
        beyond = self.first + 0 * states
        if form.rule == "relations":  # A given value, in which the relation is linear.
            at_zero, at_one = (self._formulas(0 * states + u, slots)["relations"] for u in (0, 1))
            beyond = (at_zero / (at_zero - at_one))[..., None]
        return Flows([np.minimum(limits, self._limits(beyond, t, -self.ways))[..., 0]], zero, zero), zero

    def misses(self, states: Array, t: Array, waiting: bool) -> Array:
        wanted = np.stack(self.flows(states, t, waiting)[0].fluxes, axis=-1)[..., None]
        return np.asarray((self.fluxes(states, t) - wanted) / (self.scales.state * self.scales.speed))

    def waves(self, states: Array, t: float, waiting: bool) -> list[list[Wave]]:
        fluxes, found = self.flows(states[None], np.array([t]), waiting)[0].fluxes, []
        for side, (flux,) in zip(self._sides(states, t), fluxes, strict=True):
            if (trace := trace_with_flux(side, flux, self.scales.state[0], self.scales.speed)) is None:
                raise ProblemError(no_solution(self.node, t))
            found.append(side.waves_from(trace))
        if self.node.form.rule == "open" and self.ways[0] > 0 and (states >= self.critical).any():
            raise ProblemError(f"a queue has left by {self.node.title}, and networks do not follow it there.")
        return found


class SystemNode(NodeProblem):
    """Each relation sets one wave that leaves."""

    @cached_property
    def _families(self) -> list[list[int]]:
        pairs = zip(self.node.form.waves, self.ways.tolist(), strict=True)
        return [steered_families(self.law, count, way) for count, way in pairs]

    def _changes(self, states: Array, t: Array) -> tuple[Array, Array]:
        """Newton's step for the states along those waves, and that with each wave times its speed."""
        units, slots = self.scales.state, self.node.slots_at(t)
        speeds, _, vectors = self.law.at(self.places, t[:, None]).eigensystem(states)
        vectors = vectors / np.abs(vectors / units[:, None]).max(axis=-2, keepdims=True)

        def relations(flat: Array) -> Array:
            return self._formulas(flat.reshape(states.shape), slots)["relations"]

        flat = states.reshape(*states.shape[:-2], -1)
        slopes = gradient(relations, flat, np.tile(units, len(self.ways)))
        slopes = slopes.reshape(*slopes.shape[:-1], *states.shape[-2:])
        ports, families = np.array([(p, k) for p, own in enumerate(self._families) for k in own]).T
        effects = np.einsum("...rpv,...pvk->...rpk", slopes, vectors)[..., ports, families]
        sizes, amounts = np.abs(effects).max(axis=-1, keepdims=True), np.zeros(states.shape)
        if not (np.isfinite(effects).all() and sizes.all()):
            raise ProblemError(no_solution(self.node, float(t[0])))
        try:
            solved = np.linalg.solve(effects / sizes, -relations(flat)[..., None] / sizes)
        except np.linalg.LinAlgError:
            raise ProblemError(no_solution(self.node, float(t[0]))) from None
        amounts[..., ports, families] = solved[..., 0]
        plain, carried = (
            np.einsum("...vk,...k->...v", vectors, a) for a in (amounts, amounts * np.abs(speeds))
        )
        return plain, carried

    def misses(self, states: Array, t: Array, waiting: bool) -> Array:
        return np.asarray(-self._changes(states, t)[1] / (self.scales.state * self.scales.speed))

    def waves(self, states: Array, t: float, waiting: bool) -> list[list[Wave]]:
        sides, traces, times, size = self._sides(states, t), states, np.array([t]), np.inf
        for _ in range(MOST_STEPS):
            steps = self._changes(traces[None], times)[0][0]
            before, size = size, self.scales.size(steps)
            if not size >= CONVERGED or _MET > size > before / 2:
                break
            rows = zip(sides, traces, steps, self._families, strict=True)
            traces = np.array([stepped(s.law, s.state, u, du, own, s.direction)[0] for s, u, du, own in rows])
        if not size < _MET:
            raise ProblemError(no_solution(self.node, t))
        found = [side.waves_from(trace) for side, trace in zip(sides, traces, strict=True)]
        if not (self.is_regular(np.stack([states, traces]), np.array([t, t])).all()):
            raise ProblemError(
                f"the flow at {self.node.title} is sonic or dry, which networks do not follow."
            )
        return [
            [w for w in waves if w.family in own] for waves, own in zip(found, self._families, strict=True)
        ]

    def is_regular(self, states: Array, t: Array) -> Array:
        """At each time, whether as many waves leave into each link as the relations set."""
        return np.asarray(((self.speeds(states, t) > 0).sum(axis=-1) == self.node.form.waves).all(axis=-1))
