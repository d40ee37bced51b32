"""DeepXDE: Adam and then L-BFGS on scaled variables, in float32, which is quicker and precise enough."""

from functools import partial
from typing import Any

import numpy as np

from comparison.cases import Answer, Case
from comparison.deepxde_lbfgs import lbfgs_for
from ndnn_tf.backend import tf
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference.numerics import values_at

# isort: split
# After our backend, which keeps TensorFlow's start-up quiet.
import deepxde as dde


def solve(case: Case, steps: int, seed: int) -> Answer:
    """Half of the steps are Adam's. The network and the points match those of the direct PINN."""
    tf.compat.v1.reset_default_graph()
    dde.config.set_random_seed(seed)
    problem, law = case.problem, case.problem.law
    states = values_at(problem.segments, np.linspace(*problem.domain, 257))
    speed = np.abs(law.speeds(states)).max()
    spread = np.maximum(np.ptp(states, axis=0), np.ptp(law.flux(states), axis=0) / speed)
    offset, scale = (states.min(axis=0) + states.max(axis=0)) / 2, spread / 2

    def residuals(points: Tensor, state: Tensor) -> list[Tensor]:
        variables = range(law.size)
        slopes = tf.concat([dde.grad.jacobian(state, points, i, 0) for i in variables], axis=1)
        rates = tf.concat([dde.grad.jacobian(state, points, i, 1) for i in variables], axis=1)
        jacobian = tf.cast(law.tensor_jacobian(tf.cast(state, tf.float64)), state.dtype)
        residual = rates + tf.reduce_sum(jacobian * slopes[:, None], axis=2)
        return tf.split(residual * (problem.t_end / scale), law.size, axis=1)

    region = dde.geometry.GeometryXTime(
        dde.geometry.Interval(*problem.domain), dde.geometry.TimeDomain(0, problem.t_end)
    )
    conditions = _conditions(problem, region)
    data = dde.data.TimePDE(region, residuals, conditions, num_domain=2000, num_boundary=200, num_initial=200)
    network = dde.nn.FNN([2, 20, 20, 20, law.size], "tanh", "Glorot normal")
    low, high = np.array([problem.domain[0], 0]), np.array([problem.domain[1], problem.t_end])
    network.apply_feature_transform(lambda points: 2 * (points - low) / (high - low) - 1)
    # The quarter keeps the first densities and depths positive.
    network.apply_output_transform(lambda points, outputs: outputs * scale / 4 + offset)

    weights = [1.0] * law.size + [float(scale[condition.component]) ** -2 for condition in conditions]
    model = dde.Model(data, network)
    model.compile("adam", lr=5e-3, loss_weights=weights, verbose=0)
    model.train(iterations=steps // 2, verbose=0)
    lbfgs_for(model)(steps // 2)
    return Answer(lambda x, t: model.predict(np.stack([x, np.full_like(x, t)], axis=1)))


def _conditions(problem: Problem, region: Any) -> list[Any]:
    def initial(component: int, points: Array) -> Array:
        return values_at(problem.segments, points[:, 0])[:, [component]]

    def everywhere(point: Array, on_edge: bool) -> bool:
        return on_edge

    conditions = []
    for component in range(problem.law.size):
        start, mirror = partial(initial, component), problem.law.mirror
        conditions.append(dde.icbc.IC(region, start, everywhere, component))
        if problem.periodic:
            conditions.append(dde.icbc.PeriodicBC(region, 0, everywhere, component=component))
        # The open ends keep their initial state, and at the walls the momentum keeps its initial zero.
        elif problem.boundaries[0].kind == "open" or (mirror is not None and mirror[component] < 0):
            conditions.append(dde.icbc.DirichletBC(region, start, everywhere, component))
    return conditions
