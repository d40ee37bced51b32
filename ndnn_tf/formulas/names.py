"""Named numbers in formulas and functions: checking the names, and putting the values in."""

import inspect
import keyword
import math
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import derivative
from ndnn_tf.formulas.keras_models import from_keras, is_model
from ndnn_tf.formulas.lookup import Lookup
from ndnn_tf.formulas.parsing import FUNCTION_NAMES, HELD, exact_number, folded
from ndnn_tf.formulas.perceptron import Perceptron
from ndnn_tf.formulas.smooth import Applied
from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary

_DIGITS = 17  # Enough for every bit of a float.
_ARGUMENT = sympy.Dummy(real=True)
_Function = TypeVar("_Function", bound=Unary)


def require_name(name: Any, kind: str) -> None:
    # Formulas can spell lambda, which is a common name for a parameter.
    if not isinstance(name, str) or not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
        raise ProblemError(f"{name!r} cannot name a {kind}. Use a word such as rho.")
    if name in ("x", "t"):
        raise ProblemError(f"{name!r} is a coordinate. Give the {kind} another name.")


def as_function(value: Any) -> Any:
    """A copy of a Keras model that formulas can call. Anything else is returned as it is."""
    return from_keras(value) if is_model(value) else value


def described_function(description: Mapping[str, Any], name: str = "") -> Unary:
    """The table or network that gave this `describe()`."""
    if "layers" in description:
        return Perceptron(**description, name=name)
    return Table(**description, name=name, missing=[])


def named_table(name: str, table: _Function) -> _Function:
    if name in FUNCTION_NAMES:
        raise ProblemError(f"{name!r} is a function already. Give the table another name.")
    return table.named(name)


def keywords_of(
    function: Callable[..., Any], positional: int, names: Collection[str], if_needed: Collection[str] = ()
) -> list[str]:
    """The function's further arguments that are among `names`, or among `if_needed` and have no default."""
    try:
        further = list(inspect.signature(function).parameters.values())[positional:]
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return []
    for name in names:
        read_as = unicodedata.normalize("NFKC", name)
        if read_as != name and any(argument.name == read_as for argument in further):
            raise ProblemError(
                f"Python reads the name {name!r} as {read_as!r} in a function's arguments. Rename that"
                " parameter, in plain letters."
            )
    return [
        argument.name
        for argument in further
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        and (argument.name in names or (argument.name in if_needed and argument.default is argument.empty))
    ]


def swapped(expression: sympy.Expr, functions: Mapping[str, Unary]) -> sympy.Expr:
    """The expression with these tables or networks in place of those of the same names."""

    def call(node: sympy.Expr) -> sympy.Expr:
        old, argument = node.args[:2]
        new = functions[old.name](_ARGUMENT)
        for _ in range(old.order):
            new = derivative(new, _ARGUMENT)
        return new.xreplace({_ARGUMENT: swapped(argument, functions)})

    nodes = expression.atoms(Lookup, Applied) if functions else ()
    return expression.xreplace({node: call(node) for node in nodes if node.args[0].name in functions})


def put_in(expression: sympy.Expr, values: Mapping[str, float]) -> sympy.Expr:
    """The expression with numbers for the symbols of these names.

    A value stays a float even if it is whole, so that the expression has one form for all values. In an
    exponent it does not: a whole power is defined, and smooth, for a negative base.
    """

    @cache
    def rewrite(node: sympy.Basic) -> sympy.Basic:
        if node == HELD:
            return sympy.S.Zero
        if node.is_Symbol and node.name in values:
            # Floats of different precision are never merged, so equal values do not change the form either.
            return _float(values[node.name], _DIGITS + 1 + list(values).index(node.name))
        parts = [rewrite(part) for part in node.args]
        if all(new is old for new, old in zip(parts, node.args, strict=True)):
            return node
        if isinstance(node, sympy.Expr) and all(part.is_Number for part in parts):
            return _float(float(folded(pow if node.is_Pow else node.func, *parts)))
        if isinstance(node, Lookup) and parts[1].is_number:
            parts[0].require_covers(np.array(float(parts[1])))
        if node.is_Pow and parts[1].is_Float:
            parts[1] = exact_number(float(parts[1]))
        if isinstance(node, sympy.Max | sympy.Min):  # SymPy would compare every pair, which is slow.
            return node.func(*parts, evaluate=False)
        return node.func(*parts)

    try:
        result = rewrite(expression)
        if not result.has(sympy.I, sympy.zoo, sympy.nan) and all(
            map(math.isfinite, result.atoms(sympy.Float))
        ):
            return result
    except ProblemError:
        raise
    except (ArithmeticError, TypeError, ValueError):
        pass
    used = sorted(symbol.name for symbol in expression.free_symbols if symbol.name in values)
    listed = ", ".join(f"{name} = {values[name]:g}" for name in used)
    raise ProblemError(f"{expression} is not finite and real with {listed}.")


def _float(value: float, digits: int = _DIGITS) -> sympy.Expr:
    return sympy.Float(value, digits) if value else sympy.S.Zero
