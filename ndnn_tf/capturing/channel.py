"""The scheme for a channel of surveyed cross-sections: hydrostatic reconstruction in each face's section."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.channel_faces import TENSORS, Face, Side, Waves, place_of
from ndnn_tf.capturing.powers import inverse_cube_root
from ndnn_tf.capturing.scheme import Crossing, PortCurve, Scheme, Sides, Step, hll, in_order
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
from ndnn_tf.capturing.water import SHOOTING, after_friction, braked
from ndnn_tf.laws.channel import Channel
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales

_PLACES = 65  # At which the typical depth is measured.
_SLIGHT = 1e-5  # Of a depth or an area: the quotient of smaller differences would be mostly round-off.
_WIDEST = 16  # In widths of its cell. The drain limits what a wider face takes, as beside a film.


class _Cell(NamedTuple):
    """The water at a cell's centre. `widening` is the change of its area across the cell, at its depth."""

    depth: Tensor
    width: Tensor
    perimeter: Tensor
    wetting: Tensor
    widening: Tensor


class ChannelScheme(Scheme):
    """As in `WaterScheme`, pressure, bed and banks act on a cell as its area times the slope of its surface.

    The `middle` of a cell has its state, then its wetted perimeter and the area on which that slope acts.
    """

    has_bed = True

    def __init__(self, problem: Problem, scales: Scales) -> None:
        law = problem.law
        assert isinstance(law, Channel)
        super().__init__(problem, scales, law.added_source)
        del self.terms["flux"]
        self.law, self.survey = law, law.survey
        drag = law.coefficients["g"] * law.coefficients["manning"] ** 2
        self.rough, self.terms["drag"] = not drag.is_zero, Terms([drag], law.variables)

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, self.rough, self.law.quantities["h"]

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"g": [self.law.constant("g")], "depth": [self._typical[0]]}

    def cost(self) -> float:
        return 1e-9 * (130 + 8 * self.survey.block + 12 * self.forced) + self.terms["source"].cost

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """A depth, and the width of the surface at it."""
        place = self.survey.place(np.linspace(*self.problem.domain, _PLACES))
        water = self.survey.with_area(place, self.scales.state[0])
        return float(np.median(water.depth)), float(np.median(water["width"]))

    def bed(self, x: Array) -> Array:
        """As an area: about what a level surface loses. Cells have edges on its corners."""
        depth, width = self._typical
        return width * self.law.bed(x) - self.law.area(np.full(len(x), depth), x)

    def slope_beyond(self, x: float, state: Array, balanced: Array) -> tuple[float, Array]:
        """The section stays as it is there, so the slope stands for the banks' push too."""
        slope = float(self.survey.lowest[0][reach := self.survey.reach_at(np.array(x))])
        if state[0]:
            water = self.survey.with_area(self.survey.place(np.array(x)), state[0])
            push = water.change("moment") / self.survey.length(reach)
            slope += (balanced[1] / self.law.constant("g") - push) / state[0]
        return slope, balanced * (1, 0)

    def _in_cells(self, area: Tensor, cells: Cut) -> _Cell:
        water = self.survey.with_area(place_of(cells["section"]), tf.maximum(area, 0), TENSORS)
        measures = (water[name] for name in ("width", "perimeter", "wetting"))
        return _Cell(*stored([water.depth, *measures, water.change("area") * cells["reach share"]])[0])

    def _velocity(self, state: Columns, step: Step) -> Tensor:
        return state[1] / tf.maximum(state[0], self.film(step))

    def sides(self, state: Columns, step: Step) -> Sides:
        cells, (g,), film = step.cells, step.numbers["g"], self.film(step)
        wider = self._in_cells(state[0], cells.wider)
        smooth = [wider.depth, *stored([self._velocity(state, step)])[0], wider.depth + cells.wider["floor"]]
        dh, du, rise, dq = limited_changes([*smooth, state[1]], cells, step.slopes, one_sided=True)
        (h, u, level), state, cell = inner(smooth), inner(state), _Cell(*inner(wider))
        area, beds, width = state[0], cells["face beds"], tf.maximum(cell.width, TINY)
        # In deep water the surface and the discharge are smooth, however uneven the bed and the banks.
        shoots, fall = u * u * width >= SHOOTING**2 * g * area, beds[1] - beds[0]
        uneven = tf.abs(rise - fall) + tf.abs(beds[0] + beds[1] - 2 * cells["floor"]) + tf.abs(dh)
        deep = (uneven < h) & ~shoots
        dh = tf.where(deep, rise - fall, clipped(dh, -2 * h, 2 * h))
        rise = tf.where(shoots, fall + dh, rise)
        da = clipped(width * dh + cell.widening, -2 * area, 2 * area)
        du, dq = chosen(deep, [(dq - u * da) / tf.maximum(area, film), dq], [du, u * da + area * du])
        ((dh, du, dq, rise, deep),) = stored([dh, du, dq, rise, deep])

        ratio = step.dt / 2 * cells["per_width"]
        later, velocity = tf.maximum(area - ratio * dq, 0), u - ratio * (u * du + g * rise)
        if self.forced:
            middle = self.relaxed(state, [later, later * velocity], state, step, whole=False)
            later, velocity = middle[0], self._velocity(middle, step)
        deeper = clipped((later - area) / width, -h, h)
        perimeter = cell.perimeter + clipped(cell.wetting * deeper, -cell.perimeter / 2, cell.perimeter)
        if self.rough:
            velocity = braked(velocity, step.dt / 2 * later * self._drag(later, perimeter, step))
        ((later, velocity, deeper, perimeter),) = stored([later, velocity, deeper, perimeter])
        depth, level = h + deeper, level + deeper
        limited = clipped(dh, -2 * depth, 2 * depth)
        rise += limited - dh
        most = 2 * tf.abs(velocity) + tf.sqrt(g * area / width)

        def side(k: float, bed: Tensor, position: Tensor) -> Columns:
            """In the order of a `Side`."""
            surface = level + k * rise
            at_face = chosen(
                deep,
                [tf.maximum(surface - bed, 0), later * velocity + k * dq, most],
                [depth + k * limited, velocity + k * du, number(0)],
            )
            return [surface, width, *at_face, position]

        middle = [later, later * velocity, perimeter, self._mean_area(later, depth, limited, cells)]
        return Sides(
            side(-0.5, beds[0], cells["low section"]), side(0.5, beds[1], cells["high section"]), middle
        )

    def _mean_area(self, area: Tensor, depth: Tensor, change: Tensor, cells: Cut) -> Tensor:
        """Over the depths in a cell. Only this mean conserves momentum, and so gives a bore its speed."""
        (ends,) = stored([tf.maximum(depth + change * np.array([[-0.5], [0.5]]), 0)])[0]
        (moments,) = stored([self.survey.at_depth(place_of(cells["section"]), ends, TENSORS)["moment"]])[0]
        return tf.where(tf.abs(change) > _SLIGHT * depth, (moments[1] - moments[0]) / change, area)

    def _drag(self, area: Tensor, perimeter: Tensor, step: Step) -> Tensor:
        """The friction on the discharge, over its square."""
        area = tf.maximum(area, self.film(step))
        # No section has less perimeter than half a circle, even in a cell that was dry a moment ago.
        radius = tf.minimum(area / tf.maximum(perimeter, TINY), tf.sqrt(area / (2 * np.pi)))
        coefficient = self.evaluated("drag", [area, area], step.cells["drag"], step)[0][0]
        return coefficient * tf.square(tf.square(inverse_cube_root(radius))) / area

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        (g,), film, sides = step.numbers["g"], self.film(step), (Side(*left), Side(*right))
        top = tf.maximum(*(side.level - side.depth for side in sides))
        both = Side(*map(tf.stack, zip(*sides, strict=True)))
        (depths,) = stored([clipped(both.level - top, number(0), both.depth)])[0]
        found = Face.of(self.survey.at_depth(place_of(sides[0].position), depths, TENSORS), both, g, film)
        first, second = faces = [Face(*(part[k] for part in found)) for k in (0, 1)]
        wider, total = second.area - first.area, second.area + first.area
        spread = (second.moment - first.moment) / wider
        celerity = tf.where(tf.abs(wider) > _SLIGHT * total, tf.sqrt(g * tf.abs(spread)), first.celerity)
        weights = tf.sqrt(first.area), tf.sqrt(second.area)
        mean = (weights[0] * first.velocity + weights[1] * second.velocity) / tf.maximum(sum(weights), TINY)
        # Over a flood plain the waves slow down with depth, so either side may have the faster ones.
        slowest = tf.minimum(tf.minimum(*(each.velocity - each.celerity for each in faces)), mean - celerity)
        fastest = tf.maximum(tf.maximum(*(each.velocity + each.celerity for each in faces)), mean + celerity)
        ((slowest, fastest),) = stored([slowest, fastest])
        flux = hll([each.state for each in faces], [each.flux(g) for each in faces], slowest, fastest)
        speed = tf.maximum(tf.maximum(fastest, -slowest), tf.maximum(*map(_pace, faces, sides)))
        return Crossing(flux, speed, [g * first.moment, -g * second.moment])

    def outer_speeds(self, state: Columns, cells: Cut, step: Step) -> Columns:
        u, width = self._velocity(state, step), self._in_cells(state[0], cells).width
        celerity = tf.sqrt(step.numbers["g"][0] * state[0] / tf.maximum(width, TINY))
        return [u - celerity, u + celerity]

    def jumps(self, state: Columns, cells: Cut) -> Columns:
        cell = self._in_cells(state[0], cells)
        wider, dq, rise = super().jumps([*state, cell.depth + cells["floor"]], cells)
        higher = rise * tf.maximum(cell.width[1:], cell.width[:-1])  # No water is drawn up a bank.
        return [clipped(wider, tf.minimum(higher, 0), tf.maximum(higher, 0)), dq]

    def forces(self, sides: Sides, step: Step) -> Tensor:
        return -step.numbers["g"][0] * sides.middle[3] * (Side(*sides.high).level - Side(*sides.low).level)

    def _waves(self, way: Tensor, inside: Columns, step: Step) -> Waves:
        (g,), (unit,) = step.numbers["g"], step.numbers["depth"]
        return Waves.into(self.survey, Side(*inside), way, g, self.film(step), unit)

    def at_end(self, side: int, inside: Columns, step: Step) -> Crossing:
        kind, way = self.kinds[side], number(1 - 2 * side) + 0 * inside[0]
        if kind in ("wall", "open"):
            own = Side(*inside)
            outside = [*own._replace(flow=-own.flow)] if kind == "wall" else inside
            return self.crossing(*in_order(side, outside, inside), step)
        waves, given = (
            self._waves(way, inside, step),
            [0 * way + each for each in step.signals[f"end {side}"]],
        )
        if kind == "given":
            face = waves.from_outside(given[0], way * self._velocity(given, step))
        else:
            face = (
                waves.with_area(given[0]) if self.names[side] == ("A",) else waves.with_flow(way * given[0])
            )
        crossing = self._through(way, waves, face)
        return crossing._replace(pushes=[waves.g * waves.inside.moment, -waves.g * waves.inside.moment])

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        """One wave is measured by the depth at the node, which may lie below that at the port."""
        curve = self._waves(way, inside, step)
        if waves == self.size:
            area, discharge = curve.inside.state
            return self.any_state([tf.maximum(area, self.film(step)), way * discharge], step)

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            area, discharge = curve.with_depth(depth := curve.unit * amounts[0]).state
            return [curve.signed_area(depth), way * discharge], [area, way * discharge]

        return PortCurve([curve.first], reached, curve.inside.velocity <= 0)

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        curve, velocity = self._waves(way, inside, step), way * self._velocity(state, step)
        face = (curve.from_outside if waves == self.size else curve.standing)(state[0], velocity)
        return self._through(way, curve, face)

    def _through(self, way: Tensor, waves: Waves, face: Face) -> Crossing:
        mass, momentum = face.flux(waves.g)
        speed = tf.maximum(_pace(waves.inside, waves.side), tf.abs(face.velocity) + face.celerity)
        return Crossing([way * mass, momentum], speed, [-way * waves.g * waves.inside.moment])

    def advanced(self, state: Columns, moved: Columns, middle: Columns, step: Step) -> Columns:
        area, discharge = super().advanced(state, moved, middle[:2], step)
        if not self.rough:
            return [area, discharge]
        ((drag,),) = stored([step.dt * self._drag((state[0] + area) / 2, middle[2], step)])
        return [area, after_friction(state[1], discharge, drag)]


def _pace(face: Face, side: Side) -> Tensor:
    """The speed that limits a step. A face that is wider than its cell fills that cell the faster."""
    ratio = clipped(face.width / side.width, number(1), number(_WIDEST))
    return tf.abs(face.velocity) + face.celerity * (1 + ratio) / 2
