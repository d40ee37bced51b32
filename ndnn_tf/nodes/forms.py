"""A node's formulas without their numbers and signals. Nodes of one form are solved together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, count
from typing import Any, Literal

import sympy

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.lookup import Lookup, Polynomials, lookups
from ndnn_tf.formulas.smooth import Applied
from ndnn_tf.laws.functions import T

# "relations" are equations between the ports' states. "sharing" divides a scalar flow by demand and supply.
# Past an "open" node its link goes on for ever.
Rule = Literal["relations", "sharing", "open"]

# An expression as nested tuples: a class and its arguments, an atom in a tuple of its own, or a slot.
_Shape = tuple[Any, ...]
_SLOT: _Shape = ()


def port_symbols(port: int, size: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"port {port} variable {k}", real=True) for k in range(size)]


def state_symbol(number: int) -> sympy.Symbol:
    return sympy.Symbol(f"state {number}", real=True)


@dataclass(frozen=True)
class Form:
    """`waves` counts, for each port, those that the relations send into its link.

    The `shapes` are by part. Any rule may have "rates", one for each of the `states` but a queue. Relations
    have "relations", which are zero when they hold, and may have "jets". Sharing has "shares" by port, and
    may have a "capacity", an "exit", and an "inflow" with its "priority".
    """

    rule: Rule
    ways: tuple[int, ...]  # Of the ports, if the rule depends on them.
    waves: tuple[int, ...]
    size: int
    states: int
    shapes: tuple[tuple[str, tuple[_Shape, ...]], ...]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part lies among the values of `compiled`."""
        stops = accumulate(len(shapes) for _, shapes in self.shapes)
        return {name: slice(k - len(own), k) for (name, own), k in zip(self.shapes, stops, strict=True)}

    @cached_property
    def _written(self) -> tuple[list[sympy.Expr], list[sympy.Symbol]]:
        numbers = count()
        expressions = [_built(shape, numbers) for _, shapes in self.shapes for shape in shapes]
        ports = [symbol for port in range(len(self.waves)) for symbol in port_symbols(port, self.size)]
        return expressions, [
            *ports,
            *map(state_symbol, range(self.states)),
            *map(_slot, range(next(numbers))),
        ]

    @cached_property
    def compiled(self) -> Compiled:
        """From each port's variables, the node's states and the slots, to all the formulas."""
        return Compiled(*self._written, (len(self._written[0]),))

    @cached_property
    def tables(self) -> list[tuple[Polynomials, Compiled]]:
        """Each table of a state, with its argument as a function of the same."""
        expressions, symbols = self._written
        return [(table, Compiled([argument], symbols, ())) for table, argument in lookups(expressions)]


def shaped(parts: Mapping[str, Sequence[sympy.Expr]]) -> tuple[Any, list[sympy.Expr]]:
    """The `shapes` of a form with these parts, and the expressions in t alone that fill its slots."""
    found = {name: [_sum(sympy.sympify(each)) for each in part] for name, part in parts.items() if part}
    shapes = tuple((name, tuple(shape for shape, _ in part)) for name, part in found.items())
    return shapes, [slot for part in found.values() for _, slots in part for slot in slots]


@lru_cache(maxsize=256)
def shared(form: Form) -> Form:
    """One object for all equal forms, so that each is compiled once."""
    return form


def _sum(expression: sympy.Expr) -> tuple[_Shape, list[sympy.Expr]]:
    """A slot plus slots times the rest, so that no value of a number changes the shape."""
    if not (unknowns := expression.free_symbols - {T}):
        return _SLOT, [expression]
    constant, rest = expression.as_independent(*unknowns, as_Add=True)
    terms = []
    for term in sympy.Add.make_args(rest):
        factor, product = term.as_independent(*unknowns, as_Add=False)
        others = sorted(map(_shape, sympy.Mul.make_args(product)), key=_order)
        terms.append(_joined(sympy.Mul, [(_SLOT, [factor]), *others]))
    return _joined(sympy.Add, [(_SLOT, [constant]), *sorted(terms, key=_order)])


def _shape(node: sympy.Basic) -> tuple[_Shape, list[sympy.Expr]]:
    timed = node.free_symbols <= {T}
    if isinstance(node, sympy.Expr) and (timed or node.is_Add or node.is_Mul):
        return _sum(node)
    if not node.args:
        return (node,), []
    if timed and isinstance(node, sympy.logic.boolalg.Boolean):
        return (sympy.Gt, _SLOT, (sympy.S.Half,)), [sympy.Piecewise((1, node), (0, True))]
    if node.is_Pow and node.exp.is_number:  # A whole power is defined for a negative base.
        return _joined(sympy.Pow, [_shape(node.base), ((node.exp,), [])])
    if isinstance(node, Applied) or (isinstance(node, Lookup) and node.args[0].is_input):
        table, *arguments = node.args
        slots = [(_SLOT, [sympy.Float(number, 17)]) for number in table.numbers.tolist()]
        return _joined(node.func, [((table.blank(),), []), *map(_shape, arguments), *slots])
    return _joined(node.func, [*map(_shape, node.args)])


def _joined(kind: Any, parts: Sequence[tuple[_Shape, list[sympy.Expr]]]) -> tuple[_Shape, list[sympy.Expr]]:
    return (kind, *(shape for shape, _ in parts)), [slot for _, slots in parts for slot in slots]


def _order(part: tuple[_Shape, list[sympy.Expr]]) -> str:
    return repr(part[0])


def _slot(number: int) -> sympy.Symbol:
    return sympy.Symbol(f"slot {number}", real=True)


def _built(shape: _Shape, numbers: Iterator[int]) -> sympy.Basic:
    if len(shape) < 2:
        return shape[0] if shape else _slot(next(numbers))
    kind, arguments = shape[0], [_built(part, numbers) for part in shape[1:]]
    # SymPy would compare every pair of arguments, which is slow.
    slow = kind in (sympy.Max, sympy.Min, sympy.Piecewise, sympy.Abs)
    return kind(*arguments, evaluate=False) if slow else kind(*arguments)
