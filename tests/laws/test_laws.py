import json
import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import (
    Advection,
    BuckleyLeverett,
    Burgers,
    CustomLaw,
    Euler,
    ShallowWater,
    Traffic,
    conversion_from,
)

LAWS = [
    Burgers(source="-u * x + t"),
    Advection(0.1),
    Traffic(30, 0.2),
    BuckleyLeverett(),
    ShallowWater(bed="0.1 * sin(x)", manning=0.03),
    Euler(5 / 3),
    CustomLaw(lambda a, b: (b, np.maximum(a, 0.1) ** 1.4 + 0.01 * np.sqrt(2) * abs(b / a)), ["a", "b"]),
    CustomLaw("where(u < 1, u^2, 2 * u - 1) + erfc(u) + 0.1^u", source=0.1),
]
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)


def random_states(law, shape):
    return law.to_conserved(np.random.default_rng(0).uniform(0.5, 2, (*shape, law.size)))


def central_difference(function, states):
    steps = 1e-6 * np.eye(states.shape[-1])
    return np.stack([(function(states + step) - function(states - step)) / 2e-6 for step in steps], axis=-1)


@each_law
@pytest.mark.parametrize("shape", [(), (0,), (4, 3)])
def test_derivatives_and_eigensystem(law, shape):
    states = random_states(law, shape)
    assert_allclose(law.jacobian(states), central_difference(law.flux, states), rtol=1e-6, atol=1e-6)
    assert_allclose(law.hessian(states), central_difference(law.jacobian, states), rtol=1e-6, atol=1e-6)
    speeds, left, right = law.eigensystem(states)
    assert_allclose(speeds, law.speeds(states), atol=1e-14)
    assert (np.diff(speeds) > 0).all()
    assert_allclose(left @ right - np.eye(law.size), 0, atol=1e-13)
    assert_allclose(right @ (speeds[..., None] * left), law.jacobian(states), atol=1e-12)


@each_law
def test_tensor_forms_match_numpy_and_differentiate(law):
    from ndnn_tf.backend import tf

    def evaluate(states, x):
        with tf.GradientTape() as tape:
            tape.watch(states)
            jacobian = law.tensor_jacobian(states)
        return (
            law.tensor_flux(states),
            jacobian,
            law.tensor_source(states, x, 2 * x),
            tape.gradient(jacobian, states),
        )

    signature = tf.TensorSpec((None, law.size), tf.float64), tf.TensorSpec((None,), tf.float64)
    traced = tf.function(evaluate, autograph=False).get_concrete_function(*signature)
    states, x = random_states(law, (5,)), np.linspace(0, 1, 5)
    expected = (
        law.flux(states),
        law.jacobian(states),
        law.source(states, x, 2 * x),
        law.hessian(states).sum((1, 2)),
    )
    for result, truth in zip(traced(tf.constant(states), tf.constant(x)), expected, strict=True):
        assert_allclose(result, truth, rtol=1e-13, atol=1e-13)


@each_law
def test_a_law_is_a_value(law):
    states = random_states(law, (3,))
    flux = law.flux(states)
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law and hash(copy) == hash(law) and LAWS.count(copy) == 1
    assert_array_equal(copy.flux(states), flux)
    with pytest.raises(AttributeError, match="immutable"):
        law.size = 7
    description = json.loads(json.dumps(law.describe()))
    assert_array_equal(conversion_from(description)(states), law.to_primitive(states))
    assert_allclose(law.to_conserved(law.to_primitive(states)), states)


