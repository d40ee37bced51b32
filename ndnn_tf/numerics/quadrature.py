"""Quadrature nodes on [0, 1], and differentiation of sampled values."""

from functools import cache

import numpy as np

from ndnn_tf.numerics.arrays import Array


@cache
def gauss_nodes(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def clustered_nodes(count: int) -> Array:
    """Chebyshev nodes on [0, 1], ends included."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def spacings(values: Array) -> Array:
    """`np.gradient` along the first axis, at a tenth of its cost."""
    steps = values[1:] - values[:-1]
    return np.concatenate([steps[:1], (values[2:] - values[:-2]) / 2, steps[-1:]])


def differentiation_matrix(count: int) -> Array:
    """The matrix that maps values at `clustered_nodes(count)` to the derivative at those nodes."""
    chebyshev, nodes = np.polynomial.chebyshev, 2 * clustered_nodes(count) - 1
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return np.asarray(2 * chebyshev.chebvander(nodes, count - 2) @ chebyshev.chebder(to_series))
