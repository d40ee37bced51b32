import numpy as np
import pytest
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Advection, BuckleyLeverett, Burgers, CustomLaw, Euler, ShallowWater
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference import closed_form, exact_riemann, godunov, lax_oleinik

SOD = Problem(Euler(), (0, 1), 0.2, Piecewise([0.5], [(1, 0, 2.5), (0.125, 0, 0.25)]))


def scattered(problem, count=500):
    return np.random.default_rng(0).uniform(*problem.domain, count)


def distance(averages, exact):
    return np.abs(averages.values[-1] - exact(averages.centres, averages.times[-1])).mean()


@pytest.mark.parametrize("experiment", [1, 2, 3, 5, 7])
def test_closed_forms_agree_with_lax_oleinik(experiment):
    exact = closed_form(experiment)
    x, t = scattered(exact.problem), np.array([[0], [0.4], [1]]) * exact.problem.t_end
    np.testing.assert_allclose(lax_oleinik(exact.problem)(x, t), exact(x, t), rtol=0, atol=1e-12)


@pytest.mark.parametrize("experiment", [1, 2, 5, 7])
@pytest.mark.parametrize("fraction", [0.3, 0.9])
def test_closed_form_fronts_move_at_the_speed_of_their_jump(experiment, fraction):
    exact = closed_form(experiment)
    law, t = exact.problem.law, fraction * exact.problem.t_end
    fronts = exact.fronts(t)
    moved = (exact.fronts(t + 1e-6).x - exact.fronts(t - 1e-6).x) / 2e-6
    np.testing.assert_allclose(moved, fronts.speed, atol=1e-8)
    for x, kind, speed in fronts.itertuples(index=False):
        sides = exact([x - 1e-10, x + 1e-10], t)[:, None]
        jump = np.diff(sides[:, 0])[0]
        assert kind == ("shock" if abs(jump) > 1e-6 else "kink")
        assert np.diff(law.flux(sides)[:, 0])[0] == pytest.approx(speed * jump, abs=1e-8)


@pytest.mark.parametrize("experiment", [1, 5])
def test_two_fronts_meet_at_each_closed_form_event(experiment):
    exact = closed_form(experiment)
    ((t, x, _),) = exact.events.itertuples(index=False)
    assert np.sum(np.abs(exact.fronts(t - 1e-9).x - x) < 1e-7) == 2
    assert np.sum(np.abs(exact.fronts(t + 1e-9).x - x) < 1e-7) == 1


def test_lax_oleinik_carries_a_broken_sine_round_the_seam():
    problem = Problem(Burgers(), (-1, 1), 3, "0.9 - sin(pi*x)", left="periodic", right="periodic")
    x = scattered(problem, 40)
    moving = (x - 2.7 + 1) % 2 - 1
    feet = [
        np.sign(z) * brentq(lambda y, z=z: y - 3 * np.sin(np.pi * y) - abs(z), 0.5, 1, xtol=1e-15)
        for z in moving
    ]
    expected = 0.9 - np.sin(np.pi * np.array(feet))
    np.testing.assert_allclose(lax_oleinik(problem)(x, 3), expected, rtol=0, atol=1e-12)


def test_lax_oleinik_forgets_what_has_left_the_domain():
    # The state -3 flows out until the fan behind it has slowed to -1, at t = 1. The outside state then
    # drives a shock in, along x = 1 + t - 2√t. On the whole line it would still be outside at t = 2.
    problem = Problem(Burgers(), (0, 2), 2, Piecewise([1], [-3, 0]), left=1)
    x = np.append(scattered(problem), 3 - 2 * np.sqrt(2) + np.array([-1e-11, 1e-11]))
    expected = np.where(x < 3 - 2 * np.sqrt(2), 1, np.minimum((x - 1) / 2, 0))
    np.testing.assert_allclose(lax_oleinik(problem)(x, 2), expected, rtol=0, atol=1e-12)


