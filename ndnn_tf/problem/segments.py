"""From data in any form that users may give to smooth segments of conserved variables."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES, PROBES, margin
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.curves import Curve, component, smooth_curves
from ndnn_tf.problem.piecewise import Piecewise, Sampled

if TYPE_CHECKING:
    from ndnn_tf.laws import Law

# A depth below this fraction of the largest is no water at all.
_DRY = 1e-12
# Breaks closer than this fraction of the interval are one break.
_THINNEST = 1e-11
# Data with no narrow feature that are the same at so many points are constant.
_GLANCE = 65


@dataclass(frozen=True)
class Segment:
    """`values` maps points (n,) to conserved variables (n, m), smoothly on the closed interval.

    `marks` are the ends of its narrow features.
    """

    start: float
    end: float
    values: Callable[[Array], Array]
    marks: tuple[float, ...] = ()

    def sample(self, count: int) -> tuple[Array, Array]:
        """Evenly spaced points, with both ends, and the values there."""
        points = np.linspace(self.start, self.end, count)
        return points, self.values(points)

    @cached_property
    def varies(self) -> bool:
        return bool(self.marks) or bool(np.ptp(self.sample(_GLANCE)[1], axis=0).any())


def constant_segment(start: float, end: float, state: Array) -> Segment:
    return Segment(start, end, lambda points: np.tile(state, (np.size(points), 1)))


def values_at(segments: Sequence[Segment], points: Array) -> Array:
    """The values (n, m) at rising points (n,). A point on a break takes the value to its right."""
    parts = np.split(points, np.searchsorted(points, [segment.start for segment in segments[1:]]))
    return np.concatenate(
        [each.values(part) for each, part in zip(segments, parts, strict=True) if len(part)]
    )


def build_segments(data: Any, law: Law, axis: str, start: float, end: float) -> tuple[Segment, ...]:
    """Smooth segments that cover the interval in order. `axis` is "x" or "t"."""
    segments = _Builder(law, axis, start, end).states(data, start, end)
    if len(segments) > MAX_PIECES:
        raise ProblemError(f"there are {len(segments)} smooth pieces; the limit is {MAX_PIECES}.")
    return tuple(segments)


def value_segments(data: Any, law: Law, end: float) -> tuple[tuple[str, ...], tuple[Segment, ...]]:
    """The names of the variables in `data`, which may be only some, and their values from t = 0 to `end`."""
    names = _named_in(data, law)
    return names, tuple(_Builder(law, "t", 0.0, end, names).states(data, 0.0, end))


def gives_some(data: Any, law: Law) -> bool:
    """Whether `data` name fewer variables than the law has."""
    return 0 < len(_named_in(data, law)) < law.size


def _named_in(data: Any, law: Law) -> tuple[str, ...]:
    if isinstance(data, Piecewise):
        return _named_in(data.pieces[0], law)
    return tuple(_spelt(data, law)) if isinstance(data, Mapping) else ()


def _spelt(data: Mapping[Any, Any], law: Law) -> dict[str, Any]:
    """The data under the names that the law gives its variables, whatever their letter case."""
    known = list(dict.fromkeys([*law.variables, *law.primitives]))
    given: dict[str, Any] = {}
    for key, entry in data.items():
        matches = [key] if key in known else [name for name in known if name.lower() == str(key).lower()]
        if len(matches) != 1:
            raise unknown("variable", key, known)
        if matches[0] in given:
            raise ProblemError(f"the variable {matches[0]} is given twice; drop one.")
        given[matches[0]] = entry
    return given


def largest_values(segments: Sequence[Segment]) -> Array:
    """The largest size of each conserved variable."""
    return np.max([np.abs(segment.sample(257)[1]).max(axis=0) for segment in segments], axis=0)


def admissible_segments(
    segments: Sequence[Segment], law: Law, axis: str, largest: Array, end: float = 0.0
) -> tuple[Segment, ...]:
    """The segments, checked against the law, with the nearly dry ones made exactly dry.

    Segments in t belong to the place `end`.
    """
    span = segments[-1].end - segments[0].start
    checked: list[Segment] = []
    previous_dry = False
    for segment in segments:
        count = max(257, int(PROBES * (segment.end - segment.start) / span))
        points, states = segment.sample(count)
        dry = law.can_dry and bool(np.abs(states[:, 0]).max() <= _DRY * largest[0])
        if dry:
            _require_empty(points, states, law, axis, largest)
            start = checked.pop().start if previous_dry else segment.start
            segment = constant_segment(start, segment.end, np.zeros(law.size))
        else:
            if law.can_dry:
                segment = _without_rounded_shores(segment, states, largest)
                states = segment.values(points)
            place = (points, 0.0) if axis == "x" else (end, points)
            law.at(*place).require_admissible(states, _place(axis, points))
        checked.append(segment)
        previous_dry = dry
    return tuple(checked)


def _place(axis: str, points: Array) -> Callable[[int], str]:
    return lambda index: f"{axis} = {points[index]:.6g}"


def _require_empty(points: Array, states: Array, law: Law, axis: str, largest: Array) -> None:
    left_over = np.abs(states) > 1e3 * _DRY * np.maximum(largest, largest[0] ** 1.5 * (law.size == 2))
    if left_over.any():
        row, column = np.argwhere(left_over)[0]
        raise ProblemError(
            f"{law.variables[0]} is zero at {axis} = {points[row]:.6g}, as on a dry bed or in a vacuum, but "
            f"{law.variables[column]} there is {states[row, column]:.6g}. Make it 0, or make "
            f"{law.variables[0]} positive."
        )


def _without_rounded_shores(segment: Segment, states: Array, largest: Array) -> Segment:
    """Where water thins out to nothing, rounding must not make its depth negative."""
    noise = _DRY * largest
    if np.all(states[:, 0] > noise[0]):
        return segment

    def values(points: Array) -> Array:
        result = segment.values(points)
        result[(result[:, 0] <= 0) & np.all(np.abs(result) <= noise, axis=1)] = 0
        return result

    return replace(segment, values=values)


@dataclass(frozen=True)
class _State:
    curves: tuple[Curve, ...]
    to_conserved: Callable[[Array], Array] | None

    def __call__(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        state = np.stack([curve(points.ravel()) for curve in self.curves], axis=-1)
        if self.to_conserved is not None:
            state = np.array(self.to_conserved(state))
        return state.reshape(*points.shape, len(self.curves))


@dataclass(frozen=True)
class _Builder:
    law: Law
    axis: str
    start: float
    end: float
    some: tuple[str, ...] = ()  # The names wanted, if not a whole state's.

    @property
    def thinnest(self) -> float:
        return max(_THINNEST * (self.end - self.start), 16 * margin(self.start, self.end))

    def states(self, data: Any, start: float, end: float) -> list[Segment]:
        if isinstance(data, Piecewise):
            return [segment for part in self._parts(data, start, end) for segment in self.states(*part)]
        names, entries = self._by_variable(data)
        columns: list[list[Curve]] = []
        edges: list[float] = []
        for name, entry in zip(names, entries, strict=True):
            with within(name):
                columns.append(self._curves(entry, start, end, edges))
            edges += [curve.start for curve in columns[-1][1:]]
        cuts = [start]
        for edge in sorted(edges):
            if min(edge - cuts[-1], end - edge) > self.thinnest:
                cuts.append(edge)
        convert = None if names in (self.law.variables, self.some) else self.law.to_conserved
        return [_segment(columns, low, high, convert) for low, high in pairwise([*cuts, end])]

    def _curves(self, data: Any, start: float, end: float, suspects: Sequence[float]) -> list[Curve]:
        if isinstance(data, tuple) and len(data) == 1:
            data = data[0]
        if not isinstance(data, Piecewise):
            return smooth_curves(data, self.axis, start, end, suspects)
        return [curve for part in self._parts(data, start, end) for curve in self._curves(*part, suspects)]

    def _parts(self, data: Piecewise, start: float, end: float) -> list[tuple[Any, float, float]]:
        """Each piece that reaches into the interval, with its share of it."""
        if not isinstance(data, Sampled):
            self._require_sound(data.breaks)
        inner = [point for point in data.breaks if start + self.thinnest < point < end - self.thinnest]
        return [
            (data.pieces[bisect_right(data.breaks, (low + high) / 2)], low, high)
            for low, high in pairwise([start, *inner, end])
        ]

    def _require_sound(self, breaks: Sequence[float]) -> None:
        for point in breaks:
            # A schedule may run on past t_end, but a break outside the domain is a slip.
            if point <= self.start or (point >= self.end and self.axis == "x"):
                raise ProblemError(
                    f"the break at {self.axis} = {point:.12g} is not inside"
                    f" ({self.start:.12g}, {self.end:.12g}). List only the points between pieces."
                )
        for before, after in pairwise(breaks):
            if after - before <= self.thinnest:
                raise ProblemError(
                    f"the breaks {before!r} and {after!r} are too close to tell apart; drop one."
                )

    def _by_variable(self, data: Any) -> tuple[tuple[str, ...], Sequence[Any]]:
        """The names of the variables given, in the law's order, and the data of each."""
        names, size = tuple(self.law.variables), self.law.size
        if isinstance(data, Mapping):
            return self._by_name(data)
        if self.some:
            raise ProblemError(f"expected {', '.join(self.some)} by name in every piece, got {shown(data)}.")
        if isinstance(data, np.ndarray):
            data = data.tolist()
        if isinstance(data, list | tuple):
            if len(data) == size:
                return names, data
        elif size == 1:
            return names, [data]
        elif callable(data):
            return names, [component(data, index, size) for index in range(size)]
        raise ProblemError(
            f"expected an entry for each variable ({', '.join(names)}), in a list or dict, got {shown(data)}."
            " For data in pieces use Piecewise, and for samples Piecewise.from_samples."
        )

    def _by_name(self, data: Mapping[Any, Any]) -> tuple[tuple[str, ...], Sequence[Any]]:
        choices = [self.some] if self.some else [*dict.fromkeys([self.law.variables, self.law.primitives])]
        given = _spelt(data, self.law)
        for names in choices:
            if set(names) == set(given):
                return names, [given[name] for name in names]
        wanted = " or ".join(f"({', '.join(names)})" for names in choices)
        raise ProblemError(f"expected the variables {wanted}, got ({', '.join(given)}).")


def _segment(
    columns: Sequence[Sequence[Curve]], low: float, high: float, convert: Callable[[Array], Array] | None
) -> Segment:
    curves = tuple(_at(column, (low + high) / 2) for column in columns)
    marks = sorted({mark for curve in curves for mark in curve.marks if low < mark < high})
    return Segment(low, high, _State(curves, convert), tuple(marks))


def _at(curves: Sequence[Curve], point: float) -> Curve:
    return curves[bisect_right(curves, point, key=lambda curve: curve.start) - 1]
