"""Flows round the centre of a cylinder or a sphere, whose source has a pole there."""

import numpy as np
import pytest
from ndnn_tf.waves.core import clear_core
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, SEAM, SHOCK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting

GAMMA = 1.4


class Requests(nd.SolverCallback):
    """Ends a stage at each of these times."""

    def __init__(self, times):
        super().__init__()
        self.times = times

    def on_train_begin(self, logs=None):
        for t in self.times:
            self.model.report.redecompose(float(t))


def blast(dimensions, t_end, initial):
    law = example("sedov").with_parameters(dimensions=dimensions).law
    return nd.Problem(law, (0, 1.2), t_end, initial, "wall")


def similarity(dimensions):
    """Sedov's density, velocity and pressure against the radius, for a shock at 1 with speed 1."""

    def slopes(r, state):
        (rho, p), u = np.exp(state[::2]), state[1]
        rows = [[u - r, 1, 0], [0, u - r, p / rho], [-GAMMA * (u - r), 0, u - r]]
        return np.linalg.solve(rows, [-(dimensions - 1) * u / r, dimensions / 2 * u, dimensions])

    shocked = [np.log((GAMMA + 1) / (GAMMA - 1)), 2 / (GAMMA + 1), np.log(2 / (GAMMA + 1))]
    inwards = solve_ivp(slopes, (1, 0.01), shocked, "DOP853", dense_output=True, rtol=1e-13, atol=1e-13).sol

    def profile(r):
        log_rho, u, log_p = inwards(np.clip(r, 0.01, 1))
        return np.exp(log_rho), u * np.minimum(r / 0.01, 1), np.exp(log_p)

    return profile


def shells(dimensions, t_end, cells, pressure=10, radius=0.6):
    """Von Neumann and Richtmyer's shells, which move with the gas of a hot ball: radii, volumes, states."""
    r, u = np.linspace(0, radius, cells + 1), np.zeros(cells + 1)
    masses = volumes = np.diff(r**dimensions) / dimensions
    heat, left = np.where(r[1:] + r[:-1] < 0.4, pressure, 1e-5) / (GAMMA - 1), t_end
    while True:
        rho, closing = masses / volumes, np.maximum(-np.diff(u), 0)
        p = (GAMMA - 1) * rho * heat
        if left <= 0:
            speed = (u[1:] + u[:-1]) / 2
            return (r[1:] + r[:-1]) / 2, volumes, (rho * [rho**0, speed, heat + speed**2 / 2]).T
        sound = np.sqrt(GAMMA * p / rho)
        step = min(0.4 * np.min(np.diff(r) / (sound + 4 * closing)), left)
        p += rho * closing * (closing + 0.3 * sound)
        before, areas = u.copy(), r ** (dimensions - 1)
        u[1:-1] -= step * areas[1:-1] * 2 * np.diff(p) / (masses[1:] + masses[:-1])
        heat = heat - step * p * np.diff(areas * (u + before) / 2) / masses
        r, left = r + step * u, left - step
        volumes = np.diff(r**dimensions) / dimensions


def error(solution, x, volumes, truth):
    """The relative L1 error of the worst variable."""
    return np.max(volumes @ np.abs(solution(x, solution.t_end) - truth) / (volumes @ np.abs(truth)))


def spreading(dimensions):
    """The similarity solution from the time that its shock is at 0.75, and its states once that is at 1."""
    profile, power = similarity(dimensions), 2 / (dimensions + 2)
    start = 0.75 ** (1 / power)

    def exact(x, t):
        speed, (rho, u, p) = power * t ** (power - 1), profile(x / t**power)
        # Without a floor, the centre would be empty and its speed of sound infinite.
        return rho + 0.01 * (1 - (x / t**power) ** 2) ** 3, speed * u, speed**2 * p

    initial = {
        name: nd.Piecewise([0.75], [lambda x, k=k: exact(x, start)[k], cold])
        for k, (name, cold) in enumerate({"rho": 1, "u": 0, "p": 1e-7}.items())
    }
    problem = blast(dimensions, 1 - start, initial)
    return problem, lambda x: problem.law.to_conserved(np.transpose(exact(x, 1)))


