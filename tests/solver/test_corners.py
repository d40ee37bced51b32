"""Scalar fluxes with corners and straight stretches."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

TRIANGLE = "min(u, 0.25*(1 - u))"  # Its capacity is 0.2, at u = 0.2.
LANE_DROP = nd.CustomLaw("min(u, 0.25*(where(x < 0.6, 1, 0.5) - u))")


def totals(solution, t, edges):
    return np.cumsum(solution.cell_averages(t, edges=edges)["u"].to_numpy() * np.diff(edges))


def test_smooth_data_that_cross_the_corner_follow_newells_formula():
    problem = nd.Problem(
        nd.CustomLaw(TRIANGLE), (0, 1), 0.6, "0.25 + 0.2*sin(2*pi*x)", "periodic", "periodic"
    )
    solution, edges = solve(problem, tol=1e-6), np.linspace(0, 1, 41)
    for t in (0.1, 0.6):
        feet = edges[:, None] + t * np.linspace(-1, 0.25, 20001)
        count = 0.25 * feet - 0.2 * np.cos(2 * np.pi * feet) / (2 * np.pi) + 0.2 * (edges[:, None] - feet)
        assert np.abs(totals(solution, t, edges) - (count.max(axis=1)[1:] - count[0].max())).max() < 1e-7
    assert sorted(solution.fronts(0.1)["kind"]) == ["kink", "kink", "shock"]


def test_a_plateau_passes_from_one_branch_to_a_shock():
    problem = nd.Problem(nd.CustomLaw("min(u, 1 - u)"), (0, 1), 0.4, "where(x < 0.8, 0.2, 1)", right=0)
    solution = solve(problem)
    assert np.allclose(solution.events[["t", "x"]].iloc[0], [4 / 15, 11 / 15], atol=1e-9)
    assert np.allclose(solution([0.86, 0.87], 0.4).ravel(), [0.2, 0.5], atol=1e-9)


def test_an_inflow_is_capped_at_capacity():
    solution = solve(nd.Problem(nd.CustomLaw(TRIANGLE), (0, 1), 0.9, 0.1, left="0.1 + 0.15*sin(4*t)"))
    x = np.linspace(0, 1, 201)
    exact = np.minimum(0.1 + 0.15 * np.sin(4 * np.maximum(0.9 - x, 0)), 0.2)
    assert np.abs(solution(x, 0.9).ravel() - exact).max() < 1e-6


@pytest.mark.long
def test_a_shock_splits_when_its_chord_touches_a_corner():
    # The chord from u to 0 meets the corner at 1 when u = 2, and then a contact runs ahead at the speed 1.
    law = nd.CustomLaw("max(min(u, 1), 2*u - 2)")
    solution = solve(nd.Problem(law, (0, 3), 0.7, "where(x < 2, 0.4 + x, 0)"))
    # That state starts at x = 1.6 with 0.88 ahead of it, and overtakes this at the rate 2.
    split = solution.events.query("kind == 'split'")
    assert np.allclose(split[["t", "x"]], [[0.44, 2.48]], atol=1e-4)
    assert np.allclose(solution([2.739, 2.741], 0.7).ravel(), [1, 0], atol=1e-8)


def test_a_queue_forms_and_clears_at_a_lane_drop():
    problem = nd.Problem(LANE_DROP, (0, 1), 2.5, 0.05, left="where(t < 0.5, 0.15, 0.05)")
    solution = solve(problem)
    # The surplus of 0.05 for half a unit of time queues at the density 0.6, and drains at the same rate.
    assert np.allclose(solution([0.55, 0.59, 0.7], 1.0).ravel(), [0.15, 0.6, 0.1], atol=1e-8)
    assert np.allclose(solution([0.59, 0.69, 0.71], 1.7).ravel(), [0.05, 0.05, 0.1], atol=1e-8)


@pytest.mark.long
def test_a_rising_demand_starts_a_queue_from_rest():
    solution = solve(nd.Problem(LANE_DROP, (0, 1), 0.8, "0.14 - 0.1*x", left="0.14 + 0.1*t"))
    tail = solution.fronts(0.8).query("kind == 'shock'")["x"].item()
    # Beyond the drop 0.1 flows from t = 0.2 on. What has passed the tail by now has passed or is queueing.
    passed = 0.08 * (0.8 + 0.6 - tail) + 0.05 * (0.8 + 0.6 - tail) ** 2
    assert passed == pytest.approx(0.018 + 0.1 * 0.6 + 0.6 * (0.6 - tail), abs=1e-7)


def test_a_sink_takes_a_plateau_off_its_corner():
    law = nd.CustomLaw(TRIANGLE, source="-u")
    solution, t = solve(nd.Problem(law, (0, 1), 0.3, "where(x < 0.5, 0.8, 0.05)")), 0.3
    x = np.linspace(0, 1, 200)
    # Cars leave the queue at capacity, and thin out for as long as they have driven since.
    exact = 0.2 * np.exp(-(x - 0.5 + 0.25 * t) / 1.25)
    exact = np.where(x < 0.5 - 0.25 * t, 0.8 * np.exp(-t), np.where(x > 0.5 + t, 0.05 * np.exp(-t), exact))
    assert np.abs(solution(x, t).ravel() - exact).max() < 1e-6


def test_a_corner_that_moves_smoothly_is_refused_once_it_is_reached():
    law = nd.CustomLaw("min(u, 0.25*(1 - 0.3*x - u))")
    assert solve(nd.Problem(law, (0, 1), 0.2, 0.05))(0.5, 0.2) == pytest.approx(0.05)
    with pytest.raises(nd.ProblemError, match="corner of the flux that moves"):
        solve(nd.Problem(law, (0, 1), 0.2, 0.17))


@pytest.mark.long
def test_a_crest_that_a_source_lifts_across_the_corner_is_refused():
    law = nd.CustomLaw(TRIANGLE, source="0.1")
    with pytest.raises(nd.SolveError, match="crest") as failure:
        solve(nd.Problem(law, (0, 1), 1, "0.1 + 0.05*sin(2*pi*x)", "periodic", "periodic"), tol=1e-5)
    assert failure.value.solution.t_end == pytest.approx(0.5, abs=1e-4)


@pytest.mark.long
def test_an_on_ramp_holds_back_a_road_at_capacity():
    law = nd.CustomLaw(TRIANGLE, source="where(0.4 < x < 0.5, 0.3, 0)")
    solution = solve(nd.Problem(law, (0, 1), 0.8, "where(x < 0.3, 0.8, 0.05)"))
    # The ramp's 0.03 has the right of way, which leaves 0.17 for the road, at the density 0.32.
    assert np.allclose(solution([0.39, 0.45, 0.6], 0.8).ravel(), [0.32, 0.26, 0.2], atol=1e-6)


def test_a_jump_along_a_flat_top_to_its_corner_stands_still():
    law = nd.CustomLaw("min(min(u, 0.18), 0.3*(1 - u))")
    solution = solve(nd.Problem(law, (0, 1), 1, "where(x < 0.5, 0.39, 0.4 + 1e-12)"))
    assert np.allclose(solution([0.499, 0.501], 1).ravel(), [0.39, 0.4], atol=1e-9)
