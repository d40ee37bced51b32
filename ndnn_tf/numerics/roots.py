"""All the roots of functions of one variable that show as a change of sign on a grid."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from ndnn_tf.numerics.arrays import Array

_SAME_ROOT = 2e-12  # Two columns may give one root with this relative difference, from round-off.


def zeros_of(parts: Callable[[Array], Array], grid: Array) -> Array:
    """The sorted roots of all columns of `parts`, which maps (n, 1) to (n, any), over the rising `grid`."""
    signs = np.sign(parts(grid[:, None]))
    nonzero = np.pad(np.abs(signs) > 0, [(1, 1), (0, 0)])
    exact = np.nonzero((signs == 0) & (nonzero[:-2] | nonzero[2:]))[0]
    cells, columns = np.nonzero(signs[:-1] * signs[1:] < 0)

    def part(states: Array, column: Array) -> Array:
        return parts(states[:, None])[np.arange(len(states)), column.astype(int)]

    roots = find_root(part, (grid[cells], grid[cells + 1]), args=(columns,)).x if len(cells) else []
    zeros = np.sort(np.concatenate([grid[exact], roots]))
    return zeros[np.diff(zeros, prepend=-np.inf) > _SAME_ROOT * np.abs(zeros)]
