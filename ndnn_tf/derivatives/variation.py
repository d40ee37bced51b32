"""How a problem's own terms change with one parameter: its law, its data, and the places of their breaks.

Data may be any Python function, so these are differences between neighbouring problems. None is solved.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ndnn_tf.derivatives.directions import Direction, every_parameter
from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.segments import Segment
from ndnn_tf.solution.solution import Solution

_STEP = 1e-5  # The relative change that balances round-off and truncation in a central difference.
_WEIGHTS = (-1.5, 2, -0.5), (-0.5, 0, 0.5), (0.5, -2, 1.5)  # For the first, middle and last of three points.
_ONE_SIDED_STEP = 1e-6  # Leaves six digits, and round-off far below what a stage's residual may be.
_LEAST_CHANGE = 1e-7  # A smaller one would leave fewer than nine digits.
_MOST_BEND = 2e-4  # The second difference over the first. The error is about a sixth of its square.
_ROUND_OFF = 1e-13
_MOST_TRIES = 8
_MOST_SHIFT = 1e-3  # Of the way to the next break.
_FAINT = 1e-3  # A source that changes the state by this share over the run is as good as none.
_NEXT_TO_ZERO = 1e-3  # Of a parameter's scale: a smaller value says nothing of how far it may move.
_PROBES = gauss_nodes(5)[0]
_MOST_PROBES = 60  # In each of x and t, for the law.


@dataclass(frozen=True, eq=False)
class Variation:
    """The derivative of anything that a problem states is its sum over `stencil`: (weight, problem).

    `amounts` say how far each of those problems lies in the `direction`.
    """

    direction: Direction
    problem: Problem
    stencil: tuple[tuple[float, Problem], ...]
    amounts: tuple[float, ...]
    step: float

    @property
    def name(self) -> str:
        return self.direction.name

    def along(self, function: Callable[[Problem, float], Array]) -> Array:
        """As `of`, for a function that takes the amount too."""
        amounts = dict(zip((problem for _, problem in self.stencil), self.amounts, strict=True))
        return self.of(lambda problem: function(problem, amounts[problem]))

    def of(self, function: Callable[[Problem], Array]) -> Array:
        first = function(self.stencil[0][1])  # The weights sum to zero, and so what stays equal gives zero.
        return np.asarray(sum(weight * (function(problem) - first) for weight, problem in self.stencil[1:]))

    def shift(self, breaks: Callable[[Problem], Sequence[float]], near: float) -> float:
        """The derivative of the break that is nearest to `near`."""

        def offset(problem: Problem) -> Array:
            offsets = np.array(breaks(problem)) - near
            return np.asarray(offsets[np.abs(offsets).argmin()])

        return float(self.of(offset)) if all(breaks(problem) for _, problem in self.stencil) else 0.0

    @property
    def scale(self) -> float:
        """A change of the parameter that changes the problem by about its own size."""
        return 1.0 if self.direction.scaled else abs(self.step) / _STEP

    @property
    def size(self) -> float:
        """The `scale`, or the parameter's own size if that is less and not next to zero.

        A term that looks faint in the data, as friction does in still water, may matter much in the run.
        """
        value = abs(self.direction.value(self.problem))
        return value if _NEXT_TO_ZERO * self.scale < value < self.scale else self.scale

    @cached_property
    def changes_law(self) -> bool:
        law = self.problem.law
        return any(
            (other.law.parameters, other.law.tables) != (law.parameters, law.tables)
            for _, other in self.stencil
        )

    @cached_property
    def reach(self) -> tuple[float, float]:
        """A distance and a time that no break moves by within the stencil."""
        moves = [
            max(np.abs(_moves(self.problem, other, kind)).max(initial=0) for _, other in self.stencil)
            for kind in _BREAKS
        ]
        return 2 * max(moves[:2]), 2 * max(moves[2:])

    @property
    def conversions(self) -> tuple[tuple[float, Mapping[str, Any]], ...]:
        """The stencil's weights and laws as data, if the primitive variables may depend on the parameter."""
        law = self.problem.law
        stencil = self.stencil if self.changes_law and law.primitives != law.variables else ()
        return tuple((weight, problem.law.describe()) for weight, problem in stencil)

    @property
    def fault(self) -> str | None:
        """Why there is no derivative, if a change would add what the solution has no fronts or cells for."""
        for _, other in self.stencil:
            if any(len(kind(other)) > len(kind(self.problem)) for kind in (posts, changes)):
                added = "a step or a corner of the law's source or coefficients"
            elif _features(other) and not _features(self.problem):
                added = "a narrow feature of the source, the coefficients or a boundary's data"
            else:
                continue
            return (
                f"A change of {self.name} would add {added}, which this solution does not have. "
                f"Move {self.name} a little off its present value."
            )
        return None


