"""The scheme for any hyperbolic system, from its flux and Jacobian alone."""

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.matrices import applied, signs_of, spanning, speed_bounds, trace_of
from ndnn_tf.capturing.scheme import Crossing, PortCurve, Scheme, Sides, Step, first_depth, hll, in_order
from ndnn_tf.capturing.stencils import (
    TINY,
    Columns,
    Cut,
    chosen,
    clipped,
    inner,
    limited_changes,
    number,
    solved,
    stored,
)
from ndnn_tf.capturing.terms import Terms
from ndnn_tf.capturing.timetable import Signal
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.inflow import sonic_inflow
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales
from ndnn_tf.problem.segments import values_at

_SHRINKINGS = (1 / 4, 1 / 16)  # Shares of the way to an end's values, if the whole leaves the law's range.
_PROBE = 1e-4  # A wave that shows how the speed changes along a family.
_PAST_SHOCK = 2.2  # In waves that make a faster flow critical: at 2 the shock stands still.
_SONIC_STATES = 17  # Between which a power of the given value is interpolated.


class SystemScheme(Scheme):
    """The HLL flux. A side is the state, its flux, the slowest and the fastest speed, and the fields."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        law = problem.law
        for side, names in enumerate(self.names):
            if names:
                self.terms[f"named {side}"] = Terms(
                    [law.expression_of(name) for name in names], law.variables
                )
        self.floods = self.drains and self.size == 2 and self.mirror is not None

    def signals(self) -> dict[str, Signal]:
        floods = [side for side, kind in enumerate(self.kinds) if self.floods and kind == "partial"]
        return super().signals() | {f"sonic {side}": self._sonic_inflow(side) for side in floods}

    def _sonic_inflow(self, side: int) -> Signal:
        """The state with which the value at this end enters dry land."""
        end, inward = self.problem.boundaries[side], 1 - 2 * side
        law = self.problem.law.at(self.problem.domain[side])
        sign = inward if end.names[0] != law.variables[0] else 1
        largest = max(
            float((sign * values_at(end.segments, np.linspace(0, self.problem.t_end, 1025))).max()), 0
        )
        if not largest:
            return lambda t: np.zeros((len(t), 2))
        sizes = largest * np.geomspace(1e-8, 1e2, _SONIC_STATES)
        states = np.array([sonic_inflow(law, end.names, np.array([sign * size]), inward) for size in sizes])
        logarithms = np.log(np.abs(states) + TINY).T

        def signal(t: Array) -> Array:
            given = sign * values_at(end.segments, t)[:, 0]
            at = np.log(np.maximum(given, sizes[0]))
            found = np.exp([np.interp(at, np.log(sizes), column) for column in logarithms]).T
            return np.asarray(found * (1, inward) * (given > 0)[:, None])

        return signal

    def side(self, state: Columns, fields: Columns, step: Step) -> Columns:
        flux, jacobian = self.evaluated("flux", state, fields, step)
        if self.drains:
            flux = chosen(state[0] > self.film(step), flux, [number(0)] * self.size)
        mean, spread = speed_bounds(jacobian)
        return [*state, *flux, mean - spread, mean + spread, *fields]

    def parts(self, side: Columns, step: Step) -> tuple[Columns, Columns, Tensor, Tensor, Columns]:
        m = self.size
        return side[:m], side[m : 2 * m], side[2 * m], side[2 * m + 1], side[2 * m + 2 :]

    def sides(self, state: Columns, step: Step) -> Sides:
        cells, faces = step.cells, ((-0.5, "flux low"), (0.5, "flux high"))
        (smooth,) = stored(self._smooth(state, step))
        changes = limited_changes(smooth, cells, step.slopes, one_sided=True)
        smooth, state = inner(smooth), inner(state)
        if self.drains:
            changes[0] = clipped(changes[0], -2 * smooth[0], 2 * smooth[0])
        (changes,) = stored(changes)

        def at_face(centre: Columns, way: float) -> Columns:
            return self._state([value + way * change for value, change in zip(centre, changes, strict=True)])

        low, high = (
            self.parts(self.side(at_face(smooth, way), cells[name], step), step)[1] for way, name in faces
        )
        ratio = step.dt / 2 * cells["per_width"]
        moved = [u - ratio * (g - f) for u, f, g in zip(state, low, high, strict=True)]
        if self.centre is not None:
            lost = self.spreading([(f + g) / 2 for f, g in zip(low, high, strict=True)], step)
            moved = [u - loss for u, loss in zip(moved, lost, strict=True)]
        middle = self.relaxed(state, moved, state, step, whole=False)
        if self.drains:  # A cell that empties within the step keeps the velocity that it had.
            middle = chosen(2 * middle[0] > state[0], middle, [u / 2 for u in state])
        middle, centre = stored(middle, self._smooth(middle, step))
        low, high = (self.side(at_face(centre, way), cells[name], step) for way, name in faces)
        return Sides(low, high, middle)

    def _smooth(self, state: Columns, step: Step) -> Columns:
        """The variables whose slopes are taken: a mass, and the others per unit of it."""
        if not self.drains:
            return state
        return [state[0], *(u / tf.maximum(state[0], self.film(step)) for u in state[1:])]

    def _state(self, smooth: Columns) -> Columns:
        if not self.drains:
            return smooth
        mass = tf.maximum(smooth[0], 0)
        return [mass, *(mass * value for value in smooth[1:])]

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        (u, f, *first, _), (v, g, *second, _) = self.parts(left, step), self.parts(right, step)
        slowest, fastest = tf.minimum(first[0], second[0]), tf.maximum(first[1], second[1])
        return Crossing(hll((u, v), (f, g), slowest, fastest), tf.maximum(fastest, -slowest), [])

    def outer_speeds(self, state: Columns, cells: Cut, step: Step) -> Columns:
        return list(self.parts(self.side(state, cells["flux low"], step), step)[2:4])

    def at_interfaces(self, left: Columns, right: Columns, step: Step) -> Crossing:
        """The jump in the flux, split into the waves that leave to the left and to the right."""
        (u, f, *_, fields), (v, g, *_, others) = self.parts(left, step), self.parts(right, step)
        both = tf.concat([self._jacobian(u, fields, step), self._jacobian(v, others, step)], -1)
        first, second = tf.split(signs_of(both), 2, axis=-1)
        identity, units = tf.eye(self.size, dtype=tf.float64)[..., None], step.numbers["units"]
        jump = [(b - a) / unit for a, b, unit in zip(f, g, units, strict=True)]
        amounts = solved(self._rows(identity + (second - first) / 2), jump)
        waves = applied(self._rows((identity - first) / 2), amounts)
        flux = [a + unit * wave for a, wave, unit in zip(f, waves, units, strict=True)]
        # Where a speed changes sign, a shock or a sonic point rests on the interface.
        return self._unless(tf.abs(trace_of(second - first)) > 0.5, flux, left, right, step)

    def _unless(self, sonic: Tensor, flux: Columns, left: Columns, right: Columns, step: Step) -> Crossing:
        plain = self.crossing(left, right, step)
        sonic |= ~tf.math.is_finite(tf.add_n(flux))
        if self.drains:
            sonic |= tf.minimum(left[0], right[0]) <= self.film(step)
        return plain._replace(flux=chosen(sonic, plain.flux, flux))

    def at_end(self, side: int, inside: Columns, step: Step) -> Crossing:
        kind, (state, *_, fields) = self.kinds[side], self.parts(inside, step)
        if kind == "partial":
            return self._meeting(side, inside, step)
        if kind == "given":
            outside = self.side(
                [tf.zeros_like(state[0]) + u for u in step.signals[f"end {side}"]], fields, step
            )
            return self.upwind(*in_order(side, outside, inside), step)
        signs = self.mirror if kind == "wall" and self.mirror else (1,) * self.size
        outside = self.side([sign * u for sign, u in zip(signs, state, strict=True)], fields, step)
        return self.crossing(*in_order(side, outside, inside), step)

    def upwind(self, left: Columns, right: Columns, step: Step) -> Crossing:
        """Roe's flux. At an end a jump lasts, and the HLL flux would let its outgoing waves act."""
        (u, f, *first, fields), (v, g, *second, _) = self.parts(left, step), self.parts(right, step)
        matrix = 0
        for node, share in zip(*gauss_nodes(2), strict=True):
            between = [a + node * (b - a) for a, b in zip(u, v, strict=True)]
            matrix += share * self._jacobian(between, fields, step)
        units = step.numbers["units"]
        jump = [(b - a) / unit for a, b, unit in zip(f, g, units, strict=True)]
        waves = applied(self._rows(signs_of(matrix)), jump)
        flux = [(a + b - unit * wave) / 2 for a, b, wave, unit in zip(f, g, waves, units, strict=True)]
        fans = [(a < 0) & (b > 0) for a, b in zip(first, second, strict=True)]
        return self._unless(fans[0] | fans[1], flux, left, right, step)

    def _meeting(self, side: int, inside: Columns, step: Step) -> Crossing:
        """The crossing with the state that has the given values, and that entering waves join to `inside`."""
        (state, _, *speeds, fields), inward = self.parts(inside, step), 1 - 2 * side
        change = self._entering_change(side, state, fields, step)

        def moved(share: Tensor) -> Columns:
            return self.side([u + share * du for u, du in zip(state, change, strict=True)], fields, step)

        share = tf.ones_like(state[0])
        for less in _SHRINKINGS:
            share = tf.where(self.is_sound(moved(share), step), share, number(less))
        # No more can leave than the critical flow, at which the last entering wave stands still.
        now, then = inward * speeds[1 - side], inward * self._bound(moved(share), 1 - side, step)
        share *= tf.where((now > 0) & (then < 0), now / (now - then), number(1))
        outside = moved(share)
        if self.floods:
            sonic = self.side([tf.zeros_like(share) + u for u in step.signals[f"sonic {side}"]], fields, step)
            rushes = (state[0] <= self.film(step)) | (inward * self._bound(outside, side, step) > 0)
            outside = chosen(rushes, sonic, outside)
            now = tf.where(rushes, number(1), now)
        plain = self.crossing(*in_order(side, outside, inside), step)
        return plain._replace(flux=chosen(now > 0, self.parts(outside, step)[1], plain.flux))

    def _bound(self, side: Columns, which: int, step: Step) -> Tensor:
        """The slowest (0) or the fastest (1) speed."""
        return self.parts(side, step)[2:4][which]

    def is_sound(self, side: Columns, step: Step) -> Tensor:
        sound = tf.math.is_finite(tf.add_n(side))
        return sound & (side[0] > 0) if self.drains else sound

    def _entering_change(self, side: int, state: Columns, fields: Columns, step: Step) -> Columns:
        """Newton's method for the given values, among as many families as there are values."""
        count, units = len(self.names[side]), step.numbers["units"]
        projector = self._steered(1 - 2 * side, count, state, fields, step)
        trial = state
        for _ in range(
            2 if any(self.terms[f"named {side}"].compiled.code.count(c) for c in ("/", "*", "power(")) else 1
        ):
            values, slopes = self.evaluated(f"named {side}", trial, [], step)
            slopes = [[slope * unit for slope, unit in zip(row, units, strict=True)] for row in slopes]
            directions = [applied(projector, row) for row in slopes]
            effects = [applied(directions, row) for row in slopes]
            miss = [wanted - value for wanted, value in zip(step.signals[f"end {side}"], values, strict=True)]
            change = applied(list(zip(*directions, strict=True)), solved(effects, miss))
            new = [u + unit * du for u, du, unit in zip(trial, change, units, strict=True)]
            (trial,) = stored(chosen(tf.math.is_finite(tf.add_n(new)), new, trial))
        return [new - old for new, old in zip(trial, state, strict=True)]

    def _steered(self, way: Tensor, count: int, state: Columns, fields: Columns, step: Step) -> list[Columns]:
        """The projector, in scaled variables, onto so many families that run this `way`."""
        matrix = way * self._jacobian(state, fields, step)
        identity, (mean, spread) = (
            tf.eye(self.size, dtype=tf.float64)[..., None],
            speed_bounds(self._rows(matrix)),
        )
        # If the wrong number of waves enter, the fastest count. Speeds lie about evenly within their bounds.
        divide = mean + 1.3 * spread * (1 - 2 * count / self.size)
        entering, fastest = tf.split(
            (identity + signs_of(tf.concat([matrix, matrix - divide * identity], -1))) / 2, 2, -1
        )
        return self._rows(tf.where(tf.abs(trace_of(entering) - count) < 0.01, entering, fastest))

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        """Along straight eigenvectors. Once the cell has taken up a strong wave, the rest is a weak one."""
        state, *_, fields = self.parts(inside, step)
        if waves == self.size:
            return self.any_state(self.evaluable(state, step), step)
        if self.drains and self.size == 2:
            return self._fluid_port(way, state, fields, step)
        size, units = self.amount(state, step), step.numbers["units"]
        vectors = spanning(self._steered(way, waves, state, fields, step), waves)
        vectors = [
            [size * unit * entry for unit, entry in zip(units, vector, strict=True)] for vector in vectors
        ]

        def moved(amounts: Columns) -> Columns:
            return [
                u + sum(a * vector[k] for a, vector in zip(amounts, vectors, strict=True))
                for k, u in enumerate(state)
            ]

        if waves != 1:
            return PortCurve([0 * size] * waves, lambda amounts: (moved(amounts),) * 2, size < 0)
        now, then = (
            tf.where(way > 0, fastest, -slowest)
            for _, _, slowest, fastest, _ in (
                self.parts(self.side(u, fields, step), step) for u in (state, moved([_PROBE]))
            )
        )
        gain = (then - now) / _PROBE

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            # No more can leave than the critical flow, and only a shock enters against a faster one.
            speed = now + gain * amounts[0]
            choked = tf.where((now > 0) & (speed < 0), -now / gain, amounts[0])
            seen, trace = moved(amounts), moved([tf.where((now > 0) | (now + speed > 0), choked, 0 * now)])
            return [seen[0], trace[1], *seen[2:]] if self.drains else trace, trace

        first = tf.where((now < 0) & (gain != 0), -_PAST_SHOCK * now / gain, 0 * now)
        return PortCurve([first], reached, (gain != 0) | (now < 0))

    def _fluid_port(self, way: Tensor, state: Columns, fields: Columns, step: Step) -> PortCurve:
        """Along the shock curve of a mass and its momentum, which also holds beside dry land."""
        film = self.film(step)

        def at_rest(mass: Tensor) -> tuple[Tensor, Tensor]:
            """The pressure and the speed of sound."""
            flux, jacobian = self.evaluated("flux", [mass, 0 * mass], fields, step)
            return flux[1], speed_bounds(jacobian)[1]

        mass = tf.maximum(state[0], film)
        u, (pressure, sound) = way * self.evaluated("flux", state, fields, step)[0][0] / mass, at_rest(mass)
        u = tf.where(state[0] > film, u, 0 * u)
        unit, slow = tf.maximum(mass, step.numbers["units"][0]), u + sound > 0
        critical = (
            mass * (sound - u) / (2 * sound)
        )  # About; and exactly once the cell's own flow is critical.

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            new = tf.maximum(unit * amounts[0], tf.where(slow, tf.maximum(critical, film), mass))
            its_pressure, its_sound = at_rest(new)
            gain = tf.sqrt(tf.abs((its_pressure - pressure) * (new - mass) / (new * mass)))
            flow = new * tf.minimum(u + tf.sign(new - mass) * gain, its_sound)
            new, flow = chosen(slow | (flow > mass * u), [new, flow], [mass, mass * u])
            momentum = way * flow / self.evaluated("flux", state, fields, step)[1][0][1]
            return [unit * amounts[0], momentum], [new, momentum]

        return PortCurve([mass * first_depth(-u / sound) / unit], reached, u <= 0)

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        outside = self.side(state, self.parts(inside, step)[4], step)
        if waves == self.size:
            return self.upwind(chosen(way > 0, outside, inside), chosen(way > 0, inside, outside), step)
        (_, flux, *speeds, _), own = self.parts(outside, step), self.parts(inside, step)[2:4]
        return Crossing(flux, tf.reduce_max(tf.abs([*speeds, *own]), 0), [])

    def _jacobian(self, state: Columns, fields: Columns, step: Step) -> Tensor:
        """In scaled variables, of shape (m, m, points)."""
        units = tf.stack(step.numbers["units"])
        matrix = tf.stack([tf.stack(row) for row in self.evaluated("flux", state, fields, step)[1]])
        return matrix * (units / units[:, None])[..., None]

    def _rows(self, matrix: Tensor) -> list[Columns]:
        return [tf.unstack(row, self.size) for row in tf.unstack(matrix, self.size)]
