"""Array operations of a finite-volume step, on lists of float64 tensors with one entry for each cell.

Face j is the left face of cell j, so faces and cells have one length.
"""

from collections.abc import Mapping, Sequence
from importlib import import_module

from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Tensor

Columns = list[Tensor]

TINY = 1e-200  # Keeps 0/0 finite, and is far below any state or its square.

xla = import_module("tensorflow.compiler.tf2xla.python.xla")


def stored(*groups: Sequence[Tensor]) -> list[Columns]:
    """The same tensors, computed once. XLA would otherwise compute each again for every use."""
    flat = xla.optimization_barrier(*tf.nest.flatten(groups))
    return [list(group) for group in tf.nest.pack_sequence_as(groups, list(flat))]


def before(values: Tensor) -> Tensor:
    """Each entry's neighbour on the left. The outermost entries, which are no real cells, are repeated."""
    return tf.concat([values[:1], values[:-1]], 0)


def after(values: Tensor) -> Tensor:
    return tf.concat([values[1:], values[-1:]], 0)


def picked(columns: Sequence[Tensor], indices: Tensor) -> Columns:
    return [tf.gather(column, indices) for column in columns]


def chosen(condition: Tensor, first: Sequence[Tensor], second: Sequence[Tensor]) -> Columns:
    return [tf.where(condition, a, b) for a, b in zip(first, second, strict=True)]


def number(value: float) -> Tensor:
    """TensorFlow would read a bare Python float as float32."""
    return tf.constant(value, tf.float64)


def clipped(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return tf.minimum(tf.maximum(values, low), high)


def limited_changes(
    columns: Sequence[Tensor], cells: Mapping[str, Tensor], one_sided: bool, steep: bool = True
) -> Columns:
    """Each variable's change across each cell, by the monotonized central limiter or, unless `steep`, minmod.

    No slope reaches across an end or an interface. Beside one it is zero, unless it may be `one_sided`.
    """
    # Padded once, so that its neighbours are plain slices, which XLA can vectorize.
    (gradients,) = stored(
        [tf.pad((values[1:] - values[:-1]) * cells["per_distance"][1:], [[2, 2]]) for values in columns]
    )
    changes, most = [], cells["steepness"] if steep else 1.0
    for gradient in gradients:
        behind, ahead = gradient[1:-2], gradient[2:-1]
        if one_sided:
            behind = tf.where(cells["cut_low"] > 0, gradient[3:], behind)
            ahead = tf.where(cells["cut_high"] > 0, gradient[:-3], ahead)
        low, high = tf.minimum(tf.maximum(behind, ahead), 0), tf.maximum(tf.minimum(behind, ahead), 0)
        changes.append(cells["span"] * clipped((behind + ahead) / 2, most * low, most * high))
    return changes


def solved(matrix: Sequence[Sequence[Tensor]], right: Sequence[Tensor]) -> Columns:
    """The solution of a small linear system at each point, by elimination without pivoting."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i in range(len(rows)):
            if i != k:
                rows[i] = [entry - rows[i][k] * pivot for entry, pivot in zip(rows[i], rows[k], strict=True)]
    return [row[-1] for row in rows]


def inverse_cube_root(values: Tensor) -> Tensor:
    """Within the range of float32, to round-off. XLA's `pow` is not vectorized, and costs half a step."""
    bits = tf.cast(tf.bitcast(tf.cast(values, tf.float32), tf.int32), tf.float32)
    # Taking a third of the exponent's bits gives a guess within 4%, and each Newton step doubles its digits.
    guess = tf.bitcast(tf.cast(float(0x54A21D2A) - bits * (1 / 3), tf.int32), tf.float32)
    ((root,),) = stored([tf.cast(guess, tf.float64)])
    for _ in range(4):
        root *= (4 - values * root * root * root) * (1 / 3)
    return root
