"""Systems against closed forms, published solutions, conservation, symmetry and Godunov's scheme."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.reference import exact_riemann, godunov

G = 9.81
WATER = nd.ShallowWater(g=G)
WALLS = {"left": "wall", "right": "wall"}
# Water 1 deep at this speed is stopped by a bore 2 deep, which runs back at the same speed.
STREAM = np.sqrt(3 * G / 4)


def error(solution, exact):
    """The relative L1 error of the worst variable at the end, on random points, which miss every front."""
    x = np.random.default_rng(0).uniform(*solution.domain, 1000)
    truth = exact(x, solution.t_end)
    return np.max(np.abs(solution(x, solution.t_end) - truth).sum(0) / np.abs(truth).sum(0))


def mass(solution, t):
    return solution.cell_averages(t, cells=1).h[0] * np.ptp(solution.domain)


def assert_symmetric(solution, within):
    x, t = np.random.default_rng(0).uniform(*solution.domain, 300), solution.t_end
    assert np.abs(solution(-x, t) * [1, -1] - solution(x, t)).mean() < within


def assert_godunov_converges(problem, solution):
    distances = []
    for cells in 250, 2000:
        ours = solution.cell_averages(problem.t_end, cells=cells)[list(solution.variables)].to_numpy()
        distances.append(np.abs(godunov(problem, cells).values[-1] - ours).sum() / np.abs(ours).sum())
    assert distances[1] < min(distances[0] / 4, 5e-3)


def ritter(x, t):
    celerity = np.sqrt(G)
    speed = np.clip(x / t, -celerity, 2 * celerity)
    h = (2 * celerity - speed) ** 2 / (9 * G)
    return np.stack([h, h * 2 * (celerity + speed) / 3], axis=-1)


@pytest.fixture(scope="module")
def sod():
    return solve(example("sod"))


def test_sod_has_the_published_star_state(sod):
    assert list(sod.fronts(0.2).kind) == ["kink", "kink", "contact", "shock"]
    star = [[0.42632, 0.92745, 0.30313], [0.26557, 0.92745, 0.30313]]
    assert sod([0.6, 0.8], 0.2, primitive=True) == pytest.approx(np.array(star), abs=1e-5)
    assert error(sod, exact_riemann(example("sod"))) < 1e-6


def test_sod_in_millimetres_and_megapascals(sod):
    """One bar and 1 kg/m³ on the left, in millimetres, tonnes and seconds."""
    density, pressure = 1e-12, 0.1
    speed = np.sqrt(pressure / density)
    initial = {
        "rho": Piecewise([500], [density, density / 8]),
        "u": 0,
        "p": Piecewise([500], [pressure, pressure / 10]),
    }
    solution = solve(Problem(nd.Euler(), (0, 1000), 200 / speed, initial))
    units = np.array([density, density * speed, pressure])
    assert error(solution, lambda x, t: units * sod(x / 1000, 0.2)) < 1e-6


def test_own_flux_obeys_the_isothermal_wave_curves():
    solution = solve(example("isothermal"))
    head, tail, shock = solution.fronts(0.4).itertuples()
    rho, m = solution((tail.x + shock.x) / 2, 0.4)
    assert [m / rho] * 2 == pytest.approx([np.log(4 / rho), (rho - 1) / np.sqrt(rho)], abs=1e-6)
    assert (head.speed, shock.speed) == pytest.approx((-1, np.sqrt(rho)), abs=1e-6)


def test_bores_meet_head_on_as_each_would_meet_a_wall():
    """Bores 2 deep run into still water 1 deep at the speed sqrt(3 g)."""
    initial = Piecewise([-1, 1], [(2, 2 * STREAM), (1, 0), (2, -2 * STREAM)])
    both = solve(Problem(WATER, (-3, 3), 0.5, initial))
    half = solve(Problem(WATER, (-3, 0), 0.5, Piecewise([-1], [(2, 2 * STREAM), (1, 0)]), right="wall"))
    for solution, kind in (both, "interaction"), (half, "reflection"):
        assert list(solution.events.kind) == [kind]
        assert (solution.events.t[0], solution.events.x[0]) == pytest.approx(((3 * G) ** -0.5, 0), abs=1e-6)
    h, discharge = both(0, 0.5)
    assert ((h - 2) * np.sqrt(G * (h + 2) / (4 * h)), discharge) == pytest.approx((STREAM, 0), abs=1e-6)
    assert error(half, both) < 1e-6


def test_wall_stops_a_stream_with_a_bore():
    solution = solve(Problem(WATER, (0, 5), 1, {"h": 1, "u": STREAM}, right="wall"))
    assert list(solution.fronts(1).x) == pytest.approx([5 - STREAM])
    assert solution(4.5, 1) == pytest.approx([2, 0], abs=1e-6)


def test_waves_leave_without_reflection():
    problem = replace(example("dam-break"), t_end=60)
    solution = solve(problem)
    assert list(solution.events.kind) == ["exit"] * 3
    assert solution.fronts(60).empty
    assert error(solution, exact_riemann(problem)) < 1e-6


def test_closed_tank_keeps_its_water_and_its_symmetry():
    problem = Problem(WATER, (-3, 3), 0.9, {"h": Piecewise([-1, 1], [1, 2, 1]), "u": 0}, **WALLS)
    solution = solve(problem, tol=1e-5)
    assert {"reflection", "interaction"} <= set(solution.events.kind)
    assert mass(solution, 0.9) == pytest.approx(8, rel=1e-5)
    assert_symmetric(solution, within=1e-5)
    assert_godunov_converges(problem, solution)


def test_neural_riemann_solver_agrees_with_the_classical_one():
    problem = example("dam-break")
    assert error(solve(problem, riemann="neural"), solve(problem)) < 1e-6


def test_lake_stays_at_rest():
    solution, x = solve(example("lake-at-rest")), np.linspace(0, 10, 200)
    h, discharge = solution(x, 2).T
    assert h + 0.4 * np.exp(-((x - 5) ** 2)) == pytest.approx(1, abs=1e-6)
    assert discharge == pytest.approx(0, abs=1e-5)


def test_friction_slows_a_uniform_stream():
    law = example("dam-break-friction").law
    solution = solve(Problem(law, (0, 100), 50, {"h": 2, "u": 3}, left="periodic", right="periodic"))
    u = 3 / (1 + 3 * G * 0.03**2 * 50 / 2 ** (4 / 3))
    assert solution(40, 50, primitive=True) == pytest.approx([2, u], rel=1e-6)


def test_friction_slows_a_bore():
    problem = example("dam-break-friction")
    solution = solve(problem, tol=1e-5)
    assert solution.fronts(8).x.iloc[-1] < solve(example("dam-break")).fronts(8).x.iloc[-1] - 0.1
    assert mass(solution, 8) == pytest.approx(125, rel=1e-5)
    assert_godunov_converges(problem, solution)


@pytest.mark.parametrize("dry", [0, 1e-33])
def test_dry_bed_gives_ritters_solution(dry):
    solution = solve(Problem(WATER, (-20, 30), 4, {"h": Piecewise([0], [1, dry]), "u": 0}))
    edge = solution.fronts(4).iloc[-1]
    assert (edge.kind, edge.x) == ("wet-edge", pytest.approx(8 * np.sqrt(G), rel=1e-5))
    assert error(solution, ritter) < 1e-6
    assert solution(edge.x - np.logspace(-12, 1, 300), 4)[:, 0].min() >= 0
    assert not solution(np.linspace(edge.x + 1e-9, 30, 20), 4).any()


def test_column_of_water_spreads_both_ways():
    solution = solve(Problem(WATER, (-8, 8), 0.9, {"h": Piecewise([-1, 1], [0, 1, 0]), "u": 0}), tol=1e-5)
    reach = 1 + 1.8 * np.sqrt(G)
    assert list(solution.fronts(0.9).query("kind == 'wet-edge'").x) == pytest.approx(
        [-reach, reach], rel=1e-4
    )
    assert mass(solution, 0.9) == pytest.approx(2, rel=1e-5)
    assert_symmetric(solution, within=1e-5)
    assert solution(np.linspace(-8, 8, 2000), 0.9)[:, 0].min() >= 0


@pytest.mark.parametrize(
    ("case", "downstream", "within"), [("1", 0.001, 1e-5), ("2", 0, 1e-6)], ids=["stoker", "ritter"]
)
def test_dam_break_agrees_with_swashes(case, downstream, within):
    """SWASHES prints seven digits, but its middle depth for Stoker's case is right to five or six."""
    command = [Path(sys.executable).with_name("swashes"), "1", "3", "1", case, "200"]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    x, h, discharge = np.loadtxt(table.splitlines(), usecols=(0, 1, 4), unpack=True)
    solution = solve(Problem(WATER, (0, 10), 6, {"h": Piecewise([5], [0.005, downstream]), "u": 0}), tol=1e-8)
    for ours, theirs in zip(solution(x, 6).T, (h, discharge), strict=True):
        assert np.abs(ours - theirs).max() < within * theirs.max()


def test_smooth_hump_breaks_into_a_bore():
    """A simple wave: u - 2c is constant, so the speed u + c = 3c - 2 sqrt(g) solves Burgers' equation."""
    speed = "0.9*exp(-x^2)"
    initial = {"h": f"(sqrt({G}) + {speed}/3)^2/{G}", "u": f"2*{speed}/3"}
    solution = solve(Problem(WATER, (-4, 8), 1.4, initial), tol=1e-4)
    (birth,) = solution.events.query("kind == 'birth'").itertuples()
    t = np.sqrt(np.e / 2) / 0.9
    assert (birth.t, birth.x) == pytest.approx((t, np.sqrt(2) + np.sqrt(G) * t), rel=2e-3)
    assert "shock" in set(solution.fronts(1.4).kind)
