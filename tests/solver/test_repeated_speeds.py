"""Systems in which several families share one speed."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.riemann.jumps import solve_riemann

PRESSURE = "(E - m^2/(2*rho))*rho/w"
TWO_GASES = nd.CustomLaw(
    ["m", f"m^2/rho + {PRESSURE}", f"(E + {PRESSURE})*m/rho", "w*m/rho"], ["rho", "m", "E", "w"]
)
# Shallow water with a velocity along the shore and a dye.
DYED = nd.CustomLaw(["q", "q^2/h + 9.81*h^2/2", "q*r/h", "q*c/h"], ["h", "q", "r", "c"], mirror=[1, -1, 1, 1])


@pytest.mark.parametrize("units", [1.0, 1e5])
def test_eigenvectors_of_a_repeated_speed_are_a_basis(units):
    rho, u, p, w = np.random.default_rng(0).uniform([0.1, -1, 0.1, 1], [2, 1, 2, 3], (200, 4)).T
    u, p = u * np.sqrt(units) * (u > -0.5), p * units
    states = np.column_stack([rho, rho * u, p * w + rho * u**2 / 2, rho * w])
    speeds, left, right = TWO_GASES.eigensystem(states)
    sound = np.sqrt((1 + 1 / w) * p / rho)
    assert np.allclose(speeds, np.column_stack([u - sound, u, u, u + sound]), atol=1e-9 * units)
    rebuilt, sizes = (right * speeds[:, None, :]) @ left, np.array([1, units**0.5, units, 1])
    assert np.abs((rebuilt - TWO_GASES.jacobian(states)) * sizes / sizes[:, None]).max() < 1e-11 * units**0.5


def test_two_gases_meet_at_one_contact():
    left, right = np.array([1, 0, 2.5, 2.5]), np.array([0.125, 0, 0.15, 0.1875])
    fan, contact, shock = solve_riemann(TWO_GASES, left, right)
    assert (fan.kind, contact.kind, shock.kind) == ("fan", "contact", "shock")
    rho, m, energy, w = np.array([contact.left, contact.right]).T
    assert np.allclose(w / rho, [2.5, 1.5], rtol=1e-12)
    assert np.allclose(m / rho, contact.left_speed, rtol=1e-12)
    pressures = (energy - m**2 / (2 * rho)) * rho / w
    assert np.allclose(pressures, rho[0] ** 1.4, rtol=1e-12)


@pytest.mark.long
def test_tracers_leave_the_water_alone_through_a_reflection():
    depth = "where(x < 0.5, 2, 1)"
    initial = [depth, 0, f"{depth}*where(x < 0.3, 1, -1)", f"{depth}*(1 + 0.5*sin(3*x))"]
    dyed = solve(nd.Problem(DYED, (0, 1), 0.15, initial, "wall", "wall"), tol=1e-4)
    plain = solve(nd.Problem(nd.ShallowWater(), (0, 1), 0.15, [depth, 0], "wall", "wall"), tol=1e-5)
    x = np.linspace(0, 1, 2001)
    h, q, r, c = dyed(x, 0.15).T
    assert np.abs(np.column_stack([h, q]) - plain(x, 0.15)).mean() < 1e-4
    # Each parcel keeps its dye, and is known by the volume to its left.
    volume = np.append(0, np.cumsum(plain.cell_averages(0.15, edges=x)["h"] * np.diff(x)))
    origin = np.where(volume < 1, volume / 2, volume - 0.5)
    assert np.abs(c / h - 1 - 0.5 * np.sin(3 * origin)).mean() < 1e-4
    assert np.abs(r / h - np.where(origin < 0.3, 1, -1)).mean() < 1e-3


def test_all_speeds_may_be_one():
    law = nd.CustomLaw(["2*a", "2*b"], ["a", "b"])
    solution = solve(nd.Problem(law, (0, 1), 0.2, ["where(x < 0.3, 1, 0)", "where(x < 0.3, 0, 1) + x"]))
    assert np.allclose(solution([0.69, 0.71], 0.2), [[1, 0.29], [0, 1.31]], atol=1e-6)


def test_speeds_that_only_touch_are_refused():
    law = nd.CustomLaw(["a^2/2", "b^2/2"], ["a", "b"])
    with pytest.raises(nd.ProblemError, match="meet and part"):
        solve_riemann(law, np.array([1.0, 1.0]), np.array([2.0, 3.0]))


def test_a_repeated_speed_without_its_eigenvectors_is_refused():
    with pytest.raises(nd.ProblemError, match="full set of eigenvectors"):
        nd.Problem(nd.CustomLaw(["m", "m^2/rho"], ["rho", "m"]), (0, 1), 1, [1, 0.5])