def vary(problem: Problem, direction: Direction) -> Variation:
    """The variation in one direction, with a step that suits how fast the problem changes with it."""
    if direction.scaled:
        return _one_sided(problem, direction)
    name, value, probe = direction.name, direction.value(problem), _Probe(problem)
    step, before = _STEP * (abs(value) or 1.0), None
    unseen = None
    for _ in range(_MOST_TRIES):
        step = (value + step) - value or step  # What rounding leaves of it.
        if (found := _neighbours(problem, direction, step)) is None:
            step *= _MOST_SHIFT
            continue
        neighbours, weights = list(found.values()), _WEIGHTS[-min(found)]
        _require_same_domain(problem, neighbours, name)
        stencil = [
            (weight / step, found[k], k * step) for weight, k in zip(weights, found, strict=True) if weight
        ]
        variation = Variation(
            direction, problem, tuple(each[:2] for each in stencil), tuple(each[2] for each in stencil), step
        )
        change, bend, crowding = probe.differences(neighbours)
        if before and step < 0.1 * before[0] and bend > 0.1 * change and _linear(step, bend, *before):
            raise ProblemError(
                f"The problem has a corner in {name} at {value:g}, so there is no derivative. "
                f"Move {name} a little to one side."
            )
        if crowding > _MOST_SHIFT or bend > _MOST_BEND * change + _ROUND_OFF:
            before = step, bend
            step *= max(0.2 / max(crowding / _MOST_SHIFT, bend / (_MOST_BEND * change + _ROUND_OFF)), 1e-3)
        elif before is None and _ROUND_OFF < change < _LEAST_CHANGE:
            step *= _STEP / change
        elif before is None and unseen is None and change <= _ROUND_OFF and step < _STEP:
            # The parameter is next to zero, or else has no effect that the probes can see.
            step, unseen = _STEP, variation
        else:
            return unseen if unseen and change <= _ROUND_OFF else variation
    raise ProblemError(
        f"The problem jumps at {name} = {value:g}, or is invalid on both sides, so there is no derivative. "
        f"Try another value of {name}."
    )


def spread(variations: Sequence[Variation], solution: Solution) -> list[Variation]:
    """The variations that these stand for, now that the solution is known."""
    return [
        each if direction is each.direction else vary(each.problem, direction)
        for each in variations
        for direction in each.direction.spread(each.problem, solution)
    ]


def moved(problem: Problem, direction: Direction, amount: float) -> Problem:
    return problem.with_parameters(
        **{direction.of: direction.moved(every_parameter(problem)[direction.of], amount)}
    )


def _one_sided(problem: Problem, direction: Direction) -> Variation:
    """A function has many directions, and building their neighbours is most of their cost."""
    for step in (_ONE_SIDED_STEP, -_ONE_SIDED_STEP):
        try:
            other = moved(problem, direction, step)
        except ProblemError as error:
            cause = error
            continue
        _require_same_domain(problem, [other], direction.of)
        return Variation(direction, problem, ((-1 / step, problem), (1 / step, other)), (0.0, step), step)
    raise ProblemError(f"{direction.of} cannot be changed either way, so there is no derivative: {cause}")


