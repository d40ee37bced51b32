"""The residual kernels and their derivatives as graphs, each traced once for a form of law."""

from functools import lru_cache

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.laws import Law
from ndnn_tf.laws.form import Form, form_of
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.residuals import KERNELS, ScaledLaw

# Their data give their slopes, and a graph would cost more than the work.
_LINEAR = ("initial", "mismatch", "boundary")


def residuals_at(law: Law, units: Tensor, kernel: str, inputs: Array, data: Array) -> Array:
    """(n, rows)."""
    if kernel in _LINEAR:
        return np.asarray(KERNELS[kernel](ScaledLaw(law, units), inputs, data))
    return _run(
        _graph(form_of(law), kernel, units.shape[0], inputs.shape[1], data.shape[1]), units, inputs, data
    )


def derivatives_at(law: Law, units: Tensor, kernel: str, inputs: Array, data: Array) -> Array:
    """The residuals' derivatives by the inputs, (n, rows, slots)."""
    points, slots = inputs.shape
    if kernel == "boundary":
        return data[:, slots:].reshape(points, slots, slots)
    if kernel in _LINEAR:
        return np.broadcast_to(np.eye(slots), (points, slots, slots))
    graph = _graph(form_of(law), kernel, units.shape[0], slots, data.shape[1], differentiated=True)
    return _run(graph, units, inputs, data)


def _run(graph: Tensor, *arguments: Tensor) -> Array:
    # The graphs are many small operations, which cost less than handing them to other threads, and less
    # than the checks that calling a concrete function makes in Python.
    (values,) = tf.raw_ops.PartitionedCall(
        args=[*arguments, *graph.captured_inputs],
        Tout=[tf.float64],
        f=graph,
        executor_type="SINGLE_THREADED_EXECUTOR",
    )
    return np.asarray(values.numpy())


@lru_cache(maxsize=512)
def _graph(
    form: Form, kernel: str, units: int, slots: int, columns: int, differentiated: bool = False
) -> Tensor:
    def residuals(units: Tensor, inputs: Tensor, data: Tensor) -> Tensor:
        return KERNELS[kernel](ScaledLaw.of_form(form, units), inputs, data)

    def derivatives(units: Tensor, inputs: Tensor, data: Tensor) -> Tensor:
        # Points do not interact. So with a copy of each point for each row, one gradient gives them all,
        # and tracing, which is most of a small solve's time, is as short as it can be.
        inputs, data = (tf.tile(part, [rows, 1]) for part in (inputs, data))
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            values = residuals(units, inputs, data)
        own_row = tf.one_hot(
            tf.range(tf.shape(inputs)[0]) * rows // tf.shape(inputs)[0], rows, dtype=tf.float64
        )
        return tf.transpose(tf.reshape(tape.gradient(values, inputs, own_row), [rows, -1, slots]), [1, 0, 2])

    if differentiated:
        rows = _graph(form, kernel, units, slots, columns).output_shapes[1]
    traced = tf.function(derivatives if differentiated else residuals, autograph=False)
    shapes = [units], [None, slots], [None, columns]
    graph = traced.get_concrete_function(*(tf.TensorSpec(shape, tf.float64) for shape in shapes))
    graph.add_to_graph()
    return graph
