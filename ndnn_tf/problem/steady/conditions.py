"""What the ends and the nodes ask of a system's steady flow, as equations in their ports' states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import sympy

from ndnn_tf.formulas.compiled import Compiled, derivative
from ndnn_tf.laws import Law
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.functions import T, X
from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.inflow import quantities
from ndnn_tf.problem.segments import values_at
from ndnn_tf.problem.steady.faults import none_found, open_end
from ndnn_tf.problem.steady.mesh import Mesh

Port = tuple[int, int]  # A link, and its left (0) or right (1) end.
# From states (n, ports, variables) and a node's own (n, states), to values (n, any) that are zero if met.
Equations = Callable[[Array, Array], Array]

_FAN_STEPS = 16


@dataclass(frozen=True, eq=False)
class Condition:
    """`count` equations, and then the rate of each of the `own` states, which are by their first values.

    `jets` gives the mass of any jet that a node shoots into each of its links.
    """

    title: str
    ports: Sequence[Port]
    count: int
    equations: Equations
    own: Array = field(default_factory=lambda: np.empty(0))
    jets: Equations | None = None


@dataclass(eq=False)
class Conditions:
    """Ports that are `fed` bring in a supercritical flow. Nothing acts at `free` ones, where flows leave."""

    law: Law
    mesh: Mesh
    listed: list[Condition] = field(default_factory=list)
    fed: list[Port] = field(default_factory=list)
    free: list[Port] = field(default_factory=list)
    open: list[Port] = field(default_factory=list)
    uniform: list[Port] = field(default_factory=list)

    def place(self, port: Port) -> float:
        return float(self.mesh.places[self.mesh.ends[port]])

    def add_node(self, node: Node) -> None:
        slots, ports = node.slots_at(np.zeros(1)), [self.mesh.port(port.x, port.way) for port in node.ports]

        def equations(states: Array, own: Array) -> Array:
            parts = node.formulas(states, own, slots)
            return np.concatenate([parts[name] for name in ("relations", "rates") if name in parts], axis=-1)

        own = np.array([*node.states.values()], float)
        jets = (
            (lambda ports, own: node.formulas(ports, own, slots)["jets"])
            if "jets" in node.form.places
            else None
        )
        self.listed.append(Condition(node.title, ports, sum(node.form.waves), equations, own, jets))
        if self.law.can_dry and node.form.waves == (self.law.size,):
            self.fed += ports

    def add_ends(self, ends: Sequence[End]) -> None:
        by_port = {self.mesh.port(end.x, 1 - 2 * end.side): end for end in ends}
        for port, end in by_port.items():
            other = by_port.get((port[0], 1 - port[1]))
            self._add_end(port, end, other is not None and other.boundary.kind == "open")
        whole = {c.ports[0][0] for c in self.listed if len(c.ports) == 1 and c.count == self.law.size}
        for port in self.open:
            if port[0] not in whole or (port[0], 1 - port[1]) in self.fed:
                self._add_outlet(port)

    def _add_end(self, port: Port, end: End, alone: bool) -> None:
        """An end is `alone` if nothing acts at its link's other one."""
        law, boundary, inward = self.law.at(self.place(port)), end.boundary, 1 - 2 * end.side
        title = end.node or f"the {('left', 'right')[end.side]} end"

        def add(count: int, equations: Callable[[Array], Array]) -> None:
            self.listed.append(Condition(title, [port], count, lambda states, _: equations(states[:, 0])))

        if boundary.kind == "open":
            self.open.append(port)
        elif boundary.kind == "periodic" and not end.side:
            ports = [port, (len(self.mesh.ends) - 1, 1)]
            self.listed.append(
                Condition(title, ports, law.size, lambda states, _: states[:, 0] - states[:, 1])
            )
        elif boundary.kind == "wall":
            mirror = np.asarray(law.mirror)
            add(int((mirror < 0).sum()), lambda states: states[:, mirror < 0])
        elif boundary.kind == "partial":
            given = values_at(boundary.segments, np.zeros(1))
            add(len(boundary.names), lambda states: quantities(law, boundary.names, states) - given)
        elif boundary.kind == "given":
            (outside,) = values_at(boundary.segments, np.zeros(1))
            entering = inward * law.speeds(outside) > 0
            if entering.all() or (alone and boundary.holds_all):
                add(law.size, lambda states: states - outside)
                self.fed += [port] * bool(law.can_dry and entering.all())
            elif law.can_dry and not entering.any():
                self.free.append(port)
            elif law.size == 2 and entering.any():
                add(1, partial(_off_wave, law, outside, end.side))
            elif entering.any():
                raise none_found(
                    f"{title} has all the values, but {entering.sum()} wave(s) enter there. Give so many."
                )

    def _add_outlet(self, port: Port) -> None:
        """A channel that goes on for ever has a uniform flow, if its bed falls. Else the flow must shoot."""
        law, way, place = self.law, 1 - 2 * port[1], self.place(port)
        if not law.can_dry:
            if (way * law.at(place).speeds(np.ones(law.size)) > 0).any():
                raise open_end(self.mesh.name(law, self.mesh.ends[port]))
            return
        slope = way * float(
            derivative(sympy.sympify(law.coefficients.get("bed", 0)), X).xreplace({X: sympy.Float(place, 17)})
        )
        if slope <= 0 or (outflow := law.uniform_flow(slope)) is None:
            self.free.append(port)
            return
        symbols = symbols_of(law.variables)
        miss = Compiled([outflow + way * symbols[1]], [*symbols, X, T], (1,))
        title = f"the open end at {self.mesh.name(law, self.mesh.ends[port])}"
        self.listed.append(Condition(title, [port], 1, lambda states, _: miss(states[:, 0], place, 0.0)))
        self.uniform.append(port)


def _off_wave(law: Law, outside: Array, family: int, states: Array) -> Array:
    """How far states (n, 2) are from those that one outgoing shock or fan joins to the state `outside`."""
    nodes, shares = gauss_nodes(8)
    mean = np.tensordot(shares, law.jacobian(outside + nodes[:, None, None] * (states - outside)), 1)
    (a, b), (c, d) = np.moveaxis(mean, 0, -1)
    speed = (a + d) / 2 + (2 * family - 1) * np.sqrt((a - d) ** 2 / 4 + b * c)
    first, second = (states - outside).T
    if not b.all():  # The first variable has a wave of its own.
        return np.where(np.isclose(speed, a), c * first + (d - speed) * second, first)[:, None]

    def slope(mass: Array, flow: Array) -> Array:
        jacobian = law.jacobian(own := np.column_stack([mass, flow]))
        return np.asarray((law.speeds(own)[:, family] - jacobian[:, 0, 0]) / jacobian[:, 0, 1])

    fan = (2 * family - 1) * (law.speeds(outside)[family] - speed) > 0
    mass, flow, step = outside[0] + 0 * first, outside[1] + 0 * first, first / _FAN_STEPS
    for _ in range(_FAN_STEPS if fan.any() else 0):  # Runge and Kutta's rule.
        rates = [slope(mass, flow)]
        for share in (0.5, 0.5, 1):
            rates.append(slope(mass + share * step, flow + share * step * rates[-1]))
        mass, flow = mass + step, flow + step * np.dot((1, 2, 2, 1), rates) / 6
    return np.where(fan, states[:, 1] - flow, second - (speed - a) / b * first)[:, None]
