"""The scheme for a scalar law: Godunov's flux, for any number of maxima, minima and corners."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.scheme import Crossing, PortCurve, Scheme, Sides, Step, in_order
from ndnn_tf.capturing.stencils import Columns, chosen, inner, limited_changes, number, stored
from ndnn_tf.capturing.turns import FluxShape, flux_shape
from ndnn_tf.laws.singular import NEXT_TO_ZERO
from ndnn_tf.nodes.sharing import UNLIMITED
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales

# Of the scale of the state. Speeds are chords of this length, so an infinite slope does not stop the clock.
_CHORD = 1e-4
_BISECTIONS = 44
_BACKWARD = 0.01  # Of a state or a flux: by more than so much, no error turns a flow round or holds it back.


class ScalarScheme(Scheme):
    """A side is the state and its flux, the states at which the flux turns, and the fields."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        super().__init__(problem, scales)
        self.shape: FluxShape = flux_shape(problem, self.terms["flux"], float(scales.state[0]))
        self.senses, self.singular = self.shape.senses, bool(problem.law.functions.singular_parts)
        self.drains = self.shape.ends_at_zero
        self._known_turns: tuple[bytes | None, Array] = None, np.empty(0)

    @property
    def key(self) -> tuple[Any, ...]:
        shape = self.shape
        return *super().key, self.senses, shape.convex, shape.moves, shape.jams, self.singular

    def numbers(self) -> dict[str, Any]:
        shape = self.shape
        own = {"brackets": np.ravel(shape.brackets), "range": shape.span}
        return super().numbers() | own

    def cost(self) -> float:
        return (super().cost() + 4 * self.terms["flux"].cost) * (1 + _BISECTIONS / 6 * self.shape.moves)

    def evaluable(self, state: Columns, step: Step) -> Columns:
        (u,) = state
        return [tf.where(tf.abs(u) < NEXT_TO_ZERO, number(NEXT_TO_ZERO), u)] if self.singular else state

    def prepared(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """The turns at both faces of each cell, unless they move."""
        faces = () if self.shape.moves else ("low", "high")
        return {f"turns {face}": self._fixed_turns(arrays[f"flux {face}"]) for face in faces}

    def _fixed_turns(self, fields: Array) -> Array:
        changes = np.append(True, (fields[1:] != fields[:-1]).any(axis=1))
        key = fields[changes].tobytes()
        if key != self._known_turns[0]:  # Most media are piecewise constant, and so the same on every grid.
            self._known_turns = key, self._bisected(fields[changes])
        return np.asarray(self._known_turns[1][np.cumsum(changes) - 1])

    def _bisected(self, fields: Array) -> Array:
        """The states (rows, turns) at which the flux turns, for these rows of fields."""
        rows = np.column_stack([fields, np.tile(self.shape.flowing, (len(fields), 1))])
        points = np.insert(np.tile(rows[:, None], (1, len(self.senses), 1)), 0, 0, axis=2)

        def rises(states: Array) -> Array:
            points[..., 0] = np.where(states == 0, NEXT_TO_ZERO, states)
            return np.asarray(self.terms["flux"].compiled(points)[..., 1] * self.senses > 0)

        low, high = (np.zeros(points.shape[:2]) + end for end in np.reshape(self.shape.brackets, (-1, 2)).T)
        for _ in range(_BISECTIONS if self.senses else 0):
            onward = rises(middle := (low + high) / 2)
            low, high = np.where(onward, middle, low), np.where(onward, high, middle)
        return np.asarray(high)

    def _turns(self, face: str, step: Step) -> Columns:
        if not self.shape.moves:
            return list(step.cells[f"turns {face}"])
        fields, brackets = step.cells[f"flux {face}"], step.numbers["brackets"]
        zeros = tf.zeros_like(step.cells["width"])

        def turn(sense: int, *ends: Tensor) -> Tensor:
            def halved(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
                middle = (low + high) / 2
                onward = sense * self.evaluated("flux", [middle], fields, step)[1][0][0] > 0
                return tf.where(onward, middle, low), tf.where(onward, high, middle)

            first = tuple((zeros if fields else zeros[:1]) + end for end in ends)
            return zeros + tf.while_loop(lambda *_: True, halved, first, maximum_iterations=_BISECTIONS)[1]

        return [*map(turn, self.senses, brackets[::2], brackets[1::2])]

    def _flux(self, u: Tensor, fields: Columns, step: Step) -> Tensor:
        return self.evaluated("flux", [u], fields, step)[0][0]

    def _side(self, u: Tensor, turns: Columns, fields: Columns, step: Step) -> Columns:
        return [u, self._flux(u, fields, step), *turns, *fields]

    def sides(self, state: Columns, step: Step) -> Sides:
        cells = step.cells
        # Steeper slopes can converge to a shock that breaks Oleinik's condition.
        ((change,),) = stored(
            limited_changes(state, cells, step.slopes, one_sided=False, steep=self.shape.convex)
        )
        (u,) = state = inner(state)
        low = self._flux(u - change / 2, cells["flux low"], step)
        high = self._flux(u + change / 2, cells["flux high"], step)
        moved = u - step.dt / 2 * (high - low) * cells["per_width"]
        if self.centre is not None:
            moved -= self.spreading([(low + high) / 2], step)[0]
        ((middle,),) = stored(self._above_zero(moved, self.relaxed(state, [moved], state, step, False), step))
        faces = [
            self._side(middle + way * change / 2, self._turns(face, step), cells[f"flux {face}"], step)
            for way, face in ((-1, "low"), (1, "high"))
        ]
        return Sides(faces[0], faces[1], [middle])

    def _parts(self, side: Columns) -> tuple[Tensor, Tensor, Columns, Columns]:
        """The state, its flux, the turns and the fields."""
        return side[0], side[1], side[2 : 2 + len(self.senses)], side[2 + len(self.senses) :]

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        (u, f, turns, fields), (v, g, _, _) = self._parts(left), self._parts(right)
        flux = tf.where(u <= v, tf.minimum(f, g), tf.maximum(f, g))
        for sense, turn in zip(self.senses, turns, strict=True):
            between = (sense * (u - turn) > 0) & (sense * (turn - v) > 0)
            extreme = (tf.maximum if sense > 0 else tf.minimum)(flux, self._flux(turn, fields, step))
            flux = tf.where(between, extreme, flux)
        gap = tf.abs(v - u) + _CHORD * step.numbers["units"][0]
        return Crossing([flux], tf.maximum(tf.abs(flux - f), tf.abs(flux - g)) / gap, [])

    def at_interfaces(self, left: Columns, right: Columns, step: Step) -> Crossing:
        """The less of what one side can send and the other can take; or upwind, if no queue can form."""
        jams = self.shape.jams
        if not jams:
            low, high = (tf.zeros_like(left[0]) + end for end in step.numbers["range"])
            fields = [self._parts(side)[3] for side in (left, right)]
            trend = sum(self._flux(high, own, step) - self._flux(low, own, step) for own in fields)
            return Crossing([tf.where(trend >= 0, left[1], right[1])], tf.zeros_like(trend), [])
        limits = self._most(left, jams, step), self._most(right, -jams, step)
        return Crossing([jams * tf.minimum(*(jams * f for f in limits))], tf.zeros_like(left[0]), [])

    def _most(self, side: Columns, way: int, step: Step) -> Tensor:
        """The flux, or that at a turn which jams, if the state lies this `way` from it."""
        (u, f, turns, fields), jams = self._parts(side), self.shape.jams
        for turn in (turn for sense, turn in zip(self.senses, turns, strict=True) if sense == jams):
            extreme = jams * tf.maximum(jams * f, jams * self._flux(turn, fields, step))
            f = tf.where(way * (u - turn) > 0, extreme, f)
        return f

    def demand_or_supply(
        self, way: int, inside: Columns, step: Step
    ) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        u, f = inside[:2]
        forward = u >= -_BACKWARD * step.numbers["units"][0]
        if self.shape.jams > 0:
            return self._most(inside, -way, step), lambda _: forward
        if way > 0:
            return tf.zeros_like(
                f
            ) + UNLIMITED, lambda _: forward & (f >= -_BACKWARD * tf.reduce_max(tf.abs(f)))
        return f, lambda flux: forward & (tf.abs(flux - f) <= _BACKWARD * tf.abs(f) + self.film(step))

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        curve = self.any_state(inside[:1], step)
        return curve if waves else curve._replace(first=[], reached=lambda _: (inside[:1], inside[:1]))

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        outside = self._side(state[0], *self._parts(inside)[2:], step)
        return self.crossing(chosen(way > 0, outside, inside), chosen(way > 0, inside, outside), step)

    def at_end(self, side: int, inside: Columns, step: Step) -> Crossing:
        zero = tf.zeros_like(inside[0])
        if self.kinds[side] != "given":
            return Crossing([zero if self.kinds[side] == "wall" else inside[1]], zero, [])
        outside = self._side(zero + step.signals[f"end {side}"][0], *self._parts(inside)[2:], step)
        return self.crossing(*in_order(side, outside, inside), step)

    def advanced(self, state: Columns, moved: Columns, middle: Columns, step: Step) -> Columns:
        return self._above_zero(moved[0], super().advanced(state, moved, middle, step), step)

    def _above_zero(self, moved: Tensor, new: Columns, step: Step) -> Columns:
        """A sink that stops at zero, as seepage does, cannot take the state below zero."""
        if not self.forced:
            return new
        source = self.terms["source"].compiled.with_numbers(step.numbers["source"])
        at_zero = source.on_tensors([tf.zeros_like(moved), *step.cells["source"], *step.signals["source"]])[0]
        return [
            tf.where((at_zero >= step.cells["balanced"][0]) & (moved >= 0), tf.maximum(new[0], 0), new[0])
        ]

    def speeds(self, state: Columns, sides: Sides, step: Step) -> Tensor:
        chord, fields = _CHORD * step.numbers["units"][0], step.cells["flux high"]
        low, middle, high = (self._flux(state[0] + k * chord, fields, step) for k in (-1, 0, 1))
        speed = tf.maximum(tf.abs(high - middle), tf.abs(middle - low)) / chord
        if self.shape.convex:
            return speed
        # The flux may be steepest between a cell's two sides.
        (u, f, *_), (v, g, *_) = sides.low, sides.high
        f = self._flux(u, fields, step) if fields else f
        return tf.maximum(speed, tf.abs(g - f) / (tf.abs(v - u) + chord))

    def overshoots(self, old: Columns, moved: Columns, step: Step) -> Tensor | None:
        """In a uniform medium the fluxes make no new extremum. No few speeds ensure that for every flux."""
        if self.shape.convex or self.centre is not None:
            return None
        cells, (behind, here, ahead) = step.cells, (old[0][k : k - 4] for k in (1, 2, 3))
        low, high = tf.minimum(tf.minimum(behind, ahead), here), tf.maximum(tf.maximum(behind, ahead), here)
        found = tf.maximum(moved[0] - high, low - moved[0]) > _CHORD * step.numbers["units"][0]
        for first, second in zip(cells["flux low"], cells["flux high"], strict=True):
            found &= tf.equal(first, second)
        return found & tf.equal(cells["cut_low"] + cells["cut_high"], 0)
