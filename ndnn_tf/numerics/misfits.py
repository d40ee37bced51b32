"""How well polynomials of each degree fit samples."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lapack

from ndnn_tf.numerics.arrays import Array


def chebyshev_basis(nodes: Array, terms: int) -> Array:
    """The first so many Chebyshev polynomials of [0, 1] at `nodes`, as columns."""
    centred = 2 * nodes - 1
    if np.abs(centred).max() > 1:
        return chebvander(centred, terms - 1)
    return np.asarray(np.cos(np.arccos(centred)[:, None] * np.arange(terms)))  # Far quicker on few nodes.


def misfits(nodes: Array, shares: Array, values: Array, most: int) -> Array:
    """The worst column's root-mean-square misfit, for least-squares fits of 1 to `most` terms."""
    matrix = np.concatenate([chebyshev_basis(nodes, most), values], axis=1) * np.sqrt(shares)[:, None]
    # Row k of the triangular factor holds what the k-th orthogonal polynomial explains.
    parts = np.triu(lapack.dgeqrf(matrix)[0][: matrix.shape[1], most:], -most)
    return np.asarray(np.sqrt(np.cumsum(parts[:0:-1] ** 2, axis=0)[::-1][:most].max(axis=1)))
