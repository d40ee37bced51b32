"""A faint wave on a large state is judged by its own size, and water at rest by the water's."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

SEAMOUNT = "2000*exp(-((x - 9e5)/3e4)^2)"
SPEED = np.sqrt(9.81 * 4000)


def ocean(height):
    depth = f"4000 - {SEAMOUNT} + {height}*exp(-((x - 4e5)/2e4)^2)"
    return nd.Problem(nd.ShallowWater(g=9.81, bed=SEAMOUNT), (0, 1e6), 1000, (depth, 0))


def test_a_tsunami_is_within_tol_of_its_own_height():
    solution, x = solve(ocean(0.1), tol=2e-2, capture=True), np.linspace(0, 1e6, 2001)
    exact = sum(0.05 * np.exp(-(((x - 4e5 - way * 1000 * SPEED) / 2e4) ** 2)) for way in (1, -1))
    change = np.abs(exact - 0.1 * np.exp(-(((x - 4e5) / 2e4) ** 2))).sum()
    assert np.abs(solution(x, 1000)[:, 0] + solution.bed(x) - 4000 - exact).sum() < 2e-2 * change


def test_a_ripple_on_a_large_scalar_is_within_tol_of_the_ripple():
    problem = nd.Problem(nd.Advection(speed=1), (0, 1), 0.3, "1 + 1e-5*sin(2*pi*x)", "periodic", "periodic")
    x = np.linspace(0, 1, 201)
    assert np.abs(solve(problem, tol=1e-3)(x, 0.3) - 1 - 1e-5 * np.sin(2 * np.pi * (x - 0.3))).mean() < 1e-8


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_an_ocean_at_rest_is_solved_in_one_pass(tol):
    assert "restarts" not in solve(ocean(0), tol=tol).history


def test_round_off_in_a_pond_at_rest_is_not_taken_for_a_wave():
    bed = "2*exp(-((x - 500)/2)^2)"
    pond = nd.Problem(nd.ShallowWater(bed=bed), (0, 1000), 5, (f"5 - {bed}", 0), "wall", "wall")
    assert "restarts" not in solve(pond, tol=1e-8).history
