"""Reads a Python function written with operators and NumPy by calling it on symbols."""

import numbers
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin
from sympy.logic.boolalg import Boolean

from ndnn_tf.formulas.lookup import interpolation

# A recurrence, as for a Chebyshev series, doubles a formula at each turn, and SymPy would never finish it.
_MOST_TERMS = 20_000


@lru_cache(maxsize=4096)
def _terms(expression: sympy.Basic) -> int:
    return 1 + sum(map(_terms, expression.args))


def within_size(expression: sympy.Basic) -> sympy.Basic:
    if _terms(expression) > _MOST_TERMS:
        raise TypeError(f"written out, it has over {_MOST_TERMS} terms; a Table may serve for a long series")
    return expression


def as_number(value: sympy.Basic) -> sympy.Expr:
    """A condition as 1 or 0, as in `(u > 0) * u`."""
    return value if isinstance(value, sympy.Expr) else sympy.Piecewise((1, value), (0, True))


def where(condition: sympy.Basic, chosen: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    if isinstance(condition, sympy.Expr):
        condition = sympy.Ne(condition, 0)
    return sympy.Piecewise((as_number(chosen), condition), (as_number(otherwise), True))


# By NumPy's names.
LOGIC: dict[str, Callable[..., Any]] = {
    "logical_and": sympy.And,
    "logical_or": sympy.Or,
    "logical_not": sympy.Not,
    "bitwise_and": sympy.And,
    "bitwise_or": sympy.Or,
    "invert": sympy.Not,
    "where": where,
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sign", "floor", "erf")},
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "remainder": sympy.Mod,
    "floor_divide": lambda value, step: sympy.floor(value / step),
    "absolute": sympy.Abs,
    "fabs": sympy.Abs,
    "ceil": sympy.ceiling,
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    "fmax": sympy.Max,
    "fmin": sympy.Min,
    "arctan2": sympy.atan2,
    "less": sympy.Lt,
    "less_equal": sympy.Le,
    "greater": sympy.Gt,
    "greater_equal": sympy.Ge,
    "equal": sympy.Eq,
    "not_equal": sympy.Ne,
    "square": lambda value: value**2,
    "reciprocal": lambda value: 1 / value,
    "cbrt": lambda value: sympy.sign(value) * sympy.cbrt(abs(value)),
    "exp2": lambda value: 2**value,
    "expm1": lambda value: sympy.exp(value) - 1,
    "log1p": lambda value: sympy.log(1 + value),
    "log2": lambda value: sympy.log(value, 2),
    "log10": lambda value: sympy.log(value, 10),
    "expit": lambda value: (1 + sympy.tanh(value / 2)) / 2,
    "hypot": lambda first, second: sympy.sqrt(first**2 + second**2),
    "heaviside": lambda value, at_zero: where(
        value > 0, sympy.S.One, where(value < 0, sympy.S.Zero, at_zero)
    ),
    "clip": lambda value, lowest, highest: sympy.Min(sympy.Max(value, lowest), highest),
    "zeros_like": lambda value: sympy.S.Zero,
    "ones_like": lambda value: sympy.S.One,
    "full_like": lambda value, fill: fill,
}


def to_sympy(value: Any) -> sympy.Basic:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Proxy):
        return value.expression
    if isinstance(value, sympy.Expr | Boolean):
        return value
    if isinstance(value, numbers.Real):
        # Whole exponents keep a power defined, and smooth, for a negative base.
        number = float(value)
        return (
            sympy.Integer(int(number)) if number.is_integer() and abs(number) < 1e6 else sympy.Float(number)
        )
    raise TypeError(f"expected a real number, got {type(value).__name__}")


def _apply(name: str, arguments: Sequence[Any]) -> Any:
    if any(isinstance(argument, np.ndarray) and argument.ndim for argument in arguments):
        boxed = [np.asarray(argument, dtype=object) for argument in arguments]
        return np.frompyfunc(lambda *items: _apply(name, items), len(boxed), 1)(*boxed)
    if name in LOGIC:
        return Proxy(LOGIC[name](*map(to_sympy, arguments)))
    if name in ARITHMETIC:
        return Proxy(ARITHMETIC[name](*(as_number(to_sympy(argument)) for argument in arguments)))
    raise TypeError(f"the function {name} is not supported")


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> "Proxy":
    points, values, argument = np.array(xp, dtype=float), np.array(fp, dtype=float), to_sympy(x)
    if period is not None:
        period, left, right = abs(period), None, None
        order = np.argsort(points % period, kind="stable")
        order = np.concatenate([order[-1:], order, order[:1]])
        points, values = points[order] % period, values[order]
        points[[0, -1]] += -period, period
        argument = sympy.Mod(argument, to_sympy(period))
    beyond = float(values[0] if left is None else left), float(values[-1] if right is None else right)
    return Proxy(interpolation(argument, points, values, *beyond))


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = _apply("where", [condition, choice, result])
    return result


def _piecewise(x: Any, condlist: Any, funclist: Sequence[Any]) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    # Here the last condition that holds counts, and a value more than conditions is the default.
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


# NumPy's functions that take lists. The parameters have NumPy's names, as a caller may use them.
_WITH_LISTS: dict[Any, Callable[..., Any]] = {
    np.interp: _interp,
    np.select: _select,
    np.piecewise: _piecewise,
}


class Witness(Protocol):
    """Gives a proxy a plain value when Python needs one, as `if` and the math module do."""

    def decide(self, condition: sympy.Basic) -> bool: ...

    def measure(self, expression: sympy.Expr) -> float: ...


WITNESS: ContextVar[Witness | None] = ContextVar("witness", default=None)


class Proxy(NDArrayOperatorsMixin):
    """Stands in for an array, and records what is done to it."""

    def __init__(self, expression: sympy.Basic) -> None:
        self.expression = within_size(expression)

    def _sympy_(self) -> sympy.Basic:
        return self.expression

    def __bool__(self) -> bool:
        if (witness := WITNESS.get()) is None:
            raise TypeError("it uses a variable in a condition, as `if` does")
        value = self.expression
        return witness.decide(sympy.Ne(value, 0) if isinstance(value, sympy.Expr) else value)

    def __float__(self) -> float:
        if (witness := WITNESS.get()) is None:
            raise TypeError("it turns a variable into a float, as the math module does")
        return witness.measure(as_number(self.expression))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or set(options) - {"out"}:
            raise TypeError(f"{ufunc.__name__} is supported only as a plain call")
        result = _apply(ufunc.__name__, inputs)
        if "out" in options:  # As in `total += u`, which changes an array in place.
            (target,) = options["out"]
            target.expression = result.expression
            return target
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.stack:
            return list(arguments[0])
        if function in _WITH_LISTS:
            return _WITH_LISTS[function](*arguments, **options)
        if function is np.polyval:
            return sum(factor * arguments[1] ** power for power, factor in enumerate(arguments[0][::-1]))
        if options:
            raise TypeError(f"{function.__name__} is supported only with positional arguments")
        return _apply(function.__name__, arguments)


def trace_with_proxies(function: Callable[..., Any], symbols: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    result = function(*map(Proxy, symbols))
    if isinstance(result, np.ndarray):
        result = result.tolist()
    values = result if isinstance(result, list | tuple) else [result]
    return [as_number(to_sympy(value)) for value in values]
