"""Flow that friction or arriving waves would slow stays critical at a free overfall, or a choked outlet."""

import numpy as np
import pytest
from scipy.integrate import quad
from solving import solve

import ndnn_tf as nd

G = 9.81
CHANNEL = nd.ShallowWater(g=G, manning=0.03)


def froude(solution, x, t):
    depth, speed = solution(x, t, primitive=True).T
    return speed / np.sqrt(G * depth)


@pytest.mark.parametrize("tailwater", [0, 0.01])
def test_a_pool_that_drains_over_a_brink(tailwater):
    problem = nd.Problem(CHANNEL, (0, 100), 15, (1, 0), "wall", {"h": tailwater, "u": 0})
    solution = solve(problem, tol=1e-3, wrt=["manning"])
    assert froude(solution, 100, [2, 14.55]) == pytest.approx(1, abs=1e-2)
    # First-order finite volumes on 6,000 cells, with the critical flux at the brink.
    assert solution.cell_averages(14.55, 6).h[5] == pytest.approx(0.5593, abs=1e-3)
    assert solution.derivative("manning").cell_averages(14.55, 6).h[5] == pytest.approx(1.461, rel=0.02)


@pytest.mark.long
def test_a_flood_that_reaches_the_brink_fast_and_then_slows():
    dam = nd.Piecewise([80], [[1, 0], [0, 0]])
    solution = solve(nd.Problem(CHANNEL, (0, 100), 40, dam, "wall", {"h": 0, "u": 0}), tol=1e-3)
    assert froude(solution, 100, 40) == pytest.approx(1, abs=1e-2)


@pytest.mark.long
def test_a_dry_channel_fills_and_settles_on_the_drawdown_curve():
    flow, slope, chezy, length = 1.5, 0.002, 45, 500
    law = nd.ShallowWater(g=G, bed=f"-{slope}*x", source=[0, f"-{G / chezy**2}*hu*abs(hu)/h^2"])
    channel = nd.Problem(law, (0, length), 1e5, (0, 0), left={"hu": flow}, right=(0, 0))
    solution = solve(channel, tol=1e-3, capture=True)
    critical, depths = (flow**2 / G) ** (1 / 3), np.array([0.7, 0.75, 0.8])

    def run(h):
        return (1 - (critical / h) ** 3) / (slope - flow**2 / (chezy**2 * h**3))

    places = [length + quad(run, critical, depth)[0] for depth in depths]
    assert solution(places, 1e5)[:, 0] == pytest.approx(depths, rel=1e-3)


@pytest.mark.parametrize("closed", ["wall", 0])
@pytest.mark.parametrize("way", [1, -1])
def test_a_source_drives_burgers_law_from_rest_away_from_a_closed_end(closed, way):
    law, ends = nd.CustomLaw("u^2/2", source=f"{way}"), (closed, "open")[::way]
    solution = solve(nd.Problem(law, sorted((0, way)), 2, 0, *ends), tol=1e-5, max_stages=10)
    x, t = np.linspace(0.01, 1, 100), np.array([[0.5], [1], [2]])
    assert way * solution(way * x, t) == pytest.approx(np.minimum(t, np.sqrt(2 * x)), abs=1e-4)


@pytest.mark.parametrize("beyond", [{"h": 0, "u": 0}, {"h": 0.05}])
@pytest.mark.parametrize("way", [1, -1])
def test_a_tank_with_no_friction_stays_critical_once_the_wave_from_its_wall_arrives(beyond, way):
    tank = nd.Problem(nd.ShallowWater(g=G), sorted((0, 10 * way)), 12, (1, 0), *("wall", beyond)[::way])
    solution = solve(tank, tol=1e-5, max_stages=20)
    assert way * froude(solution, 10 * way, [3, 7, 9, 12]) == pytest.approx(1, abs=1e-3)


def test_a_swell_frees_an_overfall_and_its_ebb_chokes_it_again():
    inflow = {"hu": "0.8 + 0.3*sin(t/2)"}
    solution = solve(nd.Problem(nd.ShallowWater(g=G), (0, 10), 24, (1, 0), inflow, {"h": 0.2}), tol=1e-4)
    numbers = froude(solution, 10, np.array([10, 18, 24]))
    assert numbers[[0, 2]] == pytest.approx(1, abs=1e-3)
    assert numbers[1] > 1.03


@pytest.mark.long
def test_a_pipe_that_blows_down_stays_sonic_and_keeps_its_entropy():
    gas = {"rho": 60, "u": 0, "p": 5e6}
    solution = solve(nd.Problem(nd.Euler(), (0, 100), 1, gas, "wall", {"p": 1e5}), tol=1e-4, max_stages=20)
    density, speed, pressure = solution(100, np.array([0.2, 0.6, 1]), primitive=True).T
    assert speed == pytest.approx(np.sqrt(1.4 * pressure / density), rel=1e-3)
    assert pressure / density**1.4 == pytest.approx(5e6 / 60**1.4, rel=1e-3)


@pytest.mark.long
def test_so_does_a_pipe_of_the_users_own_gas():
    sound = 370
    law = nd.CustomLaw(["m", f"m^2/rho + {sound}^2*rho"], ["rho", "m"])
    solution = solve(nd.Problem(law, (0, 5000), 30, (40, 0), {"m": 0}, {"rho": 1}), tol=1e-3)
    density, flow = solution(5000, np.array([10, 30])).T
    assert flow / density == pytest.approx(sound, rel=3e-3)
    assert density[0] == pytest.approx(40 / np.e, rel=1e-3)
