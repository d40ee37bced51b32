"""Scalar solves against closed forms, the Lax-Oleinik formula and Godunov's scheme."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))

from random_problems import ROUND_OFF_ERROR, random_problem, true_error
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.reference import closed_form, godunov, lax_oleinik

BURGERS = nd.Burgers()
PERIODIC = {"left": "periodic", "right": "periodic"}
SINE = Problem(BURGERS, (0, 2), 0.8, "sin(pi*x)", **PERIODIC)
MERGE = closed_form(5)


def error(solution, exact):
    """The relative L1 error at the worst of three times, on random points, which miss every front."""
    x = np.random.default_rng(0).uniform(*solution.domain, 1000)
    times = solution.t_end * np.array([0.31, 0.67, 1])
    return max(np.abs(solution(x, t) - exact(x, t)).sum() / np.abs(exact(x, t)).sum() for t in times)


def assert_one_event(solution, kind, t, x, within=1e-6):
    assert list(solution.events.kind) == [kind]
    assert (solution.events.t[0], solution.events.x[0]) == pytest.approx((t, x), abs=within)


def assert_fronts(solution, t, kinds, x, within=1e-6):
    fronts = solution.fronts(t)
    assert list(fronts.kind) == kinds
    assert list(fronts.x) == pytest.approx(x, abs=within)


def test_curved_shocks_merge():
    solution = solve(MERGE.problem)
    assert solution.status == "solved"
    assert_one_event(solution, "merge", 4 / 9, 5 / 9)
    assert_fronts(solution, 0.3, ["shock", "shock"], list(MERGE.fronts(0.3).x))
    assert_fronts(solution, 0.6, ["shock"], [0.4])
    assert error(solution, MERGE) < 1e-6
    assert solution.conservation_defect < 1e-6


def test_shock_has_no_width():
    solution = solve(MERGE.problem)
    (x,) = solution.fronts(0.6).x
    assert solution([x - 1e-12, x + 1e-12], 0.6) == pytest.approx([2, -4], abs=1e-6)


@pytest.mark.parametrize(("length", "speed"), [(1e3, 1e-4), (1e-6, 1e5)])
def test_units_do_not_matter(length, speed):
    time = length / speed
    initial = Piecewise([0, length], [2 * speed, lambda x: 4 * x / time, -4 * speed])
    solution = solve(Problem(BURGERS, (-length, 2 * length), 0.6 * time, initial))
    assert list(solution.events.t / time) == pytest.approx([4 / 9], abs=1e-6)
    assert error(solution, lambda x, t: speed * MERGE(x / length, t / time)) < 1e-6


def test_three_shocks_merge_in_one_event():
    solution = solve(Problem(BURGERS, (-2, 4), 2, Piecewise([-1.5, -0.5, 0.5], [3, 2, 1, 0])))
    assert_one_event(solution, "merge", 1, 1)
    assert_fronts(solution, 2, ["shock"], [2.5])


def test_transonic_jump_opens_into_a_fan():
    solution = solve(Problem(BURGERS, (-2, 2), 1, Piecewise([0], [-1, 1])))
    assert_fronts(solution, 1, ["kink", "kink"], [-1, 1])
    assert error(solution, lambda x, t: np.clip(x / t, -1, 1)) < 1e-6


def test_shock_eats_a_fan():
    problem = Problem(BURGERS, (-1, 4), 4.5, Piecewise([0, 1], [0, 1, 0]))
    solution = solve(problem)
    assert_one_event(solution, "merge", 2, 2)
    assert_fronts(solution, 4.5, ["kink", "shock"], [0, 3], within=1e-5)
    assert error(solution, lax_oleinik(problem)) < 1e-6


def test_sine_gives_one_birth_and_one_shock():
    solution = solve(SINE)
    assert_one_event(solution, "birth", 1 / np.pi, 1, within=1e-5)
    assert solution.fronts(0.3).empty
    assert_fronts(solution, 0.8, ["shock"], [1])
    assert error(solution, lax_oleinik(SINE)) < 1e-6


@pytest.mark.parametrize(
    ("problem", "t", "x"),
    [
        pytest.param(Problem(BURGERS, (-4, 5), 2, "exp(-x^2)"), np.sqrt(np.e / 2), np.sqrt(2), id="bump"),
        pytest.param(Problem(BURGERS, (-1, 4), 2, Piecewise([0], [1, "exp(-x)"])), 1, 1, id="kink"),
        pytest.param(Problem(BURGERS, (-1, 3), 2, Piecewise([0, 1], [1, "1 - x", 0])), 1, 1, id="ramp"),
        pytest.param(Problem(BURGERS, (0, 4), 2, 1, left="1 + t"), 1, 1, id="inflow"),
    ],
)
def test_shock_is_born_where_characteristics_first_cross(problem, t, x):
    solution = solve(problem)
    births = solution.events.query("kind == 'birth'")
    assert births[["t", "x"]].to_numpy() == pytest.approx(np.array([[t, x]]), abs=1e-3)
    assert list(solution.fronts(2).kind).count("shock") == 1
    assert error(solution, lax_oleinik(problem)) < 1e-6


def test_shock_from_a_corner_exits():
    solution = solve(Problem(BURGERS, (0, 1), 3, 0, left=1))
    assert_fronts(solution, 1, ["shock"], [0.5])
    assert_one_event(solution, "exit", 2, 1)
    assert solution(np.linspace(0, 1, 9), 3) == pytest.approx(1, abs=1e-6)


def test_rising_inflow_drives_a_parabolic_shock():
    solution = solve(Problem(BURGERS, (0, 1), 1.5, 0, left="t"))
    for t in 0.5, 1, 1.5:
        assert_fronts(solution, t, ["shock"], [3 * t**2 / 16], within=1e-5)


def test_fronts_cross_a_periodic_boundary():
    solution = solve(Problem(BURGERS, (0, 1), 0.5, Piecewise([0.4, 0.8], [1, 2, 1]), **PERIODIC))
    assert solution.events.empty
    assert_fronts(solution, 0.5, ["kink", "shock", "kink"], [0.4, 0.55, 0.9])
    assert solution.cell_averages(0.5, cells=1).u[0] == pytest.approx(1.4, abs=1e-6)


def test_placed_line_follows_a_characteristic_and_changes_nothing():
    solution = solve(SINE, lines=[0.25])
    assert_fronts(solution, 0.2, ["artificial"], [0.25 + 0.2 * np.sin(np.pi / 4)], within=1e-5)
    assert_one_event(solution, "birth", 1 / np.pi, 1, within=1e-5)
    assert error(solution, lax_oleinik(SINE)) < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_estimate_bounds_the_error_of_a_random_problem(seed):
    problem = random_problem(seed)
    solution = solve(problem)
    assert solution.error_estimate <= 1e-6
    assert true_error(problem, solution) <= 10 * max(solution.error_estimate, ROUND_OFF_ERROR)


def test_same_seed_gives_the_same_bits():
    x = np.linspace(-1, 2, 200)
    first, other, again = (solve(MERGE.problem, seed=seed)(x, 0.4) for seed in (3, 4, 3))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_tight_tolerance_is_met():
    solution = solve(MERGE.problem, tol=1e-9)
    assert_one_event(solution, "merge", 4 / 9, 5 / 9, within=1e-9)
    assert error(solution, MERGE) < 1e-9


def test_buckley_leverett_shock_is_at_the_tangent_point():
    solution = solve(example("buckley-leverett"))
    shock = solution.fronts(1).iloc[-1]
    assert (shock.kind, shock.x) == ("shock", pytest.approx((1 + np.sqrt(3)) / 2, abs=1e-6))
    x = np.linspace(0.05, shock.x - 1e-9, 50)
    u = solution(x, 1)
    assert u[-1] == pytest.approx(1 / np.sqrt(3), abs=1e-5)
    assert u * (1 - u) / (u**2 + (1 - u) ** 2 / 2) ** 2 == pytest.approx(x, abs=1e-4)


def test_cubic_fan_starts_at_the_inflection_point():
    solution = solve(Problem(nd.CustomLaw("u^3/3"), (-1, 2), 1, Piecewise([0], [0, 1])))
    assert error(solution, lambda x, t: np.sqrt(np.clip(x / t, 0, 1))) < 1e-6


@pytest.mark.long
def test_godunov_converges_to_our_water_slug():
    problem = example("water-slug")
    solution = solve(problem)
    coarse, fine = (
        np.abs(godunov(problem, cells).values[-1] - solution.cell_averages(1, cells=cells).u).mean()
        for cells in (500, 4000)
    )
    assert fine < min(coarse / 4, 2e-3)
    assert solution.cell_averages(1, cells=1).u[0] * 2 == pytest.approx(0.3, abs=1e-6)


def test_damped_shock_slows_down():
    solution = solve(example("damped-burgers"))
    assert list(solution.fronts(2).query("kind == 'shock'").x) == pytest.approx([1 - np.exp(-1)], abs=1e-6)
    assert error(solution, lambda x, t: np.exp(-t / 2) * (x < 1 - np.exp(-t / 2))) < 1e-6
    assert solution.conservation_defect < 1e-6


def test_damping_delays_a_birth():
    """With u = exp(-t/2) v, v solves the undamped law in the time 2 (1 - exp(-t/2))."""
    solution = solve(Problem(nd.Burgers(source="-u/2"), (0, 2), 0.8, "sin(pi*x)", **PERIODIC))
    undamped = lax_oleinik(SINE)
    assert_one_event(solution, "birth", -2 * np.log(1 - 0.5 / np.pi), 1, within=1e-5)
    assert error(solution, lambda x, t: np.exp(-t / 2) * undamped(x, 2 - 2 * np.exp(-t / 2))) < 1e-6
    assert solution.conservation_defect < 1e-6


def test_corner_of_a_flux_gives_a_plateau_between_two_contacts():
    law = nd.CustomLaw("min(u, 1-u)")
    solution = solve(Problem(law, (-1, 1), 0.2, Piecewise([-0.5, 0], [0.2, 0.9, 0.1])))
    assert_fronts(solution, 0.2, ["shock", "contact", "contact"], [-0.5 - 0.2 / 7, -0.2, 0.2])
    assert solution([-0.8, -0.3, -0.19, 0, 0.19, 0.3], 0.2) == pytest.approx([0.2, 0.9, 0.5, 0.5, 0.5, 0.1])
