import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.fronts import KINK, Front
from ndnn_tf.waves.gates import resting_speed
from ndnn_tf.waves.setting import Setting


def test_a_shock_rests_on_a_post_only_while_a_strict_stage_can_afford_it():
    setting = Setting.of(nd.Problem(nd.ShallowWater(bed="0.1*abs(x)"), (-5, 5), 1000, (1, 0)), 1e-4)
    speeds = [resting_speed(setting.with_budget(r), Front(KINK, 0, pinned=True), 1) for r in (3, 1, 0.05)]
    assert np.divide(speeds, speeds[1]) == pytest.approx([1, 1, 0.05])
