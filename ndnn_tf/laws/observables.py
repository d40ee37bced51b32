"""What follows from a law's state at a place and a time: its flux and its named quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.parsing import parse_formula
from ndnn_tf.formulas.trees import from_rows, to_rows
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.fluid import EMPTY, FILM
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.singular import mended, singular_parts
from ndnn_tf.numerics.arrays import Array

_SLACK = 1e-3  # Of the largest state: a solution's error may take it so far past the edge of a flux's range.


@dataclass(frozen=True, eq=False)
class Observables:
    """All of a law that a saved solution can still evaluate. Expressions are in the variables, x and t."""

    variables: Sequence[str]
    fluxes: Sequence[sympy.Expr]
    quantities: Mapping[str, sympy.Expr]
    can_dry: bool
    _compiled: dict[sympy.Expr, Compiled] = field(default_factory=dict)

    @staticmethod
    @lru_cache(maxsize=32)
    def of(law: Law) -> "Observables":
        known = set(symbols_of([*law.variables, "x", "t"]))  # A subclass's primitives may have no formula.
        quantities = {name: each for name, each in law.quantities.items() if each.free_symbols <= known}
        return Observables(law.variables, law.expressions[: law.size], quantities, law.can_dry)

    def describe(self) -> dict[str, Any]:
        rows, numbers = to_rows([*self.fluxes, *self.quantities.values()], self._symbols)
        size = len(self.variables)
        named = dict(zip(self.quantities, numbers[size:], strict=True))
        return {"rows": rows, "flux": numbers[:size], "quantities": named, "can_dry": self.can_dry}

    @staticmethod
    def described(description: Mapping[str, Any]) -> "Observables":
        """From a problem's `describe()`."""
        variables = description["variables"]
        if (data := description.get("observables")) is None:
            return _from_text(variables, description["flux"])
        try:
            nodes = from_rows(data["rows"], symbols_of([*variables, "x", "t"]))
            quantities = {name: nodes[k] for name, k in data["quantities"].items()}
            return Observables(variables, [nodes[k] for k in data["flux"]], quantities, bool(data["can_dry"]))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ProblemError(
                f"This solution's law cannot be read ({error!r:.200}). Copy the file again, or solve again."
            ) from None

    def flux(self, states: Array, x: Array | float, t: Array | float) -> Array:
        """Shaped as the states are. It is zero where there is no mass."""
        values = np.stack([self._values(term, states, x, t) for term in self.fluxes], axis=-1)
        return np.where(states[..., :1] <= EMPTY, 0.0, values) if self.can_dry else values

    def quantity(self, name: str, states: Array, x: Array | float, t: Array | float) -> Array:
        """Without the states' last axis. Where there is no mass, it is that of a film at rest."""
        if self.can_dry:
            states = np.where(states[..., :1] <= EMPTY, FILM * np.eye(len(self.variables))[0], states)
        return self._values(self.quantities[name], states, x, t)

    @cached_property
    def _symbols(self) -> tuple[sympy.Symbol, ...]:
        return symbols_of([*self.variables, "x", "t"])

    def _values(self, expression: sympy.Expr, states: Array, x: Array | float, t: Array | float) -> Array:
        if expression not in self._compiled:
            self._compiled[expression] = Compiled([expression], self._symbols, (1,))
        values = (function := self._compiled[expression])(states, x, t)
        scalar = len(self.variables) == 1
        if scalar and not np.isfinite(values).all() and singular_parts(expression, self._symbols[0]):
            values = mended(function, states, (x, t), _SLACK * max(float(np.abs(states).max()), 1.0))
        return values[..., 0]


def _from_text(variables: Sequence[str], formulas: Sequence[str]) -> Observables:
    """Files of formats 1 and 2 have the flux only as SymPy prints it."""
    try:
        texts = [
            text.replace("Max(", "max(").replace("Min(", "min(").replace("Abs(", "abs(") for text in formulas
        ]
        fluxes = [parse_formula(text, [*variables, "x", "t"]) for text in texts]
    except ProblemError:
        raise ProblemError(
            "This solution was saved by an earlier release, which did not keep the tables or cases of its "
            "flux. Solve the problem again."
        ) from None
    (mass, *_) = symbols = symbols_of(variables)
    divides = any(
        power.base == mass and power.exp.is_negative for term in fluxes for power in term.atoms(sympy.Pow)
    )
    can_dry = divides and len(symbols) > 1 and fluxes[0] == symbols[1]
    return Observables(variables, fluxes, dict(zip(variables, symbols, strict=True)), can_dry)
