import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, SHOCK, THIN_FAN, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves.redecompose import next_decomposition
from ndnn_tf.waves.setting import Setting


@pytest.mark.parametrize(("load", "waves"), [(1e-5, 1), (2e-3, 1), (1e-2, 2)])
def test_a_load_that_is_no_longer_weak_leaves_its_front_as_a_wave(load, waves):
    speed = np.sqrt(9.81 * 1.5 * 2.5 / 2)  # Of a bore of depth 1.5 into still water of depth 1.
    behind, ahead = np.array([1.5, 0.5 * speed + load]), np.array([1.0, 0])
    problem = nd.Problem(nd.ShallowWater(), (0, 10), 5, nd.Piecewise([5], [behind.tolist(), ahead.tolist()]))
    bore = Front(SHOCK, 5, speed, 1, previous=1, slack=True)
    fronts = Front(BOUNDARY, 0), bore, Front(BOUNDARY, 10)
    sides = Subdomain(Profile.constant(behind, 0, 5)), Subdomain(Profile.constant(ahead, 5, 10))
    new = next_decomposition(Setting.of(problem, 1e-3), Decomposition(0.1, fronts, sides), []).decomposition
    assert len({front.family for front in new.fronts if front.physical}) == waves


@pytest.mark.parametrize(("drop", "kinds"), [(1e-3, ["thin-fan"]), (0.3, ["kink", "kink"])])
def test_a_thin_fan_that_has_grown_is_opened(drop, kinds):
    ahead, depth = np.array([1.0, 0]), 1 - drop
    behind = np.array([depth, 2 * depth * (np.sqrt(9.81 * depth) - np.sqrt(9.81))])  # On the fan's curve.
    problem = nd.Problem(nd.ShallowWater(), (0, 10), 1, nd.Piecewise([5], [(0.5, -1), (1, 0)]))
    fronts = Front(BOUNDARY, 0), Front(THIN_FAN, 5, 3.1, 1, previous=1), Front(BOUNDARY, 10)
    sides = Subdomain(Profile.constant(behind, 0, 5)), Subdomain(Profile.constant(ahead, 5, 10))
    new = next_decomposition(Setting.of(problem, 1e-5), Decomposition(0.1, fronts, sides), []).decomposition
    assert [front.kind for front in new.fronts if front.physical] == kinds
