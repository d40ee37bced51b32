"""One variable's data: a number, formula or function, checked and cut where it is not smooth."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.conditionals import between_held_numbers, conditional_parts
from ndnn_tf.formulas.edges import FEW, MAX_SEARCHED, PROBES, find_edges, margin
from ndnn_tf.formulas.knots import edges_at_knots
from ndnn_tf.formulas.landmarks import probe_grid, switch_points, telling_points
from ndnn_tf.formulas.lookup import Lookup, lookups
from ndnn_tf.formulas.panels import find_panels
from ndnn_tf.formulas.parsing import parse_formula, parse_number
from ndnn_tf.formulas.proxy import trace_with_proxies
from ndnn_tf.formulas.smooth import Applied
from ndnn_tf.formulas.tables import Table
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.bundles import Bundle, groups
from ndnn_tf.problem.checked import Checked
from ndnn_tf.problem.joining import Joined

Function = Callable[[Array], Array]

_NOISE = 1e-9  # Of the largest value: above what a margin beside a steep piece picks up.
_DENSE_PROBES = 2**15 + 1  # For a function that shows no formula, whose features only samples can find.
_SIZE_SAMPLES = 2**16  # For the sizes of all the pieces together.
_FAINTEST = 2e-6  # Of the largest value. A fainter feature may be the function's own noise.
_NARROW = 0.01  # A feature on panels below this share of a piece could slip between the solver's own points.


@dataclass(frozen=True, repr=False)
class Formula:
    """A formula with what its names stand for."""

    text: str
    names: Mapping[str, Any]

    def __repr__(self) -> str:
        return repr(self.text)


@dataclass(frozen=True, eq=False)
class Curves:
    """One variable in pieces. `function(points, piece)` is smooth between each two `edges`.

    `marks` are the points at which narrow features, such as pulses, begin and end.
    """

    edges: Array
    function: Bundle
    marks: tuple[float, ...] = ()


def levels(edges: Array, values: Sequence[float]) -> Curves:
    """Piecewise constant curves, with one of the `values` between each two edges."""
    heights = np.array(values, dtype=float)
    return Curves(edges, lambda x, piece: np.full(x.shape, heights[piece]))


def chained(parts: Sequence[Curves]) -> Curves:
    """The curves of neighbouring intervals, as one."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *(len(part.edges) - 1 for part in parts)])

    def function(x: Array, piece: Any) -> Array:
        values, pieces = np.empty(x.shape), np.broadcast_to(piece, x.shape)
        for part, rows in groups(np.searchsorted(firsts, pieces, side="right") - 1):
            values[rows] = parts[part].function(x[rows], pieces[rows] - firsts[part])
        return values

    edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
    return Curves(edges, function, tuple(mark for part in parts for mark in part.marks))


def sampled_curves(data: Joined, axis: str, start: float, end: float, thinnest: float) -> Curves:
    """Interpolated samples as curves on the interval. End pieces narrower than `thinnest` are dropped."""
    data.require_covers(axis, start, end)
    inner = data.breaks[(data.breaks > start + thinnest) & (data.breaks < end - thinnest)]
    edges = np.concatenate([[start], inner, [end]])
    own = np.searchsorted(data.breaks, (edges[:-1] + edges[1:]) / 2, side="right")
    return Curves(edges, lambda x, piece: data(np.clip(x, edges[piece], edges[piece + 1]), own[piece]))


