"""Riemann problems of any hyperbolic system, from its flux alone.

Newton's method finds all the states at once. Where it fails, the jump is grown from its mean in steps.
A solution in the making is a list with one array of states for each speed: the two ends of a jump, or
the ends of a fan with its collocation nodes between them. A speed that families share has one contact.
"""

from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from ndnn_tf.laws import Law
from ndnn_tf.laws.spectrum import family_groups
from ndnn_tf.laws.wave import NEGLIGIBLE, Wave
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.curves import (
    collocation,
    contact_equations,
    fan_curve,
    fan_series,
    hugoniot_equations,
    integral_curve_equations,
)
from ndnn_tf.riemann.lax import (
    LEAST_UNIT,
    build_waves,
    common_units,
    natural_units,
    no_solution,
    require_same_groups,
    steepening,
)
from ndnn_tf.riemann.linear import linear_waves

_FEWEST_NODES, _MOST_NODES = 12, 96
_MOST_ATTEMPTS = 120
_NOISE = 8 * NEGLIGIBLE
# Newton's last change, and a fan's last coefficients. Only the whole jump needs to be accurate.
_FINAL_CHANGE, _INTERIM_CHANGE, _FINAL_TAIL, _INTERIM_TAIL = 1e-8, 1e-3, 1e-12, 1e-5
_SHORTEST_STEP = 1e-4  # Of the jump that is left: if so short a step fails, the wave curves end.
_GROWTH = 1.5  # A step that worked grows by less than a failure shrinks it.
_INTERIM_NOISE = 1e-4  # The error of the states on the way to the whole jump.
_WORST_TAIL = 1e-7  # The error of a fan's end states is about the square of its tail.
_PRECISION = 1e-3  # A state near zero is known only to this share of the waves beside it.
_MOST_REVISIONS = 8  # Enough to change each wave's kind and to double a fan's nodes to the most.
_MOST_ITERATIONS = 12  # If Newton's method needs more, a shorter step is cheaper.
_SPEED_WEIGHT = 8  # Lets the speed lead a fan's parameter wherever it changes.


class _Diverged(Exception):
    pass


def solve_general(law: Law, left: Array, right: Array) -> list[Wave]:
    require_same_groups(law, left, right)
    if len(_groups(law, left)) == 1:
        return _waves(law, [np.array([left, right])])
    if (waves := linear_waves(law, left, right, _NOISE)) is not None:
        return waves
    # From the mean the steps are shortest, but it need not be admissible.
    origin = (left + right) / 2
    if not law.admissible(origin) or _groups(law, origin) != _groups(law, left):
        origin = left
    reached, step = 0.0, 1.0
    pieces: list[Array] = []
    for _ in range(_MOST_ATTEMPTS):
        share = min(reached + step, 1.0)
        ends = np.array([left, right]) * share + origin * (1 - share)
        try:
            with np.errstate(all="ignore"):
                pieces = _settle(law, pieces or _linearised(law, origin, ends), ends, final=share == 1)
        except (_Diverged, np.linalg.LinAlgError):
            step = (share - reached) / 2
            if step < _SHORTEST_STEP * (1 - reached):
                break
            continue
        if share == 1:
            return _waves(law, pieces)
        reached, step = share, _GROWTH * (share - reached)
    if pieces:
        # The largest jump that could be solved may show a more exact cause.
        with suppress(np.linalg.LinAlgError):
            _waves(law, pieces, noise=_INTERIM_NOISE)
    raise no_solution(law, left, right)


def _groups(law: Law, state: Array) -> list[range]:
    return family_groups(law.speeds(state))


def _waves(law: Law, pieces: list[Array], noise: float = _NOISE) -> list[Wave]:
    curves = [partial(fan_curve, piece) if len(piece) > 2 else None for piece in pieces]
    return build_waves(law, [pieces[0][0], *(piece[-1] for piece in pieces)], curves, noise)


def _linearised(law: Law, origin: Array, ends: Array) -> list[Array]:
    speeds, left, right = law.eigensystem(origin)
    groups, parts = family_groups(speeds), (right * (left @ (ends[1] - ends[0]))).T
    jumps = [parts[group].sum(axis=0) for group in groups]
    states = ends[0] + np.cumsum([np.zeros(law.size), *jumps], axis=0)
    states[-1] = ends[1]
    if not law.admissible(states).all():
        raise _Diverged
    pieces = [states[k : k + 2] for k in range(len(groups))]
    return [
        _as_fan(piece) if len(group) == 1 and steepening(law, origin, group[0], jump) > 0 else piece
        for group, piece, jump in zip(groups, pieces, jumps, strict=True)
    ]


