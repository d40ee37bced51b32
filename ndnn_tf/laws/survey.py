"""The geometry of a channel from its cross-sections, on arrays and on tensors.

Between two sections, the area and the wetted perimeter at each depth above the lowest level are linear in x.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ndnn_tf.numerics.arrays import Array, Tensor

# Each measure of the water in a section, and its derivative by the depth. The moment is that of the area
# about the surface, and the width is the surface's.
RATES = {
    "moment": "area",
    "area": "width",
    "width": "flare",
    "flare": None,
    "perimeter": "wetting",
    "wetting": None,
}
_COLUMNS = ("depth", *RATES, *(f"{name} change" for name in RATES))
_EVEN, _ABOVE = 41, 1.25 ** np.arange(1, 11)  # Depths up to a section's top, and in heights of that.
_TINY, _NEVER = 1e-200, 1e200


class Backend(NamedTuple):
    """The operations that differ between arrays and tensors. `xp` is NumPy or TensorFlow.

    `take` picks rows. `count` sums truth values along the last axis, and `columns` parts that axis.
    """

    xp: Any
    take: Callable[[Array, Tensor], Tensor]
    count: Callable[[Tensor], Tensor]
    columns: Callable[[Tensor], Sequence[Tensor]]


ARRAYS = Backend(
    np,
    lambda table, rows: table.take(rows, axis=0),
    lambda truths: truths.sum(axis=-1),
    lambda rows: [*np.moveaxis(rows, -1, 0)],
)


def on_tensors(kept: Callable[[Tensor], Tensor] = lambda value: value) -> Backend:
    """`kept` may mark a value as one to compute only once."""
    from ndnn_tf.backend import tf

    return Backend(
        tf,
        lambda table, rows: kept(tf.gather(table, rows)),
        lambda truths: tf.reduce_sum(tf.cast(truths, tf.int32), -1),
        lambda rows: tf.unstack(rows, axis=-1),
    )


class Place(NamedTuple):
    """The number of a `reach`, and the `share` of the way along it."""

    reach: Tensor
    share: Tensor


@dataclass(frozen=True, eq=False)
class Survey:
    """Section k is the rows of offset and level in `points` from `firsts[k]` to `firsts[k + 1]`.

    Each row of `reaches` has the x from which it holds, and the x and then the numbers of its two sections.
    If it is `divided`, the perimeter is that with which a whole section conveys as much as its strips do.
    """

    reaches: Array
    firsts: Array
    points: Array
    divided: bool = False

    @staticmethod
    def through(places: Array, sections: Sequence[Array]) -> "Survey":
        numbers = np.arange(len(places))
        reaches = np.column_stack([places[:-1], places[:-1], places[1:], numbers[:-1], numbers[1:]])
        return Survey(reaches, np.cumsum([0.0, *map(len, sections)]), np.concatenate(sections))

    @staticmethod
    def end_to_end(surveys: Sequence["Survey"], starts: Array, lengths: Sequence[float]) -> "Survey":
        """Each from 0 to its length, moved to its start."""
        reaches, firsts, points = [], [0.0], []
        for survey, start, length in zip(surveys, starts, lengths, strict=True):
            own = survey.reaches[(survey.reaches[:, 2] > 0) & (survey.reaches[:, 1] < length)]
            reaches.append(own + np.repeat([start, len(firsts) - 1], [3, 2]))
            reaches[-1][0, 0] = start
            firsts += [*(firsts[-1] + survey.firsts[1:])]
            points.append(survey.points)
        return Survey(np.concatenate(reaches), np.array(firsts), np.concatenate(points))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.reaches[0, 0]), float(self.reaches[-1, 2])

    @property
    def joints(self) -> Array:
        return self.reaches[1:, 0]

    @cached_property
    def lowest(self) -> tuple[Array, Array]:
        """By reach: the slope of the lowest level, and that level where the reach begins to hold."""
        levels = np.minimum.reduceat(self.points[:, 1], self.firsts[:-1].astype(int))
        (start, low, high), (first, second) = self.reaches.T[:3], levels[self.reaches.T[3:].astype(int)]
        slopes = (second - first) / (high - low)
        return slopes, first + slopes * (start - low)

    @cached_property
    def _table(self) -> Array:
        """(reaches, blocks, rows of a block, columns). A row holds from its depth up to the next one's.

        A search picks a block and then a row, which is much quicker in a compiled step than halving.
        """
        sections = [
            _measured(each, self.divided) for each in np.split(self.points, self.firsts[1:-1].astype(int))
        ]
        pairs = [[sections[k] for k in numbers] for numbers in self.reaches[:, 3:].astype(int)]
        levels = [np.union1d(*(each["depth"] for each in pair)) for pair in pairs]
        side = math.isqrt(max(2, *map(len, levels)) - 1) + 1
        table = np.full((len(pairs), side * side, len(_COLUMNS)), _NEVER)
        for rows, pair, depths in zip(table, pairs, levels, strict=True):
            first, second = (_at_depths(each, depths) for each in pair)
            rows[: len(depths)] = np.column_stack([depths, first, second - first])
        return table.reshape(len(pairs), side, side, -1)

    @cached_property
    def _keys(self) -> dict[str, list[Array]]:
        """Of the columns that are searched: the start of each block, and of each row, but for the first."""
        columns = {name: self._table[..., _COLUMNS.index(name)] for name in ("depth", "area", "area change")}
        by_level = {name: (own[..., 0], own.reshape(-1, self.block)) for name, own in columns.items()}
        return {name: [keys[:, 1:].copy() for keys in both] for name, both in by_level.items()}

    @property
    def block(self) -> int:
        """The number of rows in one."""
        return int(self._table.shape[1])

    def reach_at(self, x: Array) -> Array:
        return np.searchsorted(self.joints, x, side="right")

    def place(self, x: Tensor, reach: Tensor | None = None, backend: Backend = ARRAYS) -> Place:
        reach = self.reach_at(x) if reach is None else reach
        return Place(reach, (x - backend.take(self.reaches[:, 1], reach)) / self.length(reach, backend))

    def length(self, reach: Tensor, backend: Backend = ARRAYS) -> Tensor:
        return backend.take(self.reaches[:, 2] - self.reaches[:, 1], reach)

    def widest(self, place: Place, backend: Backend = ARRAYS) -> Tensor:
        """The width between the walls."""
        spans = self.points[self.firsts[1:].astype(int) - 1, 0] - self.points[self.firsts[:-1].astype(int), 0]
        first, second = (backend.take(own, place.reach) for own in spans[self.reaches.T[3:].astype(int)])
        return first + place.share * (second - first)

    def at_depth(self, place: Place, depth: Tensor, backend: Backend = ARRAYS) -> "Water":
        """At a depth of zero or more."""
        water = self._water(place, lambda column: column("depth"), depth, backend)
        return replace(water, rise=depth - water.entries["depth"])

    def with_area(self, place: Place, area: Tensor, backend: Backend = ARRAYS) -> "Water":
        """With an area of zero or more."""
        xp, share = backend.xp, _column(place.share)
        water = self._water(
            place, lambda column: column("area") + share * column("area change"), area, backend
        )
        more, width = area - water.base("area"), water.base("width")
        root = xp.sqrt(xp.abs(width * width + 2 * water.base("flare") * more))
        return replace(water, rise=2 * more / xp.maximum(width + root, _TINY))

    def _water(
        self, place: Place, key: Callable[[Callable[[str], Tensor]], Tensor], value: Tensor, backend: Backend
    ) -> "Water":
        """At the last row whose `key`, which is made of columns, is at most the `value`."""
        row, value = place.reach, _column(value)
        for level in (0, 1):
            keys = key(lambda name, level=level, row=row: backend.take(self._keys[name][level], row))  # type: ignore[misc]
            row = row * self.block + backend.count(keys <= value)
        entries = backend.columns(backend.take(self._table.reshape(-1, len(_COLUMNS)), row))
        return Water(row, dict(zip(_COLUMNS, entries, strict=True)), place.share, 0.0, {})


@dataclass(frozen=True, eq=False)
class Water:
    """The water in a section, whose surface has this `rise` above the `row` with these `entries`."""

    row: Tensor
    entries: dict[str, Tensor]
    share: Tensor
    rise: Tensor
    _bases: dict[str, Tensor]

    @property
    def depth(self) -> Tensor:
        return self.entries["depth"] + self.rise

    def base(self, name: str) -> Tensor:
        """A measure at the row's own depth."""
        if name not in self._bases:
            self._bases[name] = self.entries[name] + self.share * self.entries[f"{name} change"]
        return self._bases[name]

    def __getitem__(self, name: str) -> Tensor:
        """One of the measures in `RATES`."""
        return _taylor(name, self.base, self.rise)

    def change(self, name: str) -> Tensor:
        """Of a measure at this depth, over the whole reach."""
        return _taylor(name, lambda key: self.entries[f"{key} change"], self.rise)


