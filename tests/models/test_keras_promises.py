"""What Keras promises of any model: losses of one's own, gradients, frozen layers, metrics and weights."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.backend import keras, tf
from ndnn_tf.reference import closed_form

SHOCKS = closed_form(3)
SMALL = {"width": 6, "points": 36}
PARTS = ["residual", "rankine_hugoniot", "initial", "boundary"]
# One constant state, which a data term can pull on.
STILL = nd.Problem(nd.Advection(1), (0, 1), 0.1, 1.0, "periodic", "periodic")
POINTS = np.column_stack([np.linspace(0.1, 0.9, 9), np.full(9, 0.05)])


def fit(model, optimizer, steps=150, **options):
    model.compile(optimizer, steps_per_execution=steps, **options)
    return model.fit(verbose=0).history


def pull(model):
    return 100 * tf.reduce_mean(tf.square(model(POINTS) - 2))


class OwnLoss(nd.NDNN):
    def compute_loss(self, x=None, y=None, y_pred=None, sample_weight=None, training=True):
        return super().compute_loss(x, y, y_pred, sample_weight, training) + pull(self)


class AddsLoss(nd.NDNN):
    def call(self, points):
        states = super().call(points)
        self.add_loss(100 * tf.reduce_mean(tf.square(states - 2)))
        return states


def with_function():
    model = nd.NDNN(STILL, **SMALL)
    model.add_loss(lambda: pull(model))
    return model


def with_regularizer():
    model = nd.NDNN(STILL, **SMALL)
    model.subdomain_nets[0].kernel.regularizer = keras.regularizers.L2(1e4)
    return model


OWN_TERMS = {
    "compute_loss": (lambda: OwnLoss(STILL, **SMALL), 2),
    "add_loss in call": (lambda: AddsLoss(STILL, **SMALL), 2),
    "add_loss of a function": (with_function, 2),
    "regularizer": (with_regularizer, 0),
}


@pytest.mark.parametrize("name", OWN_TERMS)
def test_a_loss_of_ones_own_pulls_with_adam_and_is_refused_by_gauss_newton(name):
    make, aim = OWN_TERMS[name]
    model = make()
    fit(model, keras.optimizers.Adam(0.03))
    assert model(POINTS).numpy() == pytest.approx(aim, abs=0.1)
    with pytest.raises(ValueError, match="add_residuals"):
        fit(make(), None)


def test_what_gradient_steps_would_ignore_is_refused():
    model = nd.NDNN(STILL, **SMALL)
    model.compile("adam")
    with pytest.raises(ValueError, match="no loss to judge them"):
        model.fit(POINTS, np.ones(9), verbose=0)
    model.add_loss(pull(model))
    with pytest.raises(ValueError, match="function of no argument"):
        model.fit(verbose=0)


def test_fit_takes_data_with_a_compiled_loss():
    model = nd.NDNN(STILL, **SMALL)
    model.compile(keras.optimizers.Adam(0.03), loss="mse", loss_weights=100.0, metrics=["mae"])
    history = model.fit(POINTS, np.full(9, 2), epochs=15, steps_per_epoch=10, verbose=0).history
    assert history["mae"][0] > 0.3 and history["mae"][-1] < 0.1


def test_gauss_newton_finds_the_least_squares_compromise():
    """A periodic constant c costs (c - 1)² at the start and 3 (c - 2)² against data that cover the domain."""
    nodes, shares = np.polynomial.legendre.leggauss(20)
    points = np.column_stack([(nodes + 1) / 2, np.zeros(20)])
    model = nd.NDNN(STILL)
    model.add_residuals(lambda: np.sqrt(1.5 * shares) * (model(points)[:, 0] - 2))
    history = fit(model, None)
    assert model(POINTS).numpy() == pytest.approx(1.75, abs=1e-6)
    assert (history["data"][0], history["initial"][0]) == pytest.approx((3 / 16, 9 / 16), abs=1e-6)


def test_gauss_newton_moves_fronts_and_states_to_meet_residuals():
    """With the initial state all but ignored, readings from another solution lead to that solution."""
    ramp = nd.Problem(nd.Burgers(), (0, 1), 0.2, "1 + x", right=2, left="1/(1 + t)")
    x, t = np.random.default_rng(0).uniform((0.5, 0), (1, 0.2), (40, 2)).T
    model = nd.NDNN(ramp, loss_weights={"initial": 1e-10, "boundary": 1e-10})
    model.add_residuals(lambda: model(np.column_stack([x, t]))[:, 0] - (1 + 1.2 * x) / (1 + 1.2 * t))
    model.compile()
    history = model.fit(epochs=5, verbose=0).history
    assert np.all(np.diff(history["loss"]) <= 0)
    assert float(model(np.array([[0.7, 0.1]]))[0, 0]) == pytest.approx(1.84 / 1.12, abs=1e-4)


@pytest.mark.parametrize("optimizer", [None, "adam"])
def test_a_tape_gives_the_derivatives_by_weights_and_points(optimizer):
    """The wave steepens, so its chart moves, and a shock bounds it."""
    initial = nd.Piecewise([1], [lambda x: 1 - np.tanh(x), -1])
    model = nd.NDNN(nd.Problem(nd.Burgers(), (-1, 2), 0.6, initial), tol=1e-2)
    model.compile(optimizer)
    steep = next(i for i, chart in enumerate(model.snapshot().charts) if chart.moves)
    rows = np.array([[0.1, 0.1], [0.3, 0.4], [0.6, 0.2], [1.7, 0.5]])
    points, nets, step = tf.constant(rows), [model.subdomain_nets[steep], model.front_nets[-2]], 1e-5
    with tf.GradientTape() as tape:
        tape.watch(points)
        values = model(points)
    by_points, *by_weights = tape.gradient(values, [points, *(net.kernel for net in nets)])
    differences = [
        (model(rows + shift) - model(rows - shift))[:, 0] / (2 * step) for shift in step * np.eye(2)
    ]
    assert tf.convert_to_tensor(by_points).numpy() == pytest.approx(np.transpose(differences), abs=1e-5)
    for net, gradient in zip(nets, by_weights, strict=True):
        first, sums = net.kernel.numpy(), []
        direction = np.random.default_rng(0).normal(size=first.shape)
        for sign in (1, -1, 0):
            net.kernel.assign(first + sign * step * direction)
            sums.append(np.sum(model(rows)))
        assert abs(np.sum(gradient * direction)) > 1e-3
        assert np.sum(gradient * direction) == pytest.approx((sums[0] - sums[1]) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("optimizer", [None, "adam"])
def test_a_frozen_network_stays(optimizer):
    model = nd.NDNN(SHOCKS.problem, **SMALL)
    model.front_nets[1].trainable = False
    model.compile(optimizer)
    before = model.front_positions(0.3)
    model.fit(epochs=2, verbose=0)
    assert (model.front_positions(0.3) == before).tolist() == [True, False]
    model.front_nets[1].trainable = True
    model.fit(epochs=2, verbose=0)
    assert model.front_positions(0.3)[0] != before[0]


@pytest.mark.parametrize("optimizer", [None, "adam"])
def test_a_subclasses_metric_is_reset_each_epoch(optimizer):
    class Counting(nd.NDNN):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.steps = keras.metrics.Sum(name="steps")

        def train_step(self, data):
            self.steps.update_state(1)
            return super().train_step(data)

    model = Counting(STILL, **SMALL)
    model.compile(optimizer)
    assert model.fit(epochs=3, steps_per_epoch=2, verbose=0).history["steps"] == [2, 2, 2]


@pytest.mark.parametrize("options", [{}, SMALL], ids=["default", "small"])
@pytest.mark.parametrize("trained_by", [None, "adam"])
def test_weights_load_before_compile_and_stay(trained_by, options, tmp_path):
    saved, path = nd.NDNN(SHOCKS.problem, seed=3, **options), tmp_path / "model.weights.h5"
    saved.compile(trained_by)
    for weight in saved.trainable_weights:
        weight.assign_add(np.random.default_rng(len(weight.path)).normal(0, 0.01, weight.shape))
    saved.save_weights(path)
    model = nd.NDNN(SHOCKS.problem, **options)
    model.load_weights(path)
    assert np.array_equal(model(POINTS), saved(POINTS))
    model.compile("adam")
    assert np.array_equal(model(POINTS), saved(POINTS))


def test_evaluate_gives_the_losses_and_the_compiled_metrics():
    """The losses come from the graph that gradient steps use, and must agree with Gauss-Newton's own."""
    water = nd.Problem(nd.ShallowWater(), (0, 9), 0.5, {"h": "2 - tanh(x - 4)", "u": 0}, {"hu": 1}, "wall")
    model = nd.NDNN(water, tol=1e-2)
    model.compile(nd.GaussNewton(1e-3), metrics=["mae"])
    last = {name: values[0] for name, values in model.fit(verbose=0).history.items()}
    assert min(last[name] for name in PARTS) > 0
    assert model.evaluate(verbose=0, return_dict=True) == pytest.approx(last, rel=1e-6)
    assert model.evaluate(verbose=0) == pytest.approx(last["loss"], rel=1e-6)
    states = model(POINTS).numpy() + np.arange(9)[:, None]
    assert model.evaluate(POINTS, states, batch_size=4, verbose=0) == pytest.approx(
        [last["loss"], 4], rel=1e-5
    )


def test_an_uncompiled_model_predicts_where_a_gpu_is_listed(monkeypatch):
    model = nd.NDNN(nd.Problem(nd.Burgers(), (0, 1), 1, 3))
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda *_: [tf.config.PhysicalDevice("0", "GPU")])
    assert model.predict(np.array([[0.5, 0.5]]), verbose=0).item() == pytest.approx(3)