def _as_fan(piece: Array) -> Array:
    """A jump as a straight fan, or a fan with twice as many nodes."""
    if len(piece) == 2:
        inner = piece[0] + collocation(_FEWEST_NODES)[0][:, None] * (piece[1] - piece[0])
    else:
        inner = fan_curve(piece, collocation(2 * (len(piece) - 2))[0])
    return np.vstack([piece[0], inner, piece[-1]])


def _settle(law: Law, pieces: list[Array], ends: Array, final: bool) -> list[Array]:
    """The waves between `ends`, solved again until each is of the right kind and each fan is resolved."""
    groups = _groups(law, ends[0])
    if len(groups) != len(pieces):
        raise _Diverged
    for _ in range(_MOST_REVISIONS):
        pieces = _newton(law, groups, pieces, ends, _FINAL_CHANGE if final else _INTERIM_CHANGE)
        revised = [
            piece
            if len(group) > 1
            else _revise(law, group[0], piece, _FINAL_TAIL if final else _INTERIM_TAIL)
            for group, piece in zip(groups, pieces, strict=True)
        ]
        if all(new is old for new, old in zip(revised, pieces, strict=True)):
            return pieces
        pieces = revised
    raise _Diverged


def _revise(law: Law, family: int, piece: Array, tolerance: float) -> Array:
    """The wave as a fan, a jump or a finer fan, as it should be. The same object if it is right."""
    ends = piece[[0, -1]]
    speeds = law.speeds(ends)
    spreading = (speeds[1, family] - speeds[0, family]) / np.abs(speeds).max()
    if len(piece) == 2:
        opens = spreading > NEGLIGIBLE and steepening(law, ends, family, ends[1] - ends[0]).any()
        return _as_fan(piece) if opens else piece
    if spreading < -NEGLIGIBLE:
        return ends
    tail = np.abs(fan_series(piece)[-2:] / common_units(law, ends)).max()
    if tail > tolerance and len(piece) - 2 < _MOST_NODES:
        return _as_fan(piece)
    if tail > max(tolerance, _WORST_TAIL):
        raise _Diverged
    return piece


def _newton(law: Law, groups: list[range], pieces: list[Array], ends: Array, tolerance: float) -> list[Array]:
    """The waves' states after Newton's method. The first step also moves the outer ones to `ends`."""
    size = law.size
    states = np.vstack([pieces[0][:1], *(piece[1:] for piece in pieces)])
    bounds = np.cumsum([0, *(len(piece) - 1 for piece in pieces)])
    spans = [slice(first, last + 1) for first, last in pairwise(bounds)]
    speeds = law.speeds(states)
    if not np.isfinite(speeds).all():
        raise _Diverged
    units = np.maximum(natural_units(law, states, speeds), LEAST_UNIT * common_units(law, ends))
    equations = [
        _equations(law, group, states[span], units[span].max(axis=0))
        for group, span in zip(groups, spans, strict=True)
    ]
    precision = units.copy()
    for span in spans:
        precision[span] = np.maximum(precision[span], _PRECISION * units[span].max(axis=0))

    previous = np.inf
    for iteration in range(_MOST_ITERATIONS):
        matrix = np.zeros(((len(states) - 2) * size, states.size))
        residual = np.zeros(len(matrix))
        row = 0
        for span, linearise in zip(spans, equations, strict=True):
            values, derivative = linearise(states[span])
            rows = slice(row, row + len(values))
            residual[rows], matrix[rows, span.start * size : span.stop * size] = values, derivative
            row = rows.stop
        step = np.zeros_like(states)
        step[[0, -1]] = ends - states[[0, -1]]
        residual += matrix @ step.ravel()
        matrix = (matrix * units.ravel())[:, size:-size]
        norms = np.abs(matrix).max(axis=1)
        step[1:-1] = (
            -np.linalg.solve(matrix / norms[:, None], residual / norms).reshape(-1, size) * units[1:-1]
        )
        states = states + step
        states[[0, -1]] = ends
        change = np.abs(step / precision).max()
        if not (law.admissible(states).all() and (iteration < 2 or change < previous)):
            break
        if change <= tolerance:
            return [states[span] for span in spans]
        previous = change
    raise _Diverged


def _equations(law: Law, group: range, states: Array, units: Array) -> partial[tuple[Array, Array]]:
    if len(group) > 1:
        return partial(contact_equations, law, group)
    family = group[0]
    if len(states) == 2:
        return partial(hugoniot_equations, law, family, units=units)
    middle = states[len(states) // 2]
    speeds, _, right = law.eigensystem(middle)
    tangent = right[:, family] / units
    tangent *= -1 if steepening(law, middle, family, right[:, family]) < 0 else 1
    direction = tangent / np.linalg.norm(tangent) / units
    return partial(
        integral_curve_equations,
        law,
        family,
        direction=direction,
        speed_weight=_SPEED_WEIGHT / np.ptp(speeds),
    )
