import numpy as np
import pytest

from ndnn_tf.geometry.features import graded_basis, grid_features
from ndnn_tf.geometry.products import Products

XI, TAU = np.linspace(0, 1, 6), np.linspace(0.1, 0.9, 5)
BRANCHES = graded_basis(4, 0), graded_basis(3, 0)
WEIGHTS = np.random.default_rng(0).normal(size=(12, 2))

FACTORED = {
    "edge": lambda u, _, __: u[-1][:, None],
    "bend": lambda u, _, u_tau: TAU[:, None] * (u[:-2] - XI[:-2, None, None] * u_tau[-1]),
    "stack": lambda *jet: np.reshape(np.stack(jet, axis=2), (-1, 3, 12)),
}
MULTIPLIED_OUT = {
    "two moments": lambda u, _, __: u[:, 0] - u[:, 1],
    "stack before tau": lambda *jet: np.stack(jet, axis=1),
    "spread along a new axis": lambda u, _, __: u[0][:, None] * np.arange(4.0)[:, None],
    "rows of points": lambda u, _, __: u.reshape(-1, 12)[1:],
    "each feature scaled": lambda u, _, __: u * np.arange(12.0),
    "nonlinear": lambda u, u_xi, _: u * u_xi + 1,
}


@pytest.mark.parametrize("name", [*FACTORED, *MULTIPLIED_OUT])
def test_products_act_as_the_array_that_they_stand_for(name):
    (space, slope), (time, rate) = BRANCHES[0].jet(XI[:, None]), BRANCHES[1].jet(TAU[:, None])
    pairs = (space, time), (slope, time), (space, rate)
    whole = [np.einsum("xi,tj->xtij", *pair).reshape(6, 5, 12) for pair in pairs]
    operation = (FACTORED | MULTIPLIED_OUT)[name]
    found, wanted = operation(*grid_features(BRANCHES, XI, TAU)), operation(*whole)
    assert isinstance(found, Products) == (name in FACTORED)
    np.testing.assert_allclose(np.asarray(found), wanted, atol=1e-12)
    np.testing.assert_allclose(found @ WEIGHTS, wanted @ WEIGHTS, atol=1e-12)
