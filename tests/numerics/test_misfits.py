import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

from ndnn_tf.numerics.misfits import misfits
from ndnn_tf.numerics.quadrature import spacings


@pytest.mark.parametrize("overhang", [0, 0.01])
def test_misfits_are_those_of_least_squares(overhang):
    random = np.random.default_rng(0)
    nodes, shares = np.linspace(-overhang, 1, 40), random.uniform(0.5, 1, 40)
    values, roots = np.column_stack([np.exp(3 * nodes), np.sin(9 * nodes)]), np.sqrt(shares)[:, None]
    squares = [np.linalg.lstsq(roots * chebvander(2 * nodes - 1, k), roots * values)[1] for k in range(12)]
    assert misfits(nodes, shares, values, 12) == pytest.approx(np.sqrt(squares).max(axis=1))


def test_spacings_are_central_differences():
    values = np.random.default_rng(0).normal(size=(7, 2))
    assert spacings(values) == pytest.approx(np.gradient(values, axis=0))
