"""A small disturbance in a long tube of gas at rest is solved as well as in a short one."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

DENSITY, PRESSURE = 1.2, 1e5
SOUND = np.sqrt(1.4 * PRESSURE / DENSITY)


@pytest.mark.long
def test_a_shock_reflects_from_the_closed_end_of_a_fifty_metre_tube():
    def tube(length):
        driver = nd.Piecewise([0.5], [(2 * DENSITY, 0, 5 * PRESSURE), (DENSITY, 0, 2.5 * PRESSURE)])
        return solve(nd.Problem(nd.Euler(), (0, length), 0.01, driver, left="wall"), tol=1e-4, max_stages=50)

    x = np.linspace(0, 5, 20001)
    long, short = tube(50)(x, 0.01)[:, 1], tube(5)(x, 0.01)[:, 1]
    assert np.abs(long - short).sum() < 2e-4 * np.abs(short).sum()


@pytest.mark.long
def test_a_faint_pulse_in_still_air_follows_linear_acoustics():
    def pulse(x):
        return 0.1 * np.exp(-(((x - 20) / 2) ** 2))  # In pascals.

    initial = {"rho": lambda x: DENSITY + pulse(x) / SOUND**2, "u": 0, "p": lambda x: PRESSURE + pulse(x)}
    solution = solve(nd.Problem(nd.Euler(), (0, 100), 0.02, initial), tol=1e-3, max_stages=20)
    x, way = np.linspace(0, 100, 2001), 0.02 * SOUND
    momentum = (pulse(x - way) - pulse(x + way)) / (2 * SOUND)
    error = np.abs(solution(x, 0.02)[:, 1] - momentum).sum() / np.abs(momentum).sum()
    assert error < min(1e-3, 2 * solution.error_estimate)
