"""The water at a face of a channel's cells, and the states to which a wave from an end or a node can lead."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.scheme import first_depth
from ndnn_tf.capturing.stencils import TINY, Columns, chosen, clipped, number, stored
from ndnn_tf.laws.survey import Place, Survey, Water, on_tensors
from ndnn_tf.numerics.arrays import Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes

TENSORS = on_tensors(lambda value: stored([value])[0][0])

_FAN_NODES = gauss_nodes(4)
_RUNGS = 2.0 ** np.arange(-20, 5, 0.5)  # In units of depth.
_LADDER = np.concatenate([-_RUNGS[_RUNGS <= 1][::-1], [0], _RUNGS])[:, None]
_FIRST_FILM = 1e-9  # Of the typical depth: where a search begins beside a dry cell.


class Side(NamedTuple):
    """Of a cell with this `width`. The `flow` is the velocity, or if that has a `bound`, the discharge."""

    level: Tensor
    width: Tensor
    depth: Tensor
    flow: Tensor
    bound: Tensor
    position: Tensor


def place_of(position: Tensor) -> Place:
    """From the number of a reach plus half the share of the way along it."""
    reach = tf.floor(position + 0.25)
    return Place(tf.cast(reach, tf.int32), 2 * (position - reach))


class Face(NamedTuple):
    """Water in a face's own section."""

    area: Tensor
    width: Tensor
    moment: Tensor
    celerity: Tensor
    velocity: Tensor

    @staticmethod
    def still(water: Water, g: Tensor) -> "Face":
        ((area, width, moment),) = stored([water[name] for name in ("area", "width", "moment")])
        return Face(area, width, moment, tf.sqrt(g * area / tf.maximum(width, TINY)), 0 * area)

    @staticmethod
    def of(water: Water, side: Side, g: Tensor, film: Tensor) -> "Face":
        face = Face.still(water, g)
        velocity = clipped(side.flow / tf.maximum(face.area, film), -side.bound, side.bound)
        return face._replace(velocity=stored([tf.where(side.bound > 0, velocity, side.flow)])[0][0])

    @property
    def state(self) -> Columns:
        return [self.area, self.area * self.velocity]

    def flux(self, g: Tensor) -> Columns:
        return [self.area * self.velocity, self.area * self.velocity**2 + g * self.moment]


