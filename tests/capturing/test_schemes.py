"""Captured solves against closed forms. Each law and pair of ends compiles a step, so problems share them."""

import numpy as np
import pytest
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.reference import exact_riemann, lax_oleinik

WALLS = {"left": "wall", "right": "wall"}
RING = {"left": "periodic", "right": "periodic"}


def captured(problem, tol=1e-2, **options):
    return solve(problem, tol=tol, capture="always", **options)


def error_of(solution, truth, times):
    """As tol measures it: against the less of each variable's size and its change."""
    x = np.linspace(*solution.domain, 4001)[1:] - np.ptp(solution.domain) / 8000
    first, *exact = (np.reshape(truth(x, t), (len(x), -1)) for t in (1e-9 * times[-1], *times))
    found = [solution(x, t).reshape(len(x), -1) for t in times]
    size, change, error = (
        np.abs(np.subtract(exact, other)).mean(axis=1).max(axis=0) for other in (0, first, found)
    )
    return (error / np.minimum(size, change)).max()


@pytest.fixture(scope="module")
def sod():
    return captured(example("sod"))


def test_the_estimate_holds_at_every_time(sod):
    error = error_of(sod, exact_riemann(example("sod")), np.linspace(0.001, 0.2, 57))
    assert sod.error_estimate / 10 < error < 2 * sod.error_estimate <= 2e-2
    assert sod.captured == [(0, 0.2)]
    assert sod.conservation_defect < 1e-12


@pytest.mark.parametrize("t", [0.0731, 0.15, 0.2])
def test_a_shock_and_a_contact_are_jumps_of_their_kind(sod, t):
    fronts = sod.fronts(t)
    assert fronts.kind.tolist() == ["contact", "shock"]
    assert fronts.speed.to_numpy() == pytest.approx([0.92745, 1.75216], rel=0.02)
    assert fronts.x.to_numpy() == pytest.approx(0.5 + t * np.array([0.92745, 1.75216]), abs=1e-3)
    sides = sod(fronts.x.to_numpy()[:, None] + [-1e-9, 1e-9], t)[..., 0]
    assert sides.ravel() == pytest.approx([0.42632, 0.26557, 0.26557, 0.125], rel=0.02)


def test_stored_values_keep_the_mass_between_snapshots(sod):
    means = sod.cell_averages(np.linspace(0, 0.2, 23), cells=7).groupby("t").rho.mean()
    assert means.to_numpy() == pytest.approx(0.5625, rel=1e-12)


def test_a_gas_that_opens_a_vacuum_stays_positive():
    parting = nd.Problem(nd.Euler(), (0, 1), 0.04, {"rho": 1, "u": "where(x < 0.5, -6, 6)", "p": 0.4})
    solution = captured(parting, 3e-2)
    rho, _, p = np.moveaxis(solution(np.linspace(0, 1, 801), np.linspace(0, 0.04, 31)[:, None], True), -1, 0)
    assert min(rho.min(), p.min()) >= 0
    assert solution(0.5, 0.04)[0] < 1e-2


def lake(surface):
    random = np.random.default_rng(1)
    x = np.linspace(0, 100, 41)
    bed = nd.Table(x, 1.5 * np.exp(-(((x - 60) / 8) ** 2)) + 0.1 * random.random(41))
    law = nd.ShallowWater(bed="z(x)", manning=0.02, parameters={"z": bed})
    return nd.Problem(law, (0, 100), 30, {"h": f"max(0, {surface} - z(x))", "u": 0}, **WALLS)


def test_still_water_round_an_island_stays_still():
    solution, x = captured(lake("1"), 1e-4), np.linspace(0, 100, 1001)
    h, hu = solution(x, 30).T
    assert h == pytest.approx(np.maximum(1 - solution.bed(x), 0), abs=1e-11)
    assert np.abs(hu).max() < 1e-11


def test_a_flood_over_an_island_keeps_its_water_and_no_depth_is_negative():
    solution = captured(lake("where(x < 25, 2.5, 1)"), 3e-2)
    times = np.linspace(0, 30, 41)
    assert solution(np.linspace(0, 100, 2001), times[:, None])[..., 0].min() >= 0
    volumes = solution.cell_averages(times, cells=1).h
    assert np.ptp(volumes) < 1e-11 * volumes[0]
    assert solution.conservation_defect < 1e-11
    assert solution.fronts(1).kind.tolist() == ["shock", "wet-edge", "wet-edge"]


