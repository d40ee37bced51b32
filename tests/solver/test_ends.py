"""One value at an end, walls for scalar laws, and what an open end lets through."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.reference import godunov

G = 9.81
WATER, STILL = nd.ShallowWater(g=G), {"h": 1, "u": 0}


def bore_depth(discharge):
    return brentq(lambda h: h * (h - 1) * np.sqrt(G * (1 + 1 / h) / 2) - discharge, 1, 10)


def test_a_discharge_is_met_and_drives_a_bore():
    solution = solve(nd.Problem(WATER, (0, 10), 1, STILL, left={"hu": 1}))
    assert solution([0, 2], 1) == pytest.approx(np.tile([bore_depth(1), 1], (2, 1)), rel=1e-7)
    assert solution.fronts(1).x.tolist() == pytest.approx([1 / (bore_depth(1) - 1)], rel=1e-7)


def test_a_tide_is_met_while_the_flow_reverses():
    solution = solve(nd.Problem(WATER, (0, 40), 8, STILL, left={"h": "1 + 0.05*sin(t/2)"}))
    t = np.linspace(0, 8, 17)
    depth = 1 + 0.05 * np.sin(t / 2)
    simple_wave = np.column_stack([depth, 2 * np.sqrt(G) * (np.sqrt(depth) - 1)])
    assert solution(0, t, primitive=True) == pytest.approx(simple_wave, abs=1e-5)


def test_a_depth_stops_acting_once_the_outflow_is_critical():
    solution = solve(nd.Problem(WATER, (0, 10), 1, STILL, right={"h": 0.1}))
    assert solution(10, 1, primitive=True) == pytest.approx([4 / 9, 2 / 3 * np.sqrt(G)], rel=1e-6)


def test_too_few_values_for_a_supercritical_inflow_name_the_time_and_the_number():
    rapid = nd.Problem(WATER, (0, 10), 1, {"h": 1, "u": 5}, left={"hu": 5})
    with pytest.raises(nd.ProblemError, match=r"t = 0.*2 values are needed"):
        solve(rapid)
    assert solve(replace(rapid, left={"h": 1, "hu": 5}))(5, 1) == pytest.approx([1, 5])


def test_a_piston_makes_the_shock_of_the_textbooks():
    rest = {"rho": 1.4, "u": 0, "p": 1}
    pressure = brentq(lambda p: (p - 1) * np.sqrt(2 / (2.4 * 1.4) / (p + 1 / 6)) - 0.5, 1, 10)
    solution = solve(nd.Problem(nd.Euler(), (0, 1), 0.3, rest, right={"p": pressure, "rho": 2}))
    assert solution(0.7, 0.3, primitive=True)[1:] == pytest.approx([-0.5, pressure], rel=1e-6)
    assert solution(1, 0.3, primitive=True) == pytest.approx([2, -0.5, pressure], rel=1e-6)


def test_a_valve_raises_the_head_as_joukowsky_says():
    solution = solve(example("water-hammer").with_parameters(R=0))
    rise, trip = 1200 * 1.5 / G, 2 * 2000 / 1200
    heads, velocities = solution(2000, 2 + trip * np.arange(3)).T
    assert heads == pytest.approx(250 + rise * np.array([1, -1, 1]), rel=1e-6)
    assert velocities == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("capture", [True, "always"])
def test_more_values_than_an_end_can_take_are_refused_with_two_fixes_that_work(capture):
    problem = nd.Problem(WATER, (0, 100), 10, STILL, left={"h": 1, "hu": 1}, right="wall")
    with pytest.raises((nd.ProblemError, nd.SolveError), match=r"left=\{'hu': \.\.\.\}.*left=\{'outside'"):
        solve(problem, tol=1e-2, capture=capture)
    fewer, outside = (solve(replace(problem, left=left)) for left in ({"hu": 1}, {"outside": problem.left}))
    assert 100 * (fewer.cell_averages(10, 1).h[0] - 1) == pytest.approx(10)
    assert 5 < 100 * (outside.cell_averages(10, 1).h[0] - 1) < 6


def test_an_overdrawn_outlet_passes_the_critical_flow():
    for drawn in (10, 1e5):
        solution = solve(nd.Problem(WATER, (0, 100), 5, STILL, "wall", {"hu": drawn}), tol=1e-3)
        assert solution(100, 5) == pytest.approx([4 / 9, 8 / 27 * np.sqrt(G)], rel=1e-3)


@pytest.mark.parametrize("capture", [True, "always"])
def test_a_ramp_cannot_add_cars_to_a_full_road(capture):
    jam = nd.Problem(nd.Traffic(source="where(abs(x - 0.8) < 0.1, 0.5, 0)"), (0, 1), 2, 0.3, 0.3, "wall")
    with pytest.raises((nd.ProblemError, nd.SolveError), match=r"density at x = 0\.[789].*above max_density"):
        solve(jam, tol=1e-2, capture=capture)


def test_a_flood_reaches_a_wall_when_its_edge_does():
    solution = solve(nd.Problem(WATER, (-20, 10), 1.7, nd.Piecewise([0], [(1, 0), (0, 0)]), right="wall"))
    assert solution.events.t[0] == pytest.approx(10 / (2 * np.sqrt(G)), rel=1e-6)


def test_cars_between_walls_pile_up_at_one():
    problem = nd.Problem(nd.Traffic(), (0, 1), 1.5, 0.3, "wall", "wall")
    solution = solve(problem)
    assert solution([0.69, 0.71], 1.5) == pytest.approx([0, 1], abs=1e-7)
    cells = godunov(problem, 200)
    assert np.abs(cells.values[-1] - solution(cells.centres, 1.5)).mean() < 1e-2


def test_a_wall_that_cannot_stop_the_flux_is_refused():
    with pytest.raises(nd.ProblemError, match="wall cannot stop the flux"):
        solve(nd.Problem(nd.Advection(), (0, 1), 1, 1, right="wall"))


def test_a_strong_bore_reflects_a_little_from_an_open_end_and_not_from_a_distant_one():
    dam = {"h": nd.Piecewise([0], [5, 1]), "u": 0}
    near, far, farther = (solve(nd.Problem(WATER, (-40, end), 3, dam))(4, 3) for end in (5, 25, 50))
    assert far == pytest.approx(farther, rel=1e-7)
    assert near == pytest.approx(far, rel=0.05)
