"""What holds at an end of the domain. `side` is 0 for the left end and 1 for the right."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import clearance, margin
from ndnn_tf.laws import Law
from ndnn_tf.messages import unknown
from ndnn_tf.nodes.rules import NORMAL_DEPTH
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.medium import Medium
from ndnn_tf.problem.segments import (
    Segment,
    admissible_segments,
    build_segments,
    constant_segment,
    gives_some,
    largest_values,
    sample_all,
    value_segments,
)

Kind = Literal["open", "wall", "periodic", "given", "partial", "node"]
OUTSIDE = "outside"
_NAMED_KINDS: dict[str, Kind] = {"open": "open", "wall": "wall", "periodic": "periodic"}

_BALANCED = 1e-7  # A source and a flux gradient that agree to this share cancel: the gradient is no better.
_ODE_TOLERANCE = 1e-13
_STEPS_A_PANEL = 4  # So that the integrator cannot step over a feature of the source.
_RUNAWAY = 1e12  # A state this many times its natural size has blown up.


@dataclass(frozen=True)
class Boundary:
    """One end of the domain. `segments` give the state outside in t, unless it is a wall, periodic or a node.

    A "partial" boundary's segments hold only the variables in `names`, which are imposed at the end itself. A
    "given" one has them all: imposed at the end if it `holds_all`, and else stated as the state outside. The
    segments of an open end stop early if the state outside ceases to be admissible.
    """

    kind: Kind
    data: tuple[Segment, ...] | Callable[[], tuple[Segment, ...]] = ()
    names: tuple[str, ...] = ()
    holds_all: bool = False

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        """The boundary data in t. An open end's are computed on first use, as they need ODE solves."""
        return self.data() if callable(self.data) else self.data

    def segment_at(self, t: float) -> Segment:
        """The segment of a stage that begins at `t`."""
        index = bisect_right(self.segments, t, key=lambda segment: segment.end)
        return self.segments[min(index, len(self.segments) - 1)]


@dataclass(frozen=True, eq=False)
class End:
    """A plain boundary, at one `side` of the interval or link whose `initial` data these are."""

    side: int
    boundary: Boundary
    initial: Sequence[Segment]
    node: str = ""  # The title of its node, in a graph.

    @property
    def x(self) -> float:
        return (self.initial[0].start, self.initial[-1].end)[self.side]

    @property
    def first_state(self) -> Array:
        return np.asarray(self.initial[-self.side].values(np.array([self.x]))[0])


def is_outside(data: Any, law: Law) -> bool:
    return _outside(data, law) is not None


def boundary_kind(data: object, law: Law) -> Kind:
    word = data.strip().lower() if isinstance(data, str) else ""
    if word in _NAMED_KINDS:
        return _NAMED_KINDS[word]
    # Any longer word is no formula in t.
    if len(word) > 2 and word.isalpha():
        raise unknown("boundary", data, [*_NAMED_KINDS, NORMAL_DEPTH])
    return "partial" if _outside(data, law) is None and gives_some(data, law) else "given"


def _outside(data: Any, law: Law) -> Any:
    """The value under the key "outside", or None if the `data` have no such key."""
    keys = [key for key in data if str(key).lower() == OUTSIDE] if isinstance(data, Mapping) else []
    if not keys or OUTSIDE in law.variables:
        return None
    if len(data) > 1:
        raise ProblemError(
            f"{OUTSIDE} gives the whole state beyond the end, so drop the other keys beside it."
        )
    return data[keys[0]]


def read_boundary(
    data: Any, side: int, law: Law, initial: Sequence[Segment], t_end: float, medium: Medium
) -> Boundary:
    kind, place = boundary_kind(data, law), (initial[0].start, initial[-1].end)[side]
    if kind == "wall" and law.mirror is None and not law.carries_state:
        raise ProblemError(
            f'a wall needs a mirror state, and the law {law.name} has none. Use "open" or given'
            " values, such as a velocity of 0, or give your own law a mirror."
        )
    if kind == "open":
        return Boundary(kind, partial(_open_segments, law, initial, side, t_end, medium))
    if kind == "given":
        outside = _outside(data, law)
        segments = build_segments(
            data if outside is None else outside, law, "t", 0.0, t_end, _just_inside(initial, side)
        )
        largest = largest_values((*initial, *segments))
        return Boundary(
            kind, admissible_segments(segments, law, "t", largest, place), holds_all=outside is None
        )
    if kind == "partial":
        names, segments = value_segments(data, law, t_end)
        _require_possible(law.at(place), names, segments, initial[-side].values(np.array([place]))[0])
        return Boundary(kind, segments, names)
    return Boundary(kind)


def _just_inside(initial: Sequence[Segment], side: int) -> float:
    start, end = initial[0].start, initial[-1].end
    return (start, end)[side] + (1 - 2 * side) * clearance(start, end)


