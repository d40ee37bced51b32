"""The steady flow of a scalar law.

Each node offers each of its links the flux that it would pass if that link set no limit. The links answer
with their demands and supplies, until nothing changes.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import root

from ndnn_tf.nodes.node import QUEUE, Node
from ndnn_tf.nodes.sharing import UNLIMITED, divided
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.segments import values_at
from ndnn_tf.problem.steady.faults import none_found, not_unique, open_end
from ndnn_tf.problem.steady.mesh import Mesh
from ndnn_tf.problem.steady.profiles import Inputs, Profiles

_MOST_ROUNDS = 1000  # Besides two for each link. A loop passes only a share of an error on.
_MET, _SAME = 1e-13, 1e-6  # Of the largest flux or state.
_LOAD = 0.3  # Of a link's capacity: what a second search starts with, in case a ring keeps it.


class ScalarFlow:
    """`own` has the states of the `nodes`, of which those that are `held` could not be settled."""

    def __init__(self, profiles: Profiles, ends: Sequence[End], nodes: Sequence[Node]) -> None:
        self.profiles, self.balance, self.law, mesh = (
            profiles,
            profiles.balance,
            profiles.balance.law,
            profiles.mesh,
        )
        self._ends = {mesh.port(end.x, 1 - 2 * end.side): end for end in ends}
        self._nodes = {
            node: tuple(np.transpose([mesh.port(p.x, p.way) for p in node.ports])) for node in nodes
        }
        self._periodic = any(end.boundary.kind == "periodic" for end in ends)
        self._own = {node: np.array([*node.states.values()], float) for node in nodes}
        self._held = dict.fromkeys(nodes, False)
        self._given = self._beyond, self._offers = np.full((2, len(mesh.ends), 2), np.nan)
        for port, end in self._ends.items():
            if end.boundary.kind == "given":
                self._beyond[port] = values_at(end.boundary.segments, np.zeros(1))[0, 0]
            elif end.boundary.kind == "wall":
                self._offers[port] = 0
        self._inlet = int(self.balance.way < 0)
        self._unfed = np.isnan(self._beyond)[:, self._inlet] & np.isnan(self._offers[:, self._inlet])
        if closed := self._periodic or any(len(node.ports) > 1 for node in nodes):
            self._begin(_LOAD)
        loaded = self.profiles.states
        self._begin(0.0)
        if closed and (gaps := np.abs(loaded - self.profiles.states)).max() > _SAME * np.abs(loaded).max():
            place = mesh.name(self.law, gaps.argmax())
            raise not_unique(f"the ring through {place} keeps any amount. Give it a way in and out")

    def _begin(self, load: float) -> None:
        self._beyond, self._offers = self._given.copy()
        self._offers[self._unfed, self._inlet] = 0
        self._solve_links()
        inlets = self.profiles.mesh.ends[self._unfed, self._inlet]
        states = (
            self.profiles.critical[inlets]
            if self.balance.sense < 0
            else np.full((len(inlets), 1), self.balance.size)
        )
        self._offers[self._unfed, self._inlet] = load * self._fluxes(states, inlets)
        self._settle()

    @property
    def scale(self) -> Array:
        return np.array([np.abs(self.profiles.states).max() or self.balance.size])

    @property
    def own(self) -> Array:
        return np.concatenate([np.empty(0), *self._own.values()])

    @property
    def held(self) -> Array:
        return np.array([*self._held.values()], bool)

    def move_to(self, mesh: Mesh) -> None:
        self.profiles = self.profiles.moved_to(mesh)
        self._settle()

    def _fluxes(self, states: Array, points: Array) -> Array:
        return self.law.at(self.profiles.mesh.places[points]).flux(states)[..., 0]

    def _solve_links(self) -> None:
        count, offers = len(self._offers), self._offers.copy()
        if self.balance.sense > 0:  # Such a flux has no maximum, and so no queue.
            offers[:, 1 - self._inlet] = np.nan
        self.profiles.solve(
            Inputs(np.full(count, self.balance.way), np.empty((count, 0)), 1.0, self._beyond.copy(), offers)
        )

    def _settle(self) -> None:
        for _ in range(_MOST_ROUNDS + 2 * len(self._offers)):
            self._solve_links()
            earlier = self._offers.copy(), self._beyond.copy()
            self._ask_nodes()
            pairs = zip(earlier, (self._offers, self._beyond), strict=True)
            if all(
                np.allclose(
                    old, new, _MET, _MET * np.abs(old[np.abs(old) < UNLIMITED / 2]).max(initial=0), True
                )
                for old, new in pairs
            ):
                return
        raise none_found("the flow through the nodes keeps changing. Check that all that enters can leave.")

    def _ask_nodes(self) -> None:
        profiles, ends = self.profiles, self.profiles.mesh.ends
        limits = self._fluxes(profiles.along[ends], ends)
        queues = self.balance.sense < 0 and self.balance.two_branches
        limits[:, self._inlet] = (
            self._fluxes(profiles.against[ends], ends)[:, self._inlet] if queues else UNLIMITED
        )
        if self._periodic:
            self._offers[0, 0], self._offers[-1, 1] = limits[-1, 1], limits[0, 0]
        traces = profiles.states[ends]
        for node, ports in self._nodes.items():
            states, slots = traces[ports], node.slots_at(np.zeros(1))[0]
            if node.form.rule == "relations" or "rates" in node.form.places:
                self._relate(node, states, slots)
            if node.form.rule == "sharing":
                parts = {k: [*part] for k, part in node.formulas(states, self._own[node], slots).items()}
                asked = np.where(np.eye(len(states)), UNLIMITED, limits[ports][:, None])
                self._offers[ports] = np.diagonal(divided(np, node.form.ways, [*asked], parts, 0.0).fluxes)

    def _relate(self, node: Node, states: Array, slots: Array) -> None:
        """Sets the values that a node's relations send into its links, and its own states."""
        sends, first = np.array(node.form.waves) > 0, np.array([*node.states.values()], float)
        sent, ports = int(sends.sum()), self._nodes[node]
        for count in dict.fromkeys([len(first) - (QUEUE in node.states), 0]):

            def misses(unknowns: Array, count: int = count) -> Array:
                seen = states.copy()
                seen[sends, 0] = unknowns[:sent]
                parts = node.formulas(seen, np.concatenate([unknowns[sent:], first[count:]]), slots)
                return np.concatenate([parts.get("relations", []), parts.get("rates", [])[:count]])

            start = np.concatenate(
                [np.fmax(self._beyond[ports], states[:, 0])[sends], self._own[node][:count]]
            )
            found = root(misses, start, tol=_MET).x if len(start) else start
            if (np.abs(misses(found)) <= _SAME * np.abs(misses(found + self.scale + found / 8))).all():
                self._own[node], self._held[node] = (
                    np.concatenate([found[sent:], first[count:]]),
                    count == 0 and "rates" in node.form.places,
                )
                self._beyond[ports[0][sends], ports[1][sends]] = found[:sent]
                self._offers[ports] = np.where(sends, np.nan, self._offers[ports])
                return
        raise none_found(f"what is asked at {node.title} cannot be met. Check it, or give a first guess.")

    def finish(self) -> Array:
        """Checks the ends. Gives the links at rest, of which there are none."""
        profiles, ends = self.profiles, self.profiles.mesh.ends
        everywhere = self._fluxes(profiles.states, np.arange(len(profiles.active)))
        for (link, side), end in self._ends.items():
            if end.boundary.kind == "open" and side == self._inlet and profiles.active[ends[link, side]]:
                raise open_end(profiles.mesh.name(self.law, ends[link, side]))
        excess = self.balance.way * (everywhere[ends] - self._offers) - _SAME * np.abs(everywhere).max()
        for point in ends[excess[:, 1 - self._inlet] > 0, 1 - self._inlet]:
            place = profiles.mesh.name(self.law, point)
            raise none_found(
                f"more arrives at {place} than can pass, and this flux holds no queue. Let it leave."
            )
        return np.zeros(len(ends), bool)
