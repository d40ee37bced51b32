from dataclasses import replace

import numpy as np
import pytest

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


@pytest.mark.parametrize(("t_end", "rides"), [(0.1, True), (100, False)])
def test_no_weak_wave_rides_on_a_standing_front_for_many_crossings(t_end, rides):
    lake = nd.ShallowWater(bed="0.1*abs(x)")
    plan = first_plan(nd.Problem(lake, (-6, 6), t_end, {"h": "1 - 0.1*abs(x)", "u": 0}, "wall", "wall"))
    fronts = tuple(replace(front, slack=front.pinned) for front in plan.unmeshed.fronts)
    plan = plan_stage(plan.setting, plan.architecture, replace(plan.unmeshed, fronts=fronts), t_end)
    assert any(front.slack for front in plan.decomposition.fronts) == rides