@pytest.mark.long
def test_a_thin_sheet_shoots_down_a_steep_plane_as_bernoulli_says():
    plane, x = nd.ShallowWater(9.81, "2 - 0.15*x"), np.linspace(0.5, 10, 96)
    solution = captured(nd.Problem(plane, (0, 10), 6, (0, 0), {"h": 0.02, "hu": 0.01}))
    depth, speed = solution(x, 6, primitive=True).T
    assert depth + speed**2 / (2 * 9.81) == pytest.approx(0.02 + 0.5**2 / (2 * 9.81) + 0.15 * x, rel=0.03)
    assert depth * speed == pytest.approx(0.01, rel=0.03)


@pytest.mark.long
def test_a_trickle_enters_a_dry_ditch_and_seeps_away():
    law = nd.CustomLaw("4*h^(5/3)", ["h"], source="where(h > 0, -2e-5, 0)")
    solution = captured(nd.Problem(law, (0, 150), 3000, 0, left="(0.002/4)^0.6"))
    x = np.linspace(0, 150, 301)
    steady = (np.maximum(0.002 - 2e-5 * x, 0) / 4) ** 0.6
    assert np.abs(solution(x, 3000) - steady).mean() < 2 * solution.error_estimate * steady.mean()


@pytest.mark.parametrize("seed", range(3))
def test_random_waves_on_a_ring_in_any_units(seed):
    random = np.random.default_rng(seed)
    length, speed = 10 ** random.uniform(-3, 4, 2)
    waves = (f"{random.normal() / k}*sin({2 * k}*pi*x/{length} + {random.uniform(0, 6)})" for k in (1, 2, 3))
    problem = nd.Problem(nd.Burgers(), (0, length), length / speed, f"{speed}*({' + '.join(waves)})", **RING)
    solution = captured(problem, 3e-3)
    error = error_of(solution, lax_oleinik(problem), problem.t_end * np.array([0.07, 0.31, 0.62, 1]))
    assert error < 2 * solution.error_estimate


def test_a_short_pulse_that_crosses_in_a_hundredth_of_the_run_is_not_missed():
    pulse = nd.Piecewise([3003, 3023], [0, 1, 0])
    solution = captured(nd.Problem(nd.Advection(speed=1), (0, 100), 10_000, 0, left=pulse), 0.3)
    assert 100 * solution.cell_averages(3050, cells=1).u[0] == pytest.approx(20, rel=0.05)


def test_waves_in_a_system_of_ones_own_meet_the_values_at_an_end():
    """A valve shuts on a pipe, and Joukowsky's rise in pressure runs back to the reservoir."""
    pipe = nd.CustomLaw(["1e9*v", "p/1000"], ["p", "v"], mirror=[1, -1])
    solution = captured(nd.Problem(pipe, (0, 1000), 1.5, (5e5, 1), left={"p": 5e5}, right="wall"), 3e-2)
    assert solution([250, 750], 0.5).ravel() == pytest.approx([5e5, 1, 1.5e6, 0], rel=1e-3, abs=1e-3)
    assert solution([250, 750], 1.5).ravel() == pytest.approx([5e5, -1, 1.5e6, 0], rel=1e-3, abs=1e-3)
    assert solution.fronts(0.5).kind.tolist() == ["contact"]


def test_a_law_that_ceases_to_be_hyperbolic_is_refused():
    law = nd.CustomLaw(["v", "u^2/2"], ["u", "v"], source=[-1, 0])
    with pytest.raises(nd.ProblemError, match="not hyperbolic"):
        captured(nd.Problem(law, (0, 1), 2, (1, 0), **RING))


def test_a_wall_that_cannot_stop_the_flux_is_refused():
    with pytest.raises(nd.ProblemError, match="right wall cannot stop"):
        captured(nd.Problem(nd.Advection(speed=1), (0, 1), 1, 1, left=1, right="wall"))
