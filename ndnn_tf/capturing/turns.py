"""The shape of a scalar flux over the states that a problem may reach: its maxima, minima and curvature."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ndnn_tf.capturing.terms import Terms
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.panels import Panels
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import inflow_states
from ndnn_tf.problem.segments import values_at

_INSIDE = 513  # States across the data's range,
_BEYOND = np.geomspace(1e-3, 1e3, 100)  # and so many of its spans past it, where a queue or a source leads.
_OUTER_TURNS = 3  # Of those past each end of the range. The states further out are too sparse to trust.
_MOST_TURNS = 40  # Each adds to the cost of a step.
_PROBES, _MOST_SAMPLES = 1025, 16  # Places or times at which coefficients are read, and distinct ones kept.
_FLAT = 1e-11  # Of the largest slope or flux: less is round-off.
_BENT = 1e-3  # Of the largest slope: a flux that bends back by less counts as convex or concave.


@dataclass(frozen=True)
class FluxShape:
    """A turn is a maximum (sense 1) or a minimum (-1). At every place and time it lies in its bracket.

    The turns may be ones that `move` in time; otherwise the signals `flowing` show them. `jams` is the sense
    of those that limit the flow through an interface, or 0 if there are none. `span` is the data's range.
    """

    senses: tuple[int, ...]
    brackets: tuple[tuple[float, float], ...]
    moves: bool
    flowing: Array
    jams: int
    convex: bool
    ends_at_zero: bool
    span: tuple[float, float]


def flux_shape(problem: Problem, terms: Terms, unit: float) -> FluxShape:
    low, high = _data_range(problem)
    span = max(high - low, abs(low), abs(high), unit)
    high = high if high > low else low + unit
    states = np.concatenate(
        [low - span * _BEYOND[::-1], np.linspace(low, high, _INSIDE), high + span * _BEYOND]
    )
    places = _probes(*problem.domain, problem.medium.in_space)
    fields = _distinct(terms.fields(places))
    signals = _distinct(terms.signals(_probes(0, problem.t_end, problem.medium.in_time)))
    columns = [states, *fields.T[:, None, :, None], *signals.T[:, :, None, None]]
    shape = len(signals), len(fields), len(states)
    found = terms.compiled(np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1))
    fluxes, slopes = np.moveaxis(np.nan_to_num(found, nan=0, posinf=0, neginf=0), -1, 0)
    inside = slice(len(_BEYOND), -len(_BEYOND))

    turns = [[_turns(states, row, low, high) for row in rows] for rows in slopes]
    brackets: dict[tuple[int, int], list[float]] = defaultdict(list)
    for row in (row for rows in turns for row in rows):
        for name, bracket in row.items():
            brackets[name] += bracket
    if len(brackets) > _MOST_TURNS:
        raise ProblemError(
            f"The flux has {len(brackets)} maxima and minima between {low:.6g} and {high:.6g}, and cells can "
            f"follow {_MOST_TURNS}. Smooth its table."
        )
    # A turn that varies may go a little further than the samples show.
    extents = [(min(ends), max(ends), 0.1 * (np.ptp(ends) - np.ptp(ends[:2]))) for ends in brackets.values()]
    flowing = int(np.argmax([sum(map(bool, rows)) for rows in turns]))
    senses = tuple(sense for sense, _ in brackets)
    forward = 1 if fluxes[..., inside].sum() >= 0 else -1
    return FluxShape(
        senses,
        tuple((first - spare, last + spare) for first, last, spare in extents),
        any(row and row != usual for rows in turns for row, usual in zip(rows, turns[flowing], strict=True)),
        signals[flowing],
        forward if forward in senses else -forward * (-forward in senses),
        _bends_one_way(np.diff(fluxes[..., inside])),
        _ends_at_zero(problem, places, unit) and low >= 0,
        (low, high),
    )


def _data_range(problem: Problem) -> tuple[float, float]:
    """The least and the largest state in the data. Behind a wall or a node there may be none."""
    given = [
        problem.segments,
        *(end.boundary.segments for end in problem.ends if end.boundary.kind == "given"),
    ]
    values = [np.zeros(1)] * (
        any(end.kind == "wall" for end in problem.boundaries) or bool(problem.all_nodes)
    )
    values += [state for _, state in inflow_states(problem)]
    for segments in given:
        marks = np.array([x for segment in segments for x in (segment.start, *segment.marks, segment.end)])
        points = np.union1d(np.linspace(marks[0], marks[-1], _PROBES), (marks[1:] + marks[:-1]) / 2)
        values.append(values_at(segments, points)[:, 0])
    return float(min(map(np.min, values))), float(max(map(np.max, values)))


def _probes(start: float, end: float, panels: Panels | None) -> Array:
    edges = np.union1d(np.linspace(start, end, _PROBES), panels.edges if panels else [])
    return np.asarray((edges[1:] + edges[:-1]) / 2)


def _distinct(rows: Array) -> Array:
    """Some of the different rows, among them those with each column's least and largest value."""
    if not rows.shape[1]:
        return rows[:1]
    rows = np.unique(rows, axis=0)
    spread = np.linspace(0, len(rows) - 1, _MOST_SAMPLES).astype(int)
    return rows[np.unique([*spread, *rows.argmin(axis=0), *rows.argmax(axis=0)])]


def _turns(states: Array, slopes: Array, low: float, high: float) -> dict[tuple[int, int], list[float]]:
    """Each turn's bracket, by its sense and its rank among those of that sense."""
    sloping = np.flatnonzero(np.abs(slopes) > _FLAT * np.median(np.abs(slopes)))
    changes = np.flatnonzero(np.diff(np.sign(slopes[sloping])))
    first, last = np.searchsorted(states[sloping[changes]], [low, high])
    found: dict[tuple[int, int], list[float]] = {}
    for k in changes[max(first - _OUTER_TURNS, 0) : last + _OUTER_TURNS]:
        sense = int(np.sign(slopes[sloping[k]]))
        found[sense, sum(other == sense for other, _ in found)] = states[sloping[k : k + 2]].tolist()
    return found


def _bends_one_way(rises: Array) -> bool:
    bends, allowed = np.diff(rises), _BENT * np.abs(rises).max(axis=-1)
    up, down = (np.maximum(way * bends, 0).sum(axis=-1) for way in (1, -1))
    return bool(np.all(np.minimum(up, down) <= allowed))


def _ends_at_zero(problem: Problem, x: Array, unit: float) -> bool:
    """Whether the state is an amount, with no flux at zero and no formula below."""
    law = problem.law.at(x)
    undefined = np.isnan(law.flux(np.full((len(x), 1), -_BEYOND[0] * unit))).all()
    empty, full = (np.abs(law.flux(np.full((len(x), 1), u))).max() for u in (0.0, unit))
    return bool(undefined and not empty > np.sqrt(_FLAT) * full)
