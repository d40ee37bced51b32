import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.fronts import BOUNDARY, KINK, Front
from ndnn_tf.waves.gates import outflows, resting_speed
from ndnn_tf.waves.setting import Setting


def test_a_young_flood_that_noise_made_supercritical_enters_at_the_critical_speed():
    def trace(law):
        setting = Setting.of(nd.Problem(law, (0, 1000), 600, (0, 0), {"hu": 1}, "wall"), 1e-4)
        return outflows(setting, Front(BOUNDARY, 0), 0.5, 0.5, None, np.array([0.43, 1]))[0].trace

    assert trace(nd.ShallowWater(manning=0.03)) == pytest.approx([9.81 ** (-1 / 3), 1], rel=1e-4)
    assert trace(nd.ShallowWater(bed="-0.1*x", manning=0.03)) == pytest.approx([0.43, 1])


def test_a_shock_rests_on_a_post_only_while_a_strict_stage_can_afford_it():
    setting = Setting.of(nd.Problem(nd.ShallowWater(bed="0.1*abs(x)"), (-5, 5), 1000, (1, 0)), 1e-4)
    speeds = [resting_speed(setting.with_rigour(r), Front(KINK, 0, pinned=True), 1) for r in (3, 1, 0.05)]
    assert np.divide(speeds, speeds[1]) == pytest.approx([1, 1, 0.05])
