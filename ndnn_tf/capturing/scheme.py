"""What a law must supply to the finite-volume step, and the implicit treatment of its source."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from ndnn_tf.backend import tf
from ndnn_tf.capturing.ports import Ports
from ndnn_tf.capturing.stencils import Columns, Cut, chosen, clipped, number, solved, stored
from ndnn_tf.capturing.terms import Terms
from ndnn_tf.capturing.tiles import TILE, tiles_for
from ndnn_tf.capturing.timetable import Signal
from ndnn_tf.laws.functions import X
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales
from ndnn_tf.problem.segments import values_at

DRY = 1e-13  # Of the scale of the mass. A cell with less is at rest, as its velocity would be round-off.
_THIN = 1e-6  # Of that scale: in less, the other variables are mostly error.
_OVERSHOOT = 0.05  # Of the scale of a scalar state: by so much it may pass the edge of its range.
_IDLE_CELLS = 100  # The clock and the ends cost a step as much as so many cells.
_MOST_GROWTH = 0.5  # In e-folds a step: an implicit step cannot follow faster growth.


@dataclass(frozen=True, eq=False)
class Step:
    """The tensors that one time step may read: arrays by cell, and scalars at the middle of the step.

    `slopes` is 1, or 0 for a step of first order.
    """

    cells: Cut
    numbers: Mapping[str, Columns]
    signals: Mapping[str, Columns]
    dt: Tensor
    slopes: Tensor


class Sides(NamedTuple):
    """Each cell at the middle of a step: what `crossing` needs of its two faces, and its mean state."""

    low: Columns
    high: Columns
    middle: Columns


class Crossing(NamedTuple):
    """At faces: the flux, the fastest wave, and the force per area on the cell to the left and the right."""

    flux: Columns
    speed: Tensor
    pushes: Columns


# From the mass flux into each link and a value by port, to the mean of what arrives at its node, or zero.
Mixing = Callable[[Tensor, Tensor], Tensor]


class PortCurve(NamedTuple):
    """The states that waves from a node can lead to, by amounts of order one. A search begins at the `first`.

    `reached` gives the state that the node's formulas see, and that which then stands at the port. They
    differ where the flow is choked or swept in, which `chokes` tells may happen.
    """

    first: Columns
    reached: Callable[[Columns], tuple[Columns, Columns]]
    chokes: Tensor


class Scheme:
    """MUSCL-Hancock: limited slopes, a predictor for half a step, and a Riemann solver's flux at each face.

    Schemes with one `key` share a compiled step. So methods on tensors may read only what is in the key, and
    get all else from the `Step`.
    """

    has_bed = False

    def __init__(self, problem: Problem, scales: Scales, source: Sequence[sympy.Expr] | None = None) -> None:
        law, self.centre = problem.law, problem.medium.centre
        self.problem, self.scales, self.size = problem, scales, law.size
        self.kinds = tuple(end.kind for end in problem.boundaries)
        self.names = tuple(end.names for end in problem.boundaries)
        self.mirror = None if law.mirror is None else tuple(law.mirror.tolist())
        self.drains = law.can_dry
        self.ports, joints = Ports(problem, scales), {p.x for node in problem.all_nodes for p in node.ports}
        self.has_interfaces = any(p.kind == "interface" and p.x not in joints for p in problem.medium.posts)
        flux, scalar = law.functions.flux, law.size == 1
        source = law.functions.source if source is None else source
        if self.centre is not None:  # The faces' areas stand for this part of the source.
            pole = self.centre.power / (X - self.centre.x)
            source = [term + pole * f for term, f in zip(source, flux, strict=True)]
        self.terms = {
            "flux": Terms(flux, law.variables, continued=scalar),
            "source": Terms(source, law.variables, continued=scalar),
        }
        self.forced = any(self.terms["source"].acts)

    @property
    def key(self) -> tuple[Any, ...]:
        codes = (terms.compiled.code for terms in self.terms.values())
        traits = self.kinds, self.names, self.mirror, self.drains, self.has_interfaces, self.centre is None
        return type(self), *traits, *codes, self.ports.key

    def numbers(self) -> dict[str, Sequence[float]]:
        own = {name: terms.compiled.numbers for name, terms in self.terms.items()}
        return {**own, "units": self.scales.state.tolist()}

    def signals(self) -> dict[str, Signal]:
        signals: dict[str, Signal] = {name: terms.signals for name, terms in self.terms.items()}
        for side, end in enumerate(self.problem.boundaries):
            if end.kind in ("given", "partial"):
                signals[f"end {side}"] = lambda t, end=end: values_at(end.segments, t)  # type: ignore[misc]
        return signals | {"nodes": self.ports.signals_at}

    def cost(self) -> float:
        """Seconds for one cell and one step, on the machine of docs/benchmarks.md."""
        return 18e-9 * self.size + 2 * self.terms["flux"].cost + self.terms["source"].cost

    def seconds_a_step(self, cells: Array | float) -> Any:
        """Counted work."""
        return self._cost * (TILE * tiles_for(cells) + _IDLE_CELLS) + self._node_cost

    @cached_property
    def _cost(self) -> float:
        return self.cost()

    @cached_property
    def _node_cost(self) -> float:
        return self.ports.seconds_a_step

    def area(self, x: Array) -> Array:
        """The volume in a unit of length."""
        low, high = self.problem.domain
        return np.ones_like(x) if self.centre is None else self.centre.area(x, high - low)

    def bed(self, x: Array) -> Array:
        return np.zeros_like(x)

    def slope_beyond(self, x: float, state: Array, balanced: Array) -> tuple[float, Array]:
        """The bed's slope past an open end, and the `balanced` source that this slope does not stand for."""
        return 0.0, balanced

    def unsound(self, states: Array, x: Array, t: float) -> Array:
        """Which states (n, m) lie outside the law's range by more than the scheme's own error."""
        wet = states[:, 0] > _THIN * self.scales.state[0] if self.drains else True
        return (
            ~self.problem.law.tolerating(_OVERSHOOT * self.scales.state[0]).at(x, t).admissible(states) & wet
        )

    def prepared(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """Any more arrays by cell that follow from these."""
        return {}

    def sides(self, state: Columns, step: Step) -> Sides:
        """Of the step's cells. `state` is that of the wider ones."""
        raise NotImplementedError

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        raise NotImplementedError

    def outer_speeds(self, state: Columns, cells: Cut, step: Step) -> Columns:
        """The slowest and the fastest wave in these `cells`. Empty if a shock can shed no other waves."""
        return []

    def jumps(self, state: Columns, cells: Cut) -> Columns:
        """From each of these `cells` to the next: what viscosity evens out."""
        return [u[1:] - u[:-1] for u in state]

    def at_interfaces(self, left: Columns, right: Columns, step: Step) -> Crossing:
        """The crossing where a coefficient of the flux, or the bed, jumps."""
        return self.crossing(left, right, step)

    def at_end(self, side: int, inside: Columns, step: Step) -> Crossing:
        """The crossing at the left (0) or right (1) end. An open one is far away, so waves just leave."""
        raise NotImplementedError

    def beside_node(self, way: Tensor, side: Columns, state: Columns, bed: Tensor, step: Step) -> Columns:
        """The `side` of a cell in this `state` as a node should see it, on the port's true bed."""
        return side

    def fed(self, way: Tensor, side: Columns, mixed: Mixing, step: Step) -> Columns:
        """The `side`, followed by whatever `port` must know of the flow that arrives by the other ports."""
        return side

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        """For so many `waves` from a node into links that lie this `way` from it."""
        raise NotImplementedError

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        """With the `state` that `port` has led to. It has at most one push, which is on the cell inside."""
        raise NotImplementedError

    def demand_or_supply(
        self, way: int, inside: Columns, step: Step
    ) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The most that a scalar link can give to a node (way -1) or take, and whether it can bear a flux."""
        raise NotImplementedError

    def any_state(self, state: Columns, step: Step) -> PortCurve:
        """The `port` through which every wave enters, beside a cell in this state."""
        size = self.amount(state, step)

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            found = [
                u + size * unit * a for u, unit, a in zip(state, step.numbers["units"], amounts, strict=True)
            ]
            return found, found

        return PortCurve([0 * size] * self.size, reached, size < 0)

    def amount(self, state: Columns, step: Step) -> Tensor:
        """The size of a wave, in the variables' units, that changes this state by as much as it is."""
        return reduce(
            tf.maximum,
            (tf.abs(u) / unit for u, unit in zip(state, step.numbers["units"], strict=True)),
            number(1),
        )

    def forces(self, sides: Sides, step: Step) -> Tensor | None:
        """The force on each cell's second variable that is not in the flux or the source, per area."""
        return None

    def advanced(self, state: Columns, moved: Columns, middle: Columns, step: Step) -> Columns:
        """The state after a step. It has `moved` by the fluxes, and the source is still to act."""
        if self.forced and self.drains and self.size > 1:
            # The predictor does not see what floods a film, and a line from so small a mass would be wild.
            mass = (state[0] + moved[0]) / 2
            (middle,) = stored(
                [mass, *(u * (mass / tf.maximum(middle[0], self.film(step))) for u in middle[1:])]
            )
        return self.relaxed(state, moved, middle, step, whole=True)

    def settled(self, old: Columns, new: Columns, speed: Tensor, step: Step) -> Columns:
        """Dry cells are at rest. One that has all but emptied keeps to the `speed` of the waves round it."""
        if not (self.drains and self.size > 1):
            return new
        mass, momentum, *others = new
        if self.mirror and self.mirror[1] < 0:
            momentum = tf.where(2 * mass < old[0], clipped(momentum, -speed * mass, speed * mass), momentum)
        return [mass, *chosen(mass > self.film(step), [momentum, *others], [number(0)] * (self.size - 1))]

    def speeds(self, state: Columns, sides: Sides, step: Step) -> Tensor | None:
        """Speeds in the cells, whose `state` is now this, if they may be far above those at the faces."""
        return None

    def overshoots(self, old: Columns, moved: Columns, step: Step) -> Tensor | None:
        """Where the fluxes have `moved` a state past its neighbours. `old` has the wider cells."""
        return None

    def film(self, step: Step) -> Tensor:
        return DRY * step.numbers["units"][0]

    def evaluated(
        self, name: str, state: Columns, fields: Columns, step: Step
    ) -> tuple[Columns, list[Columns]]:
        """The terms of this name, and their Jacobian by rows."""
        compiled = self.terms[name].compiled.with_numbers(step.numbers[name])
        values = compiled.on_tensors([*self.evaluable(state, step), *fields, *step.signals[name]])
        values = [value + tf.zeros_like(state[0]) if value.shape.rank == 0 else value for value in values]
        count = len(self.terms[name].acts)
        return values[:count], [values[k : k + self.size] for k in range(count, len(values), self.size)]

    def evaluable(self, state: Columns, step: Step) -> Columns:
        """The nearest state at which the law's formulas do not divide by zero."""
        return [tf.maximum(state[0], self.film(step)), *state[1:]] if self.drains else state

    def relaxed(self, state: Columns, moved: Columns, about: Columns, step: Step, whole: bool) -> Columns:
        """`moved`, with the source of a `whole` step or else of its first half, linearized `about` a state.

        The step is implicit: to second order while the source is mild, and without overshoot where it is
        stiff. It keeps steady states, and any sum of variables that the source keeps.
        """
        if not self.forced:
            return moved
        rates, jacobian = self.evaluated("source", about, step.cells["source"], step)
        dt, depends = step.dt if whole else step.dt / 2, self.terms["source"].depends
        gains = [dt * (rate - held) for rate, held in zip(rates, step.cells["balanced"], strict=True)]
        coupled = [k for k in range(self.size) if any(depends[k])]
        if coupled:
            slopes = [[dt * tf.where(tf.math.is_finite(a), a, number(0)) for a in row] for row in jacobian]
            stiffness = sum(tf.maximum(-slopes[k][k], 0) for k in coupled)
            share = (1 + stiffness) / (2 + stiffness) if whole else 1.0
            gains_outside = [0.0 if k in coupled else gain for k, gain in enumerate(gains)]
            ahead = [
                old - at + share * (new - old + gain)
                for old, at, new, gain in zip(state, about, moved, gains_outside, strict=True)
            ]
            right = [
                gains[i] + sum(slopes[i][k] * ahead[k] for k in range(self.size) if depends[i][k])
                for i in coupled
            ]
            matrix = [[float(i == k) - share * slopes[i][k] for k in coupled] for i in coupled]
            for k, gain in zip(coupled, solved(matrix, right), strict=True):
                gains[k] = gain
        new = [value + gain for value, gain in zip(moved, gains, strict=True)]
        return [tf.maximum(new[0], 0), *new[1:]] if self.drains and self.size > 1 else new

    def growth(self, state: Columns, step: Step) -> Tensor | None:
        """The rate at which the source makes a variable grow, over what a step can follow."""
        own = [k for k in range(self.size) if self.terms["source"].depends[k][k]]
        if not own or (self.drains and self.size > 1):  # In a film, a rate per unit of mass means nothing.
            return None
        jacobian = self.evaluated("source", state, step.cells["source"], step)[1]
        rates = [tf.where(tf.math.is_finite(jacobian[k][k]), jacobian[k][k], number(0)) for k in own]
        return tf.reduce_max(rates, axis=0) / _MOST_GROWTH

    def spreading(self, flux: Columns, step: Step) -> Columns:
        """What a growing area takes from a cell in half a step."""
        return [step.dt / 2 * step.cells["curvature"] * f for f in flux]


def in_order(side: int, outside: Columns, inside: Columns) -> tuple[Columns, Columns]:
    """From left to right, at the left (0) or the right (1) end."""
    return (inside, outside) if side else (outside, inside)


def hll(states: Sequence[Columns], fluxes: Sequence[Columns], slowest: Tensor, fastest: Tensor) -> Columns:
    """The flux of Harten, Lax and van Leer between a left and a right state, which is exact if they agree."""
    slowest, fastest = tf.minimum(slowest, 0), tf.maximum(fastest, 0)
    share = slowest / tf.maximum(fastest - slowest, 1e-200)
    return [f + share * (f - g + fastest * (v - u)) for u, v, f, g in zip(*states, *fluxes, strict=True)]


def first_depth(froude: Tensor) -> Tensor:
    """The depth at a node from which to search, over that of a flow which arrives at this Froude number.

    It lies above the jump that a fast flow can hold, as a lower level would not act on that flow. For a fast
    flow that leaves, it is the critical depth.
    """
    return tf.maximum(tf.maximum(1.5 * froude - 0.5, 1), tf.abs(froude) ** (2 / 3))
