import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

from ndnn_tf.numerics.misfits import misfits, pinned_fits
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


def test_pinned_fits_keep_their_ends_and_ignore_ripples():
    nodes = np.linspace(0, 1, 2001)
    values = (nodes**3 + 0.01 * np.sin(80 * np.pi * nodes))[:, None]
    fits, fit = pinned_fits(nodes, values, 8)
    errors = np.abs(fits - values).mean(axis=(1, 2))
    assert fit(3, np.array([0, 1]))[:, 0] == pytest.approx([0, 1], abs=1e-8)
    assert errors[3:] == pytest.approx(0.01 * 2 / np.pi, rel=0.02)
    assert errors[2] == pytest.approx(np.abs(fit(3, nodes) - values).mean(), rel=1e-3)
