import random

import numpy as np
import pytest

from ndnn_tf.backend import keras, tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Burgers, CustomLaw, ShallowWater
from ndnn_tf.models.direct_pinn import DirectPINN
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem

TANK = Problem(ShallowWater(g=1), (-5, 5), 1, Piecewise([0], [(3, 0), (1, 0)]), left="wall")


def train(problem, steps=2000):
    pinn = DirectPINN(problem, width=10, depth=1, points=150)
    pinn.compile(
        keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.05, steps)), steps_per_execution=50
    )
    return pinn, pinn.fit(epochs=2, steps_per_epoch=steps // 2, verbose=0).history


def test_learns_a_fan_from_its_inflow_and_ignores_the_outflow_value():
    pinn, history = train(Problem(Burgers(), (1, 2), 1, "x", left="1/(1 + t)", right=1.5))
    x, t = np.linspace(1, 2, 9), np.linspace(0, 1, 5)[:, None]
    assert np.abs(pinn.sample(x, t) - x / (1 + t)).max() < 0.04
    assert set(history) == {"loss", "residual", "initial", "boundary"}
    parts = np.sum([history[name] for name in ("residual", "initial", "boundary")], axis=0)
    np.testing.assert_allclose(history["loss"], parts, rtol=1e-12)


def test_derivatives_agree_with_differences():
    pinn, x, t, h = DirectPINN(TANK, depth=3), np.array([-3.0, 1.0]), np.array([0.2, 0.7]), 1e-4
    before, here, after = (pinn.sample(x + step, t) for step in (-h, 0, h))
    rate = (pinn.sample(x, t + h) - pinn.sample(x, t - h)) / (2 * h)
    expected = [here, (after - before) / (2 * h), rate, (after - 2 * here + before) / h**2]
    np.testing.assert_allclose(pinn.derivatives(tf.stack([x, t], axis=1)), expected, atol=2e-7)


class Exact(DirectPINN):
    """A damped, viscous standing wave, in place of the network."""

    def call(self, points):
        x, t = tf.unstack(points, axis=1)
        wave = tf.stack([tf.sin(x) * tf.cos(2 * t), -tf.cos(x) * tf.sin(2 * t) * 2], axis=1)
        return tf.exp(-0.7 * t)[:, None] * wave + 0 * super().call(points)

    def derivatives(self, points):
        slope, rate = ((self(points + step) - self(points - step)) / 2e-5 for step in 1e-5 * np.eye(2))
        return self(points), slope, rate, -self(points)


@pytest.mark.parametrize(("viscosity", "solves"), [(0.2, True), (0, False)])
def test_loss_vanishes_only_on_the_solution_of_a_system(viscosity, solves):
    law = CustomLaw(["v", "4*u"], variables=["u", "v"], source=["-u/2", "-v/2"])
    problem = Problem(law, (0, 2 * np.pi), 1, ("sin(x)", 0), left="periodic", right="periodic")
    pinn = Exact(problem, width=2, depth=1, points=50, viscosity=viscosity)
    pinn.compile("sgd")
    assert (pinn.train_step(None)["loss"] < 1e-16) == solves


class Stretched(DirectPINN):
    """The solution of u_t + (x u)_x = 0 from u = x, in place of the network."""

    def call(self, points):
        return points[:, :1] * tf.exp(-2 * points[:, 1:]) + 0 * super().call(points)

    def derivatives(self, points):
        return self(points), self(points) / points[:, :1], -2 * self(points), 0 * self(points)


def test_loss_vanishes_on_the_solution_of_a_flux_that_varies():
    pinn = Stretched(Problem(CustomLaw("x*u"), (1, 2), 1, "x", left="exp(-2*t)"), width=2, depth=1, points=50)
    pinn.compile("sgd")
    assert pinn.evaluate(verbose=0, return_dict=True)["loss"] < 1e-20


@pytest.mark.parametrize(("right", "missed"), [("-2*sin(2*t)*exp(-0.7*t)", False), ("1", True)])
def test_one_value_at_an_end_is_held(right, missed):
    law = CustomLaw(["v", "4*u"], variables=["u", "v"], source=["-u/2", "-v/2"])
    problem = Problem(law, (0, 2 * np.pi), 1, ("sin(x)", 0), left={"u": 0}, right={"v": right})
    pinn = Exact(problem, width=2, depth=1, points=50, viscosity=0.2)
    pinn.compile("sgd")
    assert (float(pinn.train_step(None)["boundary"]) > 1e-16) == missed


@pytest.mark.parametrize(
    ("law", "initial", "left", "cause"),
    [
        (CustomLaw("where(x < 0.5, 1, 0.6)*u*(1 - u)"), 0.3, "open", "jumps at x = 0.5"),
        (CustomLaw("u", source="where(0.5 < x < 0.501, 1, 0)"), 0.3, "open", "narrow feature"),
        (CustomLaw("u*(1 - u)"), 0.3, "wall", "scalar law's wall"),
        (ShallowWater(), (1, 0), {"u": 0.1}, "only conserved variables"),
    ],
)
def test_a_problem_that_its_losses_cannot_express_is_refused(law, initial, left, cause):
    with pytest.raises(ProblemError, match=cause):
        DirectPINN(Problem(law, (0, 1), 1, initial, left=left))


def test_a_regularizer_counts_and_evaluate_gives_compiled_metrics():
    pinn, points = DirectPINN(TANK, width=3, depth=1, points=50), np.array([[1.0, 0.5]])
    pinn.dense[0].kernel.regularizer = keras.regularizers.L2(1)
    pinn.compile("sgd", metrics=["mae"])
    logs = pinn.evaluate(points, pinn(points) + 2, verbose=0, return_dict=True)
    penalty = logs["loss"] - logs["residual"] - logs["initial"] - logs["boundary"]
    assert (penalty, logs["mae"]) == pytest.approx((np.sum(pinn.dense[0].kernel ** 2), 2), rel=1e-6)
    assert pinn.fit(steps_per_epoch=1, verbose=0).history["loss"] == pytest.approx([logs["loss"]])


def test_round_trips_through_a_keras_file(tmp_path):
    pinn, history = train(TANK, steps=100)
    assert history["loss"][1] < history["loss"][0]
    path, x = tmp_path / "pinn.keras", np.linspace(-5, 5, 7)
    pinn.save(path)
    loaded, rebuilt = keras.saving.load_model(path), DirectPINN(TANK, width=10, depth=1)
    rebuilt.load_weights(path)
    assert pinn.sample(x, 0.5).shape == (7, 2)
    for model in loaded, rebuilt:
        np.testing.assert_array_equal(model.sample(x, 0.5), pinn.sample(x, 0.5))
    with pytest.raises(ProblemError, match="no problem to train on"):
        loaded.fit()


def test_seed_fixes_the_weights_and_leaves_global_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first, again, other = (DirectPINN(TANK, seed=seed).sample(1, 0.5) for seed in (1, 1, 2))
    assert first.dtype == np.float64
    assert np.all(first == again) and np.all(first != other)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


def test_bad_input_is_named():
    with pytest.raises(ProblemError, match="width"):
        DirectPINN(TANK, width=0)
    with pytest.raises(ProblemError, match="viscosity"):
        DirectPINN(TANK, viscosity=-1)
    with pytest.raises(ProblemError, match="outside"):
        DirectPINN(TANK).sample(6, 0)
