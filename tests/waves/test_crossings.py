import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.waves.crossings import held_on_branch, own_branch
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting


def test_a_state_that_noise_puts_past_a_corner_keeps_the_speed_of_its_branch():
    setting = Setting.of(nd.Problem(nd.CustomLaw("min(2*u, 1)"), (0, 1), 1, "0.6 + 0.2*x"), 1e-6)
    branch = own_branch(setting, first_decomposition(setting), 0)
    states = held_on_branch(setting, *branch, np.array([[0.5 - 1e-10], [0.49]]))
    assert setting.law.speeds(states)[:, 0] == pytest.approx([0, 2])