def smooth_curves(data: object, axis: str, start: float, end: float, suspects: Array) -> Curves:
    """A number, formula or function, cut at its jumps and kinks. `suspects` are other variables' cuts."""
    symbol, formula = sympy.Symbol(axis, real=True), None
    if isinstance(data, Table):
        data(np.array([start, end]))  # Refuses a table that is too short.
    if isinstance(data, Formula | sympy.Expr):
        formula = parse_formula(data.text, [axis], data.names) if isinstance(data, Formula) else data
        if not formula.free_symbols:
            return smooth_curves(float(formula), axis, start, end, suspects)
        for table, argument in lookups([formula]):
            table.require_covers(
                Compiled([argument], [symbol], ())(probe_grid(argument, {symbol: (start, end)}))
            )
        function = Checked(_compile(formula, axis), axis)
    elif callable(data):
        function, formula = Checked(data, axis), _traced(data, symbol)
    elif isinstance(data, numbers.Real):
        return levels(np.array([start, end]), [parse_number(data)])
    else:
        raise ProblemError(f"expected a number, a formula or a function of {axis}, got {shown(data)}.")
    parts = conditional_parts(function.function, symbol, start, end) if formula is None else [formula]
    switches = switch_points(parts, symbol, start, end)
    probes = np.linspace(start, end, _DENSE_PROBES if formula is None else PROBES)[1:-1]
    telling = telling_points(parts, symbol, start, end) if parts else np.empty(0)
    if formula is None:
        telling = np.union1d(telling, between_held_numbers(function.function, start, end))
    probes = np.union1d(probes, telling)
    if len(switches) > FEW and any(part.has(Lookup, sympy.Mod, sympy.floor) for part in parts):
        inner, featured = edges_at_knots(function, start, end, np.array(switches), probes)
    else:
        # Trying another variable's long table, point by point, would cost more than a search.
        others = suspects.tolist() if len(suspects) <= (MAX_SEARCHED if formula is None else FEW) else []
        # Without a whole formula, an edge may hide beside a landmark, as in `math.fabs(t - 5) < 1e-6`.
        hints = telling if formula is None else None
        inner = np.array(find_edges(function, start, end, switches or others, hints))
        featured = np.append(start, inner)
    return _curves(function, np.concatenate([[start], inner, [end]]), featured, probes)


def _curves(function: Checked, edges: Array, featured: Array, probes: Array) -> Curves:
    """The function cut at `edges`. Pieces that hold a `featured` point are searched for narrow features."""
    lows, highs = _one_sided(function, edges)

    def held(x: Array, piece: Any) -> Array:
        return function(np.clip(x, lows[piece], highs[piece]))

    pieces = np.unique(np.searchsorted(edges, featured, side="right") - 1)
    return Curves(edges, held, tuple(x for piece in pieces for x in _marks(held, piece, edges, probes)))


def _traced(function: Callable[..., Any], symbol: sympy.Symbol) -> sympy.Expr | None:
    """The function's formula, if it shows one when called on a symbol. It serves only to find features."""
    try:
        (formula,) = trace_with_proxies(function, [symbol])
        Compiled([formula], [symbol], ())
    except Exception:
        return None
    return formula


def _marks(function: Bundle, piece: int, edges: Array, probes: Array) -> list[float]:
    """The points at which narrow features begin and end within one piece."""
    start, end = ends = edges[piece : piece + 2]
    inside = np.append(probes[(probes > start) & (probes < end)], end)
    try:
        panels = find_panels(lambda x: function(x, piece)[:, None], ends, inside, _FAINTEST)
    except ProblemError:  # So many oscillations cannot be missed.
        return []
    return panels.features(_NARROW * (end - start))


def _one_sided(function: Checked, edges: Array) -> tuple[Array, Array]:
    """The ends of each piece, moved just inside where the value belongs to the other side or is undefined."""
    count = int(np.clip(_SIZE_SAMPLES // len(edges), 4, 64))
    inside = np.linspace(edges[:-1], edges[1:], count + 2, axis=1)[:, 1:-1]
    sizes = np.abs(function(inside.ravel())).reshape(inside.shape).max(axis=1)
    # Smaller values may be round-off from the piece beside.
    scale = np.maximum(sizes, _NOISE * sizes.max())
    gap, limits = margin(edges[0], edges[-1]), []
    for points, inward in ((edges[:-1], gap), (edges[1:], -gap)):
        near, farther = function(points + inward), function(points + 4 * inward)
        change = np.abs(near - farther)
        if (steep := change > 0.05 * np.maximum(scale, 0.1 * np.abs(near))).any():
            raise ProblemError(
                f"the values have no finite limit at {function.axis} = {points[steep][0]:.9g}."
            )
        continuous = np.abs(function.or_nan(points) - near) <= 4 * change + 1e-15 * scale
        limits.append(np.where(continuous, points, points + inward))
    return limits[0], limits[1]


def _compile(formula: sympy.Expr, axis: str) -> Function:
    if formula.has(Lookup, Applied):
        compiled = Compiled([formula], [sympy.Symbol(axis, real=True)], ())
        return lambda x: compiled(np.asarray(x)[..., None])
    modules: list[str | Mapping[str, Any]] = ["scipy"] if formula.has(sympy.erf, sympy.erfc) else []
    return sympy.lambdify(sympy.Symbol(axis, real=True), formula, [*modules, "numpy"], docstring_limit=0)
