"""The Keras model, built and trained by hand, and what a solve leaves untouched."""

import random
import subprocess
import sys

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.backend import keras, tf
from ndnn_tf.reference import closed_form
from ndnn_tf.training import residuals

SHOCKS, MERGE = closed_form(3), closed_form(5)
LOSSES = ["residual", "rankine_hugoniot", "initial", "boundary"]
SMALL = {"width": 8, "points": 64}


def compiled(optimizer=None, problem=SHOCKS.problem, **options):
    model = nd.NDNN(problem, **options)
    model.compile(optimizer)
    return model


def fit(model, epochs, **options):
    return model.fit(epochs=epochs, verbose=0, **options).history


def error(model, exact, t):
    x = np.random.default_rng(0).uniform(-1, 2, 500)
    return np.abs(model(np.column_stack([x, np.full_like(x, t)]))[:, 0] - exact(x, t)).mean()


def changed_by(train, model):
    before = [(weight, weight.numpy()) for weight in model.weights]
    train()
    return {id(weight) for weight, value in before if not np.array_equal(weight.numpy(), value)}


def test_gauss_newton_trains_only_output_layers():
    model = compiled(width=100)
    changed = changed_by(lambda: fit(model, 8), model)
    assert id(model.subdomain_nets[1].kernel) in changed
    assert changed <= {id(net.kernel) for net in [*model.subdomain_nets, *model.front_nets]}
    assert model.front_positions(0.2) == pytest.approx(SHOCKS.fronts(0.2).x.to_numpy(), abs=1e-4)
    assert error(model, SHOCKS, 0.2) < 1e-4


def test_adam_trains_every_weight_of_subdomains_and_moving_fronts():
    model, history = compiled(keras.optimizers.Adam(2e-3), **SMALL), {}
    changed = changed_by(lambda: history.update(fit(model, 10, steps_per_epoch=50)), model)
    nets = [*model.subdomain_nets, *model.front_nets[1:-1]]
    assert changed == {id(weight) for net in nets for weight in net.trainable_weights}
    assert all(len(net.trainable_weights) == 3 for net in nets)
    assert history["loss"][-1] < history["loss"][0] / 2
    assert model.front_positions(0.2) == pytest.approx(SHOCKS.fronts(0.2).x.to_numpy(), abs=0.02)


@pytest.mark.parametrize("optimizer", [None, "adam"])
def test_losses_are_float64_and_add_up(optimizer):
    model = compiled(optimizer, **SMALL)
    history = fit(model, 1)
    assert {weight.dtype for weight in model.weights} == {"float64"}
    assert history["loss"][0] == pytest.approx(sum(history[name][0] for name in LOSSES), rel=1e-12)
    assert float(np.float32(history["loss"][0])) != history["loss"][0]


def test_width_and_depth_shape_the_networks():
    model = compiled("adam", width=7, depth=3)
    for net, inputs in (model.subdomain_nets[1], 2), (model.front_nets[1], 1):
        assert [tuple(kernel.shape) for kernel in net.hidden[0].kernels] == [(inputs, 7), (7, 7), (7, 7)]


def test_more_points_give_a_better_fit():
    sparse, dense = compiled(width=100, points=4), compiled(width=100, points=400)
    for model in sparse, dense:
        fit(model, 8)
    assert error(dense, SHOCKS, 0.2) < error(sparse, SHOCKS, 0.2) / 3


def test_loss_weights_multiply_their_losses():
    plain, weighted = (
        fit(compiled(nd.GaussNewton(learning_rate=1e-12), loss_weights=weights, **SMALL), 1)
        for weights in ({}, {"residual": 100})
    )
    assert weighted["residual"] == pytest.approx([100 * plain["residual"][0]])
    assert weighted["rankine_hugoniot"] == pytest.approx(plain["rankine_hugoniot"])


def test_fronts_settled_ends_a_fit():
    settled = nd.FrontsSettled(epsilon=1e-8, patience=2)
    assert 2 < len(fit(compiled(), 30, callbacks=[settled])["loss"]) < 30
    assert settled.movement < 1e-8
    assert len(fit(compiled(), 6, callbacks=[nd.FrontsSettled(epsilon=1e-8, patience=7)])["loss"]) == 6


def test_callbacks_carry_a_model_through_a_merge():
    model = compiled(problem=MERGE.problem)
    detector, redecomposer = nd.InteractionDetector(), nd.Redecomposer()
    fit(model, 8, callbacks=[detector, redecomposer])
    assert np.array(detector.interactions) == pytest.approx(np.array([[4 / 9, 5 / 9]]), abs=1e-4)
    assert [event.kind for event in redecomposer.events] == ["merge"]

    model.advance()
    fit(model, 4, callbacks=[detector, redecomposer])
    assert model.interval == pytest.approx((4 / 9, 0.6), abs=1e-4)
    assert model.front_positions(0.6) == pytest.approx([0.4], abs=1e-4)
    assert not detector.interactions
    with pytest.raises(RuntimeError, match="no next stage"):
        model.advance()


def test_fit_needs_compile():
    with pytest.raises(RuntimeError, match="compile"):
        nd.NDNN(SHOCKS.problem).fit()


def test_solve_leaves_global_settings_and_seeds_alone():
    def draws(between):
        keras.utils.set_random_seed(5)
        between()
        generators = random.random, np.random.random, lambda: tf.random.uniform(())
        return [float(draw()) for draw in (*generators, lambda: keras.random.uniform(()))]

    assert draws(lambda: nd.solve(MERGE.problem, verbose=0)) == draws(lambda: None)
    assert keras.config.floatx() == keras.config.dtype_policy().name == "float32"


@pytest.mark.long
def test_solver_never_imports_the_references():
    script = (
        "import sys, ndnn_tf as nd;"
        "nd.solve(nd.Problem(nd.Burgers(), (0, 2), 0.5, 'sin(pi*x)'), tol=1e-3, verbose=0);"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "ndnn_tf.solver.driver" in modules
    assert "ndnn_tf.reference" not in modules


def test_law_is_traced_once(monkeypatch):
    traces = []
    for name, kernel in list(residuals.KERNELS.items()):
        monkeypatch.setitem(
            residuals.KERNELS, name, lambda *a, k=kernel: traces.append(tf.inside_function()) or k(*a)
        )

    def count_traces(length, height):
        traces.clear()
        initial = nd.Piecewise([0, length], [0, lambda x: height * x / length, 0])
        nd.solve(nd.Problem(nd.CustomLaw("0.4321*u^2"), (-length, 3 * length), 1, initial), verbose=0)
        return sum(traces)

    assert count_traces(1, 1) > 0
    assert count_traces(7, 3) == 0
