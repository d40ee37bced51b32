"""Powers that XLA can vectorize. Its own `pow` calls the C library for each cell, which is slow."""

import ast
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.stencils import number, stored
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.numerics.arrays import Tensor

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.array(0.5**0.5).view(np.int64))
_SERIES_TERMS = 10  # Of the logarithm: enough for round-off.


class CompiledForCells(Compiled):
    """On tensors, its powers with a fixed exponent are those of `power`."""

    def _define(self, namespace: dict[str, Any]) -> Callable[..., list[Any]]:
        self.code = ast.unparse(_PowerCalls().visit(ast.parse(self.code)))
        return super()._define(namespace | {"power": power})


class _PowerCalls(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and isinstance(
            node.right, ast.Constant | ast.UnaryOp | ast.Subscript
        ):
            return ast.Call(ast.Name("power"), [node.left, node.right], [])
        return node


def power(base: Any, exponent: Any) -> Any:
    """`base**exponent`, to a few units of round-off. An exponent that is a tensor must not be whole."""
    if not tf.is_tensor(base):
        return base**exponent
    if tf.is_tensor(exponent) or exponent % 1:
        return tf.exp(exponent * tf.ensure_shape(_logarithm(base), base.shape))
    squares = [base]
    while 2 ** len(squares) <= abs(exponent):
        squares.append(tf.square(squares[-1]))
    product = reduce(tf.multiply, [each for k, each in enumerate(squares) if int(abs(exponent)) >> k & 1])
    return product if exponent > 0 else 1 / product


@tf.function(input_signature=[tf.TensorSpec(None, tf.float64)], autograph=False)  # So it is traced once.
def _logarithm(values: Tensor) -> Tensor:
    """From the binary exponent, and the series of atanh for the factor between √½ and √2 that remains."""
    bits = tf.bitcast(values, tf.int64)
    twos = tf.bitwise.right_shift(bits - _ROOT_HALF_BITS, _MANTISSA_BITS)
    factor = tf.bitcast(bits - tf.bitwise.left_shift(twos, _MANTISSA_BITS), tf.float64)
    ratio = (factor - 1) / (factor + 1)
    series, square = number(0), ratio * ratio
    for k in reversed(range(_SERIES_TERMS)):
        series = series * square + 2 / (2 * k + 1)
    found = tf.cast(tf.cast(twos, tf.int32), tf.float64) * math.log(2) + ratio * series
    return tf.where(values > 0, found, tf.where(tf.equal(values, 0), number(-math.inf), number(math.nan)))


def inverse_cube_root(values: Tensor) -> Tensor:
    """Within the range of float32, to round-off. It takes half the time of `power`."""
    bits = tf.cast(tf.bitcast(tf.cast(values, tf.float32), tf.int32), tf.float32)
    # Taking a third of the exponent's bits gives a guess within 4%, and each Newton step doubles its digits.
    guess = tf.bitcast(tf.cast(float(0x54A21D2A) - bits * (1 / 3), tf.int32), tf.float32)
    ((root,),) = stored([tf.cast(guess, tf.float64)])
    for _ in range(4):
        root *= (4 - values * root * root * root) * (1 / 3)
    return root
