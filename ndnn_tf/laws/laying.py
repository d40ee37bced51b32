"""One law for all the links of a graph, which lie end to end on a line."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import sympy

from ndnn_tf.formulas.compiled import derivative
from ndnn_tf.formulas.lookup import Lookup, unbounded
from ndnn_tf.formulas.tables import Table
from ndnn_tf.laws.functions import X
from ndnn_tf.laws.survey import Survey
from ndnn_tf.numerics.arrays import Array


class Slope(sympy.Function):
    """The derivative in x of a coefficient. It is taken once each link's own parameters are put in."""

    is_real = True


def with_slopes_taken(expression: sympy.Expr) -> sympy.Expr:
    return expression.xreplace({each: derivative(each.args[0], X) for each in expression.atoms(Slope)})


@dataclass(frozen=True, eq=False)
class Laying:
    """Each link begins at one of the `starts`. `values` has each link's for the parameters that differ.

    A value is a number, a table, or an expression in the link's own x and in t.
    """

    starts: Array
    values: Mapping[str, Sequence[float | Table | sympy.Expr]]
    names: Sequence[str]
    lengths: Sequence[float]
    surveys: Sequence[Survey | None]  # Of the links that have their own.

    def place_name(self, x: float, inside: float) -> str:
        k = max(int(np.searchsorted(self.starts, inside, side="right")) - 1, 0)
        return f"x = {x - self.starts[k]:.6g} on link {self.names[k]!r}"

    def __call__(self, expression: sympy.Expr) -> sympy.Expr:
        """The expression with each link's parameters on that link, and x counted from its start."""
        tables = [node for node in expression.atoms(Lookup) if node.args[0].name in self.values]
        return expression.xreplace({**self._symbols, **{node: self._table(node) for node in tables}})

    @cached_property
    def _symbols(self) -> dict[sympy.Symbol, sympy.Expr]:
        along = {X: X - self._steps(self.starts)}
        found = {}
        for name, values in self.values.items():
            symbol = sympy.Symbol(name, real=True)
            if all(isinstance(value, float) for value in values):
                found[symbol] = self._steps(np.array(values))
            elif not isinstance(values[0], Table):
                found[symbol] = self._by_link(values, lambda value: sympy.sympify(value).xreplace(along))
        return found | along

    def _steps(self, values: Array) -> sympy.Expr:
        if not np.ptp(values):
            return sympy.Float(values[0], 17) if values[0] else sympy.S.Zero
        return unbounded(self.starts[1:], 0 * values, values, X)

    def _by_link(self, values: Sequence[Any], expression_of: Callable[[Any], sympy.Expr]) -> sympy.Expr:
        runs = [(value, len(list(run))) for value, run in groupby(values)]
        ends = self.starts[np.cumsum([count for _, count in runs[:-1]], dtype=int)]
        conditions = [*(sympy.Lt(X, sympy.Float(end, 17)) for end in ends), sympy.true]
        pieces = zip((expression_of(value) for value, _ in runs), conditions, strict=True)
        return sympy.Piecewise(*pieces, evaluate=len(runs) == 1)

    def _table(self, node: Lookup) -> sympy.Expr:
        argument = self(node.args[1])
        return self._by_link(self.values[node.args[0].name], lambda table: table(argument))
