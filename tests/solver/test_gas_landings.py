"""A gas that crosses a vacuum and strikes a wall or other gas, where a shock grows from nothing."""

import numpy as np
import pytest
from solving import solve

from ndnn_tf import Piecewise, Problem
from ndnn_tf.laws import Euler

AIR, VACUUM = (1.2, 0, 2.5e5), (0, 0, 0)  # In SI units, as density, momentum and energy.
TOL = 1e-4


def crossing_time(gamma, distance):
    """That of the edge of a fan, which moves at 2c / (gamma - 1)."""
    return distance * (gamma - 1) / 2 / np.sqrt(gamma * (gamma - 1) * AIR[2] / AIR[0])


@pytest.mark.parametrize("gamma", [1.3, 1.4, 5 / 3])
def test_gas_strikes_a_wall_with_one_shock_and_keeps_its_mass_and_energy(gamma):
    t_end, data = 2 * crossing_time(gamma, 0.5), Piecewise([0.5], [AIR, VACUUM])
    solution = solve(Problem(Euler(gamma), (0, 1), t_end, data, left="wall", right="wall"), tol=TOL)
    means = solution.cell_averages(t_end, cells=50)
    assert means[["rho", "energy"]].mean().tolist() == pytest.approx([AIR[0] / 2, AIR[2] / 2], rel=TOL)
    assert solution.fronts(t_end)["kind"].tolist().count("shock") == 1
    at_wall = solution.events[solution.events["x"] == 1]
    assert at_wall["t"].tolist() == [pytest.approx(t_end / 2, rel=0.3)]


def test_two_equal_gases_meet_as_one_meets_a_wall():
    t_end, x = 2 * crossing_time(1.4, 0.5), np.linspace(0, 1, 2001)
    half = solve(Problem(Euler(), (0, 1), t_end, Piecewise([0.5], [AIR, VACUUM]), right="wall"), tol=TOL)
    whole = solve(Problem(Euler(), (0, 2), t_end, Piecewise([0.5, 1.5], [AIR, VACUUM, AIR])), tol=TOL)
    expected = half(x, t_end)
    for found in (whole(x, t_end), whole(2 - x, t_end) * [1, -1, 1]):
        assert (np.abs(found - expected).sum(axis=0) < 2 * TOL * np.abs(expected).sum(axis=0)).all()
