"""Damped normal equations in which only neighbouring networks are coupled."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import blas, lapack

from ndnn_tf.numerics.arrays import Array

Blocks = dict[tuple[int, int], Array]

_FLOOR = 1e-3  # Of the mean diagonal: damps the weights that no residual sees.
_TINY = 1e-300  # Keeps a block of zeros positive definite.


class BlockCholesky:
    """A Cholesky factor, from a sweep from left to right whose cost is linear in the number of blocks.

    `blocks[i, j]` with i <= j holds the upper triangle. Raises LinAlgError if the damping is too weak.
    """

    def __init__(self, blocks: Blocks, damping: float) -> None:
        rows: dict[int, dict[int, Array]] = {}
        for (i, j), block in blocks.items():
            rows.setdefault(i, {})[j] = block
        for i, row in rows.items():
            diagonal = np.diagonal(row[i])
            row[i] = row[i] + np.diag(damping * (diagonal + _FLOOR * diagonal.mean()) + _TINY)
        self.factors: dict[int, tuple[Array, dict[int, Array]]] = {}
        for i in sorted(rows):
            row = rows.pop(i)
            lower, failed = lapack.dpotrf(row.pop(i).T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("The damped normal equations are not positive definite.")
            coupled = {j: blas.dtrsm(1.0, lower, block, lower=True) for j, block in row.items()}
            for j, first in coupled.items():
                for k, second in coupled.items():
                    if j <= k:
                        rows[j][k] = rows[j].get(k, 0) - first.T @ second
            self.factors[i] = lower, coupled

    def solve(self, right_side: Mapping[int, Array]) -> dict[int, Array]:
        values = {i: right_side[i].copy() for i in self.factors}
        for i, (lower, coupled) in self.factors.items():
            values[i] = blas.dtrsv(lower, values[i], lower=True)
            for j, block in coupled.items():
                values[j] -= block.T @ values[i]
        for i, (lower, coupled) in reversed(self.factors.items()):
            for j, block in coupled.items():
                values[i] -= block @ values[j]
            values[i] = blas.dtrsv(lower, values[i], lower=True, trans=1)
        return values
