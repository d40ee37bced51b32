"""Array operations of a finite-volume step, on lists of float64 tensors by cell or by face."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Tensor

Columns = list[Tensor]

TINY = 1e-200  # Keeps 0/0 finite, and is far below any state or its square.
_REACH = 2  # Cells on each side that a slope may read.

xla = import_module("tensorflow.compiler.tf2xla.python.xla")


def stored(*groups: Sequence[Tensor]) -> list[Columns]:
    """The same tensors, computed once. XLA would otherwise compute each again for every use."""
    flat = xla.optimization_barrier(*tf.nest.flatten(groups))
    return [list(group) for group in tf.nest.pack_sequence_as(groups, list(flat))]


def window(values: Tensor, start: Tensor, count: int) -> Tensor:
    return tf.ensure_shape(xla.dynamic_slice(values, [start], [count]), [count])


def written(values: Tensor, part: Tensor, start: Tensor) -> Tensor:
    """The `values`, with those from `start` on replaced by `part`. XLA does it in place."""
    return xla.dynamic_update_slice(values, part, [start])


def picked(columns: Sequence[Tensor], indices: Tensor) -> Columns:
    return [tf.gather(column, indices) for column in columns]


def chosen(condition: Tensor, first: Sequence[Tensor], second: Sequence[Tensor]) -> Columns:
    return [tf.where(condition, a, b) for a, b in zip(first, second, strict=True)]


def number(value: float) -> Tensor:
    """TensorFlow would read a bare Python float as float32."""
    return tf.constant(value, tf.float64)


def clipped(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return tf.minimum(tf.maximum(values, low), high)


def inner(columns: Sequence[Tensor]) -> Columns:
    """Without the outermost cells, which only serve the slopes of the others."""
    return [column[_REACH:-_REACH] for column in columns]


@dataclass(frozen=True, eq=False)
class Cut:
    """Gives `count` cells, from `start` on, of any array by cell or list of them.

    They all lie in one tensor, from their `offsets` on, as each tensor adds to the cost of a call.
    """

    packed: Tensor
    offsets: Mapping[str, int | list[int]]
    start: Tensor
    count: int

    def __getitem__(self, name: str) -> Any:
        return tf.nest.map_structure(
            lambda offset: window(self.packed, self.start + offset, self.count), self.offsets[name]
        )

    def part(self, first: Tensor | int, count: int) -> "Cut":
        return replace(self, start=self.start + first, count=count)

    @cached_property
    def wider(self) -> "Cut":
        """The cells of which these are the `inner` ones."""
        return self.part(-_REACH, self.count + 2 * _REACH)


def limited_changes(
    columns: Sequence[Tensor], cells: Cut, slopes: Tensor, one_sided: bool, steep: bool = True
) -> Columns:
    """Each variable's change across the `inner` cells, by the monotonized central limiter, or else minmod.

    No slope reaches across an end or an interface. Beside one it is zero, unless it may be `one_sided`.
    """
    per_distance, most = cells.wider["per_distance"][1:], cells["steepness"] if steep else 1.0
    span, cut_low, cut_high = slopes * cells["width"], cells["cut_low"] > 0, cells["cut_high"] > 0
    changes = []
    for gradient in stored([(values[1:] - values[:-1]) * per_distance for values in columns])[0]:
        behind, ahead = gradient[1:-2], gradient[2:-1]
        if one_sided:
            behind = tf.where(cut_low, gradient[3:], behind)
            ahead = tf.where(cut_high, gradient[:-3], ahead)
        low, high = tf.minimum(tf.maximum(behind, ahead), 0), tf.maximum(tf.minimum(behind, ahead), 0)
        changes.append(span * clipped((behind + ahead) / 2, most * low, most * high))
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
