from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import BOUNDARY, SEAM, SHOCK, Decomposition, Front, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import plan_stage
from ndnn_tf.waves.redecompose import first_decomposition, state_at_end
from ndnn_tf.waves.ripples import smooth_ripples
from ndnn_tf.waves.setting import Setting

ROUGH = nd.ShallowWater(manning=0.01)


def meshed(packet):
    """A wave with a `packet` on it, cut into the networks that a stage would leave."""
    problem = nd.Problem(ROUGH, (0, 10), 1, (f"1 + 0.3*sin(x/4) + {packet}", 0))
    setting = Setting(problem, 1e-3)
    plan = plan_stage(setting, Architecture(), first_decomposition(setting), 1e-9)
    return setting, state_at_end(
        first_guess(setting, plan.decomposition, plan.clock, plan.architecture), True
    )


def test_ripples_are_smoothed_away_at_the_cost_of_what_they_hold():
    setting, old = meshed("2e-5*exp(-4*(x - 5)^2)*sin(60*x)")
    change = smooth_ripples(setting, old)
    assert len(change.decomposition.subdomains) <= len(old.subdomains) - 3
    x, states = np.concatenate(
        [np.column_stack(s.profile.samples) for s in change.decomposition.subdomains]
    ).T[:2]
    assert states == pytest.approx(1 + 0.3 * np.sin(x / 4), abs=4e-6)
    held = 2e-5 * 2 / np.pi * np.sqrt(np.pi / 4) / 10
    assert change.error * setting.scales.state[0] == pytest.approx(held, rel=0.2)


def test_a_wave_that_tol_can_see_is_no_ripple():
    assert smooth_ripples(*meshed("1e-2*exp(-4*(x - 5)^2)*sin(20*x)")).error == 0


def staircase(law, steps, gap):
    """So many weak jumps, `gap` apart, between two seams."""
    places = [0, *(5 + gap * np.arange(steps + 2)), 10]
    kinds = [BOUNDARY, SEAM, *[SHOCK] * steps, SEAM, BOUNDARY]
    depths = 1 + 1e-3 * np.array([0, *range(steps + 1), steps])
    fronts = tuple(Front(kind, x) for kind, x in zip(kinds, places, strict=True))
    flats = (
        Profile.constant(np.array([h, 0]), *ends) for h, ends in zip(depths, pairwise(places), strict=True)
    )
    setting = Setting(nd.Problem(law, (0, 10), 1, (1, 0.1)), 1e-3)
    return setting, Decomposition(0.5, fronts, tuple(map(Subdomain, flats)))


def test_a_crowd_of_weak_fronts_becomes_a_ramp_at_the_cost_of_their_difference():
    setting, old = staircase(ROUGH, 6, 0.02)
    change = smooth_ripples(setting, old)
    assert [event.kind for event in change.events] == ["drop"] * 6
    x, states = change.decomposition.subdomains[1].profile.at(np.linspace(0, 1, 2001))
    assert states[[0, -1], 0] == pytest.approx([1, 1.006])
    steps = 1 + 1e-3 * np.clip(np.floor((x - 5) / 0.02), 0, 6)
    moved = np.trapezoid(np.abs(states[:, 0] - steps), x) / 10 / setting.scales.state[0]
    assert change.error == pytest.approx(moved, rel=0.02)


@pytest.mark.parametrize(
    ("law", "steps", "gap", "differentiated"),
    [
        (ROUGH, 3, 0.02, False),
        (ROUGH, 6, 0.5, False),
        (nd.ShallowWater(), 6, 0.02, False),
        (ROUGH, 6, 0.02, True),
    ],
)
def test_fronts_stay_if_few_or_far_apart_or_cheap_or_needed_by_a_derivative(law, steps, gap, differentiated):
    setting, old = staircase(law, steps, gap)
    assert (
        smooth_ripples(replace(setting, differentiated=differentiated), old).decomposition.fronts
        == old.fronts
    )
