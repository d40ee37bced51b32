"""A law's expressions, split so that a compiled step sees only the state and plain arrays.

Whatever depends on x alone is a *field*, and on t alone a *signal*. NumPy evaluates those beforehand, so a
table's length costs a step nothing, and laws that differ only in them share one compiled step.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from ndnn_tf.capturing.powers import CompiledForCells
from ndnn_tf.formulas.compiled import Compiled, derivative
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.functions import T, X
from ndnn_tf.numerics.arrays import Array

_LEAST_BASE = 1e-60  # Stands for zero under a root or a logarithm.
_NANOSECONDS = {" * ": 0.2, "power(": 4, "exp(": 4} | dict.fromkeys(
    ("**", "log(", "sin(", "cos(", "table"), 20
)


class Terms:
    """`compiled` maps the variables, the fields and the signals to the expressions and then their Jacobian.

    `acts` tells which expressions are not zero, and `depends` which entries of the Jacobian.
    With `continued`, roots and logarithms go on as constants below zero.
    """

    def __init__(
        self, expressions: Sequence[sympy.Expr], variables: Sequence[str], continued: bool = False
    ) -> None:
        self._parts: dict[sympy.Symbol, dict[sympy.Expr, sympy.Symbol]] = {X: {}, T: {}}
        symbols, entries = symbols_of(variables), [self._separated(each) for each in expressions]
        if continued:
            entries = [_continued(entry, set(symbols)) for entry in entries]
        slopes = [[derivative(entry, symbol) for symbol in symbols] for entry in entries]
        self.acts = [not entry.is_zero for entry in entries]
        self.depends = [[not slope.is_zero for slope in row] for row in slopes]
        self.field_count, self.signal_count = len(self._parts[X]), len(self._parts[T])
        arguments = [*symbols, *self._parts[X].values(), *self._parts[T].values()]
        entries += [slope for row in slopes for slope in row]
        self.compiled = CompiledForCells([*map(_whole_exponents, entries)], arguments, (len(entries),))
        self.fields, self.signals = self._function(X), self._function(T)

    @property
    def cost(self) -> float:
        """Seconds for one cell, to evaluate them twice."""
        code = self.compiled.code
        costs = _NANOSECONDS | {each.label: each.nanoseconds for each in self.compiled.networks}
        return 1e-9 * sum(code.count(word) * cost for word, cost in costs.items())

    def _function(self, axis: sympy.Symbol) -> Callable[[Array], Array]:
        """From points (n,) to the parts in that axis, (n, parts)."""
        if not self._parts[axis]:
            return lambda points: np.empty((len(points), 0))
        compiled = Compiled(list(self._parts[axis]), [axis], (len(self._parts[axis]),))
        return lambda points: compiled(points[:, None])

    def _separated(self, node: sympy.Basic) -> sympy.Basic:
        if not node.has(X, T):
            return node
        if len(node.free_symbols) == 1 and isinstance(node, sympy.Expr):
            return self._symbol(node)
        if len(node.free_symbols) == 1 and isinstance(node, sympy.logic.boolalg.Boolean):
            return self._symbol(sympy.Piecewise((1, node), (0, True))) > sympy.S.Half
        return node.func(*map(self._separated, node.args))

    def _symbol(self, part: sympy.Expr) -> sympy.Symbol:
        (axis,) = part.free_symbols
        known = self._parts[axis]
        return known.setdefault(part, sympy.Symbol(f"part {len(known)} in {axis}", real=True))


def _whole_exponents(expression: sympy.Expr) -> sympy.Expr:
    """With x^3.0 as x^3, which is a product, and holds below zero."""
    return expression.replace(
        lambda node: node.is_Pow and node.exp.is_Float and float(node.exp).is_integer(),
        lambda node: node.base ** int(node.exp),
    )


def _continued(expression: sympy.Expr, variables: set[sympy.Symbol]) -> sympy.Expr:
    def fails_below_zero(node: sympy.Basic) -> bool:
        root = node.is_Pow and not (node.exp.is_number and float(node.exp).is_integer())
        return bool((root or isinstance(node, sympy.log)) and node.args[0].free_symbols & variables)

    def kept_positive(node: sympy.Expr) -> sympy.Expr:
        base = node.args[0]
        return node.func(sympy.Max(base, _LEAST_BASE, evaluate=False), *node.args[1:])

    return expression.replace(fails_below_zero, kept_positive)
