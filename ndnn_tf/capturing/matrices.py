"""Small matrices at many points, inside a compiled step."""

from collections.abc import Sequence

from ndnn_tf.backend import tf
from ndnn_tf.capturing.stencils import TINY, Columns, chosen
from ndnn_tf.numerics.arrays import Tensor

_SIGN_STEPS = 22  # Each multiplies a slow speed's sign by 1.5, so those above 1e-3 of the fastest reach ±1.


def speed_bounds(jacobian: Sequence[Columns]) -> tuple[Tensor, Tensor]:
    """The mean of the speeds, and a distance from it that none exceeds, by Samuelson's inequality.

    It needs only two traces, does not depend on units, and is exact for two variables.
    """
    m = len(jacobian)
    mean = tf.add_n([jacobian[i][i] for i in range(m)]) / m
    squares = [tf.square(jacobian[i][i] - mean) for i in range(m)]
    squares += [2 * jacobian[i][k] * jacobian[k][i] for i in range(m) for k in range(i)]
    return mean, tf.sqrt(tf.abs(tf.add_n(squares)) * ((m - 1) / m))


def signs_of(matrix: Tensor) -> Tensor:
    """The matrices (m, m, points) with each eigenvalue replaced by its sign (Newton and Schulz)."""
    if matrix.shape[0] == 2:  # Then the eigenvalues are known.
        mean, spread = speed_bounds([tf.unstack(row, 2) for row in tf.unstack(matrix, 2)])
        low, high = tf.sign(mean - spread), tf.sign(mean + spread)
        identity = tf.eye(2, dtype=tf.float64)[..., None]
        return (high + low) / 2 * identity + (high - low) / 2 * (matrix - mean * identity) / (spread + TINY)

    def product(first: Tensor, second: Tensor) -> Tensor:
        return tf.add_n([first[:, k, None] * second[k] for k in range(matrix.shape[0])])

    def sharpened(signs: Tensor) -> Columns:
        return [1.5 * signs - 0.5 * product(signs, product(signs, signs))]

    radius = tf.sqrt(tf.abs(trace_of(product(matrix, matrix))))
    start = [matrix / tf.maximum(radius, TINY)]
    return tf.while_loop(lambda _: True, sharpened, start, maximum_iterations=_SIGN_STEPS)[0]


def trace_of(matrix: Tensor) -> Tensor:
    return tf.add_n([matrix[k, k] for k in range(matrix.shape[0])])


def applied(rows: Sequence[Sequence[Tensor]], vector: Sequence[Tensor]) -> Columns:
    return [tf.add_n([entry * value for entry, value in zip(row, vector, strict=True)]) for row in rows]


def spanning(rows: Sequence[Columns], rank: int) -> list[Columns]:
    """Orthonormal vectors that span the columns of a matrix of this rank."""
    columns, vectors = [list(column) for column in zip(*rows, strict=True)], []
    for _ in range(rank):
        best, most = columns[0], tf.add_n([*map(tf.square, columns[0])])
        for column in columns[1:]:
            size = tf.add_n([*map(tf.square, column)])
            best, most = chosen(size > most, column, best), tf.maximum(size, most)
        vectors.append([entry / tf.sqrt(most + TINY) for entry in best])
        shares = applied(columns, vectors[-1])
        columns = [
            [a - share * b for a, b in zip(c, vectors[-1], strict=True)]
            for c, share in zip(columns, shares, strict=True)
        ]
    return vectors