@dataclass(frozen=True, eq=False)
class Waves:
    """Into the water `inside`, mirrored so that they run to the right. `unit` is a depth."""

    survey: Survey
    side: Side
    place: Place
    inside: Face
    g: Tensor
    film: Tensor
    unit: Tensor

    @staticmethod
    def into(survey: Survey, side: Side, way: Tensor, g: Tensor, film: Tensor, unit: Tensor) -> "Waves":
        place = place_of(side.position)
        face = Face.of(survey.at_depth(place, side.depth, TENSORS), side, g, film)
        inside = face._replace(velocity=way * face.velocity)
        return Waves(survey, side, place, inside, g, film, tf.maximum(unit, side.depth))

    @property
    def first(self) -> Tensor:
        """In units: the depth at which a search begins."""
        froude = -self.inside.velocity / tf.maximum(self.inside.celerity, tf.sqrt(self.g * self._film_depth))
        return tf.maximum(self.side.depth, self._film_depth) * first_depth(froude) / self.unit

    @property
    def _film_depth(self) -> Tensor:
        return _FIRST_FILM * self.unit

    def _at(self, depth: Tensor) -> Face:
        return Face.still(self.survey.at_depth(self.place, tf.maximum(depth, 0), TENSORS), self.g)

    def _holding(self, area: Tensor) -> Water:
        return self.survey.with_area(self.place, tf.maximum(area, 0), TENSORS)

    def signed_area(self, depth: Tensor) -> Tensor:
        """As a node's formulas read it: below the bed, with the section's whole width."""
        return self._at(depth).area + tf.minimum(depth, 0) * self.survey.widest(self.place, TENSORS)

    def standing(self, area: Tensor, velocity: Tensor) -> Face:
        return Face.still(self._holding(area), self.g)._replace(velocity=velocity)

    def _gain(self, old: Face, new: Face) -> Tensor:
        """Of the velocity, across a bore. A weak fan is much the same, and the cell takes up a strong one."""
        wider, both = new.area - old.area, tf.maximum(new.area, self.film) * tf.maximum(old.area, self.film)
        return tf.sign(wider) * tf.sqrt(self.g * tf.abs((new.moment - old.moment) * wider) / both)

    def with_depth(self, depth: Tensor) -> Face:
        """What a node's depth leaves at the face: a flow that is critical at most, or sweeps waves out."""
        inside, u, c = self.inside, self.inside.velocity, self.inside.celerity
        # About; and exactly once the cell's own flow is critical.
        critical = self.side.depth - c * tf.maximum(u + c, 0) / (2 * self.g)
        face = self._at(tf.maximum(depth, critical))
        face = face._replace(velocity=tf.minimum(u + self._gain(inside, face), face.celerity))
        return Face(*chosen((u + c > 0) | (face.state[1] > inside.state[1]), face, inside))

    def with_area(self, area: Tensor) -> Face:
        return self.with_depth(self._holding(area).depth)

    def with_flow(self, discharge: Tensor) -> Face:
        """Of an outflow, no more leaves than the critical flow."""
        face, met = self._root(lambda _, face: face.state[1] - discharge)
        return face._replace(
            velocity=tf.where(met, discharge / tf.maximum(face.area, self.film), face.velocity)
        )

    def from_outside(self, area: Tensor, velocity: Tensor) -> Face:
        """With a body of water beyond the face."""
        water = self._holding(area)
        outside = Face.still(water, self.g)._replace(velocity=velocity)

        def miss(depth: Tensor, face: Face) -> Tensor:
            bore, fan = self._gain(outside, self._at(depth)), self._across_fan(water.depth, depth)
            return tf.where(
                area > self.film,
                face.velocity - velocity + tf.where(depth > water.depth, bore, fan),
                number(0),
            )

        face = self._root(miss)[0]
        swept = (velocity > outside.celerity) & ((face.area <= area) | (face.state[1] > outside.state[1]))
        return Face(*chosen(swept, outside, face))

    def _across_fan(self, first: Tensor, second: Tensor) -> Tensor:
        """The integral of g over the celerity between two depths, which is smooth in their square roots."""
        low, span = tf.sqrt(first), tf.sqrt(second) - tf.sqrt(first)
        roots = low + span * _FAN_NODES[0][:, None, None]
        values = 2 * self.g * roots / tf.maximum(self._at(roots * roots).celerity, TINY)
        return span * tf.reduce_sum(values * _FAN_NODES[1][:, None, None], 0)

    def _root(self, miss: Callable[[Tensor, Face], Tensor]) -> tuple[Face, Tensor]:
        """The face at the depth that zeroes the rising `miss`, or else the shallowest; and whether it does.

        All of a ladder of depths is tried at once. Its rungs crowd on the cell's own depth, which takes up
        any wave that lasts.
        """
        depths = tf.maximum(self.side.depth + self.unit * _LADDER, 0)
        faces = self.with_depth(depths)
        ((misses,),) = stored([miss(depths, faces)])
        rungs = np.arange(len(_LADDER), dtype=float)[:, None]
        below = tf.reduce_max(tf.where(misses < 0, rungs + 1, number(0)), 0)
        low, high = (
            tf.reduce_sum(tf.where(tf.equal(below - k, rungs), misses, number(0)), 0) for k in (1, 0)
        )
        root = tf.minimum(
            below - tf.where(below > 0, high / tf.maximum(high - low, TINY), number(0)), rungs[-1]
        )
        weights = tf.maximum(1 - tf.abs(rungs - root), 0)
        return Face(*tf.unstack(tf.reduce_sum(weights * tf.stack(faces), 1))), below > 0
