"""Shorelines, friction up to a wet edge, and a vacuum, against closed forms, symmetry and conservation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.formulas.edges import margin
from ndnn_tf.reference import godunov

G = 9.81
WATER = nd.ShallowWater(g=G)


def volume(solution, t):
    return solution.cell_averages(t, 1).iloc[0, 2] * np.ptp(solution.domain)


def edges(solution, t):
    return solution.fronts(t).query("kind == 'wet-edge'").x.to_numpy()


def test_water_rocks_in_a_bowl_as_thacker_says(tmp_path):
    solve(example("bowl")).save(tmp_path / "bowl.ndnn")
    solution, x, frequency = nd.load(tmp_path / "bowl.ndnn"), np.linspace(0, 4, 201), np.sqrt(G)
    for t in (0.7, 4):
        centre = 2 - np.cos(frequency * t) / 2
        depth = np.maximum(0, (1 - (x - centre) ** 2) / 2)
        exact = np.column_stack([depth, depth * frequency * np.sin(frequency * t) / 2])
        assert solution(x, t) == pytest.approx(exact, abs=1e-6)
        assert edges(solution, t) == pytest.approx([centre - 1, centre + 1], abs=1e-6)


@pytest.mark.parametrize("manning", [0, 0.03])
def test_water_stays_at_rest_round_an_island(manning):
    bed = "max(0, 0.2 - 0.05*(x - 10)^2)"
    law, still = nd.ShallowWater(bed=bed, manning=manning), {"h": f"max(0, 0.1 - {bed})", "u": 0}
    solution = solve(Problem(law, (0, 25), 100, still, "wall", "wall"))
    assert edges(solution, 100) == pytest.approx(10 + np.sqrt(2) * np.array([-1, 1]), abs=1e-5)
    assert solution([3, 10, 11.7], 100) == pytest.approx(np.array([[0.1, 0], [0, 0], [0.0445, 0]]), abs=1e-6)


@pytest.mark.long
def test_two_floods_meet_as_one_meets_a_wall():
    half = solve(Problem(WATER, (-3, 0), 0.5, {"h": Piecewise([-1], [1, 0]), "u": 0}, right="wall"), tol=1e-5)
    both = solve(Problem(WATER, (-3, 3), 0.5, {"h": Piecewise([-1, 1], [1, 0, 1]), "u": 0}), tol=1e-5)
    x = np.linspace(-3, 0, 301)
    assert np.abs(half(x, 0.5) - both(x, 0.5)).mean() < 1e-5
    assert (volume(half, 0.5), volume(both, 0.5)) == pytest.approx((2, 4), rel=1e-5)
    assert half.events.kind[0] == "reflection"
    assert half.events.t[0] == pytest.approx(0.5 / np.sqrt(G), rel=0.01)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.long
def test_a_flood_runs_over_a_corner_and_up_a_beach(seed):
    beach = nd.ShallowWater(bed="max(0, 0.2*(x - 1))")
    problem = Problem(beach, (-4, 8), 1, {"h": Piecewise([0], [0.5, 0]), "u": 0})
    solution, speed = solve(problem, tol=1e-4, seed=seed), 2 * np.sqrt(G / 2)
    climbing = 1 - 1 / speed  # The edge feels no pressure, and so flies as a stone does.
    assert edges(solution, 1) == pytest.approx([1 + speed * climbing - 0.1 * G * climbing**2], abs=0.02 * 12)
    assert volume(solution, 1) == pytest.approx(2, rel=1e-4)
    coarse, fine = (
        np.abs(solution(cells.centres, 1) - cells.values[-1]).mean()
        for cells in (godunov(problem, n) for n in (300, 1200))
    )
    assert fine < 0.4 * coarse


@pytest.mark.long
def test_a_flood_wave_with_chezy_friction_keeps_its_shape():
    """Friction balances gravity and pressure at a uniform velocity, which gives the depth in closed form."""
    slope, chezy, normal = 0.01, 30, 0.5
    speed = chezy * np.sqrt(slope * normal)

    def depth(x):
        return normal * (1 + lambertw(-np.exp(slope * np.minimum(x, -1e-13) / normal - 1)).real) * (x < 0)

    law = nd.ShallowWater(source=["0", f"{G}*({slope}*h - hu*abs(hu)/({chezy}*h)^2)"])
    problem = Problem(law, (-800, 200), 60, {"h": Piecewise([0], [depth, 0]), "u": speed})
    solution, x = solve(problem, tol=1e-5), np.linspace(-800, 200, 1001)
    assert edges(solution, 60) == pytest.approx([60 * speed], abs=0.01)
    assert np.abs(solution(x, 60)[:, 0] - depth(x - 60 * speed)).mean() < 1e-5 * normal


def test_mannings_friction_holds_a_flood_back_and_loses_no_water():
    dam = {"h": Piecewise([15], [0.75, 0]), "u": 0}
    problem = Problem(nd.ShallowWater(manning=0.0125), (0, 38), 3, dam, "wall", "wall")
    solution = solve(problem, tol=1e-3)
    assert volume(solution, 3) == pytest.approx(11.25, rel=1e-3)
    assert 15 + 3 * np.sqrt(G * 0.75) < edges(solution, 3)[0] < 15 + 4.5 * np.sqrt(G * 0.75)
    assert solution(np.linspace(0, 38, 999), 3)[:, 0].min() == 0


def test_a_step_is_a_wall_until_the_water_tops_it():
    def against(height):
        quay, dam = nd.ShallowWater(bed=f"where(x > 1, {height}, 0)"), Piecewise([0, 1], [1, 0.5, 0])
        return solve(Problem(quay, (-3, 3), 0.6, {"h": dam, "u": 0}))

    tank = solve(Problem(WATER, (-3, 1), 0.6, {"h": Piecewise([0], [1, 0.5]), "u": 0}, right="wall"))
    x = np.linspace(-3, 0.99, 50)
    assert against(2)(x, 0.6) == pytest.approx(tank(x, 0.6), abs=1e-5)
    topped = against(0.8)
    (before, discharge), (above, _) = topped([1 - 1e-9, 1 + 1e-9], 0.6)
    assert above == pytest.approx(
        (discharge**2 / G) ** (1 / 3), rel=1e-5
    )  # A weir: critical, at the same head.
    assert before + discharge**2 / (2 * G * before**2) == pytest.approx(0.8 + 1.5 * above, rel=1e-5)
    assert volume(topped, 0.6) == pytest.approx(3.5, rel=1e-6)


@pytest.mark.parametrize("way", [-1, 1])
def test_a_dam_breaks_over_a_drop_onto_dry_land(way):
    drop, dam = nd.ShallowWater(bed=f"where({way}*x > 0, -0.4, 0)"), Piecewise([0], [1, 0][::way])
    solution = solve(Problem(drop, (-6, 6), 0.5, {"h": dam, "u": 0}))
    brink, (depth, discharge) = solution(way * np.array([-1e-9, 1e-9]), 0.5)
    assert brink == pytest.approx([4 / 9, way * 8 / 27 * np.sqrt(G)], rel=1e-6)  # Ritter's state at the dam.
    assert depth + discharge**2 / (2 * G * depth**2) == pytest.approx(2 / 3 + 0.4, rel=1e-6)
    assert edges(solution, 0.5) == pytest.approx([(discharge / depth + way * 2 * np.sqrt(G * depth)) / 2])


def test_an_inflow_that_rises_from_nothing_is_not_missed():
    solution = solve(Problem(WATER, (0, 20), 1, {"h": 0, "u": 0}, left={"h": "t/2", "u": 5}), tol=1e-3)
    assert volume(solution, 1) == pytest.approx(1.25, rel=1e-3)


def test_one_value_lets_water_onto_dry_land_at_the_critical_depth():
    solution = solve(Problem(WATER, (0, 20), 1, {"h": 0, "u": 0}, left={"hu": 2}))
    critical = (4 / G) ** (1 / 3)
    assert solution(0, 1) == pytest.approx([critical, 2], rel=1e-6)
    assert edges(solution, 1) == pytest.approx([3 * np.sqrt(G * critical)], rel=1e-6)


@pytest.mark.parametrize("gamma", [1.4, 1.3])
@pytest.mark.long
def test_parting_gas_leaves_a_vacuum(gamma):
    problem = Problem(nd.Euler(gamma), (-1, 1), 0.1, {"rho": gamma, "u": Piecewise([0], [-8, 8]), "p": 1})
    solution, x = solve(problem), np.linspace(0, 1, 101)
    sound = np.clip((2 + (gamma - 1) * (x / 0.1 - 8)) / (gamma + 1), 0, 1)
    states = solution(x, 0.1, primitive=True)
    assert states[:, 0] == pytest.approx(gamma * sound ** (2 / (gamma - 1)), abs=1e-6)
    assert states[:, 2] == pytest.approx(sound ** (2 * gamma / (gamma - 1)), abs=1e-5)
    assert edges(solution, 0.1) == pytest.approx((0.8 - 0.2 / (gamma - 1)) * np.array([-1, 1]), abs=1e-5)


@pytest.mark.long
def test_gas_that_is_released_into_a_vacuum_keeps_its_mass_and_energy():
    held = {"rho": Piecewise([0.3], [1, 0]), "u": 0, "p": Piecewise([0.3], [1, 0])}
    means = solve(Problem(nd.Euler(), (0, 1), 0.1, held, "wall", "wall")).cell_averages(0.1, 1)
    assert (means.rho[0], means.energy[0]) == pytest.approx((0.3, 0.75), rel=1e-6)


def test_pressure_in_a_vacuum_is_refused():
    with pytest.raises(nd.ProblemError, match=r"rho is zero at x = 0\.3.*energy there is 2\.5"):
        Problem(nd.Euler(), (0, 1), 0.1, {"rho": Piecewise([0.3], [1, 0]), "u": 0, "p": 1})


def test_a_lake_whose_depth_just_touches_zero_stays_at_rest():
    reef = Problem(
        nd.ShallowWater(bed="1 - abs(x - 1)"), (0, 2), 10, {"h": "abs(x - 1)", "u": 0}, "wall", "wall"
    )
    assert solve(reef)([0.3, 1, 1.5], 10) == pytest.approx(np.array([[0.7, 0], [0, 0], [0.5, 0]]), abs=1e-6)


def test_a_trough_that_touches_the_bed_fills_as_a_parabola():
    solution = solve(Problem(WATER, (-1, 1), 0.1, {"h": "x^2", "u": 0}), tol=1e-5)
    # With h = x² / w³ and u = x w' / w, the width obeys w'' = -2 g / w².
    width = solve_ivp(lambda t, w: [w[1], -2 * G / w[0] ** 2], (0, 0.1), [1, 0], rtol=1e-10).y[0, -1]
    x = np.linspace(-0.4, 0.4, 9)
    assert solution(x, 0.1)[:, 0] == pytest.approx(x**2 / width**3, abs=1e-5)


def test_a_depth_that_falls_to_zero_and_jumps_up_is_refused_with_its_place():
    with pytest.raises(nd.ProblemError, match=r"x = 1 .*falls to zero and at once jumps up"):
        solve(Problem(WATER, (0, 3), 0.5, {"h": Piecewise([1], ["1 - x", 1]), "u": 0}))


def test_round_off_beyond_a_shore_is_no_singularity():
    def depth(x):
        return np.where(x < 1, 1.0, 1e-13 * np.exp(-np.abs(x - 1) / margin(0, 2)))

    assert not Problem(WATER, (0, 2), 1, {"h": depth, "u": 0}).segments[-1].sample(9)[1].any()


def test_a_wet_edge_is_never_reported_beyond_the_end_that_it_leaves_by():
    problem = nd.Problem(nd.ShallowWater(g=1), (-1, 1), 0.6, nd.Piecewise([0], [[1, 0], [0, 0]]))
    solution = solve(problem, tol=1e-3)
    tip_passed = solution.stages[0].end
    assert solution.events.t.iloc[0] == pytest.approx(0.5)
    assert tip_passed > 0.5 and solution.fronts((0.5 + tip_passed) / 2).x.max() == 1
