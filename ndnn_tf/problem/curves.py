"""One variable's data: a number, formula or function, checked and cut where it is not smooth."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.edges import PROBES, find_edges, margin
from ndnn_tf.formulas.landmarks import probe_grid, switch_points, telling_points
from ndnn_tf.formulas.lookup import Lookup, lookups
from ndnn_tf.formulas.panels import find_panels
from ndnn_tf.formulas.parsing import parse_formula, parse_number
from ndnn_tf.formulas.proxy import trace_with_proxies
from ndnn_tf.formulas.tables import Table
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.samples import Held, Interpolant

Function = Callable[[Array], Array]

_NOISE = 1e-9  # Of the largest value: above what a margin beside a steep piece picks up.
_DENSE_PROBES = 2**15 + 1  # For a function that shows no formula, whose features only samples can find.
_FAINTEST = 2e-6  # Of the largest value. A fainter feature may be the function's own noise.
_NARROW = 0.01  # A feature on panels below this share of a piece could slip between the solver's own points.


@dataclass(frozen=True, repr=False)
class Formula:
    """A formula with what its names stand for."""

    text: str
    names: Mapping[str, Any]

    def __repr__(self) -> str:
        return repr(self.text)


@dataclass(frozen=True)
class Curve:
    """A function that is smooth from start to end. Its argument is held between `low` and `high`.

    `marks` are the ends of its narrow features.
    """

    start: float
    end: float
    function: Function
    low: float
    high: float
    marks: tuple[float, ...] = ()

    def __call__(self, x: Array) -> Array:
        return self.function(np.clip(x, self.low, self.high))


def smooth_curves(
    data: object, axis: str, start: float, end: float, suspects: Iterable[float]
) -> list[Curve]:
    """The data as smooth curves that cover the interval. `suspects` are other variables' edges."""
    if isinstance(data, Interpolant | Held):
        data.require_covers(axis, start, end)
        return [Curve(start, end, data, start, end)]
    symbol, formula = sympy.Symbol(axis, real=True), None
    if isinstance(data, Table):
        data(np.array([start, end]))  # Refuses a table that is too short.
    if isinstance(data, Formula):
        formula = parse_formula(data.text, [axis], data.names)
        if not formula.free_symbols:
            return smooth_curves(float(formula), axis, start, end, ())
        for table, argument in lookups([formula]):
            table.require_covers(
                Compiled([argument], [symbol], ())(probe_grid(argument, {symbol: (start, end)}))
            )
        function = _Checked(_compile(formula, axis), axis)
    elif callable(data):
        function, formula = _Checked(data, axis), _traced(data, symbol)
    elif isinstance(data, numbers.Real):
        value = parse_number(data)
        return [Curve(start, end, lambda x: np.full(np.shape(x), value), start, end)]
    else:
        raise ProblemError(f"expected a number, a formula or a function of {axis}, got {shown(data)}.")
    probes = np.linspace(start, end, _DENSE_PROBES if formula is None else PROBES)[1:-1]
    if formula is not None:
        suspects = switch_points([formula], symbol, start, end) or suspects
        probes = np.union1d(probes, telling_points([formula], symbol, start, end))
    pieces = list(pairwise([start, *find_edges(function, start, end, suspects), end]))
    noise = _NOISE * max(_size(function, *piece) for piece in pieces)
    curves = [_one_sided(function, low, high, margin(start, end), noise) for low, high in pieces]
    return [replace(curve, marks=_marks(curve, probes)) for curve in curves]


def _traced(function: Callable[..., Any], symbol: sympy.Symbol) -> sympy.Expr | None:
    """The function's formula, if it shows one when called on a symbol. It serves only to find features."""
    try:
        (formula,) = trace_with_proxies(function, [symbol])
        Compiled([formula], [symbol], ())
    except Exception:
        return None
    return formula


def _marks(curve: Curve, probes: Array) -> tuple[float, ...]:
    inside = np.append(probes[(probes > curve.start) & (probes < curve.end)], curve.end)
    try:
        panels = find_panels(
            lambda x: curve(x)[:, None], np.array([curve.start, curve.end]), inside, _FAINTEST
        )
    except ProblemError:  # So many oscillations cannot be missed.
        return ()
    return tuple(panels.features(_NARROW * (curve.end - curve.start)))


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


def _size(function: _Checked, start: float, end: float) -> float:
    return float(np.abs(function(np.linspace(start, end, 66)[1:-1])).max())


def _one_sided(function: _Checked, start: float, end: float, gap: float, noise: float) -> Curve:
    """The curve, stopping just short of an end whose value belongs to the other side or is undefined.

    Values below `noise` may be round-off from the piece beside it.
    """
    scale = max(_size(function, start, end), noise)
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
    return Curve(start, end, function, limits[0], limits[1])


def _compile(formula: sympy.Expr, axis: str) -> Function:
    if formula.has(Lookup):
        compiled = Compiled([formula], [sympy.Symbol(axis, real=True)], ())
        return lambda x: compiled(np.asarray(x)[..., None])
    modules: list[str | Mapping[str, Any]] = ["scipy"] if formula.has(sympy.erf, sympy.erfc) else []
    return sympy.lambdify(sympy.Symbol(axis, real=True), formula, [*modules, "numpy"], docstring_limit=0)
