"""DeepXDE's inverse mode: the parameters are trained with the network, by Adam and then L-BFGS."""

import numpy as np
import pandas as pd
from comparison.deepxde_lbfgs import lbfgs_for

from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Array, Tensor
from recovery.road import BREAKS, PIECES, PROBLEM, START

# isort: split
# After our backend, which keeps TensorFlow's start-up quiet.
import deepxde as dde

_VISCOSITY = 0.005  # A smooth network needs some to hold a shock.
_WEIGHTS = [1.0, 1.0, 10.0]  # Of the law, the initial data and the readings.


def recover(data: pd.DataFrame, steps: int) -> list[float]:
    """Half of the steps are Adam's."""
    tf.compat.v1.reset_default_graph()
    dde.config.set_random_seed(0)
    speed, jam = unknowns = [dde.Variable(value) for value in START.values()]

    def residual(points: Tensor, u: Tensor) -> Tensor:
        slope, rate = (dde.grad.jacobian(u, points, 0, j) for j in (0, 1))
        return rate + speed * (1 - 2 * u / jam) * slope - _VISCOSITY * dde.grad.hessian(u, points, i=0, j=0)

    def initial(points: Array) -> Array:
        return np.array(PIECES)[np.searchsorted(BREAKS, points[:, :1])]

    region = dde.geometry.GeometryXTime(
        dde.geometry.Interval(*PROBLEM.domain), dde.geometry.TimeDomain(0, PROBLEM.t_end)
    )
    conditions = [
        dde.icbc.IC(region, initial, lambda point, at_start: at_start),
        dde.icbc.PointSetBC(data[["x", "t"]].to_numpy(), data[["u"]].to_numpy()),
    ]
    losses = dde.data.TimePDE(region, residual, conditions, num_domain=2000, num_initial=200)
    network = dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal")
    network.apply_feature_transform(lambda points: points - [0, PROBLEM.t_end / 2])
    model = dde.Model(losses, network)
    model.compile("adam", lr=5e-3, loss_weights=_WEIGHTS, verbose=0)
    model.train(iterations=steps // 2, verbose=0)
    lbfgs_for(model)(steps // 2)
    return [float(value) for value in model.sess.run(unknowns)]