def _require_possible(law: Law, names: Sequence[str], segments: Sequence[Segment], inside: Array) -> None:
    """Refuse a given value, such as a negative depth, that makes the state at that end inadmissible."""
    for column, name in enumerate(names):
        if name not in law.primitives or law.primitives == law.variables or not inside.any():
            continue
        times, values = sample_all(segments, 257)
        states = np.tile(law.to_primitive(inside), (len(times), 1))
        states[:, law.primitives.index(name)] = values[:, column]
        law.require_admissible(law.to_conserved(states), lambda row, times=times: f"t = {times[row]:.6g}")  # type: ignore[misc]


def beyond(
    law: Law, initial: Sequence[Segment], side: int, t_end: float, medium: Medium
) -> tuple[float, Array, Array]:
    """For the outside of an open end: the x of its law, its initial state, and a source to subtract.

    That is the part of the source which the initial flux gradient balances, so a steady flow stays steady.
    """
    start, end = initial[0].start, initial[-1].end
    state = initial[-side].values(np.array([(start, end)[side]]))[0]
    place = _just_inside(initial, side)
    if not law.has_source:
        return place, state, np.zeros(law.size)
    source = law.source(state, place, margin(0, t_end))
    gradient = _flux_gradient(law, initial[-side], side, medium)
    smaller = np.where(np.abs(gradient) < (1 - _BALANCED) * np.abs(source), gradient, source)
    return place, state, np.where(source * gradient > 0, smaller, 0)


def _open_segments(
    law: Law, initial: Sequence[Segment], side: int, t_end: float, medium: Medium
) -> tuple[Segment, ...]:
    """The state outside an open end over time, from the ODE U' = source - the part that `beyond` gives."""
    place, state, balanced = beyond(law, initial, side, t_end, medium)
    if not law.has_source:
        return (constant_segment(0.0, t_end, state),)
    segments: list[Segment] = []
    for low, high in pairwise([0.0, *medium.changes, t_end]):
        segments.append(_follow_source(law, state, place, balanced, low, high, medium))
        if segments[-1].end < high:
            break
        state = segments[-1].values(np.array([high]))[0]
    return tuple(segments)


def _flux_gradient(law: Law, segment: Segment, side: int, medium: Medium) -> Array:
    """The slope of the initial flux at an end, from the longest stretch that one polynomial follows."""
    nodes, end = chebyshev.chebpts1(16), (segment.start, segment.end)[side]
    reach = (1 - 2 * side) * min(
        [segment.end - segment.start, *(abs(post.x - end) for post in medium.posts if post.x != end)]
    )
    for _ in range(20):
        x = end + reach * (nodes + 1) / 2
        flux = law.at(x).flux(segment.values(x))
        series = chebyshev.chebfit(nodes, flux - flux[0], len(nodes) - 1)
        if np.all(np.abs(series[-2:]) <= _ODE_TOLERANCE * np.abs(flux).max(axis=0)):
            break
        reach /= 2
    return np.asarray(chebyshev.chebval(-1, chebyshev.chebder(series)) * 2 / reach)


def _follow_source(
    law: Law, state: Array, x: float, balanced: Array, start: float, end: float, medium: Medium
) -> Segment:
    """The solution of that ODE from `start` to `end`, or until the state ceases to be admissible."""
    from scipy.integrate import OdeSolution, solve_ivp  # Slow to import, and only sources need it.

    gap = margin(0, end)
    edges = medium.in_time.edges if medium.in_time else np.empty(0)
    edges = np.array(
        [start, *edges[np.searchsorted(edges, start, "right") : np.searchsorted(edges, end)], end]
    )
    samples = np.linspace(edges[:-1], edges[1:], 17).ravel().clip(start + gap, end - gap)
    rates = np.abs(law.source(state, x, samples) - balanced).max(axis=0)
    if not rates.any():
        return constant_segment(start, end, state)
    sizes = np.abs(state) + np.nan_to_num(rates, posinf=0) * np.diff(edges).min()
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def rate(t: float, outside: Array) -> Array:
        return law.source(outside, x, np.clip(t, start + gap, end - gap)) - balanced

    def sound(t: float, outside: Array) -> float:
        return 1.0 if law.at(x, t).admissible(outside) and np.abs(outside / sizes).max() < _RUNAWAY else -1.0

    sound.terminal = True  # type: ignore[attr-defined]
    times, current = [start], state
    method = "LSODA" if law.adds_mass else "DOP853"  # Friction on the first rain is stiff.
    pieces: list[Any] = []
    for low, high in pairwise(edges):
        with np.errstate(all="ignore"):
            path = solve_ivp(
                rate, (low, high), current, method, dense_output=True, events=sound, rtol=_ODE_TOLERANCE,
                atol=_ODE_TOLERANCE * sizes, max_step=(high - low) / _STEPS_A_PANEL,
            )  # fmt: skip
        if path.t[-1] > low:
            times, pieces, current = [*times, *path.sol.ts[1:]], pieces + path.sol.interpolants, path.y[:, -1]
        if path.status:
            break
    if not pieces:
        return constant_segment(start, start, state)
    states = OdeSolution(times, pieces)

    def values(t: Array) -> Array:
        outside = states(t).T  # Where rain begins, round-off must not make a depth negative.
        return np.where(outside[..., :1] > 0, outside, 0.0) if law.adds_mass else outside

    return Segment(start, times[-1], values)