def _require_same_domain(problem: Problem, neighbours: Sequence[Problem], name: str) -> None:
    if any(other.domain != problem.domain for other in neighbours):
        raise ProblemError(f"{name} moves an end of the domain, and that has no derivative here yet.")


def _linear(step: float, bend: float, longer_step: float, its_bend: float) -> bool:
    """A second difference falls with the square of the step, but at a corner only in proportion."""
    return 0.5 < (bend / step) / (its_bend / longer_step or np.inf) < 2


def _neighbours(problem: Problem, direction: Direction, step: float) -> dict[int, Problem] | None:
    """Three problems by their steps from this one, which is not the middle at a parameter's limit."""
    found = {0: problem}
    for offsets in ((-1, 0, 1), (0, 1, 2), (-2, -1, 0)):
        try:
            for k in offsets:
                if k not in found:
                    found[k] = moved(problem, direction, k * step)
        except ProblemError:
            continue
        return {k: found[k] for k in offsets}
    return None


def initial_breaks(problem: Problem) -> list[float]:
    return [segment.end for segment in problem.segments[:-1]]


def posts(problem: Problem) -> list[float]:
    """The steps and corners of the medium in x. Seams only bracket features, and need not move with them."""
    return [post.x for post in problem.medium.posts if post.kind != "seam"]


def changes(problem: Problem) -> list[float]:
    return list(problem.medium.changes)


def boundary_breaks(side: int) -> Callable[[Problem], list[float]]:
    return lambda problem: [segment.end for segment in problem.boundaries[side].segments[:-1]]


_BREAKS = (initial_breaks, posts, changes, boundary_breaks(0), boundary_breaks(1))


def values_at(segments: Sequence[Segment], points: Array) -> Array:
    """Data at points of any shape, each from the segment that holds it."""
    flat = np.clip(points.ravel(), segments[0].start, segments[-1].end)
    owners = np.searchsorted([segment.end for segment in segments[:-1]], flat, side="right")
    parts = {k: segments[k].values(flat[owners == k]) for k in np.unique(owners).tolist()}
    values = np.empty((len(flat), next(iter(parts.values())).shape[1]))
    for k, part in parts.items():
        values[owners == k] = part
    return values.reshape(*points.shape, -1)


def inward(points: Array, low: float, high: float, reach: float) -> Array:
    """The move that takes each point out of `reach` of both ends, and none for one that is."""
    return reach * ((points < low + reach) * 1.0 - (points > high - reach))


def from_within(function: Callable[..., Array], points: Sequence[Array], moves: Sequence[Array]) -> Array:
    """The function at the points, extrapolated from further in where a moving break could pass over them."""
    if not any(np.any(move) for move in moves):
        return function(*points)
    near, far = (function(*(p + k * move for p, move in zip(points, moves, strict=True))) for k in (1, 2))
    return 2 * near - far


def _moves(problem: Problem, other: Problem, kind: Callable[[Problem], list[float]]) -> Array:
    own, theirs = np.array(kind(problem)), np.array(kind(other))
    if len(own) == len(theirs):
        return np.asarray(theirs - own)
    return np.abs(own[:, None] - theirs).min(axis=1) if len(theirs) > len(own) else np.zeros(len(own))


def _features(problem: Problem) -> bool:
    marked = any(segment.marks for boundary in problem.boundaries for segment in boundary.segments)
    return marked or len(problem.medium.posts) > len(posts(problem))


