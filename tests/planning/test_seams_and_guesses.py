import numpy as np

import ndnn_tf as nd
from ndnn_tf.geometry.fronts import SEAM
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.cuts import steer_cuts
from ndnn_tf.planning.plan import plan_stage
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting


def first_plan(problem, tol=1e-5):
    setting = Setting.of(problem, tol)
    return plan_stage(setting, Architecture(), first_decomposition(setting), problem.t_end)


def places_after(decomposition, span):
    return np.array([front.x + span * front.speed for front in decomposition.fronts])


def test_seams_give_way_to_a_shock():
    data = {"rho": nd.Piecewise([1], [3, "1 + 0.01*sin(8*x)"]), "u": 0, "p": nd.Piecewise([1], [10, 1])}
    plan = first_plan(nd.Problem(nd.Euler(), (-10, 10), 1, data))
    riding = steer_cuts(plan.setting, plan.decomposition)
    assert sum(front.kind == SEAM for front in riding.fronts) > 3
    assert np.diff(places_after(riding, 1)).min() < 0
    assert plan.clock.span == 1 and np.diff(places_after(plan.decomposition, 1)).min() > 0