@pytest.mark.long
def test_sedovs_blast_from_a_line_stays_similar():
    problem, exact = spreading(2)
    solution, x = solve(problem, tol=1e-2), np.linspace(0, 0.999, 1000)
    assert error(solution, x, x, exact(x)) < 3e-3
    assert solution.fronts(solution.t_end).x.max() == pytest.approx(1, abs=1e-4)


@pytest.mark.long
def test_a_fan_focuses_at_the_centre_of_a_sphere_and_keeps_mass_and_energy():
    problem = blast(3, 0.08, {"rho": 1, "u": 0, "p": nd.Piecewise([0.2], [10, 1e-5])})
    solution = solve(problem, tol=1e-2, max_stages=30)
    coarse, fine = (error(solution, *shells(3, 0.08, cells)) for cells in (600, 2400))
    assert fine < min(0.4 * coarse, 1e-2)
    x = np.linspace(0, 0.4, 200_001)[1::2]
    mass, _, energy = x**2 @ solution(x, problem.t_end) * 3 * 4e-6
    assert mass == pytest.approx(0.4**3, rel=1e-3)
    assert energy == pytest.approx(25 * 0.2**3, rel=1e-3)


def test_a_shock_that_implodes_in_a_sphere_rebounds_as_one_shock():
    inside_out = nd.Piecewise([0.3], [1, 4])
    problem = blast(3, 0.3, {"rho": inside_out, "u": 0, "p": inside_out})
    solution = solve(problem, tol=1e-3, max_stages=25)
    assert [event.kind for event in solution.event_list] == ["reflection", "interaction"]  # With the contact.
    x = np.linspace(0, 1.2, 200_001)[1::2]
    mass, _, energy = x**2 @ solution(x, problem.t_end) * 3 * 1.2e-5
    assert [mass, 0.4 * energy] == pytest.approx([4 * 1.2**3 - 3 * 0.3**3] * 2, rel=1e-4)


@pytest.mark.parametrize(("inflow", "stays"), [(1, True), (0.1, False)])
def test_a_shock_at_the_centre_is_cleared_unless_it_stops_a_fast_inflow(inflow, stays):
    problem = blast(3, 1, {"rho": 1, "u": nd.Piecewise([1e-3, 1], [0, -inflow, 0]), "p": 1})
    inner, outer, _ = (segment.values for segment in problem.segments)
    fronts = Front(BOUNDARY, 0), Front(SHOCK, 1e-3, 1, 2), Front(SEAM, 2e-3), Front(BOUNDARY, 1.2)
    parts = (inner, 0, 1e-3), (outer, 1e-3, 2e-3), (outer, 2e-3, 1.2)
    young = Decomposition(0.5, fronts, tuple(Subdomain(Profile.of(*part)) for part in parts), None)
    cleared = clear_core(Setting.of(problem, 1e-2), young).decomposition
    assert (SHOCK in [front.kind for front in cleared.fronts]) == stays


def test_a_speck_at_the_centre_is_cleared_at_the_price_of_its_mass():
    rho, p = nd.Piecewise([0.005, 0.2, 0.5], [2, 1, 3, 1]), nd.Piecewise([0.5], [1, 0.1])
    problem = blast(3, 1, {"rho": rho, "u": 0, "p": p})
    setting = Setting.of(problem, 1e-3)
    change = clear_core(setting, first_decomposition(setting))
    assert [front.x for front in change.decomposition.fronts if front.kind == "contact"] == [0.2, 0.5]
    mass = change.error * setting.scales.length**3 * setting.scales.state[0]
    assert 0.005**3 < mass < 0.01 * setting.tol * 0.5**3


