"""Flows round the centre of a cylinder or a sphere, whose source has a pole there. Cells solve them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from solving import example, solve

import ndnn_tf as nd

GAMMA = 1.4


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
    solution, x = solve(problem, tol=1e-2, capture=True), np.linspace(0, 0.999, 1000)
    assert solution.captured == [(0, problem.t_end)]
    assert error(solution, x, x, exact(x)) < 1e-2
    assert solution.fronts(solution.t_end).x.max() == pytest.approx(1, abs=1e-3)


@pytest.mark.long
def test_a_fan_focuses_at_the_centre_of_a_sphere_and_keeps_mass_and_energy():
    problem = blast(3, 0.08, {"rho": 1, "u": 0, "p": nd.Piecewise([0.2], [10, 1e-5])})
    solution = solve(problem, tol=3e-2, capture=True)
    assert error(solution, *shells(3, 0.08, 1200)) < 3e-2
    x = np.linspace(0, 0.4, 200_001)[1::2]
    mass, _, energy = x**2 @ solution(x, problem.t_end) * 3 * 4e-6
    assert [mass, energy] == pytest.approx([0.4**3, 25 * 0.2**3], rel=3e-3)


def test_networks_alone_refuse_a_centre():
    with pytest.raises(nd.ProblemError, match=r"centre at x = 0\..*capture=True"):
        solve(blast(3, 0.08, {"rho": 1, "u": 0, "p": nd.Piecewise([0.2], [10, 1])}))
