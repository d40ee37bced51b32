"""Writing many small variables at once, which is several times as fast as writing each."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ndnn_tf.backend import AS_TRACED, tf
from ndnn_tf.numerics.arrays import Array, Tensor

_AT_ONCE = 32
_FEWEST = 8  # Fewer are written faster one by one.


def assign_matrices(handles: Sequence[Tensor], matrices: Sequence[Array]) -> None:
    """Give each variable, by its resource handle, a float64 matrix of its own shape."""
    # TensorFlow keeps a copy of the graph for each list of its variables' shapes, so a batch has one shape.
    alike: dict[tuple[int, ...], list[int]] = {}
    for k, matrix in enumerate(matrices):
        alike.setdefault(matrix.shape, []).append(k)
    for group in alike.values():
        while len(group) >= _FEWEST:
            batch = (group + group[-1:] * _AT_ONCE)[:_AT_ONCE]  # The last one fills it up.
            inputs = [np.array([matrices[k] for k in batch]), *(handles[k] for k in batch)]
            tf.raw_ops.StatefulPartitionedCall(args=inputs, Tout=[], f=_graph(), **AS_TRACED)
            group = group[_AT_ONCE:]
        for k in group:
            tf.raw_ops.AssignVariableOp(resource=handles[k], value=matrices[k])


@cache
def _graph() -> Tensor:
    def assign(matrices: Tensor, *handles: Tensor) -> None:
        for handle, matrix in zip(handles, tf.unstack(matrices), strict=True):
            tf.raw_ops.AssignVariableOp(resource=handle, value=matrix)

    graph = tf.function(assign, autograph=False).get_concrete_function(
        tf.TensorSpec([_AT_ONCE, None, None], tf.float64), *[tf.TensorSpec([], tf.resource)] * _AT_ONCE
    )
    graph.add_to_graph()
    return graph
