"""Scalar fluxes with a fractional power, or 0/0, at the edge of their range."""

import numpy as np
import pytest
from scipy.optimize import brentq
from solving import solve

import ndnn_tf as nd

X = np.linspace(0, 1, 401)[1:]


@pytest.mark.long
def test_rain_on_a_dry_slope_and_its_recession(tmp_path):
    law = nd.CustomLaw("1.5*h^(5/3)", ["h"], source="where(t < 1500, 1.5e-5, 0)")
    solution = solve(nd.Problem(law, (0, 200), 2500, 0, left=0), tol=1e-6)
    for t in (500, 1500):
        exact = np.minimum(1.5e-5 * t, (1e-5 * 200 * X) ** 0.6)
        assert np.abs(solution(200 * X, t).ravel() - exact).mean() < 1e-6 * exact.mean()
    depths = np.linspace(1e-4, 0.005, 50)
    places = 1e5 * depths ** (5 / 3) + 1000 * 2.5 * depths ** (2 / 3)
    assert np.abs(solution(places, 2500).ravel() - depths).max() < 1e-8
    solution.save(tmp_path / "rain.ndnn")
    assert np.array_equal(nd.load(tmp_path / "rain.ndnn")(200 * X, 700), solution(200 * X, 700))


@pytest.mark.long
def test_rain_that_grows_heavier():
    law = nd.CustomLaw("u^(5/3)", source="where(t < 0.5, 1, 2)")
    solution = solve(nd.Problem(law, (0, 1), 0.7, 0, left="wall"), tol=1e-5)
    before = np.linspace(0, 0.5, 40)
    places = before ** (5 / 3) / 2 + (before + 0.4) ** (5 / 3) / 2
    assert np.abs(solution(places, 0.7).ravel() - before - 0.4).max() < 1e-5


def test_coreys_exponents_from_one_end_of_their_range_to_the_other():
    def flux(u):
        share = (u - 0.1) / 0.7
        return share**2.5 / (share**2.5 + 0.75 * (1 - share) ** 1.8)

    def speed(u):
        return flux(u + 1e-30j).imag / 1e-30

    solution = solve(nd.Problem(nd.CustomLaw(flux), (0, 1), 0.4, 0.1, left=0.8), tol=1e-6)
    behind = brentq(lambda u: speed(u) - flux(u) / (u - 0.1), 0.4, 0.79)
    assert solution.fronts(0.4)["x"].item() == pytest.approx(0.4 * speed(behind), abs=1e-8)
    states = np.linspace(behind + 1e-3, 0.799, 50)
    assert np.abs(solution(0.4 * speed(states), 0.4).ravel() - states).max() < 1e-6


def test_a_suspension_packs_against_a_wall():
    solution = solve(nd.Problem(nd.CustomLaw("u*(1 - u)^4.65"), (0, 1), 1, 0.25, "wall", "wall"), tol=1e-6)
    assert solution.fronts(1)["x"].min() == pytest.approx(0.75**4.65, abs=1e-8)
    states = np.linspace(0.5, 0.9, 30)
    places = 1 + (1 - states) ** 3.65 * (1 - 5.65 * states)
    assert np.abs(solution(places, 1).ravel() - states).max() < 1e-5


def test_a_shock_may_border_a_state_of_infinite_speed():
    law = nd.CustomLaw("u + u^0.7")
    solution = solve(nd.Problem(law, (0, 1), 0.3, "where(x < 0.2, 0, 1)"))
    assert solution.fronts(0.3)["x"].item() == pytest.approx(0.8, abs=1e-10)
    assert np.allclose(solution([0.79, 0.81], 0.3).ravel(), [0, 1], atol=1e-10)


@pytest.mark.parametrize("flux", ["u + u^0.7", "-u*log(u)"])
def test_a_fan_may_not_and_the_advice_works(flux):
    with pytest.raises(nd.ProblemError, match="infinite slope"):
        solve(nd.Problem(nd.CustomLaw(flux), (0, 1), 0.05, "where(x < 0.5, 1, 0)"))
    assert solve(nd.Problem(nd.CustomLaw(flux), (0, 1), 0.02, "where(x < 0.5, 1, 5e-4)")).status == "solved"


def test_a_removable_hole_changes_nothing():
    laws = nd.CustomLaw("1/(1 + 0.5*((1 - u)/u)^2)"), nd.BuckleyLeverett(0.5)
    holed, plain = (solve(nd.Problem(law, (0, 1), 0.4, 0, left=1))(X, 0.4) for law in laws)
    assert np.abs(holed - plain).mean() < 1e-7


@pytest.mark.parametrize(
    ("flux", "state"), [("u^1.5", -1e-6), ("1/u", 0), ("log(u)", 0), ("(exp(u) - 1)/u", 0)]
)
def test_more_than_round_off_is_still_refused(flux, state):
    with pytest.raises(nd.ProblemError, match="not finite"):
        nd.Problem(nd.CustomLaw(flux), (0, 1), 1, state)


def test_a_sink_cannot_draw_the_state_out_of_its_range_unnoticed():
    law = nd.CustomLaw("u^(5/3)", source="-1")
    with pytest.raises(nd.SolveError, match="out of the range") as failure:
        solve(nd.Problem(law, (0, 1), 0.201, 0.2, "periodic", "periodic"))
    assert failure.value.solution.t_end == pytest.approx(0.2, abs=1e-6)
    assert max(len(stage.patches) for stage in failure.value.solution.stages) < 10
