"""Evaluating an expression of many pieces, such as a coefficient with a value for each section of a road."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy

from ndnn_tf.numerics.arrays import Array, Tensor

_FEWEST = 5  # With fewer pieces, trying each condition costs no more than a search.


@dataclass(frozen=True)
class Steps:
    """A step function of `argument` with constant `values` between rising `breaks`, for a binary search."""

    argument: sympy.Expr
    breaks: Sequence[sympy.Expr]
    values: Sequence[sympy.Expr]

    @staticmethod
    def of(expression: sympy.Piecewise) -> "Steps | None":
        values, conditions = zip(*expression.args, strict=True)
        if len(values) < _FEWEST or conditions[-1] != sympy.true or not all(v.is_number for v in values):
            return None
        # SymPy joins the conditions of neighbours that have one value.
        groups = [each.args if isinstance(each, sympy.Or) else (each,) for each in conditions[:-1]]
        tests = [test for group in groups for test in group]
        if not all(isinstance(t, sympy.Lt) and t.lhs == tests[0].lhs and t.rhs.is_number for t in tests):
            return None
        breaks = [max(test.rhs for test in group) for group in groups]
        return Steps(tests[0].lhs, breaks, values) if all(a <= b for a, b in pairwise(breaks)) else None


def steps_on_arrays(argument: Array, breaks: Sequence[float], values: Sequence[float]) -> Array:
    return np.asarray(np.array(values)[np.searchsorted(breaks, argument, side="right")])


def steps_on_tensors(argument: Tensor, breaks: Sequence[Tensor], values: Sequence[Tensor]) -> Tensor:
    from ndnn_tf.backend import tf

    return tf.gather(tf.stack(values), tf.searchsorted(tf.stack(breaks), tf.stop_gradient(argument), "right"))


def first_of(
    where: Callable[..., Tensor], pairs: Sequence[tuple[Tensor, Tensor]], otherwise: Tensor
) -> Tensor:
    """The value of the first pair whose condition holds."""
    for condition, value in reversed(pairs):
        otherwise = where(condition, value, otherwise)
    return otherwise
