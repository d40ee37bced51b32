"""The solver inside Keras models."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.backend import keras, tf
from ndnn_tf.inverse.configs import problem_config, problem_from

STEP = nd.Problem(nd.Burgers(), (-1, 3), 1, nd.Piecewise(["c"], ["a", 0]), parameters={"a": 2, "c": 0.3})
EDGES = [-1, 0, 2, 3]


def exact(values):
    a, c = values[:, 0], values[:, 1]
    return tf.stack([a, a * (c + a * 0.4) / 2, 0 * a], axis=1)[..., None]


@pytest.mark.parametrize("wrap", [lambda function: function, tf.function], ids=["eager", "graph"])
def test_values_and_gradients(wrap):
    values = tf.constant([[2, 0.3], [1, 0.5], [2, 0.3]], tf.float64)

    def with_gradient(function):
        with tf.GradientTape() as tape:
            tape.watch(values)
            means = function(values)
            loss = tf.reduce_sum(means**2 * np.arange(1.0, 10).reshape(3, 3, 1))
        return means, tape.gradient(loss, values)

    layer = nd.SolverLayer(STEP, ["a", "c"], t=0.8, edges=EDGES, tol=1e-8)
    for found, wanted in zip(wrap(lambda: with_gradient(layer))(), with_gradient(exact), strict=True):
        assert found.numpy() == pytest.approx(wanted.numpy(), abs=1e-7)


def test_a_captured_solve_has_gradients_in_a_graph():
    layer = nd.SolverLayer(STEP, ["a", "c"], t=0.8, edges=EDGES, capture="always", tol=1e-2)
    values = tf.constant([[2, 0.3]], tf.float64)

    def gradient(function):
        return tf.gradients(tf.reduce_sum(function(values) ** 2), values)[0]

    found, wanted = tf.function(lambda: [gradient(layer), gradient(exact)])()
    assert found.numpy() == pytest.approx(wanted.numpy(), rel=1e-3)


@pytest.mark.long
def test_it_trains_under_fit_and_saves_with_its_model(tmp_path):
    start = keras.initializers.Constant([[1.8, 0.4]])
    dense = keras.layers.Dense(2, use_bias=False, kernel_initializer=start)
    model = keras.Sequential([keras.Input((1,)), dense, nd.SolverLayer(STEP, ["a", "c"], t=0.8, edges=EDGES)])
    model.compile(keras.optimizers.SGD(0.7), "mse")
    ones, target, values = (
        np.ones((1, 1)),
        exact(np.array([[2, 0.3]])),
        tf.Variable([[1.8, 0.4]], dtype=tf.float64),
    )
    model.fit(ones, target, epochs=3, verbose=0)
    for _ in range(3):
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean((exact(values) - target) ** 2)
        values.assign_sub(0.7 * tape.gradient(loss, values))
    assert dense.get_weights()[0] == pytest.approx(values.numpy(), abs=1e-5)
    model.save(path := tmp_path / "model.keras")
    assert keras.saving.load_model(path).predict(ones, verbose=0) == pytest.approx(model(ones).numpy())


@pytest.mark.long
def test_it_loads_and_predicts_in_a_process_with_one_thread_for_operations(tmp_path):
    """A solve inside a graph must not wait for that thread."""
    model, ones = keras.Sequential([keras.Input((1,)), nd.SolverLayer(STEP, ["a"], cells=3)]), np.ones((1, 1))
    model.save(path := tmp_path / "model.keras")
    script = (
        "import numpy as np, ndnn_tf as nd; nd.SolverLayer; import keras;"
        "step = nd.Problem(nd.Burgers(), (0, 1), 1, 'a', parameters={'a': 1});"
        "layer = nd.SolverLayer(step, ['a'], cells=1, optimizer='adam', tol=1e-2);"
        "assert abs(keras.Sequential([layer]).predict(np.ones((1, 1)), verbose=0).item() - 1) < 1e-2;"
        f"print(keras.saving.load_model({str(path)!r}).predict(np.ones((1, 1)), verbose=0).tolist())"
    )
    one_thread = os.environ | {"TF_NUM_INTEROP_THREADS": "1"}
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script], env=one_thread, timeout=600))
    assert np.array(loaded) == pytest.approx(model(ones).numpy())


@pytest.mark.parametrize(
    "problem",
    [
        nd.Problem(
            nd.Traffic(2).with_parameters(max_density=3), (0, 1), 1,
            lambda x, k: np.where(x < k, np.sin(x), abs(k - 1)), parameters={"k": 0.5},
        ),
        nd.Problem(
            nd.CustomLaw(lambda u, k: k * np.maximum(u, 0) ** 2, parameters={"k": 2}), (0, 1), 1, 1,
            left=nd.Piecewise(["k / 4"], [1, "t"]),
        ),
        nd.Problem(
            nd.ShallowWater(bed=nd.Table([0, 1], [0, 0.1])), (0, 1), 1,
            nd.Piecewise.from_samples([0, 0.4, 1], {"h": [1, 2, 1], "u": [0, -999, 0]}, "linear", -999),
            {"hu": "q"}, "wall", {"k": 1, "q": "k / 10"},
        ),
        nd.Problem(
            nd.Burgers(), (0, 1), 1, nd.Piecewise.from_samples([0, 0.4, 1], [1, -999, 2], missing=-999),
            "k", parameters={"k": 1},
        ),
    ],
)  # fmt: skip
def test_a_problem_survives_as_json_with_its_parameters_alive(problem):
    copy = problem_from(json.loads(json.dumps(problem_config(problem))))
    assert copy.with_parameters(k=0.7).fingerprint() == problem.with_parameters(k=0.7).fingerprint()
    assert copy.with_parameters(k=0.7).fingerprint() != problem.fingerprint()


def test_a_function_that_is_no_formula_cannot_be_saved():
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, lambda x: np.interp(x, [0, 1], [1, 2]), parameters={"a": 1})
    with pytest.raises(nd.ProblemError, match="cannot be saved as a formula"):
        nd.SolverLayer(problem, ["a"], cells=2).get_config()


def test_a_missing_derivative_spoils_only_the_gradient():
    problem = nd.Problem(nd.Advection("where(x < 0.5, 1, v)", parameters={"v": 1}), (0, 1), 1, 1)
    values = tf.Variable([[1.0]], dtype=tf.float64)
    with tf.GradientTape() as tape:
        means = nd.SolverLayer(problem, ["v"], cells=2)(values)
    assert means.numpy().ravel() == pytest.approx([1, 1])
    with pytest.raises(nd.ProblemError, match="no gradient"):
        tape.gradient(means, values)


def test_bad_input():
    for options, message in [
        ({"cells": 3, "t": 2}, "t must be"),
        ({}, "either cells"),
        ({"edges": [0, 9]}, "increasing numbers from -1 to 3"),
        ({"cells": 3, "toll": 1}, "unknown option"),
    ]:
        with pytest.raises(nd.ProblemError, match=message):
            nd.SolverLayer(STEP, ["a"], **options)
    with pytest.raises(nd.ProblemError, match=r"shape \(batch, 1\)"):
        nd.SolverLayer(STEP, ["a"], cells=3)(np.ones((1, 2)))
    with pytest.raises(nd.ProblemError, match="cannot solve with"):
        nd.SolverLayer(STEP, ["c"], cells=3)([[7.0]])


@pytest.mark.parametrize("options", [{"optimizer": "adam", "tol": 1e-2}, {"method": "schwarz"}], ids=str)
def test_other_trainers_give_gradients_too(options):
    """The solution is a x / (1 + a t)."""
    ramp = nd.Problem(nd.Burgers(), (0, 1), 1, "a * x", parameters={"a": 2})
    values = tf.Variable([[0.5]], dtype=tf.float64)
    with tf.GradientTape() as tape:
        mean = nd.SolverLayer(ramp, ["a"], cells=1, **options)(values)
    assert mean.numpy().item() == pytest.approx(1 / 6, rel=1e-2)
    assert tape.gradient(mean, values).numpy().item() == pytest.approx(2 / 9, rel=1e-2)


@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-10), ("float32", 1e-7), ("mixed_float16", 1e-3)])
def test_it_keeps_its_precision_in_a_mixed_precision_model(dtype, error):
    class Mixed(keras.Model):
        def __init__(self):
            super().__init__(dtype="mixed_float16")
            self.solver = nd.SolverLayer(STEP, ["a", "c"], t=0.8, edges=EDGES, tol=1e-10, dtype=dtype)

        def call(self, values):
            return self.solver(values)

    model, values = Mixed(), np.array([[1.75, 0.25]])
    for found in model(values).numpy(), model.predict(values, verbose=0):
        assert found == pytest.approx(exact(values).numpy(), abs=error)


def test_workers_are_neither_saved_nor_loaded():
    config = nd.SolverLayer(STEP, ["a"], cells=2, method="schwarz", workers=2).get_config()
    assert "workers" not in config
    assert "workers" not in nd.SolverLayer.from_config(config | {"workers": 2})._solve.keywords


def test_eulers_number_is_saved_apart_from_a_parameter_of_its_name():
    problem = nd.Problem(
        nd.Burgers(), (0, 1), 1, lambda x, E: E + np.exp(0 * x + 1) * (1 + x), parameters={"E": 5, "e": 7}
    )
    (segment,) = problem_from(json.loads(json.dumps(problem_config(problem)))).segments
    assert segment.sample(2)[1][:, 0] == pytest.approx([5 + np.e, 5 + 2 * np.e])
