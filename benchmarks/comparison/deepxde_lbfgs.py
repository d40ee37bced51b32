"""L-BFGS for a DeepXDE model. Its own stops at the first line search with Keras 3's variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Array


def lbfgs_for(model: Any) -> Callable[[int], None]:
    """A function that trains the model for at most so many more evaluations of its loss."""
    variables, state = tf.compat.v1.trainable_variables(), model.train_state
    loss = tf.reduce_sum(model.outputs_losses_train[1])
    gradient = tf.concat([tf.reshape(each, [-1]) for each in tf.gradients(loss, variables)], 0)
    weights = tf.concat([tf.reshape(each, [-1]) for each in variables], 0)
    given = tf.compat.v1.placeholder(weights.dtype, weights.shape)
    parts = tf.split(given, [each.shape.num_elements() for each in variables])
    assign = [each.assign(tf.reshape(part, each.shape)) for each, part in zip(variables, parts, strict=True)]
    points = model.net.feed_dict(True, state.X_train, state.y_train, state.train_aux_vars)

    def evaluate(values: Array) -> tuple[float, Array]:
        model.sess.run(assign, {given: values})
        value, slopes = model.sess.run([loss, gradient], points)
        return float(value), np.asarray(slopes, dtype=float)

    def train(steps: int) -> None:
        options = {"maxcor": 50, "maxiter": steps, "maxfun": steps, "maxls": 50, "ftol": 0, "gtol": 0}
        first = model.sess.run(weights).astype(float)
        evaluate(minimize(evaluate, first, jac=True, method="L-BFGS-B", options=options).x)

    return train
