"""DeepXDE's inverse mode, with the flux's network trained along with that of the solution."""

import numpy as np
import pandas as pd
from comparison.deepxde_lbfgs import lbfgs_for

from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Array, Tensor
from recovery.diagram import BREAKS, DENSITIES, DOMAIN, PIECES, T_END, Note

# isort: split
# After our backend, which keeps TensorFlow's start-up quiet.
import deepxde as dde

_VISCOSITY = 0.002  # A smooth network needs some to hold a shock.
_WEIGHTS = [1.0, 1.0, 100.0]  # Of the law, the initial data and the readings.
_ADAM_STEPS, _LBFGS_STEPS = (500, 500), (500, 500, 1000, 1000)  # The flux is noted after each run.


def learn(data: pd.DataFrame, first_weights: list[Array], note: Note) -> None:
    dde.config.set_random_seed(0)
    kernel, bias, last_kernel, last_bias = map(dde.Variable, first_weights)

    def flux(u: Tensor) -> Tensor:
        return u * (1 - u) * tf.math.softplus(tf.tanh(u @ kernel + bias) @ last_kernel + last_bias)

    def residual(points: Tensor, u: Tensor) -> Tensor:
        rate, slope = dde.grad.jacobian(u, points, 0, 1), dde.grad.jacobian(flux(u), points, 0, 0)
        return rate + slope - _VISCOSITY * dde.grad.hessian(u, points, i=0, j=0)

    def initial(points: Array) -> Array:
        return np.array(PIECES)[np.searchsorted(BREAKS, points[:, :1])]

    region = dde.geometry.GeometryXTime(dde.geometry.Interval(*DOMAIN), dde.geometry.TimeDomain(0, T_END))
    conditions = [
        dde.icbc.IC(region, initial, lambda point, at_start: at_start),
        dde.icbc.PointSetBC(data[["x", "t"]].to_numpy(), data[["u"]].to_numpy()),
    ]
    network = dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal")
    network.apply_feature_transform(lambda points: points - [0, T_END / 2])
    model = dde.Model(
        dde.data.TimePDE(region, residual, conditions, num_domain=2000, num_initial=200), network
    )
    learnt = flux(tf.constant(DENSITIES, tf.float32))
    model.compile("adam", lr=5e-3, loss_weights=_WEIGHTS, verbose=0)
    for steps in _ADAM_STEPS:
        model.train(iterations=steps, verbose=0)
        note(model.sess.run(learnt))
    train = lbfgs_for(model)
    for steps in _LBFGS_STEPS:
        train(steps)
        note(model.sess.run(learnt))
