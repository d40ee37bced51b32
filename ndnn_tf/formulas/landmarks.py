"""Where a formula in one variable changes branch or may hide a narrow feature, read from its parts.

Samples alone can step over a pulse. But the argument of `exp(-((x - 3370)/8)^2)` turns at the pulse, and
is easy to sample however narrow the pulse is.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.continuity import branch_switches
from ndnn_tf.formulas.edges import MAX_PIECES, PROBES, margin, roundest
from ndnn_tf.numerics.arrays import Array

Function = Callable[[Array], Array]

_THIRDINGS = 80  # Enough to take a cell of the grid down to round-off.
_EVEN_PROBES = 513
_MOST_LANDMARKS = 200  # An argument with more is an oscillation, which no grid can miss.
# Distances from a landmark, as shares of the interval, that meet a feature of any width.
_LADDER = np.outer([-1, 1], 2.0 ** -np.arange(10, 36)).ravel()


def switch_points(
    expressions: Iterable[sympy.Expr], axis: sympy.Symbol, start: float, end: float
) -> list[float]:
    """Where abs, sign, min, max or where changes branch, by a condition in `axis` alone."""
    switches = {switch for expression in expressions for switch in branch_switches(expression)}
    points: set[float] = set()
    # Inner switches come first: the narrow pulse abs(x - c) < w is seen from the point c.
    for switch in sorted(switches, key=lambda switch: (sympy.count_ops(switch), str(switch))):
        offset, rest = switch.as_coeff_Add()
        slope, rest = rest.as_coeff_Mul()
        if rest == axis:  # As for each of a table's many points, which a search could not afford.
            root = roundest(-float(offset) / float(slope), margin(start, end) / 8)
            points.update([root] * (start <= root <= end))
        elif switch.free_symbols == {axis}:
            function, x = _function(switch, axis), np.union1d(np.linspace(start, end, PROBES), list(points))
            points.update(_roots(function, np.union1d(x, _turns(function, x)), margin(start, end) / 8))
        if len(points) > MAX_PIECES:
            raise ProblemError(f"the formula changes branch over {MAX_PIECES} times, which is the limit.")
    ordered = sorted(points)
    return [x for before, x in pairwise([-np.inf, *ordered]) if x - before > 16 * margin(start, end)]


def telling_points(expressions: Iterable[sympy.Expr], axis: sympy.Symbol, start: float, end: float) -> Array:
    """Points that crowd round the roots and turns of every inner argument in `axis` alone."""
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
    """Points (n, axes) just inside these intervals that meet every branch and every narrow feature."""
    lines = (_probe_line(expression, axis, *interval) for axis, interval in ends.items())
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(ends))


def _probe_line(expression: sympy.Expr, axis: sympy.Symbol, start: float, end: float) -> Array:
    if not expression.has(axis):
        return np.array([start], dtype=float)
    switches, gap = np.array(switch_points([expression], axis, start, end)), 4 * margin(start, end)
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
    """The extrema. Two roots close together hide between grid points, on either side of one."""
    slopes = np.sign(np.nan_to_num(np.diff(function(x))))
    turns = np.flatnonzero((slopes[:-1] != slopes[1:]) & (slopes[:-1] != 0))[:MAX_PIECES]
    low, high = x[turns], x[turns + 2]
    for _ in range(_THIRDINGS if turns.size else 0):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        onward = slopes[turns] * (function(second) - function(first)) > 0
        low, high = np.where(onward, first, low), np.where(onward, high, second)
    return low


def _roots(function: Function, x: Array, precision: float) -> list[float]:
    """By bisection, as importing SciPy's root finders would add half a second to reading a problem."""
    signs = np.sign(np.nan_to_num(function(x)))
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = x[changes], x[changes + 1]
    while np.any(high - low > precision / 2):
        middle = (low + high) / 2
        onward = np.sign(np.nan_to_num(function(middle))) == signs[changes]
        low, high = np.where(onward, middle, low), np.where(onward, high, middle)
    return [roundest(float(point), precision) for point in low]