def _column(values: Tensor) -> Tensor:
    return (np.asarray(values) if isinstance(values, float) else values)[..., None]


def _taylor(name: str, measure: Callable[[str], Tensor], rise: Tensor, order: int = 1) -> Tensor:
    if (rate := RATES[name]) is None:
        return measure(name)
    return measure(name) + (rise / order if order > 1 else rise) * _taylor(rate, measure, rise, order + 1)


def _at_depths(table: dict[str, Array], depths: Array) -> Array:
    rows = np.searchsorted(table["depth"], depths, side="right") - 1
    rises = depths - table["depth"][rows]
    return np.column_stack([_taylor(name, lambda key: table[key][rows], rises) for name in RATES])


def _measured(points: Array, divided: bool) -> dict[str, Array]:
    """One section's measures just above each of its points. Walls rise from its ends."""
    heights, spans = points[:, 1] - points[:, 1].min(), np.diff(points[:, 0])
    depths, lows, rises = np.unique(heights), np.minimum(heights[1:], heights[:-1]), np.abs(np.diff(heights))
    depths = _with_more(depths, spans.sum()) if divided else depths
    above, lengths = depths[:, None] - lows, np.hypot(spans, rises)
    per_rise = np.divide(1, rises, out=np.zeros_like(rises), where=rises > 0)
    wet = np.where(above >= rises, 1, np.maximum(above, 0) * per_rise)
    rates, walls = ((above >= 0) & (above < rises)) * per_rise, depths[:, None] - heights[[0, -1]]
    table = {
        "depth": depths,
        "width": wet @ spans,
        "flare": rates @ spans,
        "perimeter": wet @ lengths + np.maximum(walls, 0).sum(axis=1),
        "wetting": rates @ lengths + (walls >= 0).sum(axis=1),
    }
    for name in ("area", "moment"):
        table[name] = np.zeros(len(depths))
        table[name][1:] = np.cumsum(_taylor(name, lambda key: table[key][:-1], np.diff(depths)))
    if divided:
        areas = wet * spans * (above - wet * rises / 2)
        perimeters = np.column_stack([np.maximum(walls[:, 0], 0), wet * lengths, np.maximum(walls[:, 1], 0)])
        conveyance = _conveyed(areas, perimeters, spans, np.concatenate([[-1], np.diff(heights), [1]]))
        table["perimeter"][1:] = table["area"][1:] ** 2.5 / conveyance[1:] ** 1.5
        slopes = np.diff(table["perimeter"]) / np.diff(depths)
        table["wetting"] = np.append(slopes, max(slopes[-1], 0))
    return table


def _with_more(depths: Array, width: float) -> Array:
    """Depths enough for straight lines to follow a divided section's perimeter, also far above its banks."""
    top = depths[-1] or width / _EVEN
    return np.union1d(depths, top * np.append(np.linspace(0, 1, _EVEN), _ABOVE))


def _conveyed(areas: Array, perimeters: Array, spans: Array, rises: Array) -> Array:
    """The sum of A^(5/3) / P^(2/3) over the strips between points, by depth.

    The `perimeters` and `rises` include the walls at the ends. A wall rubs on the strip at its foot.
    """
    strips, numbers = np.flatnonzero(spans) + 1, np.arange(len(rises))
    owners = np.where(
        rises < 0, np.searchsorted(strips, numbers), np.searchsorted(strips, numbers, "right") - 1
    )
    rubbed = perimeters @ np.eye(len(strips))[owners.clip(0, len(strips) - 1)]
    own = np.maximum(areas[:, strips - 1], 0)
    return np.asarray((own ** (5 / 3) / np.maximum(rubbed, _TINY) ** (2 / 3)).sum(axis=1))
