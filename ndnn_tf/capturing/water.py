"""The scheme for shallow water: hydrostatic reconstruction, the HLLE flux and implicit friction."""

from typing import Any

import numpy as np
import sympy

from ndnn_tf.backend import tf
from ndnn_tf.capturing.exact import state_on_face
from ndnn_tf.capturing.powers import inverse_cube_root
from ndnn_tf.capturing.scheme import Crossing, PortCurve, Scheme, Sides, Step, first_depth, hll
from ndnn_tf.capturing.stencils import (
    TINY,
    Columns,
    Cut,
    chosen,
    clipped,
    inner,
    limited_changes,
    number,
    stored,
)
from ndnn_tf.capturing.terms import Terms
from ndnn_tf.formulas.compiled import Compiled, derivative
from ndnn_tf.laws.functions import X
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales

# A Froude number. A faster flow is no lake, so its slopes are those of its own depth, velocity and bed. Those
# of the surface and the discharge would hold a sheet's tip back, and break the sheet into false waves.
SHOOTING = 2


class WaterScheme(Scheme):
    """A side is the depth, the velocity and the level of the surface.

    Pressure and bed act on a cell together, as its depth times the slope of its surface. So still water stays
    still over any bed, and each face's `pushes` take its own pressure out of the flux again.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        law = problem.law
        super().__init__(problem, scales, law.added_source)
        drag = law.coefficients["g"] * law.coefficients["manning"] ** 2
        self.rough = not sympy.sympify(drag).is_zero
        # Past an open end, a slope may stand for the gradient that balanced the friction.
        self.has_bed = "bed" in law.coefficients or bool(self.rough and problem.open_ends)
        self.terms["drag"] = Terms([drag], law.variables)
        del self.terms["flux"]
        self._bed = sympy.sympify(law.coefficients.get("bed", 0))
        self._height = Compiled([self._bed], [X], ())

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, self.has_bed, self.rough

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"g": [self.problem.law.constant("g")]}

    def cost(self) -> float:
        return 1e-9 * (28 + 12 * (self.has_bed + self.rough + self.forced)) + self.terms["source"].cost

    def bed(self, x: Array) -> Array:
        return self._height(x[:, None])

    def slope_beyond(self, x: float, state: Array, balanced: Array) -> tuple[float, Array]:
        if not self.has_bed:
            return 0.0, balanced
        slope = float(Compiled([derivative(self._bed, X)], [X], ())(np.array([[x]]))[0])
        held = balanced[1] / (self.problem.law.constant("g") * state[0]) if state[0] else 0.0
        return slope + held, balanced * (1, 0)

    def _velocity(self, state: Columns, step: Step) -> Tensor:
        return state[1] / tf.maximum(state[0], self.film(step))

    def sides(self, state: Columns, step: Step) -> Sides:
        cells, (g,) = step.cells, step.numbers["g"]
        smooth = [state[0], *stored([self._velocity(state, step)])[0]]
        if self.has_bed:
            smooth += [state[0] + cells.wider["bed"], state[1]]
        changes = limited_changes(smooth, cells, step.slopes, one_sided=True)
        (h, u), state = inner(smooth[:2]), inner(state)
        if self.has_bed:
            dh, du, rise, dq = changes
            # In deep water the surface and the discharge are smooth, however uneven the bed.
            shoots = u * u >= SHOOTING**2 * g * h
            deep = (tf.abs(rise - cells["bed change"]) + tf.abs(dh) < h) & ~shoots
            dh = tf.where(deep, rise - cells["bed change"], clipped(dh, -2 * h, 2 * h))
            rise = tf.where(shoots, cells["bed change"] + dh, rise)
            du = tf.where(deep, (dq - u * dh) / tf.maximum(h, self.film(step)), du)
        else:
            dh, du = changes
            rise = dh = clipped(dh, -2 * h, 2 * h)
        ((dh, du, rise),) = stored([dh, du, rise])
        ratio = step.dt / 2 * cells["per_width"]
        depth = h - ratio * (u * dh + h * du)
        if self.centre is not None:
            depth -= self.spreading(state[1:], step)[0]
        depth, velocity = tf.maximum(depth, 0), u - ratio * (u * du + g * rise)
        middle = []
        if self.forced:
            walls = 0 if self.centre is None else self.spreading([g * h * h / 2], step)[0]
            middle = self.relaxed(state, [depth, depth * velocity - walls], state, step, whole=False)
            depth, velocity = middle[0], self._velocity(middle, step)
        if self.rough:
            velocity = braked(velocity, step.dt / 2 * depth * self._drag(depth, step))
        (depth, velocity), middle = stored([depth, velocity], middle)
        level = depth + cells["bed"] if self.has_bed else depth
        limited = clipped(dh, -2 * depth, 2 * depth)
        rise += limited - dh
        low, high = ([depth + k * limited, velocity + k * du, level + k * rise] for k in (-0.5, 0.5))
        return Sides(low, high, middle)

    def _drag(self, depth: Tensor, step: Step) -> Tensor:
        """The friction on the discharge, over its square."""
        root = inverse_cube_root(tf.maximum(depth, self.film(step)))
        coefficient = self.evaluated("drag", [depth, depth], step.cells["drag"], step)[0][0]
        return coefficient * root * tf.square(root * root * root)

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        (g,), depths = step.numbers["g"], [left[0], right[0]]
        if self.has_bed:
            top = tf.maximum(left[2] - left[0], right[2] - right[0])
            depths = [clipped(side[2] - top, number(0), side[0]) for side in (left, right)]
        (depths,) = stored(depths)
        flux, speed = self._flux(depths[0], left[1], depths[1], right[1], g)
        return Crossing(flux, speed, [g * depths[0] ** 2 / 2, -g * depths[1] ** 2 / 2])

    def _flux(self, h: Tensor, u: Tensor, k: Tensor, v: Tensor, g: Tensor) -> tuple[Columns, Tensor]:
        """Between the depths h and k with the velocities u and v, with Einfeldt's speeds."""
        first, second, celerity = tf.sqrt(g * h), tf.sqrt(g * k), tf.sqrt(g * (h + k) / 2)
        mean = (first * u + second * v) / tf.maximum(first + second, TINY)
        ((slowest, fastest),) = stored(
            [tf.minimum(u - first, mean - celerity), tf.maximum(v + second, mean + celerity)]
        )
        flux = hll(([h, h * u], [k, k * v]), (_carried(h, u, g), _carried(k, v, g)), slowest, fastest)
        return flux, tf.maximum(tf.maximum(fastest, -slowest), tf.maximum(u + first, second - v))

    def outer_speeds(self, state: Columns, cells: Cut, step: Step) -> Columns:
        u, celerity = self._velocity(state, step), tf.sqrt(step.numbers["g"][0] * state[0])
        return [u - celerity, u + celerity]

    def jumps(self, state: Columns, cells: Cut) -> Columns:
        deeper, dq = super().jumps(state, cells)
        if not self.has_bed:
            return [deeper, dq]
        higher = deeper + super().jumps([cells["bed"]], cells)[0]  # No water is drawn up a bank.
        return [clipped(deeper, tf.minimum(higher, 0), tf.maximum(higher, 0)), dq]

    def forces(self, sides: Sides, step: Step) -> Tensor:
        (low, _, first), (high, _, second), (g,) = sides.low, sides.high, step.numbers["g"]
        force = -g * (low + high) / 2 * (second - first)
        if self.centre is not None:  # The source holds the push of the side walls.
            force -= g * (low + high) ** 2 / 8 * step.cells["curvature"] * step.cells["width"]
        return force

    def at_interfaces(self, left: Columns, right: Columns, step: Step) -> Crossing:
        """Over a step the discharge and the energy head carry, unless a jump rests on it."""
        (g,), film = step.numbers["g"], self.film(step)
        rises = right[2] - right[0] > left[2] - left[0]
        way = tf.where(rises, number(1), number(-1))  # Mirrored so that the step is up to the right.
        (h, u, below), (k, v, above) = chosen(rises, left, right), chosen(rises, right, left)
        u, v, height = way * u, way * v, (above - k) - (below - h)
        head = tf.maximum(h + u * u / (2 * g) - height, 0)
        lifted, passing = _depth_with(h * u, head, u * u > g * h, g)
        ((lifted, passing),) = stored([lifted, passing])
        flux, speed = self._flux(lifted, passing / tf.maximum(lifted, film), k, v, g)
        celerity = tf.sqrt(g * h)
        on_foot = _carried(h, u, g)[1] + (tf.abs(u) + celerity) * (h * u - flux[0])
        # What falls freely keeps its head, unless the water below is deep enough to hold a jump on the step.
        top_head = tf.maximum(k + v * v / (2 * g), 1.5 * (flux[0] ** 2 / g) ** (1 / 3))
        jet = tf.maximum(_depth_with(flux[0], top_head + height, flux[0] < 0, g)[0], film)
        falling = _carried(jet, flux[0] / jet, g)[1]
        falling = tf.where(u + celerity > 0, tf.maximum(falling, on_foot), falling)
        on_foot = tf.where(flux[0] < 0, falling, on_foot)
        foot, top = flux[1] - on_foot + g * h * h / 2, g * k * k / 2
        speed = tf.maximum(tf.maximum(speed, tf.abs(u) + celerity), -flux[0] / jet)
        return Crossing([way * flux[0], flux[1]], speed, chosen(rises, [foot, -top], [top, -foot]))

    def at_end(self, side: int, inside: Columns, step: Step) -> Crossing:
        (g,), inward, kind = step.numbers["g"], 1 - 2 * side, self.kinds[side]
        h, u = inside[0], inward * inside[1]  # Mirrored so that this is the left end.
        if kind in ("wall", "open"):
            flux, speed = self._flux(h, -u if kind == "wall" else u, h, u, g)
        else:
            given = [tf.zeros_like(h) + value for value in step.signals[f"end {side}"]]
            if kind == "given":
                k, v = self._on_face(given[0], inward * self._velocity(given, step), h, u, step)
            else:
                (name,) = self.names[side]
                k, v = self._meeting(name, given[0] * (1 if name == "h" else inward), h, u, step)
            flux = _carried(k, v, g)
            speed = tf.maximum(tf.abs(u) + tf.sqrt(g * h), tf.abs(v) + tf.sqrt(g * k))
        return Crossing([inward * flux[0], flux[1]], speed, [g * h * h / 2, -g * h * h / 2])

    def beside_node(self, way: Tensor, side: Columns, state: Columns, bed: Tensor, step: Step) -> Columns:
        """Deep water keeps its level, so that a lake stays still across a node."""
        h, u, level = side
        return [tf.where(2 * tf.abs(level - bed - h) < h, level - bed, h), u, level] if self.has_bed else side

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        """One wave is measured by the depth at the node, which may lie below that at the port."""
        (g,), (h, u), film = step.numbers["g"], (inside[0], way * inside[1]), self.film(step)
        if waves == self.size:
            return self.any_state([tf.maximum(h, film), h * inside[1]], step)
        unit = tf.maximum(h, step.numbers["units"][0])

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            k, v = self._meeting("h", unit * amounts[0], h, u, step)
            return [unit * amounts[0], way * k * v], [k, way * k * v]

        first = tf.maximum(h, film) * first_depth(-u / tf.sqrt(g * tf.maximum(h, film)))
        return PortCurve([first / unit], reached, u <= 0)

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        (g,), (h, u) = step.numbers["g"], (inside[0], way * inside[1])
        k, v = tf.maximum(state[0], 0), way * self._velocity(state, step)
        k, v = self._on_face(k, v, h, u, step) if waves == self.size else (k, v)
        speed = tf.maximum(tf.abs(u) + tf.sqrt(g * h), tf.abs(v) + tf.sqrt(g * k))
        return Crossing([way * k * v, _carried(k, v, g)[1]], speed, [-way * g * h * h / 2])

    def _on_face(self, k: Tensor, v: Tensor, h: Tensor, u: Tensor, step: Step) -> Columns:
        (g,), film = step.numbers["g"], self.film(step)
        left, right = (
            [tf.maximum(a, film), b, g * tf.maximum(a, film) ** 2 / 2] for a, b in ((k, v), (h, u))
        )
        depth, velocity, _ = state_on_face(left, right, number(2), lambda _, __, star: tf.sqrt(2 * star / g))
        return [tf.where(depth > 2 * film, depth, number(0)), velocity]

    def _meeting(self, name: str, value: Tensor, h: Tensor, u: Tensor, step: Step) -> Columns:
        """The depth and velocity at a left end with one value given. The flow there is critical at most."""
        (g,), film = step.numbers["g"], self.film(step)
        celerity = tf.sqrt(g * h)
        carried = u - 2 * celerity  # The invariant that the outgoing wave brings.
        if name == "h":
            k = tf.maximum(value, 0)
            c = tf.sqrt(g * k)
            gain = (k - h) * tf.sqrt(g * (k + h) / tf.maximum(2 * k * h, film * film))
            v = tf.minimum(tf.where(k > h, u + gain, carried + 2 * c), c)
            enters = (u + celerity > 0) | ((k > h) & (k * v > h * u))
        elif name == "u":
            c = tf.maximum((value - carried) / 2, tf.maximum(value, 0))
            k, v, enters = c * c / g, value, (u + celerity > 0) | (value > u + 2 * celerity)
        else:
            c = tf.maximum(_largest_root(carried, g * value), tf.maximum(g * value, 0) ** (1 / 3))
            k = c * c / g
            v, enters = value / tf.maximum(k, TINY), (u + celerity > 0) | (value > h * u)
        critical = tf.maximum(-carried / 3, 0)
        overdrawn = (value < -(critical**3) / g) if name == "hu" else (v + c < 0) & (k <= h)
        outside = chosen(overdrawn & (u + celerity > 0), [critical**2 / g, -critical], [k, v])
        return chosen(enters | (h <= film), outside, [h, u])

    def advanced(self, state: Columns, moved: Columns, middle: Columns, step: Step) -> Columns:
        h, q = super().advanced(state, moved, middle, step)
        if not self.rough:
            return [h, q]
        ((drag,),) = stored([step.dt * self._drag((state[0] + h) / 2, step)])
        return [h, after_friction(state[1], q, drag)]


