"""Keras models and changing tables in formulas, against Keras itself and closed forms."""

import json
import pickle

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.backend import keras, tf
from ndnn_tf.capturing.terms import Terms
from ndnn_tf.formulas.activations import ACTIVATIONS
from ndnn_tf.formulas.keras_models import from_keras, to_keras
from ndnn_tf.formulas.smooth import Series
from ndnn_tf.inverse.configs import problem_config, problem_from
from ndnn_tf.laws.form import form_of

Dense = keras.layers.Dense
U = np.linspace(-1, 2, 7)[:, None]


def network(*layers, seed=0):
    model = keras.Sequential([keras.Input((1,), dtype="float64"), *layers])
    random = np.random.default_rng(seed)
    for weight in model.trainable_weights:
        weight.assign(random.uniform(-1, 1, weight.shape))
    return model


def small(seed=0):
    return network(Dense(3, "tanh", dtype="float64"), Dense(1, "softplus", dtype="float64"), seed=seed)


def table(seed=0):
    return nd.Table([-2, 0, 1, 3], np.random.default_rng(seed).uniform(1, 2, 4), smooth=True)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_values_and_derivatives_are_those_of_keras(activation):
    model = network(*(Dense(units, activation, dtype="float64") for units in (3, 2, 1)))
    law, u = nd.CustomLaw(model), tf.constant(U)
    with tf.GradientTape() as outer:
        outer.watch(u)
        with tf.GradientTape(persistent=True) as inner:
            inner.watch(u)
            values = model(u)
        slopes = inner.gradient(values, u)
    bends = outer.gradient(slopes, u, unconnected_gradients="zero")
    # Keras's gelu holds a constant in float32.
    for found, wanted in zip((law.flux, law.jacobian, law.hessian), (values, slopes, bends), strict=True):
        assert found(U).ravel() == pytest.approx(wanted.numpy().ravel(), rel=1e-6, abs=1e-9)
    assert law.tensor_jacobian(u).numpy() == pytest.approx(law.jacobian(U), rel=1e-12)
    by_weights = [part.numpy().ravel() for part in inner.gradient(values, model.trainable_weights)]
    assert from_keras(model).slopes(U[:, 0]).sum(axis=0) == pytest.approx(
        np.concatenate(by_weights), rel=1e-6
    )


def test_a_copy_has_the_same_layers_and_keeps_frozen_ones_fixed():
    layers = keras.layers
    inputs = keras.Input((1,))
    scaled = layers.Normalization(mean=1.0, variance=4.0)(layers.Rescaling(0.5, 1)(inputs))
    hidden = layers.Activation("tanh")(Dense(4, use_bias=False, trainable=False)(scaled))
    model = keras.Model(inputs, keras.Sequential([Dense(1)])(hidden))
    ours = from_keras(model)
    assert len(ours.weights) == 5
    assert to_keras(ours)(U).numpy() == pytest.approx(model(U).numpy(), abs=1e-6)
    assert to_keras(ours.with_weights(np.array([0, 0, 0, 0, 3.0])))(U).numpy() == pytest.approx(3)


def twice():
    inputs, layer = keras.Input((1,)), Dense(1, "tanh", bias_initializer="ones", kernel_initializer="ones")
    return keras.Model(inputs, layer(layer(inputs)))


def with_a_shortcut():
    inputs = keras.Input((1,))
    return keras.Model(inputs, inputs + Dense(1)(inputs))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            lambda: network(Dense(2, "relu", name="hidden"), Dense(1)),
            "'hidden' has the activation relu.*tanh",
        ),
        (lambda: network(Dense(2), keras.layers.Dropout(0.1), Dense(1)), "is a Dropout"),
        (lambda: network(Dense(2)), "2 outputs"),
        (lambda: keras.Sequential([keras.Input((2,)), Dense(1)]), "takes 2 inputs"),
        (lambda: keras.Sequential([Dense(1)]), r"no weights yet.*keras.Input\(\(1,\)\)"),
        (with_a_shortcut, "is a Add"),
        (twice, "does not just apply its layers in turn"),
    ],
)
def test_other_models_are_refused_by_name(model, message):
    with pytest.raises(nd.ProblemError, match=f"Parameter v: .*{message}"):
        nd.CustomLaw("v(u)", parameters={"v": model()})


