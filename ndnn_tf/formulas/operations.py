"""The few operations that evaluate a function given by its numbers, in NumPy and in TensorFlow."""

from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ndnn_tf.numerics.arrays import Array, Tensor

_SHARED = ("abs", "exp", "maximum", "minimum", "sign", "tanh")


def _erf(values: Array) -> Array:
    from scipy.special import erf  # Slow to import and seldom needed.

    return np.asarray(erf(values))


ON_ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    erf=_erf,
    softplus=lambda values: np.logaddexp(values, 0),
    ones_like=np.ones_like,
    reshape=np.ndarray.reshape,
    sum=np.sum,
    transposed_times=lambda matrix, columns: matrix.T.dot(columns),
)


@cache
def on_tensors() -> SimpleNamespace:
    from ndnn_tf.backend import tf

    return SimpleNamespace(
        **{name: getattr(tf.math, name) for name in (*_SHARED, "erf", "softplus")},
        ones_like=tf.ones_like,
        reshape=tf.reshape,
        sum=tf.reduce_sum,
        transposed_times=lambda matrix, columns: tf.matmul(matrix, columns, transpose_a=True),
    )


def stacked(numbers: Sequence[Any]) -> Tensor:
    """Floats or tensors of one shape, as one tensor.

    A kernel gets its numbers by unstacking one input. A slice of that input costs nothing, while XLA would
    stack them again in every time step.
    """
    from ndnn_tf.backend import tf

    if not any(map(tf.is_tensor, numbers)):
        return tf.constant(numbers, tf.float64)
    if all(map(tf.is_symbolic_tensor, numbers)):
        origin, first = numbers[0].op, numbers[0].value_index
        in_order = all(each.op is origin and each.value_index == first + k for k, each in enumerate(numbers))
        if in_order and origin.type == "Unpack" and origin.get_attr("axis") == 0:
            return origin.inputs[0][first : first + len(numbers)]
    return tf.stack(numbers)
