"""A tracer that is all but absent changes nothing in the water's own waves."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.riemann.jumps import solve_riemann

DYED = nd.CustomLaw(["q", "q^2/h + 4.905*h^2", "q*m/h"], variables=["h", "q", "m"])


@pytest.mark.parametrize("traces", [(-1e-47, 1e-3), (0, 1e-25), (1e-30, 1e-10)])
def test_round_off_in_a_tracer_is_no_wave_of_the_water(traces):
    left, right = np.array([2.24288, 1.17336]), np.array([2.0, 0.0])
    waves = solve_riemann(DYED, np.append(left, traces[0]), np.append(right, traces[1]))
    plain = solve_riemann(nd.ShallowWater(g=9.81), left, right)
    assert [w.left_speed for w in waves if w.family != 1] == pytest.approx([w.left_speed for w in plain])