def test_a_model_inside_a_function_must_be_named():
    model = small()
    with pytest.raises(nd.ProblemError, match="name it among the law's parameters"):
        nd.CustomLaw(lambda u: u * model(u))
    law = nd.CustomLaw(lambda u, v: u * v(u), parameters={"v": model})
    assert law.flux(U) == pytest.approx(U * model(U).numpy())


@pytest.mark.parametrize("make", [small, table])
def test_new_weights_leave_every_kernel_the_same(make):
    def kernels(seed):
        law = nd.CustomLaw("u*v(u) + v(u/2)*v(x)", source="v(u)*v(t)", parameters={"v": make(seed)})
        weir = nd.Problem(
            nd.ShallowWater(), (0, 1), 1, (1, 0), right={"hu": "v(h)"}, parameters={"v": make(seed)}
        )
        return form_of(law), Terms(law.functions.flux, ["u"]).compiled.code, weir.all_nodes[0].form

    assert kernels(1) == kernels(2) == kernels(3)


@pytest.mark.parametrize("flux", ["u*v(u)/v(0.5)", lambda u, v: u * v(u) / v(0.5)])
@pytest.mark.parametrize("first", [lambda: nd.Table([-1, 2], [1, 1]), small])
def test_another_function_takes_the_place_of_every_call(flux, first):
    first, new = first(), table()
    law = nd.CustomLaw(flux, parameters={"v": first})
    problem = nd.Problem(law, (0, 1), 1, "v(x)", parameters={"v": first}).with_parameters(v=new)
    for copy in (
        problem,
        pickle.loads(pickle.dumps(problem)),
        problem_from(json.loads(json.dumps(problem_config(problem)))),
    ):
        assert copy.law.flux(U) == pytest.approx(U * new(U) / new(0.5))
        assert copy.segments[0].values(np.array([0.3])) == pytest.approx(new(0.3))


def test_a_table_of_zeros_stays_in_the_law():
    law = nd.ShallowWater(g=1, bed="z(x)", parameters={"z": nd.Table([0, 1], [0, 0])})
    assert not law.has_source
    assert law.with_parameters(z=nd.Table([0, 1], [0, 3])).source([2, 0], 0.5, 0) == pytest.approx([0, -6])


def test_a_table_that_was_read_as_numbers_cannot_change():
    law = nd.CustomLaw(lambda u, v: v(u) / v.y.max(), parameters={"v": table()})
    with pytest.raises(nd.ProblemError, match="v cannot change"):
        law.with_parameters(v=table(1))
    with pytest.raises(nd.ProblemError, match="give a Table or a Keras model"):
        law.with_parameters(v=2)


def test_later_training_does_not_reach_a_problem():
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, "a*v(x)", parameters={"a": 1, "v": (model := small())})
    model.set_weights(small(1).get_weights())
    assert problem.with_parameters(a=1).fingerprint() == problem.fingerprint()


def test_a_series_is_constant_beyond_its_interval():
    series = Series.of(0, 1, np.array([1.0, 0, 2]))  # 4 (2 s - 1)² - 1
    points, slope = np.array([-1, 0.25, 0.6, 3]), series.derivative()
    assert series.on_arrays(points, series.numbers) == pytest.approx([3, 0, -0.84, 3])
    assert slope.on_tensors(tf.constant(points), [*series.numbers]).numpy() == pytest.approx([0, -8, 3.2, 0])


def test_a_solution_keeps_its_network(tmp_path):
    model = small()
    law = nd.CustomLaw("u*(1 - u)*v(u)", parameters={"v": model})
    solve(nd.Problem(law, (-1, 1), 1, nd.Piecewise([0], [0.0, 0.6]))).save(path := tmp_path / "road.ndnn")
    solution = nd.load(path)
    assert solution.fronts(1).x.item() == pytest.approx(0.4 * model(np.array([[0.6]])).numpy().item())
    assert solution.tables["v"](U) == pytest.approx(model(U).numpy())


@pytest.mark.long
@pytest.mark.parametrize("make", [small, table])
def test_a_rating_curve_at_a_node_holds(make):
    rating = make()
    problem = nd.Problem(
        nd.ShallowWater(), (0, 1), 0.2, (1, 0), "wall", {"hu": "0.2*q(h)"}, parameters={"q": rating}
    )
    h, hu = solve(problem, capture="always", tol=1e-2)(1, 0.15)
    assert hu == pytest.approx(0.2 * np.asarray(rating(np.array([[h]]))).item(), rel=2e-3)
