"""What a user gives a law (numbers, formulas, Python functions), checked and turned into SymPy."""

import inspect
import math
import numbers
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.names import as_function, keywords_of
from ndnn_tf.formulas.parsing import HELD, exact_number, parse_formula
from ndnn_tf.formulas.proxy import Proxy, trace_with_proxies
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.messages import shown, within


@runtime_checkable
class Pieces(Protocol):
    """The part of `Piecewise` that a law reads. Its breaks are in x."""

    @property
    def written_breaks(self) -> Sequence[float | str]: ...

    @property
    def pieces(self) -> Sequence[Any]: ...


Definition: TypeAlias = str | float | Callable[..., Any] | Pieces | Sequence[str | float]


@dataclass(frozen=True)
class Names:
    """The `meanings` of the names that a formula may use, or a function may take as further arguments.

    An argument with a default keeps it, unless its name is among those that the user `named`. Reading a
    `Piecewise` adds to `breaks`, so that their order can be checked for each set of parameter values.
    Reading a function adds to `fixed` any table whose values it has used as plain numbers.
    """

    meanings: Mapping[str, Any]
    named: Sequence[str]
    breaks: list[Sequence[sympy.Expr]]
    fixed: set[str] = field(default_factory=set)


def symbols_of(names: Sequence[str]) -> tuple[sympy.Symbol, ...]:
    return tuple(sympy.Symbol(name, real=True) for name in names)


def read_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ProblemError(f"{name} must be a finite number, but is {value!r}.")
    return float(value)


def read_expressions(
    role: str,
    definition: Definition,
    names: Sequence[str],
    count: int,
    known: Names,
    optional: Sequence[str] = (),
) -> tuple[sympy.Expr, ...]:
    """A flux, a source or a coefficient as `count` SymPy expressions in `names`.

    They may use the `optional` names too, which a function gets if it has arguments so called.
    """
    required, names = names, (*names, *optional)
    if isinstance(definition, Pieces) and "x" in names:
        pieces = [
            read_expressions(role, piece, required, count, known, optional) for piece in definition.pieces
        ]
        expressions = _joined(role, definition.written_breaks, pieces, known)
    elif callable(definition):
        with within(f"The {role}"):
            function = as_function(definition)
        expressions = _trace(role, function, required, optional, known)
    else:
        formulas = definition if isinstance(definition, list | tuple | np.ndarray) else [definition]
        expressions = [_parse(role, formula, names, known.meanings) for formula in formulas]
    if len(expressions) != count:
        raise ProblemError(
            f"The {role} has {len(expressions)} component(s) but needs {count}. "
            "A flux or a source has one for each of the law's variables, and a coefficient has one."
        )
    parameters = [value for value in known.meanings.values() if isinstance(value, sympy.Symbol)]
    for expression in expressions:
        if not isinstance(expression, sympy.Expr) or expression.has(sympy.I, sympy.nan, sympy.zoo):
            raise ProblemError(f"The {role} must be real and finite, but is {expression}.")
        if unknown := expression.free_symbols - {*symbols_of(names), *parameters, HELD}:
            raise ProblemError(
                f"The {role} depends on {', '.join(sorted(map(str, unknown)))}. "
                f"It may use only {', '.join(names) or 'numbers'}."
            )
    return tuple(expressions)


def _joined(
    role: str, breaks: Sequence[float | str], pieces: Sequence[Sequence[sympy.Expr]], known: Names
) -> list[sympy.Expr]:
    (x,) = symbols_of(["x"])
    points = [_parse(role, point, (), known.meanings) for point in breaks]
    known.breaks.append(points)
    conditions = [*(x < point for point in points), True]
    return [sympy.Piecewise(*zip(column, conditions, strict=True)) for column in zip(*pieces, strict=True)]


def _parse(role: str, formula: Any, names: Sequence[str], parameters: Mapping[str, Any]) -> sympy.Expr:
    if isinstance(formula, bool) or not isinstance(formula, str | numbers.Real):
        raise ProblemError(
            f"The {role} must be a formula, a list of formulas or one Python function, but holds "
            f"{shown(formula)}. For samples, use a Table."
        )
    try:
        return parse_formula(
            formula if isinstance(formula, str) else float(formula), names, parameters, held=True
        )
    except ProblemError as error:
        hint = " In Python, give the law itself the parameters that it uses." * bool(
            re.search(r"unknown name '(?![xt]')", str(error))
        )
        raise ProblemError(f"In the {role}: {error}{hint}") from None


def _trace(
    role: str, given: Callable[..., Any], names: Sequence[str], optional: Sequence[str], known: Names
) -> list[sympy.Expr]:
    keywords = keywords_of(given, len(names), [*optional, *known.named], known.meanings)
    tables = {name: table for name in keywords if isinstance(table := known.meanings.get(name), Unary)}
    try:
        signature = inspect.signature(given)
        signature.bind(*names, **dict.fromkeys(keywords))
    except TypeError:
        raise ProblemError(
            f"The {role} function is called as {role}({', '.join(names)}), but takes {signature}."
        ) from None
    except ValueError:  # Some built-in functions have no signature.
        pass

    keywords = [name for name in keywords if name not in tables]

    def function(*values: Any, tables: Mapping[str, Any] = tables) -> Any:
        return given(
            *values[: len(names)], **dict(zip(keywords, values[len(names) :], strict=True)), **tables
        )

    symbols = [*symbols_of(names), *(known.meanings.get(name, *symbols_of([name])) for name in keywords)]
    if tables:
        with suppress(Exception):  # It wants more of a table than to call it, or fails below as well.
            calls = {name: partial(_held_call, table) for name, table in tables.items()}
            return trace_with_proxies(partial(function, tables=calls), symbols)
        known.fixed.update(tables)
    try:
        return trace_with_proxies(function, symbols)
    except ProblemError:
        raise
    except Exception as error:
        failure, cause = error, str(error)
    # A function written with TensorFlow or Keras has imported it by now.
    if "tensorflow" in sys.modules:
        from ndnn_tf.formulas.graph import UnsupportedOperation, trace_with_tensorflow

        try:
            return trace_with_tensorflow(function, symbols)
        except UnsupportedOperation as error:
            failure, cause = error, str(error)
        except Exception as error:
            cause += f"; on float64 tensors: {str(error).strip().partition(chr(10))[0]}"
    raise ProblemError(
        f"The {role} function cannot be differentiated ({cause}). Write it with arithmetic and elementwise "
        "NumPy, TensorFlow or keras.ops functions, with `where` in place of `if`, or give a formula. "
        "For interpolation, call a Table in a function written with NumPy. To call a Keras model, name it "
        "among the law's parameters, and take it as an argument of that name."
    ) from failure


def _held_call(table: Unary, argument: Any) -> Proxy:
    """As in a formula, the call is kept even if its argument is a number."""
    expression = argument.expression if isinstance(argument, Proxy) else exact_number(argument)
    return Proxy(table(expression + HELD if expression.is_number else expression))
