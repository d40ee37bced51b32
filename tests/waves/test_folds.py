from dataclasses import replace

import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.geometry.fronts import CONTACT, THIN_FAN
from ndnn_tf.waves.folds import find_births
from ndnn_tf.waves.setting import Setting


@pytest.mark.parametrize(("kind", "times"), [(THIN_FAN, [0.5]), (CONTACT, [])])
def test_a_wave_that_breaks_on_a_thin_fan_of_its_family_makes_a_shock(kind, times):
    problem = nd.Problem(nd.Burgers(), (-1, 2), 0.7, nd.Piecewise([0, 1], [1, "(1 - x)^2", 0]))
    stage = solve(problem).view_at(0.499).stage  # The slope of -2 at the kink breaks at t = 1/2.
    fronts = (stage.fronts[0], replace(stage.fronts[1], kind=kind), *stage.fronts[2:])
    births = find_births(Setting.of(problem, 1e-6), replace(stage, fronts=fronts), 1.0)[1]
    assert [birth.t for birth in births] == pytest.approx(times, abs=1e-5)