class _Probe:
    """Samples of everything that a problem states, at points that keep clear of its breaks."""

    def __init__(self, problem: Problem) -> None:
        self.problem, medium = problem, problem.medium
        self.data = [self._within(segments) for segments in self._segments(problem)]
        states = values_at(problem.segments, self.data[0])
        given = [s.sample(5)[1] for end in problem.boundaries if end.kind == "given" for s in end.segments]
        states = np.vstack([states, *given])
        states = states[np.unique([states.argmin(axis=0), states.argmax(axis=0)])]
        # A term may vanish at every state of the data, as friction does at rest.
        mean = problem.law.to_primitive(states).mean(axis=0)
        stirred = problem.law.to_conserved(0.83 * mean + 0.11 * (mean == 0))
        self.states = np.vstack([states, stirred])[:, None, None]
        places = [*problem.domain, *(post.x for post in medium.posts)]
        times = [0, problem.t_end, *medium.changes, *(medium.in_time.edges if medium.in_time else ())]
        self.x, self.t = (
            points[:: len(points) // _MOST_PROBES + 1] for points in map(self._between, (places, times))
        )

    @staticmethod
    def _segments(problem: Problem) -> list[Sequence[Segment]]:
        given = [end.segments for end in problem.boundaries if end.kind in ("given", "partial")]
        return [problem.segments, *given]

    @staticmethod
    def _between(cuts: Sequence[float]) -> Array:
        return np.concatenate([low + (high - low) * _PROBES for low, high in pairwise(np.unique(cuts))])

    def _within(self, segments: Sequence[Segment]) -> Array:
        return self._between([cut for s in segments for cut in (s.start, *s.marks, s.end)])

    def _samples(self, problem: Problem) -> Iterator[Array]:
        yield from self._node_samples(problem)
        for segments, points in zip(self._segments(problem), self.data, strict=True):
            yield values_at(segments, points)
        x, law = self.x[:, None], problem.law
        for values in (law.at(x, self.t).flux(self.states), law.source(self.states, x, self.t)):
            yield np.nan_to_num(values.reshape(-1, law.size), posinf=0, neginf=0)

    def _node_samples(self, problem: Problem) -> Iterator[Array]:
        """Each node's formulas and first states, with unlike states at its ports."""
        for node, usual in zip(problem.all_nodes, self.problem.all_nodes, strict=True):
            rows = (np.arange(len(self.states))[:, None] + np.arange(len(node.ports))) % len(self.states)
            own, slots = np.array([*usual.states.values()]), node.slots_at(self.t)[:, None]
            parts = node.formulas(self.states[rows, 0, 0], own, slots).values()
            yield from (np.nan_to_num(part.reshape(-1, part.shape[-1]), posinf=0, neginf=0) for part in parts)
            yield np.array([[0.0, *node.states.values()]])

    def differences(self, neighbours: list[Problem]) -> tuple[float, float, float]:
        """The largest relative first and second differences, and how far breaks move towards others."""
        groups = [np.stack(group) for group in zip(*map(self._samples, neighbours), strict=True)]
        sizes = [np.abs(group).max(axis=(0, 1)) + np.finfo(float).tiny for group in groups]
        # The source comes last. Where it is zero, its own size says nothing of what a large change is.
        sizes[-1] += _FAINT * np.abs(self.states).max(axis=(0, 1, 2)) / self.problem.t_end
        groups = [group / size for group, size in zip(groups, sizes, strict=True)]
        crowding = 0.0
        for k, kind in enumerate(_BREAKS):
            ends = self.problem.domain if k < 2 else (0, self.problem.t_end)
            moves = np.stack([_moves(self.problem, other, kind) for other in neighbours])
            gaps = np.diff([ends[0], *kind(self.problem), ends[1]])
            room = np.minimum(gaps[:-1], gaps[1:])
            crowding = max(crowding, (np.abs(moves)[:, room > 0] / room[room > 0]).max(initial=0))
            groups.append(moves / (ends[1] - ends[0]))
        change, bend = (max(np.abs(np.diff(g, n, axis=0)).max(initial=0) for g in groups) for n in (1, 2))
        return change, bend, crowding
