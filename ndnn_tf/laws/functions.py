"""A law's expressions and their derivatives, each compiled when it is first needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy

from ndnn_tf.formulas.compiled import Compiled, anchored, derivative
from ndnn_tf.formulas.continuity import case_switches
from ndnn_tf.formulas.landmarks import probe_grid
from ndnn_tf.formulas.lookup import Polynomials, lookups
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.singular import singular_parts
from ndnn_tf.numerics.arrays import Array

X, T, _ANCHOR = symbols_of(["x", "t", "anchor of x"])

Key = tuple[str, bool]  # A function's name, and whether it takes an anchor.


@dataclass(frozen=True, eq=False)
class Functions:
    """Compiled functions by (name, anchored), such as `functions["flux", False]`.

    An anchored one takes one more argument: the x at which its conditions on x are tested.
    """

    variables: Sequence[str]
    flux: Sequence[sympy.Expr]
    source: Sequence[sympy.Expr]
    carried: Sequence[sympy.Expr]
    _compiled: dict[Key, Compiled] = field(default_factory=dict)

    @cached_property
    def varies(self) -> bool:
        return any(term.has(X, T) for term in self.flux)

    @cached_property
    def singular_parts(self) -> list[sympy.Expr]:
        return singular_parts(self.flux[0], *symbols_of(self.variables)) if len(self.flux) == 1 else []

    @cached_property
    def has_branches(self) -> bool:
        return len(self.flux) == 1 and bool(self.singular_parts or self._entries("switches")[0])

    def __getitem__(self, key: Key) -> Compiled:
        if key not in self._compiled:
            name, anchor = key
            entries, shape = self._entries(name)
            placed = self.varies or name in ("source", "forcing", "carried")
            symbols = [*symbols_of(self.variables), *[X, T] * placed, *[_ANCHOR] * anchor]
            entries = [anchored(entry, X, _ANCHOR) if anchor else entry for entry in entries]
            self._compiled[key] = Compiled(entries, symbols, shape)
        return self._compiled[key]

    def in_kernels(self, forced: bool) -> Mapping[Key, Compiled]:
        """The compiled functions that the traced residuals of training may call."""
        keys = [
            (name, anchor) for name in ("flux", "jacobian") for anchor in (False, True)[: 1 + self.varies]
        ]
        keys += [("forcing", True)] * forced
        keys += [("carried", False)] * any(term.has(X) for term in self.carried)
        return {key: self[key] for key in keys}

    def require_tables_span(self, domain: tuple[float, float], t_end: float) -> None:
        """Refuse a table in x or t that is too short for the problem."""
        for table, argument in self._lookups:
            if argument.free_symbols <= {X, T}:
                grid = probe_grid(argument, {X: domain, T: (0, t_end)})
                table.require_covers(Compiled([argument], [X, T], ())(grid))

    def require_tables_hold(self, states: Array, x: Array, t: Array, slack: float) -> None:
        """Refuse states (n, m) that take a table's argument outside it by more than `slack` of its span."""
        for table, argument in self._state_lookups:
            table.require_covers(argument(states, x, t), slack, x=x, t=t)

    @cached_property
    def tabulates_state(self) -> bool:
        return bool(self._state_lookups)

    @cached_property
    def _lookups(self) -> list[tuple[Polynomials, sympy.Expr]]:
        return lookups([*self.flux, *self.source, *self.carried])

    @cached_property
    def _state_lookups(self) -> list[tuple[Polynomials, Compiled]]:
        symbols = symbols_of(self.variables)
        return [
            (table, Compiled([argument], [*symbols, X, T], ()))
            for table, argument in self._lookups
            if argument.has(*symbols)
        ]

    def _entries(self, name: str) -> tuple[Sequence[sympy.Expr], tuple[int, ...]]:
        symbols, entries = symbols_of(self.variables), list(self.flux)
        match name:
            case "source":
                entries = list(self.source)
            case "forcing":
                entries = [term - derivative(f, X) for term, f in zip(self.source, self.flux, strict=True)]
            case "carried":
                entries = list(self.carried)
            case "singular":
                entries = self.singular_parts
            case "switches":
                entries = [
                    switch for term in entries for switch in case_switches(term) if switch.has(*symbols)
                ]
            case "jacobian" | "hessian":
                order = 1 if name == "jacobian" else 2
                for _ in range(order):
                    entries = [derivative(term, symbol) for term in entries for symbol in symbols]
                return entries, (len(symbols),) * (order + 1)
        return entries, (len(entries),)
