"""Tracked and captured stages agree on what a wall does to a scalar law."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.problem.end_faults import piles_up
from ndnn_tf.riemann.boundary import states_behind_wall

LEFT, RIGHT = 1, -1


@pytest.mark.parametrize(
    ("law", "state", "inward", "stopped"),
    [
        (nd.Traffic(), 0.3, RIGHT, 1),
        (nd.Traffic(), 0.9, LEFT, 0),
        (nd.Traffic(), 1.001, RIGHT, 1),
        (nd.Traffic(max_density="2 + x").at(1), 0.3, RIGHT, 3),
        (nd.Burgers(), 1, LEFT, 0),
        (nd.Advection(), 1e-12, RIGHT, 0),
        (nd.CustomLaw("u*(1 - u)^2"), 0.3, RIGHT, 1),
        (nd.CustomLaw("u*(1 - u)^4.65"), 0.3, RIGHT, 1),
        (nd.CustomLaw("u^(5/3)"), 0.3, LEFT, 0),
    ],
)
def test_a_state_moves_to_a_zero_of_the_flux(law, state, inward, stopped):
    assert states_behind_wall(law, np.array([[state]]), inward, 1.0).item() == pytest.approx(stopped)
    assert not piles_up(law, np.array([state]), inward, 1.0)


@pytest.mark.parametrize(
    ("flux", "state", "inward"), [("u", 1, RIGHT), ("u^2/2", -1, LEFT), ("1 + u^2", 1, LEFT)]
)
def test_without_a_zero_ahead_it_piles_up(flux, state, inward):
    assert piles_up(nd.CustomLaw(flux), np.array([state]), inward, 1.0)
