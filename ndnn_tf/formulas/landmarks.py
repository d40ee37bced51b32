"""Where a formula in one variable switches case or may hide a narrow feature, read from its parts.

Samples alone can step over a pulse. But the argument of `exp(-((x - 3370)/8)^2)` turns at the pulse, and
is easy to sample however narrow the pulse is.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.continuity import case_switches
from ndnn_tf.formulas.edges import MAX_PIECES, MAX_SEARCHED, PROBES, clearance, margin, roundest
from ndnn_tf.formulas.lookup import Lookup
from ndnn_tf.formulas.thinning import fewer
from ndnn_tf.numerics.arrays import Array

Function = Callable[[Array], Array]

_THIRDINGS = 80  # Enough to take a cell of the grid down to round-off.
_EVEN_PROBES = 513
_MOST_LANDMARKS = 200  # An argument with more is an oscillation, which no grid can miss.
_LARGEST_GRID = 2_000_000  # Points in x and t together: a tenth of a second.
_CROSSING_LINES = 4  # On a larger grid, each point of one axis meets about so many of the other.
# Distances from a landmark, as shares of the interval, that meet a feature of any width.
_LADDER = np.outer([-1, 1], 2.0 ** -np.arange(10, 36)).ravel()


def switch_points(
    expressions: Iterable[sympy.Expr], axis: sympy.Symbol, start: float, end: float
) -> list[float]:
    """The sorted values of `axis` at which abs, sign, min, max, where or a table switches case."""
    points, searched, gap = np.empty(0), 0, margin(start, end)
    for switch, levels in _switches(list(expressions), axis):
        if (roots := _solved(switch, np.atleast_1d(levels), axis, start, end)) is not None:
            roots = _rounded(roots[(start - gap <= roots) & (roots <= end + gap)], gap / 8)
            roots = roots[(start <= roots) & (roots <= end)]
        else:
            # Both sides of each earlier switch, as the function may jump there.
            beside = (points + 4 * gap * np.array([[-1], [0], [1]])).clip(start, end)
            function, x = _function(switch, axis), np.union1d(np.linspace(start, end, PROBES), beside)
            x = np.union1d(x, _turns(function, x))
            if levels.ndim:
                roots = _crossings(function, x, levels, gap)
            else:
                roots = _roots(function, x, gap / 8)
                # A table's points guide the search. Without them, the grid would miss some of so many roots.
                searched += 0 if switch.has(Lookup) else len(_distinct(np.unique(roots), gap))
                _require_at_most(MAX_SEARCHED, searched)
        points = np.union1d(points, roots)
    points = _distinct(points, gap)
    _require_at_most(MAX_PIECES, len(points))
    return list(points.tolist())


def _solved(switch: sympy.Expr, levels: Array, axis: sympy.Symbol, start: float, end: float) -> Array | None:
    """Where a straight line, a sawtooth or a stair's switch is at the `levels`. None for anything else."""
    offset, rest = switch.as_coeff_Add()
    slope, rest = rest.as_coeff_Mul()
    values = (levels - float(offset)) / float(slope)
    if rest == axis:
        return values
    sawtooth = isinstance(rest, sympy.Mod) and rest.args[1].is_positive and rest.args[1].is_number
    if not (
        sawtooth or (isinstance(rest, sympy.sin | sympy.cos) and rest.has(sympy.pi) and not values.any())
    ):
        return None
    if (line := rest.args[0].as_poly(axis)) is None or line.degree() != 1:
        return None
    period, (rate, first) = float(rest.args[1]) if sawtooth else np.pi, map(float, line.all_coeffs())
    values = values[(values >= 0) & (values <= period)] + np.pi / 2 * isinstance(rest, sympy.cos)
    low, high = np.sort(np.floor((first + rate * np.array([start, end])) / period))
    _require_at_most(MAX_PIECES, (high - low) * len(values))
    return np.unique((np.arange(low - 1, high + 2)[:, None] * period + values - first) / rate)


def _switches(expressions: list[sympy.Expr], axis: sympy.Symbol) -> list[tuple[sympy.Expr, Array]]:
    """Functions of `axis`, each with the level at which it switches: zero, or the joints of a table."""
    plain = {switch for expression in expressions for switch in case_switches(expression)}
    tables = {(node.args[2], node.args[0]) for each in expressions for node in each.atoms(Lookup)}
    found = [(switch, np.zeros(())) for switch in plain]
    found += [(selector, table.joints()) for selector, table in sorted(tables, key=str)]
    # Inner switches come first: the narrow pulse abs(x - c) < w is seen from the point c.
    return sorted(
        (each for each in found if each[0].free_symbols == {axis}),
        key=lambda each: (_inner_switches(each[0]), sympy.count_ops(each[0]), each[1].ndim, str(each[0])),
    )


def _inner_switches(expression: sympy.Expr) -> int:
    return len(case_switches(expression)) + len(expression.atoms(Lookup))


def _distinct(points: Array, gap: float) -> Array:
    return np.asarray(points[np.diff(points, prepend=-np.inf) > 16 * gap])


def _require_at_most(limit: int, count: float) -> None:
    if count > limit:
        raise ProblemError(f"the formula switches between cases over {limit} times, which is the limit.")


