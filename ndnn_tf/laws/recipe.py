"""A law before its numbers are put in: its named parameters, and its coefficients in terms of them."""

import math
import numbers
from collections.abc import Container, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.edges import FEW, MAX_SEARCHED
from ndnn_tf.formulas.landmarks import probe_grid
from ndnn_tf.formulas.lookup import unbounded
from ndnn_tf.formulas.names import as_function, named_table, put_in, require_name, swapped
from ndnn_tf.formulas.points import require_increasing
from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.laws.definition import Definition, Names, Pieces, read_expressions, read_number, symbols_of
from ndnn_tf.laws.laying import Laying, with_slopes_taken
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.numerics.arrays import Array


@dataclass(frozen=True)
class _Coefficient:
    expression: sympy.Expr
    above: float
    least: float
    varies: bool


def _plain(entries: Sequence[Any]) -> Array | None:
    """The entries as an array, if they are all finite numbers."""
    try:
        array = np.array(entries)
    except ValueError:  # Lists of different lengths.
        return None
    return array.astype(float) if array.dtype.kind in "iuf" and np.isfinite(array).all() else None


def _function(name: str, value: Any) -> Unary | None:
    with within(f"Parameter {name}"):
        value = as_function(value)
    return named_table(name, value) if isinstance(value, Unary) else None


