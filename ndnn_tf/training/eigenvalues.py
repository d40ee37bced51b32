"""One wave speed of a Jacobian, in a form that a tape can differentiate."""

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.laws.spectrum import SMALLEST_SPEED_GAP
from ndnn_tf.numerics.arrays import Tensor
from ndnn_tf.training.scaled_law import Entries

_SHARED = 1e-3  # Of the spread of speeds: a mean Jacobian may split a repeated one by this much.


def eigenvalue(matrix: Entries, family: Tensor) -> Tensor:
    """The `family`-th smallest. Speeds that are complex or repeated give their mean."""
    if len(matrix) == 1:
        return matrix[0, 0]
    return {2: _of_two, 3: _of_three}.get(len(matrix), _by_projector)(matrix, tf.maximum(family, 0))


def _half_gap(square: Tensor, least_gap: Tensor) -> Tensor:
    distinct = tf.cast(square > tf.square(least_gap / 2), tf.float64)
    return distinct * tf.sqrt(distinct * square + (1 - distinct))


def _of_two(matrix: Entries, family: Tensor) -> Tensor:
    a, b, c, d = matrix.flat
    mean = (a + d) / 2
    half_gap = _half_gap(tf.square(a - d) / 4 + b * c, SMALLEST_SPEED_GAP * mean)
    return mean + tf.sign(family - 0.5) * half_gap


def _of_three(matrix: Entries, family: Tensor) -> Tensor:
    """Less their mean, they are the roots of λ³ - p λ - q. The farthest is simple, and leaves a quadratic."""
    a, b, c, d, e, f, g, h, i = matrix.flat
    mean = (a + e + i) / 3
    a, e, i = a - mean, e - mean, i - mean
    p = b * d + c * g + f * h + a * a - e * i
    q = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    least_gap = SMALLEST_SPEED_GAP * tf.abs(tf.stop_gradient(mean))
    # Viète's formula has no derivative at a double root, so a Newton step from it supplies one.
    reach = _half_gap(tf.stop_gradient(p) * (4 / 3), 2 * least_gap)
    cosine = tf.math.divide_no_nan(4 * tf.stop_gradient(q), reach * reach * reach)
    side = 2 * tf.cast(cosine >= 0, tf.float64) - 1
    guess = side * reach * tf.cos(tf.acos(tf.minimum(side * cosine, 1)) / 3)
    far = guess + (q + guess * p - guess**3) * tf.math.reciprocal_no_nan(3 * guess**2 - 0.75 * reach**2)
    half_gap = _half_gap(p - 0.75 * tf.square(far), 1.5 * _SHARED * reach + least_gap)
    rank = side * (family - 1)  # 1 for the farthest, 0 for the middle one.
    return mean + tf.where(rank > 0, far, side * (2 * rank + 1) * half_gap - far / 2)


def _by_projector(matrix: Entries, family: Tensor) -> Tensor:
    size = len(matrix)
    matrices = tf.reshape(tf.stack(list(matrix.flat), axis=1), (-1, size, size))
    fixed = tf.stop_gradient(tf.where(tf.math.is_finite(matrices), matrices, tf.zeros_like(matrices)))
    values = tf.sort(tf.math.real(tf.linalg.eigvals(fixed)), axis=1)
    order = (tf.cast(family, tf.int32)[:, None] + np.arange(size)) % size
    ranked = tf.gather(values, order, batch_dims=1)[:, :, None, None]
    projector = identity = tf.eye(size, dtype=tf.float64)
    near = _SHARED * (values[:, -1:] - values[:, :1]) + SMALLEST_SPEED_GAP * tf.abs(values[:, :1])
    for other in range(1, size):
        gap = ranked[:, 0] - ranked[:, other]
        factor = tf.math.divide_no_nan(fixed - ranked[:, other] * identity, gap)
        factor = tf.where(tf.abs(gap) > near[:, :, None], factor, identity)
        projector = factor if other == 1 else factor @ projector
    projector = tf.linalg.matrix_transpose(projector) / tf.linalg.trace(projector)[:, None, None]
    return tf.reduce_sum(tf.stop_gradient(projector) * matrices, axis=[1, 2])
