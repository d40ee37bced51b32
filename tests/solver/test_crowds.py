"""In a crowd of fronts, the networks that an event does not touch rest, and the answer is none the worse."""

from dataclasses import replace

import numpy as np
import pytest
from solving import Census, solve

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.reference import exact_riemann, lax_oleinik

TRAFFIC = nd.CustomLaw(flux="100*u*(1 - u/150)")  # In km, hours and cars per km.
TEETH = 20
SAW = nd.Problem(
    nd.Burgers(),
    (-1, TEETH),
    2.5,
    nd.Piecewise(list(range(TEETH)), [2, *(f"0.1*(x - {k + 0.5})" for k in range(TEETH))]),
)
X = np.linspace(-1, TEETH, 4001)[:-1] + 1e-4  # None lies on a shock.


def error_of(solution, truth, x, t):
    true = truth(x, t)
    return np.abs(solution(x, t) - true).sum() / np.abs(true).sum()


def road(seed, sloping, ends):
    counts = np.random.default_rng(seed).uniform(10, 130, 21).round(1)
    slopes = np.diff(counts) * sloping
    pieces = [f"{counts[k]} + {slopes[k]:.2f}*(x - {k})" for k in range(20)]
    return nd.Problem(TRAFFIC, (0, 20), 0.035, nd.Piecewise(list(range(1, 20)), pieces), ends, ends)


@pytest.mark.parametrize(("seed", "sloping", "ends"), [(0, 0, "open"), (1, 0, "periodic"), (2, 0.1, "open")])
def test_a_road_of_many_sections_is_within_its_estimate(seed, sloping, ends):
    problem, census = road(seed, sloping, ends), Census()
    solution = solve(problem, tol=1e-5, callbacks=[census])
    assert census.most > 0.5
    x = np.linspace(0, 20, 2001)[:-1] + 1e-3
    assert error_of(solution, lax_oleinik(problem), x, 0.035) < solution.error_estimate + 1e-12 < 1e-5


def test_teeth_that_decay_while_they_rest_keep_to_their_closed_form():
    census = Census()
    solution = solve(SAW, callbacks=[census])
    assert census.most > 0.7
    far = X[X > 5]
    for t in np.linspace(0.1, 2.5, 7):
        error = np.abs(solution(far, t).ravel() - (far % 1 - 0.5) / (10 + t)).mean()
        assert error < solution.error_estimate * np.abs(solution(X, t)).mean() + 1e-13
    assert error_of(solution, lax_oleinik(SAW), X, 2.5) < 1e-6


@pytest.mark.long
def test_layers_of_gas_rest_until_a_shock_reaches_them():
    edges = np.linspace(2.4, 9, 20)
    layers = [(1.5 - 0.5 * (k % 2), 0, 2.5) for k in range(20)]
    tube = nd.Problem(nd.Euler(), (0, 10), 0.7, nd.Piecewise([1], [(3, 0, 7.5), (1, 0, 2.5)]))
    data = nd.Piecewise([1, *edges], [(3, 0, 7.5), (1, 0, 2.5), *layers])
    census = Census()
    solution = solve(replace(tube, t_end=1.3, initial=data), tol=1e-4, callbacks=[census])
    assert census.most > 0.6 and solution.conservation_defect < 1e-5
    x = np.linspace(0.2, 2.3, 500)
    assert error_of(solution, exact_riemann(tube), x, 0.7) < 1e-6
    assert solution(2.6, 1.3)[1] > 0.1 and solution(8.8, 1.3) == pytest.approx((1.5, 0, 2.5))


def test_a_resting_network_that_a_callback_spoils_does_not_pass_unseen():
    class Spoiler(keras.callbacks.Callback):
        spoiled = 0

        def on_epoch_end(self, epoch, logs=None):
            if resting := self.model.report.plan.decomposition.resting:
                kernel = self.model.subdomain_nets[resting[-2]].kernel
                kernel.assign(1.1 * kernel)
                self.spoiled += 1

    spoiler = Spoiler()
    solution = solve(SAW, callbacks=[spoiler])
    assert spoiler.spoiled and error_of(solution, lax_oleinik(SAW), X, 2.5) < 1e-6


class Interrupter(keras.callbacks.Callback):
    def on_stage_begin(self, stage, t):
        if stage == 1:
            raise KeyboardInterrupt


def test_resuming_among_resting_networks_gives_the_same_bits(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        solve(SAW, callbacks=[Interrupter()], log_dir=tmp_path)
    checkpoint = nd.load(tmp_path).checkpoint
    assert any(checkpoint["tracking"]["rests"])
    assert np.array_equal(solve(SAW, log_dir=tmp_path, resume=True)(X, 2.5), solve(SAW)(X, 2.5))


def test_a_stage_evaluates_its_networks_together_as_it_does_one_by_one():
    stage, xi, tau = solve(SAW).stages[-1], np.linspace(0, 1, 4), np.linspace(0.1, 0.9, 3)
    fronts = range(len(stage.fronts))
    assert stage.positions(tau) == pytest.approx(np.array([stage.position(j, tau) for j in fronts]))
    assert stage.speeds(tau) == pytest.approx(np.array([stage.speed(j, tau) for j in fronts]))
    groups = list(stage.alike())
    assert sorted(i for group in groups for i in group) == list(range(len(stage.patches)))
    largest = max(groups, key=len)
    assert len(largest) > 5
    together = stage.on_grids(largest, xi, tau)
    for k, i in enumerate(largest):
        for joint, single in zip(together, stage.on_grid(i, xi, tau), strict=True):
            assert joint[k] == pytest.approx(single)