def telling_points(expressions: Iterable[sympy.Expr], axis: sympy.Symbol, start: float, end: float) -> Array:
    """Sample points that cannot miss a narrow feature, such as a pulse.

    They cluster, at every scale, round the roots and extrema of each function argument that depends on `axis`
    alone.
    """
    arguments = {
        part
        for expression in expressions
        for node in expression.atoms(sympy.Function, sympy.Pow)
        for argument in node.args
        if isinstance(argument, sympy.Expr)
        for part in _parts_in(argument, axis)
    }
    x, landmarks = np.linspace(start, end, PROBES), [start, end]
    for argument in arguments:
        function = _function(argument, axis)
        found = [*_turns(function, x), *_roots(function, x, margin(start, end))]
        landmarks += found if len(found) <= _MOST_LANDMARKS else []
    points = (np.unique(landmarks)[:, None] + (end - start) * _LADDER).ravel()
    return np.unique(points[(points > start) & (points < end)])


def probe_grid(expression: sympy.Expr, ends: Mapping[sympy.Symbol, tuple[float, float]]) -> Array:
    """Points (n, axes) just inside these intervals that sample every case and every narrow feature."""
    lines = [_probe_line(expression, axis, *interval) for axis, interval in ends.items()]
    grids = [lines]
    if np.prod([len(line) for line in lines]) > _LARGEST_GRID:
        some, few = (
            [fewer([expression], axis, line, count) for axis, line in zip(ends, lines, strict=True)]
            for count in (_EVEN_PROBES, _CROSSING_LINES)
        )
        grids = [some, *([*few[:k], line, *few[k + 1 :]] for k, line in enumerate(lines))]
    return np.concatenate([np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, len(ends)) for grid in grids])


def _probe_line(expression: sympy.Expr, axis: sympy.Symbol, start: float, end: float) -> Array:
    if not expression.has(axis):
        return np.array([start], dtype=float)
    switches, gap = np.array(switch_points([expression], axis, start, end)), clearance(start, end)
    even, telling = np.linspace(start, end, _EVEN_PROBES), telling_points([expression], axis, start, end)
    points = np.concatenate([even, switches - gap, switches + gap, telling])
    return np.unique(points.clip(start + gap, end - gap))


def _parts_in(expression: sympy.Expr, axis: sympy.Symbol) -> list[sympy.Expr]:
    """The largest parts that depend on `axis` and on nothing else."""
    if expression.free_symbols == {axis}:
        return [expression]
    own = [part for part in expression.args if isinstance(part, sympy.Expr) and part.free_symbols == {axis}]
    if own and expression.is_Add:
        own = [sympy.Add(*own, *(part for part in expression.args if part.is_number))]
    mixed = [part for part in expression.args if isinstance(part, sympy.Expr) and {axis} < part.free_symbols]
    return own + [inner for part in mixed for inner in _parts_in(part, axis)]


def _function(expression: sympy.Expr, axis: sympy.Symbol) -> Function:
    compiled = Compiled([expression], [axis], ())
    return lambda x: compiled(x[:, None])


@np.errstate(all="ignore")
def _turns(function: Function, x: Array) -> Array:
    """The function's local extrema. Adding them to the grid x reveals pairs of roots within one cell."""
    values = function(x)
    slopes = np.sign(np.nan_to_num(np.diff(values)))
    turns = np.flatnonzero((slopes[:-1] != slopes[1:]) & (slopes[:-1] != 0))
    turns = turns[np.argsort(np.abs(values[turns + 1]))[:MAX_SEARCHED]]
    low, high = x[turns], x[turns + 2]
    for _ in range(_THIRDINGS if turns.size else 0):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        onward = slopes[turns] * (function(second) - function(first)) > 0
        low, high = np.where(onward, first, low), np.where(onward, high, second)
    return low


def _roots(function: Function, x: Array, precision: float) -> Array:
    signs = np.sign(np.nan_to_num(function(x)))
    cells = np.flatnonzero(signs[:-1] != signs[1:])
    return _bisected(lambda at: np.sign(np.nan_to_num(function(at))) == signs[cells], x, cells, precision)


def _crossings(function: Function, x: Array, levels: Array, gap: float) -> Array:
    """Where the function, which is monotone between the points x, passes any of the rising `levels`."""
    passed = np.searchsorted(levels, np.nan_to_num(function(x)), side="right")
    # A jump passes many levels at one point.
    counts = np.minimum(np.abs(np.diff(passed)), np.where(np.diff(x) > 8 * gap, len(levels), 1))
    _require_at_most(MAX_PIECES, counts.sum())
    cells = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    level = levels[np.minimum(passed[cells], passed[cells + 1]) + within]
    rises = passed[cells + 1] > passed[cells]
    return _bisected(lambda at: (function(at) < level) == rises, x, cells, gap / 8)


def _bisected(is_before: Function, x: Array, cells: Array, precision: float) -> Array:
    """The point in each of the `cells` of the grid x at which `is_before` turns false.

    SciPy's `find_root` would double the time to build a problem, and add half a second for its import.
    """
    low, high = x[cells], x[cells + 1]
    while np.any(high - low > precision / 2):
        middle = (low + high) / 2
        onward = is_before(middle)
        low, high = np.where(onward, middle, low), np.where(onward, high, middle)
    return _rounded(low, precision)


def _rounded(points: Array, radius: float) -> Array:
    """Each point as the shortest decimal within `radius`, for messages. Long lists are left as they are."""
    return points if len(points) > MAX_SEARCHED else np.array([roundest(x, radius) for x in points.tolist()])
