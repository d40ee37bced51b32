"""Nodes on [0, 1]."""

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
