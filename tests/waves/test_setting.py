import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.waves.setting import Setting


def test_each_side_of_a_step_in_the_medium_has_its_own_law():
    setting = Setting.of(nd.Problem(nd.CustomLaw("where(x < 0.3, 1, 2)*u"), (0, 1), 1, 1), 1e-6)
    assert [setting.at(0.3, 0.0, way).law.speeds(np.ones(1))[0] for way in (-1, 1)] == [1, 2]


def test_places_wrap_only_round_a_ring():
    ring, line = (nd.Problem(nd.Burgers(), (2, 5), 1, 1, *[end] * 2) for end in ("periodic", "open"))
    assert [Setting.of(problem, 1e-6).places.wrapped(9.0) for problem in (ring, line)] == [3, 9]


@pytest.mark.parametrize("seed", range(3))
def test_thresholds_follow_a_change_of_units(seed):
    metre, second = 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)

    def thresholds(x, t):
        problem = nd.Problem(nd.Burgers(), (0, x), t, nd.Piecewise([x / 2], [2 * x / t, x / t]))
        own = Setting.of(problem, 1e-5).thresholds
        return own.narrowest / x, own.instant / t, own.slowest * t / x, own.weakest_wave

    assert thresholds(metre, second) == pytest.approx(thresholds(1, 1))