def test_description_is_the_same_in_another_process_which_loads_no_tensorflow():
    flux = "lambda a, b: (np.maximum(a, b) + abs(b) / 3, np.where((a > 0) & (b > 0), a, b))"
    code = f"CustomLaw({flux}, ['a', 'b'])"
    script = (
        f"import sys, numpy as np; from ndnn_tf.laws import *; import ndnn_tf.riemann.jumps; law = {code};"
        "print(law.describe()); assert 'tensorflow' not in sys.modules"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    output = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert output.strip() == str(eval(code).describe())


def test_constants_keep_every_bit():
    third = 1 / 3
    assert CustomLaw(lambda u: third * u).flux([1.0])[0] == third
    assert Advection(third) != Advection(np.nextafter(third, 1))


def test_closed_forms():
    assert_allclose(Traffic(30, 0.2).flux([0.05]), [30 * 0.05 * 0.75])
    assert_allclose(BuckleyLeverett(2).flux([0.5]), [1 / 3])
    assert_allclose(Euler().flux(Euler().to_conserved([2, 3, 4])), [6, 22, 69])
    river = ShallowWater(10, bed=lambda x: x**2, manning=0.1, source=["t", "1"])
    assert_allclose(river.source([8, -16], 3, 5), [5, 1 - 10 * 8 * 6 + 10 * 0.01 * 4 / 2])
    assert not ShallowWater(bed=3).has_source and not Burgers(source="0").has_source


def test_dry_states_are_at_rest_and_finite():
    from ndnn_tf.backend import tf

    law, states, x = LAWS[4], np.array([[0, 0], [-1e-3, 1.0], [1e-200, 0]]), np.ones(3)
    for values in law.flux(states), law.jacobian(states), law.speeds(states), law.source(states, x, x):
        assert not values.any()
    assert np.isfinite(law.eigensystem(states)[1]).all()
    assert law.admissible(states).tolist() == [True, False, True]
    tensor = tf.constant(states)
    with tf.GradientTape() as tape:
        tape.watch(tensor)
        values = [
            law.tensor_jacobian(tensor),
            law.tensor_source(tensor, x, x),
        ]
    assert all(np.isfinite(value).all() for value in [*values, tape.gradient(values, tensor)])


def test_functions_in_any_library_give_the_same_law():
    from ndnn_tf.backend import keras, tf

    def flux(library):
        return lambda a, b: library.stack(
            [library.where(a > 0, b**2, 0.1 * b), library.maximum(library.sin(a), 0.3)]
        )

    states = np.random.default_rng(0).normal(size=(20, 2))
    for library in np, tf, keras.ops:
        assert_allclose(CustomLaw(flux(library), ["a", "b"]).flux(states).T, flux(np)(*states.T), rtol=1e-15)
    with pytest.raises(ProblemError, match="Cumsum is not supported"):
        CustomLaw(lambda u: tf.cumsum(u))


@pytest.mark.parametrize(
    ("law", "good", "bad", "cause"),
    [
        (Euler(), [1, 0, 1], [-1, 0, 1], "density is -1"),
        (Euler(), [1, 0, 1], [1, 2, 1], "pressure is -0.4"),
        (ShallowWater(), [0, 0], [-1, 0], "depth is negative"),
        (Burgers(), [1], [np.nan], "finite"),
        (CustomLaw("log(u)"), [1], [-1], "not finite"),
        (CustomLaw(["b", "a^2"], ["a", "b"]), [1, 0], [-1, 0], "complex"),
        (CustomLaw(["b", "a^2"], ["a", "b"]), [1, 0], [0, 0], "not distinct"),
    ],
)
def test_inadmissible_states_are_named(law, good, bad, cause):
    assert law.admissible([good, bad]).tolist() == [True, False]
    with pytest.raises(ProblemError, match=f"in row 1.*{cause}"):
        law.require_admissible([good, bad], lambda index: f"in row {index}")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Euler(1), "gamma must be greater than 1"),
        (lambda: Advection("fast"), "speed must be a finite number"),
        (lambda: ShallowWater(manning=-1), "manning"),
        (lambda: ShallowWater(source="h"), "needs 2"),
        (lambda: Burgers(source=lambda u: u), r"source\(u, x, t\)"),
        (lambda: CustomLaw("u * y"), "In the flux"),
        (lambda: CustomLaw(lambda u: u if u > 0 else 0), "in a condition"),
        (lambda: CustomLaw(lambda u: math.exp(u)), "math module"),
        (lambda: CustomLaw("x", ["x"]), "coordinate"),
        (lambda: CustomLaw("u", parameters={"u": 1}), "twice"),
        (lambda: CustomLaw("u", mirror=[2]), "mirror"),
        (lambda: Burgers().flux(np.ones(3)), "last axis of size 1"),
    ],
)
def test_bad_definitions_are_refused(build, message):
    with pytest.raises(ProblemError, match=message):
        build()


def test_a_bed_may_have_corners():
    law = ShallowWater(g=1, bed="where(8 < x < 12, 0.2 - 0.05 * (x - 10)^2, 0)")
    assert_allclose(law.source([1, 0], np.array([7, 9]), 0), [[0, 0], [0, -0.1]])
