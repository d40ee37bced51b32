"""A stage's clock, seams and first guess, before any training."""

from dataclasses import replace

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import next_step, plan_stage
from ndnn_tf.planning.refinement import Miss, _shortening, refine
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting

RING = "periodic", "periodic"


def planned(data, *ends, law=None, t_end=1, tol=1e-6):
    setting = Setting.of(nd.Problem(law or nd.Burgers(), (-1, 1), t_end, data, *ends), tol)
    return plan_stage(setting, Architecture(), first_decomposition(setting), t_end)


def guessed(plan):
    return first_guess(plan.setting, plan.decomposition, plan.clock, plan.architecture)


def test_a_stage_is_trained_a_little_past_the_next_collision():
    plan = planned(nd.Piecewise([-0.5, -0.3], [2, 1, 0]))  # Shocks at 3/2 and 1/2 meet at t = 0.2.
    assert 0.2 < plan.clock.horizon < 0.3


def test_and_a_little_past_the_next_birth():
    assert 1 / np.pi < planned("-sin(pi*x)", *RING).clock.horizon < 1.5 / np.pi


def test_a_stage_ends_on_a_break_in_the_data_of_an_end():
    assert planned(1, nd.Piecewise([0.37], [1, 2])).clock.horizon == pytest.approx(0.37, abs=1e-12)


def test_constant_states_get_networks_of_one_feature():
    assert {part.widths for part in planned(nd.Piecewise([0], [1, -1])).decomposition.subdomains} == {(1, 1)}


def test_a_tighter_tol_and_more_waves_each_take_more_features():
    def features(waves, tol):
        plan = planned(f"sin({waves}*pi*x)", *RING, law=nd.Advection(), tol=tol)
        return sum(part.widths[0] for part in plan.decomposition.subdomains)

    assert features(2, 1e-3) < features(2, 1e-8) < features(12, 1e-8)


def test_a_wave_that_steepens_gets_a_chart_that_rides_and_one_that_only_travels_does_not():
    steep, even = (planned("-sin(pi*x)", *RING, law=law) for law in (nd.Burgers(), nd.Advection()))
    assert any(part.chart.rides for part in steep.decomposition.subdomains)
    assert not any(part.chart.moves for part in even.decomposition.subdomains)


def test_a_fan_is_guessed_exactly():
    x = np.linspace(-0.9, 0.9, 41)
    guess = guessed(planned(nd.Piecewise([0], [-0.3, 0.5])))
    assert guess.evaluate(x, np.full(41, 0.8))[:, 0] == pytest.approx(np.clip(x / 0.8, -0.3, 0.5), abs=1e-7)


def test_the_first_guess_follows_characteristics_that_a_source_bends():
    guess, t = guessed(planned("x", law=nd.CustomLaw("u^2/2", source="-u"), t_end=0.5)), 0.4
    x = np.linspace(-0.8, 0.8, 17)
    exact = x * np.exp(-t) / (2 - np.exp(-t))
    assert guess.evaluate(x, np.full(17, t))[:, 0] == pytest.approx(exact, abs=1e-3)


def test_a_near_miss_is_refined_in_place_and_a_lost_fit_on_a_shorter_stage():
    plan = planned("0.3*sin(pi*x)", *RING, law=nd.Advection(), t_end=0.2)
    ones, stage = np.ones(len(plan.decomposition.subdomains)), guessed(plan)
    near, lost = (refine(plan, stage, error * ones, 2 * ones, broken=False) for error in (1e-7, 0.1))

    def features(each):
        return sum(np.prod(part.widths) for part in each.decomposition.subdomains)

    assert near.clock == plan.clock and features(near) > features(plan)
    assert lost.clock.span < plan.clock.span / 2


def test_a_stage_is_cut_further_once_shortening_has_gained_little():
    assert _shortening(Miss(1, 5), Miss(2, 10)) == pytest.approx(1 / 5)
    assert _shortening(Miss(1, 32), Miss(2, 32 * 2**5)) == pytest.approx(1 / 2)
    assert _shortening(Miss(1, 32), None) == pytest.approx(1 / 2)


def test_a_fit_that_ran_far_past_its_event_is_tried_again_up_to_it():
    plan = planned("0.3*sin(pi*x)", *RING, law=nd.Advection(), t_end=0.2)
    ones, stage = np.ones(len(plan.decomposition.subdomains)), replace(guessed(plan), end=0.1)
    assert 0.1 < refine(plan, stage, 1e-7 * ones, 2 * ones, broken=False).clock.horizon < 0.12


def test_the_step_doubles_only_once_it_is_used_and_regrows_slowly_after_a_failure():
    assert (next_step(1, 1, 1), next_step(1, 1, 0.1)) == (2, 1)
    assert 0.4 < next_step(1, 0.4, 0.4) < 0.8
