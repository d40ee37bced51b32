"""A vacuum in a user's own system, such as the empty road of second-order traffic, against closed forms."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem

JAM, FAST = 0.15, 30  # Vehicles a metre, and metres a second.
ROAD = (-1000, 1500)
X = np.linspace(*ROAD, 5001)


def pressure(density, power):
    return FAST * (density / JAM) ** power


def traffic(power):
    """Aw, Rascle and Zhang's model, in the density and its product with w = v + p."""
    p = f"{FAST}*(rho/{JAM})**{power}"
    return nd.CustomLaw([f"y - rho*{p}", f"y**2/rho - y*{p}"], ["rho", "y"])


def cars(breaks, densities, speeds, power):
    products = [rho * (v + pressure(rho, power)) for rho, v in zip(densities, speeds, strict=True)]
    return {"rho": Piecewise(breaks, densities), "y": Piecewise(breaks, products)}


def fan(w, speed, power):
    """The density at which characteristics have this speed, w - (power + 1) p."""
    return JAM * (np.maximum(w - speed, 0) / ((power + 1) * FAST)) ** (1 / power)


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_slow_cars_fall_behind_fast_ones_and_leave_an_empty_road(power):
    solution = solve(Problem(traffic(power), ROAD, 20, cars([0], [0.05, 0.08], [5, 30], power)))
    w = 5 + pressure(0.05, power)
    exact = np.where(X < 600, np.minimum(fan(w, X / 20, power), 0.05), 0.08)
    assert np.abs(solution(X, 20)[:, 0] - exact)[X != 600].mean() < 1e-6 * exact.mean()
    fronts = solution.fronts(20)
    assert list(fronts.kind) == ["kink", "wet-edge", "contact"]
    assert list(fronts.x[1:]) == pytest.approx([20 * w, 600], rel=1e-6)
    assert not solution(10 * w + 300, 20).any()


def test_the_last_car_of_a_platoon_speeds_up_in_its_fan():
    solution = solve(Problem(traffic(1), ROAD, 60, cars([-300, 0], [0, 0.1, 0], [0, 2, 0], 1)), tol=1e-5)
    # In the fan its speed is (w + x/t) / 2, with w = 22, from t = 15 at x = -270 on.
    assert list(solution.fronts(60).x) == pytest.approx([22 * 60 - 600 * np.sqrt(60 / 15), 22 * 60], abs=0.01)


def test_the_tail_of_a_smooth_platoon_breaks():
    hump = "max(0, 0.08*(1 - (x/300)**2))"
    solution = solve(Problem(traffic(1), ROAD, 10, {"rho": hump, "y": f"25*{hump}"}), tol=1e-5)
    assert list(solution.events.kind) == ["birth"]
    assert solution.events.t[0] == pytest.approx(JAM / (2 * FAST) * 300 / 0.16, rel=0.02)
    scalar = solve(Problem(nd.CustomLaw(f"25*u - {FAST / JAM}*u**2"), ROAD, 10, hump))
    assert np.abs(solution(X, 10)[:, 0] - scalar(X, 10).ravel()).mean() < 1e-5 * 0.013


def test_cars_catch_up_across_an_empty_stretch():
    solution = solve(
        Problem(traffic(1), ROAD, 40, cars([-200, 100], [0.05, 0, 0.08], [15, 0, 3], 1)), tol=1e-4
    )
    assert solution.events.t[0] == pytest.approx(300 / 22, rel=0.01)
    assert solution(200, 40) == pytest.approx([0.11, 0.11 * 25], rel=1e-3)  # Their w, at the speed ahead.


@pytest.mark.long
def test_own_gas_escapes_as_the_built_in_one_does():
    p = "0.4*(E - m**2/rho/2)"
    own = nd.CustomLaw(["m", f"m**2/rho + {p}", f"m/rho*(E + {p})"], ["rho", "m", "E"])
    data, x = Piecewise([0], [[1, 0, 2.5], [0, 0, 0]]), np.linspace(-5, 10, 601)
    ours, built_in = (solve(Problem(law, (-5, 10), 1, data)) for law in (own, nd.Euler()))
    assert np.abs(ours(x, 1) - built_in(x, 1)).mean() < 1e-6
    assert ours.fronts(1).x.iloc[-1] == pytest.approx(5 * np.sqrt(1.4), rel=1e-5)


def test_a_gas_that_never_reaches_a_vacuum_is_refused():
    isothermal = nd.CustomLaw(["m", "m**2/rho + rho"], ["rho", "m"])
    with pytest.raises(nd.ProblemError, match="Keep rho positive"):
        solve(Problem(isothermal, (-1, 1), 1, {"rho": Piecewise([0], [1, 0]), "m": 0}))


@pytest.mark.long
def test_a_negative_first_variable_is_no_mass():
    law = nd.CustomLaw(["m", "m**2/r + r"], ["r", "m"])
    plus, minus = (
        solve(Problem(law, (-2, 2), 1, {"r": Piecewise([0], [2 * s, s]), "m": 0})) for s in (1, -1)
    )
    assert minus([-0.8, 0, 1.5], 1) == pytest.approx(-plus([-0.8, 0, 1.5], 1), abs=1e-6)


@pytest.mark.long
def test_a_flood_runs_down_a_dry_channel_that_widens():
    """In its area and whole discharge, against the built-in law for a unit of its width."""
    width, friction = "(2 + 0.02*x)", "9.81*0.02**2"
    channel = nd.CustomLaw(
        ["q", f"q**2/a + 9.81*a**2/(2*{width})"],
        ["a", "q"],
        [0, f"9.81*0.01*(a/{width})**2 - {friction}*q*abs(q)*{width}**(4/3)/a**(7/3)"],
        mirror=[1, -1],
    )
    spreading = nd.ShallowWater(manning=0.02, source=[f"-0.02*hu/{width}", f"-0.02*hu**2/h/{width}"])
    whole, strip = (
        solve(Problem(law, (0, 200), 15, (Piecewise([50], [full, 0]), 0), "wall", "wall"), tol=1e-3)
        for law, full in ((channel, f"1.5*{width}"), (spreading, 1.5))
    )
    x = np.linspace(0, 200, 4001)
    areas = whole(x, 15)[:, 0]
    assert np.trapezoid(areas, x) == pytest.approx(1.5 * 125, rel=1e-3)
    assert np.abs(areas - (2 + 0.02 * x) * strip(x, 15)[:, 0]).mean() < 1e-3 * areas.mean()
    assert whole.fronts(15).kind.iloc[-1] == "wet-edge" and not whole(190, 15).any()