class Recipe:
    """Reads what a user gives a law into expressions in which each parameter is still a symbol."""

    def __init__(self, parameters: Mapping[str, Any] | None = None) -> None:
        if not isinstance(parameters, Mapping | None):
            raise ProblemError(f"parameters must map names to numbers, but is {shown(parameters)}.")
        self.values: dict[str, float] = {}
        self.tables: dict[str, Unary] = {}  # Networks too.
        for name, value in (parameters or {}).items():
            require_name(name, "parameter")
            if (function := _function(name, value)) is not None:
                self.tables[name] = function
            else:
                self.values[name] = read_number(f"Parameter {name}", value)
        # Those that the expressions hold. A constant table would drop out of them, unless it is free.
        self._written = {
            name: table if not isinstance(table, Table) or np.ptp(table.y) else table.with_weights(table.y)
            for name, table in self.tables.items()
        }
        self._fixed: set[str] = set()
        self.laying: Laying | None = None
        self._named = tuple(parameters or ())
        self._breaks: list[Sequence[sympy.Expr]] = []
        self._coefficients: dict[str, _Coefficient] = {}

    def coefficient(
        self,
        name: str,
        given: Any,
        *,
        above: float = -math.inf,
        least: float = -math.inf,
        axes: Sequence[str] = ("x", "t"),
    ) -> sympy.Expr:
        """Record a coefficient, and return its expression. It must be > `above` and >= `least`.

        It may vary along `axes`. A plain number becomes a parameter of this name.
        """
        (symbol,) = symbols_of([name])
        if isinstance(given, numbers.Real):
            expression = sympy.Float(read_number(name, given), 17)
        else:
            try:
                (expression,) = self._read(name, given, axes[:1], 1, axes[1:])
            except ProblemError as error:
                forms = (
                    f"a formula, a function, a Table or a Piecewise in {axes[0]}"
                    if axes
                    else "a formula without x or t"
                )
                raise ProblemError(f"{name} must be a finite number, or {forms}. {error}") from None
        if name in self.values and expression != symbol and expression != sympy.Float(self.values[name], 17):
            raise ProblemError(
                f"{name} is given as {shown(given)} and as the parameter {self.values[name]:g}. "
                f'Drop one, or write {name} = "{name}".'
            )
        if expression.is_number:
            self.values[name], expression = float(expression), symbol
        self._coefficients[name] = _Coefficient(expression, above, least, bool(axes))
        self.require_constants()
        return expression

    def expressions(
        self, role: str, given: Definition, names: Sequence[str], count: int, optional: Sequence[str] = ()
    ) -> tuple[sympy.Expr, ...]:
        """As `read_expressions`, with the parameters and the coefficients so far."""
        self.require_free(names)
        expressions = self._read(role, given, names, count, optional)
        self.require_constants()
        return expressions

    def _read(
        self, role: str, given: Definition, names: Sequence[str], count: int, optional: Sequence[str]
    ) -> tuple[sympy.Expr, ...]:
        """As `read_expressions`, but a long `Piecewise` of numbers becomes a table, which is much quicker."""
        if isinstance(given, Pieces) and len(given.pieces) > FEW and "x" in (*names, *optional):
            breaks, values = _plain(given.written_breaks), _plain(given.pieces)
            if breaks is not None and values is not None and values.size == count * len(values):
                columns = values.reshape(len(values), count).T
                return tuple(unbounded(breaks, 0 * each, each, *symbols_of(["x"])) for each in columns)
            if len(given.pieces) > MAX_SEARCHED:
                raise ProblemError(
                    f"The {role} has {len(given.pieces)} pieces. The limit is {MAX_SEARCHED}, unless every"
                    " break and every piece is a number."
                )
        return read_expressions(role, given, names, count, self.names, optional)

    def require_free(self, variables: Sequence[str]) -> None:
        for name in variables:
            if name in self.values:
                raise ProblemError(f"{name!r} is used twice. Give each variable and parameter its own name.")

    @property
    def names(self) -> Names:
        known = dict(zip(self.values, symbols_of(list(self.values)), strict=True))
        known |= {name: c.expression for name, c in self._coefficients.items()}
        return Names(known | self._written, self._named, self._breaks, self._fixed)

    @property
    def coefficients(self) -> dict[str, sympy.Expr]:
        """Each coefficient with the parameters put in: a number, or an expression in x and t."""
        return {name: self.filled(c.expression) for name, c in self._coefficients.items()}

    def filled(self, template: sympy.Expr) -> sympy.Expr:
        """The expression in the variables, x and t alone."""
        template = self._with_tables(template, but=self.laying.values if self.laying else ())
        return put_in(with_slopes_taken(self.laying(template) if self.laying else template), self.values)

    def _with_tables(self, template: sympy.Expr, but: Container[str] = ()) -> sympy.Expr:
        new = {k: table for k, table in self.tables.items() if table is not self._written[k] and k not in but}
        return swapped(template, new)

    def laid(self, laying: Laying | None) -> Self:
        """A copy for the links of a graph, or with None for an interval."""
        recipe = copy(self)
        recipe.laying = laying
        for name in laying.values if laying else ():
            if name in self.tables and not isinstance(self.tables[name], Table):
                raise ProblemError(
                    f"{name} is a Keras model, which all links share; give it to the law alone."
                )
        for name, expression in recipe.coefficients.items():
            if not (self._coefficients[name].varies or expression.is_number):
                raise ProblemError(f"{name} must be the same on every link; give it to the law alone.")
        recipe.require_constants()
        return recipe

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values for some parameters, checked against the coefficients' ranges."""
        tables = {name: self._new_table(name, value) for name, value in values.items() if name in self.tables}
        values = {name: value for name, value in values.items() if name not in tables}
        for name in values:
            if name in self._coefficients and name not in self.values:
                raise ProblemError(
                    f"{name} is given by a formula, {shown(str(self._coefficients[name].expression))}. "
                    "Change a parameter in that formula, or build a new law."
                )
            if name not in self.values:
                raise unknown("parameter", name, [*self.values, *self.tables])
        recipe = copy(self)
        recipe.tables = self.tables | tables
        recipe.values = self.values | {name: read_number(name, value) for name, value in values.items()}
        recipe.require_constants()
        return recipe

    def _new_table(self, name: str, value: Any) -> Unary:
        if (function := _function(name, value)) is None:
            raise ProblemError(
                f"{name} is a function, so give a Table or a Keras model, and not {shown(value)}."
            )
        if name in self._fixed:
            raise ProblemError(
                f"{name} cannot change, as a Python function of the law has taken plain numbers from it. Let "
                f"that function only call {name}, and pass the result to NumPy; or write it as a formula."
            )
        return function

    def require_within_bounds(self, domain: tuple[float, float], t_end: float) -> None:
        """Refuse a coefficient that leaves its range."""
        axes = symbols_of(["x", "t"])
        for name, expression in self.coefficients.items():
            if not expression.is_number:
                grid = probe_grid(expression, dict(zip(axes, (domain, (0, t_end)), strict=True)))
                values = Compiled([expression], axes, ())(grid)
                worst = np.where(np.isfinite(values), values, -np.inf).argmin()
                self._require(name, values[worst], " at x = {:.6g}, t = {:.6g}".format(*grid[worst]))

    def require_constants(self) -> None:
        """Refuse a constant coefficient outside its range, and breaks out of order."""
        for breaks in self._breaks:
            require_increasing([float(put_in(self._with_tables(point), self.values)) for point in breaks])
        for name, expression in self.coefficients.items():
            if expression.is_number:
                self._require(name, float(expression), "")

    def _require(self, name: str, value: float, place: str) -> None:
        bounds = self._coefficients[name]
        for holds, wanted in (
            (math.isfinite(value), "a finite number"),
            (value > bounds.above, f"greater than {bounds.above:g}"),
            (value >= bounds.least, f"at least {bounds.least:g}"),
        ):
            if not holds:
                raise ProblemError(f"{name} must be {wanted}, but is {value:.9g}{place}.")
