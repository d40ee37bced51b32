"""Rain on dry land, against closed forms and conservation."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem

RAIN = 50e-3 / 3600


def volume(solution, t):
    return solution.cell_averages(t, 1).h[0] * np.ptp(solution.domain)


def test_a_shower_fills_a_dry_basin_evenly():
    law = nd.ShallowWater(source=[f"where(t > 20, {RAIN}, 0)", 0])
    solution = solve(Problem(law, (0, 10), 100, (0, 0), "wall", "wall"), tol=1e-3)
    assert not solution([0, 5, 10], 15).any()
    assert solution([0, 5, 10], 100) == pytest.approx(np.tile([80 * RAIN, 0], (3, 1)), abs=1e-9)


def test_runoff_from_a_plane_rises_to_the_rain_that_falls_on_it():
    slope, manning = 0.05, 0.03
    law = nd.ShallowWater(bed=f"{slope}*(20 - x)", manning=manning, source=[RAIN, 0])
    solution = solve(Problem(law, (0, 20), 200, (0, 0), left="wall", right=(0, 0)), tol=3e-3)
    kinematic = np.sqrt(slope) / manning * (60 * RAIN) ** (5 / 3)
    assert solution(18, 60)[1] == pytest.approx(kinematic, rel=0.01)
    assert solution([5, 15], 200)[:, 1] == pytest.approx([5 * RAIN, 15 * RAIN], rel=0.01)


def test_a_patch_of_rain_spreads_both_ways_and_keeps_its_water():
    law = nd.ShallowWater(manning=0.03, source=["where(abs(x) < 1, 1e-3, 0)", 0])
    solution = solve(Problem(law, (-5, 5), 5, (0, 0), "wall", "wall"), tol=3e-3)
    left, right = solution.fronts(5).query("kind == 'wet-edge'").x
    assert -left == pytest.approx(right, rel=1e-3) and right > 1
    assert volume(solution, 5) == pytest.approx(0.01, rel=3e-3)


@pytest.mark.long
def test_a_flood_that_runs_into_rain_needs_friction():
    def flood(manning):
        law = nd.ShallowWater(manning=manning, source=[1e-3, 0])
        return Problem(law, (0, 10), 0.5, {"h": Piecewise([4], [0.5, 0]), "u": 0}, "wall", "wall")

    with pytest.raises(nd.SolveError, match=r"x = 4\.0.*no friction.*manning"):
        solve(flood(0), tol=1e-3)
    assert volume(solve(flood(0.02), tol=3e-3), 0.5) == pytest.approx(2.005, rel=1e-4)
