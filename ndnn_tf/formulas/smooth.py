"""A smooth function given by its numbers, inside an expression: one node however many numbers it has."""

import hashlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ndnn_tf.formulas import operations
from ndnn_tf.numerics.arrays import Array, Tensor

_AT_ONCE = 1024  # Points: the neurons' values at so many stay in the processor's cache.


class Smooth(sympy.Atom):
    """The derivative of this `order` of a function. Those of one `label` share their compiled code.

    A subclass says what its `shape` and `numbers` mean.
    """

    __slots__ = ("digest", "name", "numbers", "order", "shape")
    shape: tuple[Any, ...]
    numbers: Array
    name: str
    order: int
    digest: str

    def __new__(cls, shape: tuple[Any, ...], numbers: Array, name: str = "", order: int = 0) -> Self:
        self = super().__new__(cls)
        self.shape, self.numbers, self.name, self.order = shape, numbers, name, order
        self.digest = hashlib.sha256(repr(shape).encode() + numbers.tobytes()).hexdigest()[:16]
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.shape, self.numbers, self.name, self.order

    def _hashable_content(self) -> tuple[str, int, str]:
        return self.name, self.order, self.digest

    def _sympystr(self, printer: Any) -> str:
        # SymPy orders terms by this text, and that order must not depend on the numbers.
        return f"{self.name or type(self).__name__}_{self.order}_{self.digest}"

    @property
    def label(self) -> str:
        return (
            f"{type(self).__name__}{self.order}_{hashlib.sha256(repr(self.shape).encode()).hexdigest()[:8]}"
        )

    @property
    def nanoseconds(self) -> float:
        """The work of one value in a compiled step."""
        return len(self.numbers) / 2

    def derivative(self) -> Self:
        return type(self)(self.shape, self.numbers, self.name, self.order + 1)

    def blank(self) -> Self:
        """The same for all numbers, to go with slots that hold them."""
        return type(self)(self.shape, np.ones(len(self.numbers)), self.name, self.order)

    def at(self, argument: float) -> float:
        return float(self.on_arrays(np.array(argument), self.numbers))

    def on_arrays(self, argument: Array, numbers: Any) -> Array:
        """Each of the `numbers` is a float, or an array shaped as the argument."""
        argument, given = np.asarray(argument), np.asarray(numbers)
        flat, ops = argument.reshape(1, -1), operations.ON_ARRAYS
        if given.ndim > 1 or argument.size <= _AT_ONCE:
            given = given.reshape(len(given), argument.size) if given.ndim > 1 else given
            return np.asarray(self.values(ops, flat, given).reshape(argument.shape))
        # Many samples of a problem's data are of one constant state.
        differs = np.append(True, flat[0, 1:] != flat[0, :-1])
        parts = np.array_split(flat[:, differs], 1 + differs.sum() // _AT_ONCE, axis=1)
        values = np.hstack([self.values(ops, part, given) for part in parts])
        return np.asarray(values[0, np.cumsum(differs) - 1].reshape(argument.shape))

    def on_tensors(self, argument: Tensor, numbers: Sequence[Any]) -> Tensor:
        from ndnn_tf.backend import tf

        values = self.values(
            operations.on_tensors(), tf.reshape(argument, (1, -1)), operations.stacked(numbers)
        )
        return tf.reshape(values, tf.shape(argument))

    def values(self, ops: Any, argument: Any, numbers: Any) -> Any:
        """At an argument (1, n), with numbers (count,) for all points or (count, n) for each."""
        raise NotImplementedError


class Series(Smooth):
    """A Chebyshev series on an interval, constant beyond it. The numbers are the two ends, then the terms."""

    __slots__ = ()

    @classmethod
    def of(cls, low: float, high: float, terms: Array) -> Self:
        return cls((len(terms),), np.concatenate([[low, high], terms]))

    def values(self, ops: Any, argument: Any, numbers: Any) -> Any:
        (count,), scale = self.shape, 2 / (numbers[1] - numbers[0])
        place = (argument - numbers[0]) * scale - 1
        inside = ops.minimum(ops.maximum(place, -1), 1)
        by_term = chebyshev.chebder(np.eye(count), self.order).T
        terms = ops.transposed_times(by_term, ops.reshape(numbers[2:], (count, -1)))
        last = before = 0 * inside
        for k in range(by_term.shape[1] - 1, 0, -1):  # Clenshaw's recurrence.
            last, before = terms[k] + 2 * inside * last - before, last
        values = terms[0] + inside * last - before
        return values * scale**self.order * (1 - ops.abs(ops.sign(place - inside))) if self.order else values


class Applied(sympy.Function):
    """`Applied(smooth, argument)`. Any further arguments are slots, which stand for its numbers."""

    is_real = True
    is_commutative = True

    @classmethod
    def eval(cls, function: Smooth, argument: sympy.Expr, *slots: sympy.Expr) -> sympy.Expr | None:
        return sympy.Float(function.at(float(argument)), 17) if argument.is_number and not slots else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        function, argument, *slots = self.args
        return Applied(function.derivative(), argument, *slots) * argument.diff(symbol)

    def _eval_evalf(self, precision: int) -> None:
        return None
