"""The symbolic half of a law: its variables, expressions and parameters. `Law` evaluates them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import sympy

from ndnn_tf.formulas.compiled import ExactPrinter
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.functions import Functions, X
from ndnn_tf.laws.laying import Laying
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.numerics.arrays import Array


def spelt_out(expressions: Sequence[sympy.Expr], derived: Mapping[str, sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """The expressions with each of the `derived` quantities in place of its name."""
    meanings = dict(zip(symbols_of(list(derived)), derived.values(), strict=True))
    return tuple(expression.xreplace(meanings) for expression in expressions)


class Statement:
    """A law's expressions. Immutable, and equal to any other of its class with the same ones."""

    name: ClassVar[str]
    variables: tuple[str, ...]
    size: int
    has_source: bool
    added_source: tuple[sympy.Expr, ...]  # The user's `source`, without a bed's or friction's part.
    _parameters: dict[str, float]
    _mirror: tuple[int, ...] | None
    _flux: tuple[sympy.Expr, ...]
    _source: tuple[sympy.Expr, ...]
    _carried: tuple[sympy.Expr, ...] | None = None
    _derived: tuple[sympy.Expr, ...] = ()
    _derived_names: tuple[str, ...] = ()
    _recipe: Recipe
    _templates: dict[str, tuple[sympy.Expr, ...]]
    arguments: tuple[tuple[Any, ...], dict[str, Any]] | None = None  # For the constructor; None if unpickled.

    def __new__(cls, *given: Any, **named: Any) -> Self:
        law = super().__new__(cls)
        vars(law)["arguments"] = (given, named)
        return law

    def __init__(
        self,
        variables: Sequence[str],
        flux: Sequence[sympy.Expr],
        source: Definition | None,
        recipe: Recipe,
        mirror: tuple[int, ...] | None = None,
        own_source: Sequence[sympy.Expr] | None = None,
        carried: Sequence[sympy.Expr] | None = None,
        derived: Mapping[str, sympy.Expr] = MappingProxyType({}),
    ) -> None:
        """`derived` are further `quantities`. Like the flux, they may hold the recipe's symbols."""
        recipe.require_free(variables)
        size = len(variables)
        added = nothing = (sympy.S.Zero,) * size
        if source is not None:
            added = recipe.expressions("source", source, (*variables, "x", "t"), size, tuple(derived))
            added = spelt_out(added, derived)
        sources = tuple(own + extra for own, extra in zip(own_source or nothing, added, strict=True))
        templates = {"_flux": tuple(flux), "_source": sources, "added_source": tuple(added)} | (
            {"_carried": tuple(carried)} if carried else {}
        )
        templates["_derived"] = tuple(derived.values())
        vars(self).update(variables=tuple(variables), size=size, _mirror=mirror, _templates=templates)
        vars(self).update(self._filled(recipe), _derived_names=tuple(derived))

    @property
    def primitives(self) -> tuple[str, ...]:
        """The names of the primitive variables."""
        return self.variables

    def expression_of(self, name: str) -> sympy.Expr:
        """The named conserved or primitive variable, as an expression in the conserved ones."""
        return symbols_of([name])[0]

    @cached_property
    def quantities(self) -> Mapping[str, sympy.Expr]:
        """All that nodes, readings and plots may name, as expressions in the conserved variables, x and t."""
        own = {name: self.expression_of(name) for name in (*self.variables, *self.primitives)}
        return own | dict(zip(self._derived_names, self._derived, strict=True))

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @cached_property
    def coefficients(self) -> dict[str, sympy.Expr]:
        """A built-in law's coefficients, each a number or an expression in x and t."""
        return self._recipe.coefficients

    def constant(self, name: str) -> float:
        """The value of a coefficient that depends on neither x nor t. In a traced kernel it is a tensor."""
        return self._parameters[name] if name in self._parameters else float(self.coefficients[name])

    @property
    def tables(self) -> Mapping[str, Unary]:
        """The tables and networks that the law was given by name."""
        return MappingProxyType(self._recipe.tables)

    def with_parameters(self, /, **values: Any) -> Self:
        """A copy of the law with other values for some of its `parameters` or `tables`."""
        if all(
            name in self._parameters and self._parameters[name] == value for name, value in values.items()
        ):
            return self
        return self._with(self._recipe.changed(values))

    def laid(self, laying: Laying | None) -> Self:
        """The law along the links of a graph, or with None as it was stated."""
        return self if laying is self._recipe.laying else self._with(self._recipe.laid(laying))

    def _with(self, recipe: Recipe) -> Self:
        law = object.__new__(type(self))
        kept = {
            k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, 0), cached_property)
        }
        vars(law).update(kept | self._filled(recipe))
        return law

    def require_spans(self, domain: tuple[float, float], t_end: float) -> None:
        """Raise ProblemError if a table is too short for a problem, or a coefficient leaves its range."""
        self.functions.require_tables_span(domain, t_end)
        self._recipe.require_within_bounds(domain, t_end)

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.variables, self._flux, self._source, self._carried or self._flux)

    @property
    def mirror(self) -> Array | None:
        """The sign that each variable takes behind a wall, or None for a law without walls."""
        return None if self._mirror is None else np.array(self._mirror, dtype=float)

    @cached_property
    def varies(self) -> bool:
        """Whether the flux depends on x or t."""
        return self.functions.varies

    @cached_property
    def has_branches(self) -> bool:
        """Whether a scalar flux may have corners, or states at which its formula fails."""
        return self.functions.has_branches

    @cached_property
    def forced(self) -> bool:
        """Whether a uniform state can change: there is a source, or the flux depends on x."""
        return self.has_source or any(term.has(X) for term in self._flux)

    @property
    def carries_flux(self) -> bool:
        """Whether the whole flux is continuous across an interface. At a step in a bed it is not."""
        return self._carried is None

    @property
    def expressions(self) -> tuple[sympy.Expr, ...]:
        """The flux, the source and what an interface carries, in the variables, x and t alone."""
        return (*self._flux, *self._source, *(self._carried or ()))

    def describe(self) -> dict[str, Any]:
        """The law as JSON data, the same in every process."""
        printer = ExactPrinter()
        derived = dict(zip(self._derived_names, map(printer.doprint, self._derived), strict=True))
        return {
            "name": self.name,
            "variables": list(self.variables),
            "primitives": list(self.primitives),
            "parameters": dict(sorted(self._parameters.items())),
            **({"coefficients": self._formulas} if self._formulas else {}),
            "mirror": None if self._mirror is None else list(self._mirror),
            "flux": [printer.doprint(term) for term in self._flux],
            "source": [printer.doprint(term) for term in self._source],
            **({"quantities": derived} if derived else {}),
        } | ({"carried": [*map(printer.doprint, self._carried)]} if self._carried else {})

    def __repr__(self) -> str:
        settings = [f"{name}={value!r}" for name, value in (self._parameters | self._formulas).items()]
        if self.has_source:
            settings.append(f"source={self.describe()['source']}")
        return f"{type(self).__name__}({', '.join(settings)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Statement) and type(other) is type(self) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A law is immutable: build a new one instead of setting {name}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "functions"} | {
            "arguments": None
        }

    def _filled(self, recipe: Recipe) -> dict[str, Any]:
        """The attributes that follow from the parameters' values."""
        terms = {key: tuple(map(recipe.filled, part)) for key, part in self._templates.items()}
        has_source = not all(term.is_zero for term in terms["_source"])
        return {**terms, "has_source": has_source, "_recipe": recipe, "_parameters": recipe.values}

    @cached_property
    def _formulas(self) -> dict[str, float | str]:
        """The coefficients that are not parameters themselves."""
        return {
            name: float(value) if value.is_number else ExactPrinter().doprint(value)
            for name, value in self.coefficients.items()
            if name not in self._parameters
        }

    @cached_property
    def _key(self) -> str:
        return repr(self.describe())