def test_lax_oleinik_advects_an_inflow():
    problem = Problem(Advection(-2), (0, 1), 0.3, "x", left=5, right="cos(3*t)")
    x = np.append(scattered(problem), [0, 1])
    expected = np.where(x < 0.4, x + 0.6, np.cos(3 * (0.3 - (1 - x) / 2)))
    np.testing.assert_allclose(lax_oleinik(problem)(x, 0.3), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("flux", ["u**2/2", "-u**2/2"])
def test_godunov_converges_to_lax_oleinik_as_boundaries_turn_in_and_out(flux):
    right = Piecewise([1, 2.2], [-1.2, 1, "-0.5*t + 0.6"])
    problem = Problem(CustomLaw(flux), (0, 1), 3, "cos(5*x)", left="1.3*sin(4*t)", right=right)
    exact, times = lax_oleinik(problem), np.linspace(0.3, 3, 6)
    coarse, fine = (
        np.abs(result.values - exact(result.centres, times[:, None])).mean()
        for result in (godunov(problem, cells, times=times) for cells in (75, 300))
    )
    assert fine < min(coarse / 2.5, 0.01)


def test_godunov_finds_the_shock_attached_to_a_fan():
    problem = Problem(CustomLaw("u**3"), (-1, 4), 1, Piecewise([0], [1, -1]))

    def exact(x, t):
        return np.where(x < 0.75, 1, -np.sqrt(np.clip(x / 3, 0, 1)))

    assert distance(godunov(problem, 800), exact) < 0.01


def test_godunov_flux_takes_an_extremum_between_the_states():
    problem = Problem(CustomLaw("u**3 - 3*u"), (-1, 1), 0.01, Piecewise([0], [-1.5, 1.5]))
    # f(-1.5) = 1.125 flows in, and f(1) = -2 flows on.
    assert godunov(problem, 2).values[-1, 0] == pytest.approx(-1.5 + 0.01 * (1.125 + 2))


def test_godunov_respects_speeds_that_the_data_do_not_show():
    values = godunov(Problem(BuckleyLeverett(), (0, 1), 0.3, Piecewise([0.2], [1, 0])), 100).values[-1]
    assert values.min() >= 0 and np.all(np.diff(values) <= 1e-14)
    assert values.mean() == pytest.approx(0.5)


def test_godunov_converges_to_the_exact_shock_tube():
    exact = exact_riemann(SOD)
    # The density on each side of the contact, from Toro's book.
    np.testing.assert_allclose(exact([0.6, 0.75], 0.2)[:, 0], [0.42632, 0.26557], atol=1e-5)
    np.testing.assert_array_equal(exact([0.2, 0.7], 0)[:, 0], [1, 0.125])
    assert distance(godunov(SOD, 400), exact) < min(distance(godunov(SOD, 100), exact) / 2, 0.01)


def test_godunov_keeps_a_dry_bed_non_negative():
    result = godunov(Problem(ShallowWater(g=1), (-2, 3), 1, Piecewise([0], [(1, 0), (0, 0)])), 400)
    depth = result.values[-1, :, 0]
    assert depth.min() >= 0
    assert np.abs(depth - np.clip((2 - result.centres) / 3, 0, 1) ** 2).mean() < 0.006


def test_godunov_wall_acts_as_a_mirror():
    def depth(domain, kind):
        problem = Problem(ShallowWater(g=1), domain, 2, ("1 + exp(-9*x**2)", 0), left=kind, right=kind)
        return godunov(problem, 50 * (domain[1] - domain[0])).values[..., 0]

    walled = depth((0, 1), "wall")
    np.testing.assert_allclose(walled, depth((-1, 1), "periodic")[:, 50:], atol=1e-12)
    assert walled[-1].sum() == pytest.approx(walled[0].sum(), rel=1e-13)


def test_godunov_integrates_a_source_from_rest():
    problem = Problem(
        CustomLaw("u**2/2", source="cos(t) - u"), (0, 1), 1, 0, left="periodic", right="periodic"
    )
    expected = (np.sin(1) + np.cos(1) - np.exp(-1)) / 2
    assert godunov(problem, 200)(0.3, 1) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: godunov(SOD, 0), "cells"),
        (lambda: godunov(SOD, 10, cfl=1.5), "cfl"),
        (lambda: godunov(SOD, 10, times=[0.3]), "times"),
        (lambda: godunov(SOD, 10)(0.5, 0.1), "not stored"),
        (lambda: closed_form(4), "no closed form"),
        (lambda: closed_form(5)(3, 0.1), "x = 3.0 is outside"),
        (lambda: lax_oleinik(SOD), "scalar"),
        (lambda: lax_oleinik(Problem(BuckleyLeverett(), (0, 1), 1, "x")), "neither"),
        (lambda: exact_riemann(closed_form(5).problem), "two constant states"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ProblemError, match=message):
        call()


def test_godunov_takes_a_source_that_damps_faster_than_its_step():
    problem = Problem(CustomLaw("u", source="1e6*(1 - u)"), (0, 1), 0.5, 3, "periodic", "periodic")
    assert godunov(problem, 20).values[-1] == pytest.approx(1)