@pytest.mark.long
def test_ripples_round_the_centre_are_cleared_once_a_wide_network_has_followed_them():
    rippled = nd.Piecewise([0.02, 0.5], ["1 + 0.01*sin(50*pi*x)^2*cos(600*x)", 1, 3])
    problem = blast(3, 0.01, {"rho": rippled, "u": 0, "p": 1})
    halfway = Requests([0.005])
    solution, x = solve(problem, tol=1e-2, callbacks=[halfway]), np.linspace(0.002, 0.018, 200)
    before, after = (np.ptp(solution(x, t)[:, 0]) for t in (0.004, 0.006))
    assert after < 0.2 * before and solution.error_estimate < 1e-3


def test_a_users_line_outlasts_the_clearing_of_the_core():
    problem = blast(3, 1, {"rho": nd.Piecewise([0.005], [2, 1]), "u": 0, "p": nd.Piecewise([0.5], [1, 0.1])})
    setting = Setting.of(problem, 1e-3)
    cleared = clear_core(setting, first_decomposition(setting, lines=[0.1])).decomposition
    assert [(front.kind, front.x) for front in cleared.fronts[1:] if front.x < 0.5] == [("artificial", 0.1)]


def test_the_edges_of_a_fan_start_as_they_would_in_a_plane():
    def tail(p):
        """The gas's speed, less that which a shock into cold gas gives it, and the fan's last speed."""
        sound = np.sqrt(GAMMA * 10) * (p / 10) ** ((GAMMA - 1) / (2 * GAMMA))
        u = 2 / (GAMMA - 1) * (np.sqrt(GAMMA * 10) - sound)
        return u - np.sqrt(2 * p / (GAMMA + 1)), u - sound

    problem = blast(3, 0.04, {"rho": 1, "u": 0, "p": nd.Piecewise([0.2], [10, 1e-5])})
    speeds = solve(problem, tol=1e-2).fronts(1e-9).speed[:2]
    wanted = -np.sqrt(GAMMA * 10), tail(brentq(lambda p: tail(p)[0], 1, 10))[1]
    np.testing.assert_allclose(speeds, wanted, atol=2e-3)


@pytest.mark.long
def test_no_noise_grows_behind_a_slow_shock_over_many_short_stages():
    shocked = {"rho": 6, "u": 5 / 6, "p": 5 / 6}
    wavy = {name: f"{value}*(1 + 0.02*sin(150*x)^2*exp(40*x))" for name, value in shocked.items()}
    cold, hot = {"rho": 1, "u": 0, "p": 1e-5}, {"rho": 6e-3, "u": 5 / 6, "p": 5 / 6}
    initial = {name: nd.Piecewise([-0.9, 0], [hot[name], wavy[name], cold[name]]) for name in shocked}
    problem = nd.Problem(nd.Euler(), (-1, 1), 0.02, initial)
    short = solve(problem, tol=1e-3, callbacks=[Requests(np.linspace(0, 0.02, 31)[1:-1])])
    x = np.linspace(-0.1, 0.019, 2000)
    assert np.abs(short(x, 0.02) - solve(problem, tol=1e-5)(x, 0.02)).max() < 1e-2


@pytest.mark.parametrize("pressure", [1, 1e5])
def test_two_gases_at_rest_in_a_sphere_stay_so(pressure):
    initial = {"rho": nd.Piecewise([0.5], [1, 3]), "u": 0, "p": pressure}
    t_end = 0.1 / np.sqrt(pressure)
    states = solve(blast(3, t_end, initial), tol=1e-2)([0.1, 0.499, 0.501, 1], t_end, primitive=True)
    wanted = [[1, 0, 1], [1, 0, 1], [3, 0, 1], [3, 0, 1]]
    np.testing.assert_allclose(states / [1, np.sqrt(pressure), pressure], wanted, atol=1e-9)
