"""Expressions as JSON data, and back. Reading builds listed kinds of node, and runs no stored text."""

import base64
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy

from ndnn_tf.formulas.parsing import exact_number

_SYMPYS = (
    "Add Mul Pow Mod Min Max Abs sign floor ceiling Heaviside re im exp log erf erfc sin cos tan asin acos "
    "atan atan2 sinh cosh tanh asinh acosh atanh Piecewise And Or Not ITE Lt Le Gt Ge Eq Ne"
)
_NO_WORD = re.compile(r"\W")
_PAIR = sympy.functions.elementary.piecewise.ExprCondPair
# SymPy would compare every pair of their arguments, or multiply a power out.
_AS_GIVEN = (sympy.Min, sympy.Max, sympy.Piecewise, sympy.Pow)


def to_rows(
    expressions: Sequence[sympy.Basic], symbols: Sequence[sympy.Symbol]
) -> tuple[list[Any], list[int]]:
    """A row for each distinct node, and the number of each expression's. The `symbols` count first.

    A row is a number, a truth value, or a kind of node and its arguments: earlier rows, or a table's data.
    """
    rows: list[Any] = []

    @cache
    def number(node: sympy.Basic) -> int:
        if node in symbols:
            return symbols.index(node)
        if isinstance(node, sympy.logic.boolalg.BooleanAtom):
            rows.append(bool(node))
        elif isinstance(node, sympy.Expr) and node.is_number:
            rows.append(float(node))
        elif node.args:
            rows.append([type(node).__name__, *map(number, node.args)])
        else:
            rows.append([type(node).__name__, *map(_packed, node.__getnewargs__())])
        return len(symbols) + len(rows) - 1

    return rows, [number(sympy.sympify(expression, strict=True)) for expression in expressions]


def from_rows(rows: Sequence[Any], symbols: Sequence[sympy.Symbol]) -> list[sympy.Basic]:
    """The symbols, and then each row's node. Bad rows raise a LookupError, TypeError or ValueError."""
    kinds = {
        kind.__name__: kind for kind in (_PAIR, *map(vars(sympy).get, _SYMPYS.split()), *_own(sympy.Basic))
    }
    nodes = list(symbols)
    for row in rows:
        if not isinstance(row, list):
            nodes.append(sympy.S(row) if isinstance(row, bool) else exact_number(row))
        elif issubclass(kind := kinds[row[0]], sympy.Atom):
            nodes.append(kind(*map(_unpacked, row[1:])))
        else:
            options = {"evaluate": False} if kind in _AS_GIVEN else {}
            nodes.append(kind(*(nodes[k] for k in row[1:]), **options))
    return nodes


def _own(base: Any) -> list[type]:
    """The kinds of node that this package defines."""
    below = [kind for child in base.__subclasses__() for kind in _own(child)]
    return [base] * str(base.__module__).startswith("ndnn_tf.") + below


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "f64": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, str):  # A table's name, which serves only in messages.
        return _NO_WORD.sub("_", value)
    return [*map(_packed, value)] if isinstance(value, list | tuple) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, str) and _NO_WORD.search(value):  # It could reach a name in compiled code.
        raise ValueError("a table has text that is no word")
    if isinstance(value, dict):
        return np.frombuffer(base64.b64decode(value["f64"]), "<f8").reshape(value["shape"])
    return tuple(map(_unpacked, value)) if isinstance(value, list) else value
