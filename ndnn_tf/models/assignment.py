"""Writing many small variables at once, which takes a seventh of the time of writing each."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ndnn_tf.backend import AS_TRACED, tf
from ndnn_tf.numerics.arrays import Array, Tensor

_AT_ONCE = 32  # A usual stage's networks fit in two calls, and the graph is traced in a moment.


def assign_matrices(handles: Sequence[Tensor], matrices: Sequence[Array]) -> None:
    """Give each variable, by its resource handle, a float64 matrix of its own shape."""
    for start in range(0, len(handles), _AT_ONCE):
        # The last one fills up the batch.
        chosen = [min(k, len(handles) - 1) for k in range(start, start + _AT_ONCE)]
        numbers = np.concatenate([matrices[k].ravel() for k in chosen])
        shapes = np.array([matrices[k].shape for k in chosen], np.int64)
        tf.raw_ops.StatefulPartitionedCall(
            args=[numbers, shapes, *(handles[k] for k in chosen)], Tout=[], f=_graph(), **AS_TRACED
        )


@cache
def _graph() -> Tensor:
    def assign(numbers: Tensor, shapes: Tensor, *handles: Tensor) -> None:
        parts = tf.split(numbers, shapes[:, 0] * shapes[:, 1], num=_AT_ONCE)
        for handle, part, shape in zip(handles, parts, tf.unstack(shapes), strict=True):
            tf.raw_ops.AssignVariableOp(resource=handle, value=tf.reshape(part, shape))

    graph = tf.function(assign, autograph=False).get_concrete_function(
        tf.TensorSpec([None], tf.float64),
        tf.TensorSpec([_AT_ONCE, 2], tf.int64),
        *[tf.TensorSpec([], tf.resource)] * _AT_ONCE,
    )
    graph.add_to_graph()
    return graph
