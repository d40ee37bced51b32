"""One variable's data: a number, formula or function, checked and cut where it is not smooth."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES, PROBES, find_edges, margin, roundest
from ndnn_tf.formulas.parsing import parse_formula, parse_number
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.samples import Interpolant

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Curve:
    """A function that is smooth from start to end. Its argument is held between `low` and `high`."""

    start: float
    end: float
    function: Function
    low: float
    high: float

    def __call__(self, x: Array) -> Array:
        return self.function(np.clip(x, self.low, self.high))


def smooth_curves(
    data: object, axis: str, start: float, end: float, suspects: Iterable[float]
) -> list[Curve]:
    """The data as smooth curves that cover the interval. `suspects` are other variables' edges."""
    if isinstance(data, Interpolant):
        data.require_covers(axis, start, end)
        return [Curve(start, end, data, start, end)]
    if isinstance(data, str):
        formula = parse_formula(data, [axis])
        if not formula.free_symbols:
            return smooth_curves(float(formula), axis, start, end, ())
        function = _Checked(_compile(formula, axis), axis)
        suspects = _switch_points(formula, axis, start, end) or suspects
    elif callable(data):
        function = _Checked(data, axis)
    elif isinstance(data, numbers.Real):
        value = parse_number(data)
        return [Curve(start, end, lambda x: np.full(np.shape(x), value), start, end)]
    else:
        raise ProblemError(f"expected a number, a formula or a function of {axis}, got {shown(data)}.")
    edges = find_edges(function, start, end, suspects)
    return [
        _one_sided(function, low, high, margin(start, end)) for low, high in pairwise([start, *edges, end])
    ]


def component(function: Callable[..., Any], index: int, size: int) -> Callable[..., Any]:
    """One variable of a function that returns a whole state."""

    def pick(x: Any) -> Any:
        state = function(x)
        if isinstance(state, np.ndarray) and state.ndim == 2:
            if state.shape[0] == state.shape[1]:
                raise ValueError("a square result is ambiguous, so ask point by point")
            state = state.T if state.shape[1] == size else state
        elif isinstance(state, np.ndarray) and np.ndim(x):
            raise ValueError("not a state for each point, so ask point by point")
        if not isinstance(state, list | tuple | np.ndarray) or len(state) != size:
            raise ValueError(f"expected {size} values, one for each conserved variable, got {shown(state)}")
        return state[index]

    return pick


@dataclass(frozen=True)
class _Checked:
    """A user's function, vectorised or not, whose every value must be a finite real number."""

    function: Callable[..., Any]
    axis: str

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                # A copy, since the function may write to its argument.
                values = np.asarray(self.function(x.copy()))
            except Exception:
                values = None
            if (
                values is None
                or values.shape not in (x.shape, (*x.shape, 1))
                or values.dtype.kind not in "biuf"
            ):
                values = np.array([self._at(float(point)) for point in x])
        values = values.reshape(x.shape).astype(float)
        if not (finite := np.isfinite(values)).all():
            first = finite.argmin()
            raise ProblemError(
                f"the value at {self.axis} = {x[first]:.9g} is {values[first]}; it must be finite."
                " If it has a limit there, put a break at that point."
            )
        return values

    def _at(self, point: float) -> float:
        try:
            value = self._call_with_number_or_array(point)
        except Exception as error:
            raise ProblemError(
                f"the function failed at {self.axis} = {point:.9g} with {type(error).__name__}: {error}"
            ) from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise ProblemError(f"expected one real number at {self.axis} = {point:.9g}, got {shown(value)}.")
        return float(np.asarray(value).item())

    def _call_with_number_or_array(self, point: float) -> Any:
        try:
            return self.function(point)
        except (TypeError, AttributeError):
            return self.function(np.array([point]))


def _one_sided(function: _Checked, start: float, end: float, gap: float) -> Curve:
    """The curve, stopping just short of an end whose value belongs to the other side or is undefined."""
    scale = np.abs(function(np.linspace(start, end, 66)[1:-1])).max()
    limits = []
    for point, inward in ((start, gap), (end, -gap)):
        near, farther = function(point + inward * np.array([1.0, 4.0]))
        if abs(near - farther) > 0.05 * max(scale, 0.1 * abs(near)):
            raise ProblemError(f"the values have no finite limit at {function.axis} = {point:.9g}.")
        try:
            continuous = abs(function(np.array([point]))[0] - near) <= 4 * abs(near - farther) + 1e-15 * scale
        except ProblemError:
            continuous = False
        limits.append(point if continuous else point + inward)
    return Curve(start, end, function, *limits)


def _compile(formula: sympy.Expr, axis: str) -> Function:
    modules: list[str | Mapping[str, Any]] = ["scipy"] if formula.has(sympy.erf, sympy.erfc) else []
    return sympy.lambdify(sympy.Symbol(axis, real=True), formula, [*modules, "numpy"], docstring_limit=0)


def _switch_points(formula: sympy.Expr, axis: str, start: float, end: float) -> list[float]:
    """Where abs, sign, min, max or where changes branch. This finds pulses too narrow for sampling."""
    switches = []
    for node in sympy.postorder_traversal(formula):
        if isinstance(node, sympy.Abs | sympy.sign):
            switches.append(node.args[0])
        elif isinstance(node, sympy.Min | sympy.Max | sympy.Rel):
            switches += [first - second for first, second in combinations(node.args[:8], 2)]
    points: set[float] = set()
    for switch in dict.fromkeys(switches):
        if switch.free_symbols:
            # Inner switches come first: the narrow pulse abs(x - c) < w is seen from the point c.
            x = np.union1d(np.linspace(start, end, PROBES), list(points))
            with np.errstate(all="ignore"):
                points.update(_sign_changes(_compile(switch, axis), x, margin(start, end) / 8))
        if len(points) > MAX_PIECES:
            raise ProblemError(f"the formula changes branch over {MAX_PIECES} times, which is the limit.")
    ordered = sorted(points)
    return [x for before, x in pairwise([-np.inf, *ordered]) if x - before > 16 * margin(start, end)]


def _sign_changes(function: Function, x: Array, precision: float) -> list[float]:
    # Two roots close together hide between grid points, on either side of an extremum.
    slopes = np.sign(np.diff(function(x)))
    turns = np.flatnonzero((slopes[:-1] != slopes[1:]) & (slopes[:-1] != 0))[:MAX_PIECES]
    low, high = x[turns], x[turns + 2]
    for _ in range(80 if turns.size else 0):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        onward = slopes[turns] * (function(second) - function(first)) > 0
        low, high = np.where(onward, first, low), np.where(onward, high, second)
    x = np.union1d(x, low)
    signs = np.sign(np.nan_to_num(function(x)))
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = x[changes], x[changes + 1]
    while np.any(high - low > precision / 2):
        middle = (low + high) / 2
        onward = np.sign(np.nan_to_num(function(middle))) == signs[changes]
        low, high = np.where(onward, middle, low), np.where(onward, high, middle)
    return [roundest(float(point), precision) for point in low]