def after_friction(old: Tensor, free: Tensor, drag: Tensor) -> Tensor:
    """The discharge after a step that would take it from `old` to `free` without friction."""
    stiffness = drag * tf.abs(old)
    explicit = 1 / (2 + 2 * stiffness)  # A half while friction is mild, and nothing once it is stiff.
    return braked(free - explicit * stiffness * old, (1 - explicit) * drag)


def _carried(h: Tensor, u: Tensor, g: Tensor) -> Columns:
    return [h * u, h * u * u + g * h * h / 2]


def braked(free: Tensor, drag: Tensor) -> Tensor:
    """The root v of `v + drag v |v| = free`."""
    return 2 * free / (1 + tf.sqrt(1 + 4 * drag * tf.abs(free)))


def _depth_with(q: Tensor, head: Tensor, fast: Tensor, g: Tensor) -> tuple[Tensor, Tensor]:
    """The depth with this energy head, supercritical if `fast`, and the discharge that it can pass."""
    most = tf.sqrt(g * (2 * head / 3) ** 3)
    q = clipped(q, -most, most)
    angle = 2 / 3 * tf.asin(tf.minimum(tf.abs(q) / tf.maximum(most, TINY), 1))
    shallow = 2 * tf.sin(angle / 2) ** 2 + 3**0.5 * tf.sin(angle)
    return head / 3 * tf.where(fast, shallow, 1 + 2 * tf.cos(angle)), q


def _largest_root(square: Tensor, constant: Tensor) -> Tensor:
    """Of `2 c³ + square c² = constant`, by Newton's method from above. Without a positive one, the turn."""
    turn = tf.maximum(-square / 3, 0)
    c = 1.5 * turn + tf.maximum(constant / 2, 0) ** (1 / 3)
    for _ in range(6):
        slope = tf.maximum((6 * c + 2 * square) * c, TINY)
        ((c,),) = stored([tf.maximum(c - ((2 * c + square) * c * c - constant) / slope, turn)])
    return c
