"""Reading data in any form that users may give, and cutting them into smooth pieces of whole states."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_SEARCHED, clearance, margin
from ndnn_tf.messages import known_as, shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.bundles import Member
from ndnn_tf.problem.checked import component
from ndnn_tf.problem.curves import Curves, chained, levels, sampled_curves, smooth_curves
from ndnn_tf.problem.joining import Joined
from ndnn_tf.problem.piecewise import Piecewise

if TYPE_CHECKING:
    from ndnn_tf.laws import Law

# Breaks closer than this fraction of the interval are one break.
_THINNEST = 1e-11

Part = tuple[Any, float, float]  # Data, with the start and the end of their interval.
Smooth = tuple[float, float, Member, tuple[float, ...]]  # The fields of a `Segment`.


def spelt(data: Mapping[Any, Any], law: Law) -> dict[str, Any]:
    """The dict with its keys respelt as the law's variable names, whatever their letter case."""
    known = law.state_names
    given: dict[str, Any] = {}
    for key, entry in data.items():
        if (name := known_as("variable", key, known)) in given:
            raise ProblemError(f"the variable {name} is given twice; drop one.")
        given[name] = entry
    return given


@dataclass(frozen=True, eq=False)
class _States:
    """Whole states for many pieces. `pieces[c][k]` is the curve of column c that piece k uses."""

    columns: Sequence[Curves]
    pieces: Sequence[Array]
    to_conserved: Callable[[Array, Array], Array] | None  # From values and their points.

    def __call__(self, points: Array, index: Any) -> Array:
        pairs = zip(self.columns, self.pieces, strict=True)
        states = np.stack([column.function(points, own[index]) for column, own in pairs], axis=-1)
        return states if self.to_conserved is None else np.array(self.to_conserved(states, points))


@dataclass(frozen=True)
class Reader:
    """Reads data along `axis`, which is "x" or "t", for the interval from `start` to `end`."""

    law: Law
    axis: str
    start: float
    end: float
    some: tuple[str, ...] = ()  # The names wanted, if not a whole state's.
    named: bool = True  # Whether messages name the variable.
    origin: float = 0.0  # On the law's line: the place of data in t, or that from which x is counted.

    @property
    def thinnest(self) -> float:
        return max(_THINNEST * (self.end - self.start), 16 * margin(self.start, self.end))

    def states(self, data: Any, start: float, end: float) -> list[Smooth]:
        """The data from `start` to `end` as smooth pieces, each with the fields of a `Segment`."""
        if isinstance(data, Piecewise):
            return list(self._piecewise_states(data, start, end))
        names, entries = self._by_variable(data)
        columns: list[Curves] = []
        edges = np.empty(0)
        for name, entry in zip(names, entries, strict=True):
            with within(name) if self.named else nullcontext():
                columns.append(self._curves(entry, start, end, edges))
            edges = np.union1d(edges, columns[-1].edges[1:-1])
        cuts = edges[np.minimum(np.diff(edges, prepend=start), end - edges) > self.thinnest]
        return self._members(names, columns, np.concatenate([[start], cuts, [end]]))

    def _piecewise_states(self, data: Piecewise, start: float, end: float) -> Iterator[Smooth]:
        """`states` for a `Piecewise`. Neighbouring constant pieces share one function, for speed."""
        parts = self._parts(data, start, end)
        read = [((), [None]) if isinstance(p, Piecewise) else self._by_variable(p) for p, _, _ in parts]
        keys = [names if all(map(_is_constant, entries)) else None for names, entries in read]
        _require_few_searches(keys.count(None))
        for names, run in groupby(range(len(parts)), keys.__getitem__):
            rows = list(run)
            if names is None:
                yield from (smooth for row in rows for smooth in self.states(*parts[row]))
            else:
                edges, table = _edges([parts[row] for row in rows]), [read[row][1] for row in rows]
                yield from self._members(
                    names, [levels(edges, each) for each in zip(*table, strict=True)], edges
                )

    def _members(self, names: tuple[str, ...], columns: Sequence[Curves], cuts: Array) -> list[Smooth]:
        middles = (cuts[:-1] + cuts[1:]) / 2
        pieces = [np.searchsorted(column.edges[1:-1], middles, side="right") for column in columns]
        convert = None if names in (self.law.variables, self.some) else partial(self._converted, names)
        bundle, ends = _States(columns, pieces, convert), cuts.tolist()
        marks: dict[int, tuple[float, ...]] = {}
        for mark in sorted({mark for column in columns for mark in column.marks}.difference(ends)):
            index = bisect_right(ends, mark) - 1
            marks[index] = (*marks.get(index, ()), mark)
        return [(*pair, Member(bundle, k), marks.get(k, ())) for k, pair in enumerate(pairwise(ends))]

    def _converted(self, names: tuple[str, ...], values: Array, points: Array) -> Array:
        if self.axis == "t":
            return self.law.from_names(names, values, np.full(np.shape(points), self.origin))
        gap = clearance(self.origin + self.start, self.origin + self.end)  # The next link is another.
        return self.law.from_names(names, values, self.origin + np.minimum(points, self.end - gap))

    def _curves(self, data: Any, start: float, end: float, suspects: Array) -> Curves:
        if isinstance(data, tuple) and len(data) == 1:
            data = data[0]
        if isinstance(data, Joined):
            return sampled_curves(data, self.axis, start, end, self.thinnest)
        if not isinstance(data, Piecewise):
            return smooth_curves(data, self.axis, start, end, suspects[(suspects > start) & (suspects < end)])
        parts, curves = self._parts(data, start, end), []
        _require_few_searches(sum(not _is_constant(piece) for piece, _, _ in parts))
        for constant, group in groupby(parts, lambda part: _is_constant(part[0])):
            run = list(group)
            if constant:
                curves.append(levels(_edges(run), [piece for piece, _, _ in run]))
            else:
                curves += [self._curves(*part, suspects) for part in run]
        return chained(curves)

    def _parts(self, data: Piecewise, start: float, end: float) -> list[Part]:
        """Each piece that reaches into the interval, with its share of it."""
        self._require_sound(data.breaks)
        first, last = start + self.thinnest, end - self.thinnest
        inner = [point for point in data.breaks if first < point < last]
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
        thinnest = self.thinnest
        for before, after in pairwise(breaks):
            if after - before <= thinnest:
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
        law = self.law
        choices = (
            [self.some] if self.some else [*dict.fromkeys([law.variables, law.primitives, *law.other_names])]
        )
        given = spelt(data, self.law)
        for names in choices:
            if set(names) == set(given):
                return names, [given[name] for name in names]
        wanted = " or ".join(f"({', '.join(names)})" for names in choices)
        raise ProblemError(f"expected the variables {wanted}, got ({', '.join(given)}).")


def _is_constant(data: Any) -> bool:
    return (
        isinstance(data, (float, int, np.floating, np.integer))
        and type(data) is not bool
        and math.isfinite(data)
    )


def _edges(parts: Sequence[Part]) -> Array:
    return np.array([parts[0][1], *(high for _, _, high in parts)])


def _require_few_searches(count: int) -> None:
    if count > MAX_SEARCHED:
        raise ProblemError(
            f"{count} pieces are formulas or functions; the limit is {MAX_SEARCHED}. Use a Table."
        )
