"""The names that a node's formulas and functions may use, and reading those into expressions."""

import inspect
import numbers
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import CONSTANTS, exact_number, mentioned, parse_formula
from ndnn_tf.formulas.proxy import Proxy, trace_with_proxies
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.laws import Law
from ndnn_tf.laws.definition import Pieces, symbols_of
from ndnn_tf.laws.functions import T, X
from ndnn_tf.messages import shown, unknown
from ndnn_tf.nodes.forms import port_symbols, state_symbol
from ndnn_tf.nodes.node import Port

_EQUALS = re.compile(r"(?<![<>!=])==?(?!=)")


@dataclass(frozen=True, eq=False)
class Site:
    """A port, the `place` just inside it on the line, and its link's own `x` there and parameters."""

    port: Port
    place: float
    x: float
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Scope:
    """`common` are the problem's parameters. `timed` reads data of any form that depend on the time alone."""

    law: Law
    sites: Sequence[Site]
    common: Mapping[str, Any]
    states: Sequence[str]
    timed: Callable[[Any], sympy.Expr]

    def at_port(self, number: int, expression: sympy.Expr) -> sympy.Expr:
        """An expression in the law's variables and x, at one port."""
        own = dict(zip(symbols_of(self.law.variables), port_symbols(number, self.law.size), strict=True))
        return sympy.sympify(expression).xreplace(own | {X: sympy.Float(self.sites[number].place, 17)})

    def quantity(self, number: int, name: str) -> sympy.Expr:
        return self.at_port(number, self.law.quantities[name])

    @cached_property
    def _by_port(self) -> list[dict[str, Any]]:
        found = []
        for number, site in enumerate(self.sites):
            x = exact_number(site.x)
            values = {
                k: v.xreplace({X: x}) if isinstance(v, sympy.Expr) else v for k, v in site.values.items()
            }
            found.append(
                {name: self.quantity(number, name) for name in self.law.quantities} | values | {"x": x}
            )
        return found

    def _meanings(self, port: int | None) -> dict[str, Any]:
        own = {name: state_symbol(k) for k, name in enumerate(self.states)} | {"t": T}
        if port is not None:
            return self._by_port[port] | own
        dotted = {
            f"{site.port.name}.{name}": value
            for site, names in zip(self.sites, self._by_port, strict=True)
            for name, value in names.items()
            if not isinstance(value, Unary)
        }
        return dict(self._by_port[0] if len(self.sites) == 1 else self.common) | dotted | own

    def value(self, data: Any, port: int | None = None) -> sympy.Expr:
        """One number, formula or function, on one `port` or for the whole node."""
        if isinstance(data, str):
            return parse_formula(data, (), self._meanings(port))
        if isinstance(data, numbers.Real):
            return exact_number(data)
        names = {*self.law.quantities, *self.states, *(site.port.name for site in self.sites)}
        linked = {name for site in self.sites for name in site.values if site.values is not self.common}
        if isinstance(data, Pieces) and uses(data, names | linked):
            breaks = [self.value(point, port) > T for point in data.written_breaks]
            pieces = (self.value(piece, port) for piece in data.pieces)
            return sympy.Piecewise(*zip(pieces, [*breaks, True], strict=True), evaluate=not breaks)
        if not uses(data, names - set(self.common)):
            return self.timed(data)
        values = self._traced(data, port)
        if len(values) != 1:
            raise ProblemError(
                f"the function {shown(data)} must return one value, but returns {len(values)}."
            )
        return values[0]

    def relations(self, data: Any) -> list[sympy.Expr]:
        """Expressions that are zero where they hold. A function returns its own, and a formula has an =."""
        if isinstance(data, list | tuple):
            return [each for entry in data for each in self.relations(entry)]
        if callable(data):
            return self._traced(data, None)
        if not isinstance(data, str) or len(sides := _EQUALS.split(data)) != 2:
            first, last = (
                f"{site.port.name}.{self.law.variables[-1]}" for site in (self.sites[0], self.sites[-1])
            )
            raise ProblemError(f'a relation has one =, as in "{first} = 2*{last}", but got {shown(data)}.')
        return [self.value(sides[0]) - self.value(sides[1])]

    def _traced(self, function: Callable[..., Any], port: int | None) -> list[sympy.Expr]:
        """Each argument gets what its name means. A port has its variables as attributes."""
        known = {name: _argument(value) for name, value in self._meanings(port).items() if "." not in name}
        for site, names in zip(self.sites, self._by_port, strict=True) if port is None else ():
            known.setdefault(site.port.name, SimpleNamespace(**{k: _argument(v) for k, v in names.items()}))
        arguments = inspect.signature(function).parameters
        for name, argument in arguments.items():
            if name not in known and argument.default is argument.empty:
                raise unknown("argument", name, known)
        try:
            return trace_with_proxies(lambda: function(**{k: known[k] for k in arguments if k in known}), ())
        except ProblemError:
            raise
        except Exception as error:
            raise ProblemError(
                f"the function {shown(function)} cannot be read as a formula ({error}). Write it with "
                "arithmetic and elementwise NumPy functions, with np.where in place of `if`."
            ) from error


def _argument(value: Any) -> Any:
    return Proxy(value) if isinstance(value, sympy.Expr) else value


def uses(data: Any, names: Collection[str]) -> bool:
    """Whether any formula among the data mentions one of the names, or any function takes it.

    A function's argument counts in any letter case, so that one which is misspelt is not given the time.
    """
    if isinstance(data, str):
        return bool(mentioned(data, set(names) - set(CONSTANTS)))
    if isinstance(data, Pieces | Mapping | list | tuple):
        parts = (
            data.pieces if isinstance(data, Pieces) else data.values() if isinstance(data, Mapping) else data
        )
        return any(uses(part, names) for part in parts if not isinstance(part, float | int))
    try:
        arguments = list(inspect.signature(data).parameters.values())
    except (TypeError, ValueError):  # No function, or a built-in one with no signature.
        return False
    taken = {each.name.lower() for k, each in enumerate(arguments) if not k or each.default is each.empty}
    return bool(taken - {"t"} & {name.lower() for name in names})
