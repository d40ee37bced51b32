"""The residual kernels and their derivatives as graphs, each traced once for a form of law."""

from functools import lru_cache

import numpy as np

from ndnn_tf.backend import AS_TRACED, tf
from ndnn_tf.laws import Law
from ndnn_tf.laws.form import Form, form_of
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.residuals import KERNELS
from ndnn_tf.training.scaled_law import ScaledLaw, unstacked

# Their data give their slopes, and a graph would cost more than the work.
_LINEAR = ("initial", "mismatch", "boundary", "node")


def residuals_at(law: Law, units: Tensor, kernel: str, inputs: Array, data: Array) -> Array:
    """(n, rows)."""
    if kernel in _LINEAR:
        return np.asarray(KERNELS[kernel](ScaledLaw(law, units), inputs.T, data.T)).T
    graph = _graph(form_of(law), kernel, units.shape[0], inputs.shape[1], data.shape[1])
    return _run(graph, units, inputs.T, data.T).T


def derivatives_at(law: Law, units: Tensor, kernel: str, inputs: Array, data: Array) -> Array:
    """The residuals' derivatives by the inputs, (n, rows, slots)."""
    points, slots = inputs.shape
    if kernel in ("boundary", "node"):
        return data[:, slots:].reshape(points, slots, slots)
    if kernel in _LINEAR:
        return np.broadcast_to(np.eye(slots), (points, slots, slots))
    graph = _graph(form_of(law), kernel, units.shape[0], slots, data.shape[1], differentiated=True)
    return _run(graph, units, inputs.T, data.T).T.reshape(points, -1, slots)


def _run(graph: Tensor, *arguments: Tensor) -> Array:
    # The checks that calling a concrete function makes in Python would cost more than the graph.
    (values,) = tf.raw_ops.PartitionedCall(
        args=[*arguments, *graph.captured_inputs], Tout=[tf.float64], f=graph, **AS_TRACED
    )
    return np.asarray(values.numpy())


@lru_cache(maxsize=512)
def _graph(
    form: Form, kernel: str, units: int, slots: int, columns: int, differentiated: bool = False
) -> Tensor:
    def rows(units: Tensor, inputs: Tensor, data: Tensor) -> Tensor:
        law, variables = ScaledLaw.of_form(form, unstacked(units)), unstacked(inputs)
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(list(variables) * differentiated)
            values = list(KERNELS[kernel](law, variables, unstacked(data)))
        if differentiated:  # Points do not interact, so one gradient serves for all of them.
            zeros = tf.zeros_like(variables[0])
            slopes = (slope for row in values for slope in tape.gradient(row, list(variables)))
            values = [zeros if slope is None else slope for slope in slopes]
        return tf.stack(values)

    shapes = [units], [slots, None], [columns, None]
    graph = tf.function(rows, autograph=False).get_concrete_function(
        *(tf.TensorSpec(shape, tf.float64) for shape in shapes)
    )
    graph.add_to_graph()
    return graph
