"""Sources and beds are resolved as data are, against characteristics and plain integrals."""

import numpy as np
import pytest
from scipy.special import erf
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.reference import godunov

RUNOFF = "1.5*h^(5/3)"


def road(source):
    return nd.Traffic(max_speed=100, max_density=150, source=source)


def free_flow(flow):
    return 75 * (1 - np.sqrt(1 - flow / 3750))


def flow(density):
    return 100 * density * (1 - density / 150)


@pytest.mark.parametrize(
    ("source", "joined"),
    [
        ("where(6 < x < 6.3, 2000, 0)", lambda x: 2000 * np.clip(x - 6, 0, 0.3)),
        (lambda u, x, t: np.where((x > 6) & (x < 6.3), 2000, 0), lambda x: 2000 * np.clip(x - 6, 0, 0.3)),
        ("600/(0.02*sqrt(pi))*exp(-((x - 6.1)/0.02)^2)", lambda x: 300 * (1 + erf((x - 6.1) / 0.02))),
    ],
    ids=["step", "function", "narrow"],
)
@pytest.mark.long
def test_behind_a_short_ramp_the_flow_has_gained_what_joined(source, joined):
    solution, x = solve(nd.Problem(road(source), (0, 20), 0.05, 20), tol=1e-5), np.linspace(5, 7.5, 101)
    assert solution(x, 0.05) == pytest.approx(free_flow(flow(20) + joined(x)), rel=1e-4)


@pytest.mark.long
def test_a_ramp_that_overloads_the_road_makes_a_queue():
    solution = solve(example("on-ramp"), tol=1e-4)
    # The road takes 3750 cars an hour past the ramp, so the queue passes that less the 1500 that join.
    assert solution(11.9, 0.2) == pytest.approx(150 - free_flow(3750 - 1500), rel=1e-3)
    assert flow(solution(12.3, 0.2)) == pytest.approx(3750, rel=1e-3)
    tail = solution.fronts(0.2).query("kind == 'shock'").speed.iloc[0]
    assert tail == pytest.approx((2250 - flow(40)) / (110 - free_flow(2250)), rel=1e-3)


@pytest.mark.parametrize(
    ("rain", "depth"),
    [
        ("where(32400 < t < 34200, 5e-6, 0)", 0.019),
        ("2e-5*exp(-((t - 50000)/200)^2)", 0.01 + 4e-3 * np.sqrt(np.pi)),
        (lambda h, x, t: 1e-5 * np.maximum(0, 1 - np.abs(t - 7e4) / 60), 0.0106),
    ],
    ids=["step", "smooth", "function"],
)
def test_a_short_storm_in_a_day_is_not_missed(rain, depth):
    law = nd.CustomLaw(RUNOFF, variables=["h"], source=rain)
    solution = solve(nd.Problem(law, (0, 200), 86400, 0.01, "periodic", "periodic"))
    assert solution(100, 86400) == pytest.approx(depth, rel=1e-6)


def test_the_check_sees_a_source_that_the_networks_cannot_follow():
    problem = nd.Problem(road("2e4*exp(-((x - 6.1)/0.02)^2)"), (0, 20), 0.05, 20)
    with pytest.raises(nd.SolveError, match="Cannot reach tol"):
        solve(problem, tol=1e-4, width=4)


def test_a_step_that_moves_is_refused():
    with pytest.raises(nd.ProblemError, match=r"step that moves.*tanh"):
        solve(nd.Problem(road("where(x < 5 + 30*t, 100, 0)"), (0, 20), 0.05, 20))


@pytest.mark.long
def test_a_source_may_turn_the_flow_round_at_an_end():
    problem = nd.Problem(nd.CustomLaw("u*(1 - u)", source="-0.7*u"), (0, 1), 1, "0.55 + 0.1*sin(3*x)")
    solution = solve(problem, tol=1e-5)
    coarse, fine = (
        np.abs(solution(cells.centres, 1) - cells.values[-1]).mean()
        for cells in (godunov(problem, n) for n in (200, 800))
    )
    assert fine < min(3e-4, 0.3 * coarse)


def test_uniform_flow_stays_uniform_under_friction():
    solution = solve(nd.Problem(nd.ShallowWater(manning=0.03), (0, 100), 60, {"h": 1, "u": 1}))
    exact = [1, 1 / (1 + 9.81 * 0.03**2 * 60)]
    assert solution(np.linspace(0, 100, 11), 60) == pytest.approx(np.tile(exact, (11, 1)), rel=1e-6)


def test_steady_flow_stays_steady_between_open_ends():
    problem = nd.Problem(road(50), (0, 20), 1, lambda x: free_flow(1000 + 50 * x))
    x = np.linspace(0, 20, 21)
    assert solve(problem)(x, 1) == pytest.approx(free_flow(1000 + 50 * x), rel=1e-6)


def test_a_lake_stays_at_rest_over_a_bed_with_corners():
    bed = "max(0, 0.2 - 0.05*(x - 10)^2)"
    lake = nd.Problem(nd.ShallowWater(bed=bed), (0, 25), 1000, {"h": f"0.5 - {bed}", "u": 0}, "wall", "wall")
    x = np.linspace(0, 25, 101)
    depth = 0.5 - np.maximum(0, 0.2 - 0.05 * (x - 10) ** 2)
    assert solve(lake)(x, 1000) == pytest.approx(np.column_stack([depth, 0 * x]), abs=1e-7)
