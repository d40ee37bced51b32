"""What a user gives a law (numbers, formulas, Python functions), checked and turned into SymPy."""

import inspect
import math
import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import parse_formula
from ndnn_tf.formulas.proxy import trace_with_proxies

Definition: TypeAlias = str | float | Callable[..., Any] | Sequence[str | float]


def symbols_of(names: Sequence[str]) -> tuple[sympy.Symbol, ...]:
    return tuple(sympy.Symbol(name, real=True) for name in names)


def read_number(name: str, value: Any, above: float = -math.inf) -> float:
    """A finite parameter, greater than `above`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ProblemError(f"{name} must be a finite number, but is {value!r}.")
    if float(value) <= above:
        raise ProblemError(f"{name} must be greater than {above:g}, but is {value}.")
    return float(value)


def read_expressions(
    role: str,
    definition: Definition,
    names: Sequence[str],
    count: int,
    parameters: Mapping[str, float],
    optional: Sequence[str] = (),
) -> tuple[sympy.Expr, ...]:
    """The `count` expressions in `names` that a flux, a source or a bed stands for.

    They may use the `optional` names too, which a function gets if it has arguments so called.
    """
    required, names = names, (*names, *optional)
    if callable(definition):
        expressions = _trace(role, definition, required, optional)
    else:
        formulas = definition if isinstance(definition, list | tuple | np.ndarray) else [definition]
        expressions = [_parse(role, formula, names, parameters) for formula in formulas]
    if len(expressions) != count:
        raise ProblemError(
            f"The {role} has {len(expressions)} component(s) but needs {count}. "
            "A flux or a source has one for each of the law's variables, and a bed has one."
        )
    for expression in expressions:
        if not isinstance(expression, sympy.Expr) or expression.has(sympy.I, sympy.nan, sympy.zoo):
            raise ProblemError(f"The {role} must be real and finite, but is {expression}.")
        if unknown := expression.free_symbols - set(symbols_of(names)):
            raise ProblemError(
                f"The {role} depends on {', '.join(sorted(map(str, unknown)))}. "
                f"It may use only {', '.join(names)}."
            )
    return tuple(expressions)


def _parse(role: str, formula: Any, names: Sequence[str], parameters: Mapping[str, float]) -> sympy.Expr:
    if isinstance(formula, bool) or not isinstance(formula, str | numbers.Real):
        raise ProblemError(
            f"The {role} must be a formula, a list of formulas or one Python function, but holds {formula!r}."
        )
    try:
        return parse_formula(formula if isinstance(formula, str) else float(formula), names, parameters)
    except ProblemError as error:
        raise ProblemError(f"In the {role}: {error}") from None


def _trace(
    role: str, given: Callable[..., Any], names: Sequence[str], optional: Sequence[str]
) -> list[sympy.Expr]:
    keywords: list[str] = []
    try:
        signature = inspect.signature(given)
        keywords = [name for name in optional if name in list(signature.parameters)[len(names) :]]
        signature.bind(*names, **dict.fromkeys(keywords))
    except TypeError:
        raise ProblemError(
            f"The {role} function is called as {role}({', '.join(names)}), but takes {signature}."
        ) from None
    except ValueError:  # Some built-in functions have no signature.
        pass

    def function(*values: Any) -> Any:
        return given(*values[: len(names)], **dict(zip(keywords, values[len(names) :], strict=True)))

    symbols = symbols_of([*names, *keywords])
    try:
        return trace_with_proxies(function, symbols)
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
        "NumPy, TensorFlow or keras.ops functions, with `where` in place of `if`, or give a formula."
    ) from failure
