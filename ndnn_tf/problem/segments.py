"""From data in any form that users may give to smooth segments of conserved variables."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES, PROBES
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.bundles import Bundle, Member, as_member, evaluate
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.reading import Reader, spelt

if TYPE_CHECKING:
    from ndnn_tf.laws import Law

# A depth below this fraction of the largest is no water at all.
_DRY = 1e-12
# Data with no narrow feature that are the same at so many points are constant.
_GLANCE = 65
# Many segments share so many samples, but each keeps its ends and its middle.
_MOST_SAMPLES, _FEWEST_EACH = 2**17, 3


@dataclass(frozen=True)
class Segment:
    """One smooth piece of data. `values` maps points (n,) on the closed interval to states (n, m).

    `marks` are the points at which narrow features, such as pulses, begin and end.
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
    if not len(points):
        return segments[0].values(points)
    first, last = (max(bisect_right(segments, points[k], key=lambda s: s.start) - 1, 0) for k in (0, -1))
    reached = segments[first : last + 1]
    counts = np.diff(np.searchsorted(points, [s.start for s in reached[1:]]), prepend=0, append=len(points))
    used = np.flatnonzero(counts)
    return evaluate([reached[k].values for k in used.tolist()], counts[used], points)


def sample_all(segments: Sequence[Segment], count: int) -> tuple[Array, Array]:
    """`sample(count)` of every segment, end to end. Very many segments get fewer points each."""
    return _sampled(segments, np.full(len(segments), _affordable(segments, count)))


def _affordable(segments: Sequence[Segment], count: int) -> int:
    return min(count, max(_MOST_SAMPLES // len(segments), _FEWEST_EACH))


def _sampled(segments: Sequence[Segment], counts: Array) -> tuple[Array, Array]:
    starts, ends = np.array([s.start for s in segments]), np.array([s.end for s in segments])
    stops = np.cumsum(counts)
    steps = np.arange(stops[-1]) - np.repeat(stops - counts, counts)
    points = steps * np.repeat((ends - starts) / (counts - 1), counts) + np.repeat(starts, counts)
    points[stops - 1] = ends
    return points, evaluate([segment.values for segment in segments], counts, points)


def digest_of(segments: Sequence[Segment]) -> bytes:
    """Bytes to hash: the segments' ends and samples, rounded, as the last bits depend on the processor."""
    if not segments:
        return b""
    values = sample_all(segments, 1025)[1]
    values = values.reshape(len(segments), -1, values.shape[1])
    scales = np.abs(values).max(axis=1)
    rounded = np.rint(1e8 * values / np.where(scales, scales, 1)[:, None]).astype("<i8")
    heading = b" ".join([b"%.11e"] * (1 + scales.shape[1]))
    rows = zip(segments, scales.tolist(), rounded, strict=True)
    return b"".join(heading % (segment.end, *scale) + row.tobytes() for segment, scale, row in rows)


def build_segments(
    data: Any, law: Law, axis: str, start: float, end: float, origin: float = 0.0
) -> tuple[Segment, ...]:
    """Smooth segments that cover the interval in order. `axis` and `origin` are as in `Reader`."""
    return _read(Reader(law, axis, start, end, origin=origin), data)


def value_segments(data: Any, law: Law, end: float) -> tuple[tuple[str, ...], tuple[Segment, ...]]:
    """The names of the variables in `data`, which may be only some, and their values from t = 0 to `end`."""
    names = _named_in(data, law)
    return names, _read(Reader(law, "t", 0.0, end, names), data)


def signal_segments(data: Any, law: Law, end: float) -> tuple[Segment, ...]:
    """One number that changes with time, from t = 0 to `end`."""
    return _read(Reader(law, "t", 0.0, end, law.variables[:1], named=False), {law.variables[0]: data})


def segments_between(segments: Sequence[Segment], start: float, end: float) -> Sequence[Segment]:
    """Those that reach into the interval, cut to it."""
    first, last = (
        bisect_right(segments, start, key=lambda s: s.end),
        bisect_left(segments, end, key=lambda s: s.start),
    )
    return [replace(s, start=max(s.start, start), end=min(s.end, end)) for s in segments[first:last]]


def _read(reader: Reader, data: Any) -> tuple[Segment, ...]:
    pieces = reader.states(data, reader.start, reader.end)
    if len(pieces) > MAX_PIECES:
        raise ProblemError(f"there are {len(pieces)} smooth pieces; the limit is {MAX_PIECES}.")
    return tuple(Segment(*piece) for piece in pieces)


def gives_some(data: Any, law: Law) -> bool:
    """Whether `data` name fewer variables than the law has."""
    return 0 < len(_named_in(data, law)) < law.size


def _named_in(data: Any, law: Law) -> tuple[str, ...]:
    if isinstance(data, Piecewise):
        return _named_in(data.pieces[0], law)
    return tuple(spelt(data, law)) if isinstance(data, Mapping) else ()


def largest_values(segments: Sequence[Segment]) -> Array:
    """The largest size of each conserved variable."""
    return np.asarray(np.abs(sample_all(segments, 257)[1]).max(axis=0))


def admissible_segments(
    segments: Sequence[Segment], law: Law, axis: str, largest: Array, end: float = 0.0
) -> tuple[Segment, ...]:
    """The segments, checked against the law, with the nearly dry ones made exactly dry.

    Segments in t belong to the place `end`.
    """
    shares = np.array([s.end - s.start for s in segments]) / (segments[-1].end - segments[0].start)
    counts = np.maximum(_affordable(segments, 257), (PROBES * shares).astype(int))
    points, states = _sampled(segments, counts)
    if law.can_dry:
        noise, firsts = _DRY * largest, np.cumsum(counts) - counts
        dry = np.maximum.reduceat(np.abs(states[:, 0]), firsts) <= noise[0]
        shore = np.minimum.reduceat(states[:, 0], firsts) <= noise[0]
        empty = np.repeat(dry, counts)
        _require_empty(points[empty], states[empty], law, axis, largest)
        points, states = points[~empty], _without_rounded_shores(states[~empty], noise)
        segments = _dried(segments, dry, shore, noise)
    if len(points):
        place = (points, 0.0) if axis == "x" else (end, points)
        law.at(*place).require_admissible(states, _place(axis, points))
    return tuple(segments)


def _dried(segments: Sequence[Segment], dry: Array, shore: Array, noise: Array) -> list[Segment]:
    """Each run of `dry` segments as one that is exactly dry, and no negative depth at a `shore`."""
    nothing = Member(lambda points, _: np.zeros((len(points), len(noise))), 0)

    @cache
    def mended(bundle: Bundle) -> Bundle:
        return lambda points, index: _without_rounded_shores(bundle(points, index), noise)

    result: list[Segment] = []
    for segment, is_dry, has_shore in zip(segments, dry.tolist(), shore.tolist(), strict=True):
        if is_dry:
            start = result.pop().start if result and result[-1].values is nothing else segment.start
            segment = Segment(start, segment.end, nothing)
        elif has_shore:
            own = as_member(segment.values)
            segment = Segment(
                segment.start, segment.end, Member(mended(own.bundle), own.index), segment.marks
            )
        result.append(segment)
    return result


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


def _without_rounded_shores(states: Array, noise: Array) -> Array:
    """The states, with those whose depth is negative only by round-off set to zero, in place."""
    states[(states[:, 0] <= 0) & np.all(np.abs(states) <= noise, axis=1)] = 0
    return states
