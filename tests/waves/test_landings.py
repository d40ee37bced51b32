import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves.landings import Tip, land
from ndnn_tf.waves.setting import Setting

SETTING = Setting.of(nd.Problem(nd.ShallowWater(g=1), (0, 1), 1, (1, 0), "wall", "wall"), 1e-4)


def wedge(edge):
    """Still water whose depth falls with a slope of 1 to nothing at the `edge`."""
    return Profile.of(lambda x: np.outer(edge - x, [1, 0]), 0, edge)


def test_a_tip_holds_a_hundredth_of_tol():
    tip = Tip.of(SETTING, wedge(0.5), end=1)
    assert tip.length**2 / 2 / SETTING.scales.state[0] == pytest.approx(1e-6, rel=0.05)


def test_water_that_has_run_past_a_wall_is_cut_there_at_the_price_of_what_passed():
    fronts = Front(BOUNDARY, 0), Front(WET_EDGE, 1.001, 1, 1), Front(BOUNDARY, 1)
    parts = Subdomain(wedge(1.001)), Subdomain(Profile.constant(np.zeros(2), 1.001, 1), dry=True)
    change, closed = land(SETTING, Decomposition(0.5, fronts, parts), [1])
    x, states = change.decomposition.subdomains[0].profile.samples
    assert (x[-1], states[-1, 0], closed) == (pytest.approx(1), pytest.approx(0.001), [1])
    assert change.error * SETTING.scales.state[0] == pytest.approx(0.001**2 / 2, rel=0.05)
