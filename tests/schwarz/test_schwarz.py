import sys
from pathlib import Path

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.cluster.residents import Residents
from ndnn_tf.reference import exact_riemann, lax_oleinik

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))

from scaling import run_cascade, saw

EXAMPLES = Path(__file__).parents[2] / "examples"


def burgers(breaks, pieces, t_end):
    initial = nd.Piecewise(breaks=breaks, pieces=pieces)
    return nd.Problem(law=nd.Burgers(), domain=(-1, 2), t_end=t_end, initial=initial)


def merging(t_end=0.6):
    return burgers([0, 1], [2, lambda x: 4 * x, -4], t_end)


def schwarz(problem, **options):
    return nd.solve(problem, method="schwarz", verbose=0, **options)


def error(problem, solution, exact):
    x, t = np.random.default_rng(0).uniform(*problem.domain, 500), 0.9 * problem.t_end
    truth = exact(x, t)
    return np.max(np.abs(solution(x, t) - truth).sum(axis=0) / np.abs(truth).sum(axis=0))


def test_shocks_merge_where_the_closed_form_says():
    solution = schwarz(merging())
    merge = solution.events.query("kind == 'merge'")
    np.testing.assert_allclose(merge[["t", "x"]], [[4 / 9, 5 / 9]], atol=1e-6)
    assert error(merging(), solution, lax_oleinik(merging())) < 1e-6


def test_a_shock_is_born_on_a_periodic_domain():
    problem = nd.load_problem(EXAMPLES / "sine.toml")
    solution = schwarz(problem, tol=1e-5)
    assert "birth" in set(solution.events["kind"])
    assert error(problem, solution, lax_oleinik(problem)) < 1e-5


def test_a_dam_break_matches_its_riemann_solution():
    problem = nd.load_problem(EXAMPLES / "dam-break.toml")
    assert error(problem, schwarz(problem), exact_riemann(problem)) < 1e-6


def test_waves_cross_seams_both_ways_in_few_iterations():
    """Linear acoustics, whose solution is d'Alembert's. A seam's copies agree from the start."""

    def bump(x):
        return np.exp(np.sin(np.pi * x))

    problem = nd.Problem(
        law=nd.CustomLaw(flux=["v", "p"], variables=["p", "v"]),
        domain=(-1, 1),
        t_end=0.3,
        initial=[bump, 0],
        left="periodic",
        right="periodic",
    )
    fits = []
    counter = keras.callbacks.LambdaCallback(
        on_train_begin=lambda logs: fits.append([]), on_epoch_end=lambda epoch, logs: fits[-1].append(logs)
    )
    solution = schwarz(problem, lines=[-0.4, 0.3], tol=1e-5, callbacks=[counter])

    def exact(x, t):
        return np.column_stack([bump(x - t) + bump(x + t), bump(x - t) - bump(x + t)]) / 2

    assert error(problem, solution, exact) < 1e-5
    assert max(map(len, fits)) <= 12


def test_each_iteration_logs_the_local_losses_and_the_mismatch():
    history = schwarz(saw(3)).history
    local = history[[f"subdomain_{i}" for i in range(4)]]
    np.testing.assert_allclose(local.sum(axis=1), history["loss"])
    assert {"residual", "rankine_hugoniot", "initial", "boundary"} <= set(history)
    assert history["mismatch"].iloc[-1] < min(1e-7, 0.01 * history["mismatch"].iloc[0])


def test_a_subdomain_with_no_news_is_left_alone(monkeypatch):
    asked, call = [], Residents.call
    monkeypatch.setattr(
        Residents, "call", lambda self, requests: asked.append(set(requests)) or call(self, requests)
    )
    schwarz(burgers([-0.7, 0, 1], [3, 2, lambda x: 4 * x, -4], 0.2))
    assert 0 in asked[0] and len(asked) > 2
    assert not any(0 in later for later in asked[2:])


def test_weights_that_a_callback_sets_are_trained_on():
    class Spoil(keras.callbacks.Callback):
        def on_epoch_begin(self, epoch, logs=None):
            if epoch == 1:
                net = self.model.front_nets[1]
                net.set_output_weights(net.output_weights() + 1e-3)

    plain, spoiled = schwarz(saw(2)), schwarz(saw(2), callbacks=[Spoil()])
    assert spoiled.history["loss"][1] != plain.history["loss"][1]
    assert error(saw(2), spoiled, lax_oleinik(saw(2))) < 1e-6


def test_a_keras_optimizer_trains_each_subdomain():
    problem = burgers([0], [2, lambda x: x], 0.4)
    solution = schwarz(problem, optimizer="adam", tol=0.1, width=8, points=100, epochs=12)
    assert solution.history["loss"].iloc[-1] < solution.history["loss"].iloc[0]
    assert error(problem, solution, lax_oleinik(problem)) < 0.02


def test_a_cascade_traces_nothing_after_its_first_stage():
    solution, stages = run_cascade("schwarz", 5)
    assert (solution.events["kind"] == "merge").sum() == 4
    assert stages["traces"][1:].sum() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "jacobi"}, "'global' or 'schwarz'"),
        ({"workers": 2}, "needs method='schwarz'"),
        *(({"method": "schwarz", "workers": bad}, "whole number") for bad in (0, -1, 1.5, True, "many")),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.solve(merging(), verbose=0, **options)


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 1e-6), ({"optimizer": "adam", "tol": 0.1, "width": 8, "points": 36, "epochs": 3}, 0.02)],
    ids=["gauss-newton", "adam"],
)
@pytest.mark.long
def test_a_choked_interface_is_sonic_on_one_side_only(options, error):
    """The limit passes 0.15, so the queue has u (1 - u) = 0.15, and a fan opens beyond it."""
    road = nd.Problem(nd.CustomLaw("where(x < 0, 1, 0.6)*u*(1 - u)"), (-1, 1), 2, 0.3)
    found = schwarz(road, **options)([-0.1, 0.12], 2)
    assert found == pytest.approx([0.5 + np.sqrt(0.1), 0.45], abs=error)


def test_a_varying_flow_passes_an_interface():
    """Linear transport: beyond x = 0 the speed halves, so the flux's continuity doubles the state."""
    problem = nd.Problem(
        nd.CustomLaw("where(x < 0, 1, 0.5)*u"), (-1, 1), 0.5, "2 + sin(x)", left="2 + sin(-1 - t)"
    )
    assert schwarz(problem)(0.1, 0.5) == pytest.approx(2 * (2 + np.sin(-0.3)), abs=1e-5)
