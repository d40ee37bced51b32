"""How well polynomials of each degree fit samples."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lapack

from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.quadrature import spacings

_PINNED = 1e4  # A sample of this weight is met to 1e-8 of the others' misfit.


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


def pinned_fits(
    nodes: Array, values: Array, most: int, weights: Array | float = 1.0, pins: Array | bool = True
) -> tuple[Array, Callable[[int, Array], Array]]:
    """Least-squares fits of 1 to `most` terms at nodes from 0 to 1, which keep the ends that have `pins`.

    Returns them at the nodes, (most, nodes, columns), and the fit of so many terms at other nodes.
    """
    roots = np.sqrt(np.maximum(np.abs(spacings(nodes)) * weights**2, ROUND_OFF))[:, None]
    roots[[0, -1], 0] = np.where(pins, _PINNED, roots[[0, -1], 0])
    orthogonal, triangle = np.linalg.qr(roots * chebyshev_basis(np.clip(nodes, 0, 1), most))
    parts = orthogonal.T @ (roots * values)

    def fit(terms: int, others: Array) -> Array:
        series = np.linalg.solve(triangle[:terms, :terms], parts[:terms])
        return np.asarray(chebyshev_basis(others, terms) @ series)

    return np.cumsum((orthogonal / roots).T[:, :, None] * parts[:, None], axis=0), fit
