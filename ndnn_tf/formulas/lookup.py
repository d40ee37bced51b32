"""A table inside an expression: one node however many points it has, evaluated by a search."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.operations import stacked
from ndnn_tf.numerics.arrays import Array, Tensor

ROUNDED_END = 1e-9  # An argument beyond an end by this share of the table's span is at that end.
_FAR = 1e300  # Beyond any argument, and yet finite, so that a slope of zero times the distance is zero.
_MOST_INPUT_KNOTS = 17  # A longer table's numbers would slow each call of a kernel.


class Polynomials(sympy.Atom):
    """A piecewise polynomial. Column k of `terms` is piece k, in falling powers of x - knots[k].

    The end pieces are extrapolated, as training may try states outside. `require_covers` checks results.
    It is the derivative of this `order` of the table `name`, whose values a fit may change if it is `free`.
    """

    __slots__ = ("digest", "free", "knots", "name", "order", "terms")
    knots: Array
    terms: Array
    name: str
    order: int
    free: bool
    digest: str

    def __new__(
        cls, knots: Array, terms: Array, name: str, order: int = 0, free: bool = False
    ) -> "Polynomials":
        self = super().__new__(cls)
        self.knots, self.terms, self.name, self.order, self.free = knots, terms, name, order, free
        self.digest = hashlib.sha256(knots.tobytes() + terms.tobytes()).hexdigest()[:16]
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.knots, self.terms, self.name, self.order, self.free

    def _hashable_content(self) -> tuple[str, int, str, bool]:
        return self.name, self.order, self.digest, self.free

    def _sympystr(self, printer: Any) -> str:
        # SymPy orders terms by this text, and that order must not depend on a table's values.
        return (self.name + "'" * self.order if self.name else "table") + f"_{self.digest}"

    @property
    def is_input(self) -> bool:
        """Whether kernels get its `numbers` as inputs, so that other values need no new trace."""
        return self.free or (bool(self.name) and len(self.knots) <= _MOST_INPUT_KNOTS)

    @property
    def numbers(self) -> Array:
        return self.terms.ravel()

    @property
    def label(self) -> str:
        """Tables of one label share their compiled code."""
        shape = f"{len(self.terms)}_{hashlib.sha256(self.knots.tobytes()).hexdigest()[:16]}"
        return f"table_{shape if self.is_input else self.digest}"

    def freed(self) -> "Polynomials":
        return Polynomials(self.knots, self.terms, self.name, self.order, True)

    def blank(self) -> "Polynomials":
        """The same for all values, to go with slots that hold the `numbers`."""
        return Polynomials(self.knots, np.ones_like(self.terms), self.name, self.order, True)

    def derivative(self) -> "Polynomials":
        powers = np.arange(len(self.terms) - 1, 0, -1)[:, None]
        return Polynomials(self.knots, self.terms[:-1] * powers, self.name, self.order + 1, self.free)

    def joints(self) -> Array:
        """The inner knots, except those at which one straight line just continues."""
        left = self.on_arrays(self.knots[1:-1], self.knots[:-2])
        differs = ~np.isclose(left, self.terms[-1, 1:], rtol=0, atol=1e-14 * np.abs(self.terms[-1]).max())
        differs |= ~np.isclose(self.terms[:-1, :-1], self.terms[:-1, 1:], rtol=1e-12, atol=0).all(axis=0)
        return self.knots[1:-1][differs | self.terms[:-2, 1:].any(axis=0)]

    def on_arrays(self, argument: Array, selector: Array, numbers: Sequence[Any] | None = None) -> Array:
        """Any other `numbers` are floats, or arrays shaped as the argument."""
        piece = np.searchsorted(self.knots[1:-1], selector, side="right")
        offset = argument - self.knots[piece]
        terms = (
            self.terms if numbers is None else np.reshape(numbers, self.terms.shape + np.shape(numbers[0]))
        )
        first, *others = (
            terms[:, piece] if terms.ndim == 2 else np.take_along_axis(terms, piece[None, None], 1)[:, 0]
        )
        result = 0 * offset + first
        for row in others:
            result = result * offset + row
        return np.asarray(result)

    def on_tensors(self, argument: Tensor, selector: Tensor, numbers: Sequence[Any] | None = None) -> Tensor:
        from ndnn_tf.backend import tf

        piece = tf.searchsorted(self.knots[1:-1], tf.stop_gradient(selector), "right", tf.int64)
        if numbers is None:
            rows = tf.gather(np.vstack([self.knots[:-1], self.terms]), piece, axis=1)
            left, first, *others = tf.unstack(rows)
        else:
            left, given = tf.gather(self.knots, piece), stacked(numbers)
            if given.shape.rank == 1:
                rows = tf.gather(tf.reshape(given, self.terms.shape), piece, axis=1)
            else:
                chosen = tf.one_hot(piece, self.terms.shape[1], axis=0, dtype=tf.float64)
                rows = tf.reduce_sum(tf.reshape(given, (*self.terms.shape, -1)) * chosen, axis=1)
            first, *others = tf.unstack(rows, len(self.terms))
        offset = argument - left
        result = first if others else first + 0.0 * offset
        for row in others:
            result = result * offset + row
        return result

    def require_covers(self, arguments: Array, slack: float = ROUNDED_END, **place: Array) -> None:
        """Raise ProblemError if an argument is outside the table. `place` has their coordinates."""
        low, high = self.knots[[0, -1]]
        excess = np.nan_to_num(np.maximum(low - arguments, arguments - high)).ravel()
        if excess.size and excess.max() > slack * (high - low):
            worst = excess.argmax()
            name = f"the table {self.name}".strip()
            at = ", ".join(f"{axis} = {values[worst]:.6g}" for axis, values in place.items())
            raise ProblemError(
                f"{name} covers {low:.9g} to {high:.9g}, but is needed at"
                f" {arguments.flat[worst]:.9g}{f' (where {at})' * bool(at)}. Extend the table."
            )


class Lookup(sympy.Function):
    """`Lookup(polynomials, argument, selector)`: the piece that holds at `selector`, taken at `argument`.

    Any further arguments are slots, which stand for the table's numbers.
    """

    is_real = True
    is_commutative = True

    @classmethod
    def eval(
        cls, table: Polynomials, argument: sympy.Expr, selector: sympy.Expr, *slots: sympy.Expr
    ) -> sympy.Expr | None:
        if not (table.terms.size if table.free else table.terms.any()):
            return sympy.S.Zero
        if argument.is_number and selector.is_number and not slots:
            at, chosen = np.array(float(argument)), np.array(float(selector))
            return sympy.Float(float(table.on_arrays(at, chosen)), 17)
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        table, argument, selector, *slots = self.args
        rows, pieces = table.terms.shape
        slots = [(rows - 1 - k // pieces) * slot for k, slot in enumerate(slots[:-pieces])]
        return Lookup(table.derivative(), argument, selector, *slots) * argument.diff(symbol)

    def _eval_evalf(self, precision: int) -> None:
        return None


def unbounded(breaks: Array, slopes: Array, values: Array, argument: sympy.Expr) -> sympy.Expr:
    """A piecewise linear expression for all real arguments, from each piece's slope and left-hand value.

    The first and the last slope must be zero.
    """
    table = Polynomials(np.concatenate([[-_FAR], breaks, [_FAR]]), np.stack([slopes, values]), "")
    return Lookup(table, argument, argument)


def interpolation(argument: sympy.Expr, x: Array, y: Array, left: float, right: float) -> sympy.Expr:
    """What `np.interp` gives: lines through the points, and `left` and `right` beyond them."""
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite([x, y]).all() or (np.diff(x) < 0).any():
        raise TypeError("np.interp needs two lists of finite numbers, of one length, the first in order")
    lefts = np.flatnonzero(np.diff(x))
    slopes = np.pad(np.diff(y)[lefts] / np.diff(x)[lefts], 1)
    # The last point itself is not yet beyond.
    last = x[-1] if right == y[-1] else np.nextafter(x[-1], np.inf)
    return unbounded(np.append(x[lefts], last), slopes, np.concatenate([[left], y[lefts], [right]]), argument)


def lookups(expressions: Sequence[sympy.Basic]) -> list[tuple[Polynomials, sympy.Expr]]:
    """Each table that is used, with its argument, which is its first knot where its case does not apply."""

    def uses(node: sympy.Basic, in_force: sympy.Basic) -> Iterator[tuple[Polynomials, sympy.Expr]]:
        if not node.has(Lookup):
            return
        if isinstance(node, Lookup):
            table, argument = node.args[:2]
            yield table, sympy.Piecewise((argument, in_force), (float(table.knots[0]), True))
        if isinstance(node, sympy.Piecewise):
            for value, condition in node.args:
                yield from uses(condition, in_force)
                yield from uses(value, in_force & condition)
                in_force = in_force & ~condition
        else:
            for part in node.args:
                yield from uses(part, in_force)

    return list(dict.fromkeys(use for expression in expressions for use in uses(expression, sympy.true)))
