import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

import ndnn_tf as nd
from ndnn_tf.laws.form import form_of
from ndnn_tf.training import traced


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (nd.Traffic(), {"max_speed": 100, "max_density": 150}),
        (nd.Advection(), {"speed": 0.3}),
        (nd.BuckleyLeverett(), {"viscosity_ratio": 2}),
        (nd.Euler(), {"gamma": 5 / 3}),
        (nd.ShallowWater(bed="a*exp(-x^2)", manning=0.03, parameters={"a": 0.2}), {"g": 1.6, "a": 0.7}),
        (nd.CustomLaw("where(x < s, 1, c)*u^n", parameters={"s": 1, "c": 2, "n": 1.7}), {"s": 3, "n": 2.4}),
    ],
    ids=lambda law: getattr(law, "name", ""),
)
def test_one_form_serves_other_values(law, values):
    from ndnn_tf.backend import tf

    other = law.with_parameters(**values)
    assert form_of(other) == form_of(law)
    stand_in = form_of(law).with_inputs(tf.unstack(tf.constant(form_of(other).numbers, tf.float64)))
    states, x = other.to_conserved(np.random.default_rng(0).uniform(1, 2, (9, law.size))), np.arange(9) / 2.1
    place = [tf.constant(x)] * 3
    assert_allclose(stand_in.tensor_flux(tf.constant(states), *place), other.at(x).flux(states))
    assert_allclose(stand_in.tensor_jacobian(tf.constant(states), *place), other.at(x).jacobian(states))
    if law.forced:
        assert_allclose(stand_in.tensor_forcing(tf.constant(states), *place), other.forcing(states, x, x))


def test_a_new_value_costs_no_trace_and_takes_effect():
    """Ritter's wet edge moves at 2 sqrt(g h), and its kernel reads g itself."""
    dam = nd.Problem(nd.ShallowWater(), (-10, 10), 1, nd.Piecewise([0], [(1, 0), (0, 0)]))

    def traces():
        return traced._graph.cache_info().misses

    solve(dam, tol=1e-4)
    before = traces()
    fronts = solve(dam.with_parameters(g=4), tol=1e-4).fronts(1)
    assert traces() == before
    assert_allclose(fronts.x.iloc[[0, -1]], [-2, 4], atol=1e-3)
