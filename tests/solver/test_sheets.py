"""Thin water with no friction, in which nothing damps the networks' noise."""

import numpy as np
import pytest
from scipy.optimize import newton
from solving import solve

import ndnn_tf as nd

G = 9.81


def test_a_steady_sheet_on_a_steep_plane_takes_few_stages():
    def depth(x):
        """By Bernoulli, for a discharge of 0.01 that enters 0.02 deep."""
        head = 0.02 + 0.5**2 / (2 * G) + 0.15 * x
        return newton(lambda h: h + (0.01 / h) ** 2 / (2 * G) - head, 0.01 / np.sqrt(2 * G * head), tol=1e-15)

    plane, x = nd.ShallowWater(G, "2 - 0.15*x"), np.linspace(0, 10, 101)
    problem = nd.Problem(plane, (0, 10), 30, {"h": depth, "hu": 0.01}, {"h": 0.02, "hu": 0.01})
    assert solve(problem, tol=1e-4, max_stages=5)(x, 30)[:, 0] == pytest.approx(depth(x), rel=1e-4)


def test_a_flood_down_a_slope_is_ritters_in_a_falling_frame():
    dam = nd.Piecewise([0], [[1, 0], [0, 0]])
    solution = solve(nd.Problem(nd.ShallowWater(G, "-0.05*x"), (-30, 70), 6, dam), tol=1e-4, max_stages=10)
    x, fallen = np.linspace(-30, 70, 1001), 0.05 * G * 6**2 / 2
    depth = np.clip((2 * np.sqrt(G) - (x - fallen) / 6) / 3, 0, np.sqrt(G)) ** 2 / G
    assert np.abs(solution(x, 6)[:, 0] - depth).mean() < 1e-4 * depth.mean()
