"""Damped normal equations in which only neighbouring networks are coupled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.jacobian import Jacobian

_FLOOR = 1e-3  # Of the mean diagonal: damps the weights that no residual sees.
_TINY = 1e8  # In smallest numbers: keeps a block of zeros positive definite.
_WEIGHTS = -1

# What a network shows to others: its block, and either _WEIGHTS or a term that has fewer rows than those.
# Two subdomains meet only in the few rows of the front between them, so their coupling is of low rank.
Port = tuple[int, int]


@dataclass(frozen=True, eq=False)
class _Row:
    """One block row of the factor. `coupled` has a range of columns for each port of a later network."""

    lower: Array
    coupled: Array
    columns: dict[Port, slice]


class BlockCholesky:
    """A Cholesky factor, from a sweep from left to right whose cost is linear in the number of blocks.

    Raises LinAlgError if the damping is too weak.
    """

    def __init__(self, jacobian: Jacobian, damping: float) -> None:
        self.jacobian = jacobian
        self._rows: dict[int, _Row] = {}
        self._bases: dict[int, dict[Port, Array | None]] = {block: {} for block in jacobian.parts}
        # What the sweep so far takes off the normal equations, between pairs of ports.
        self._taken: dict[Port, dict[Port, Array]] = {}
        for block in sorted(jacobian.parts, key=self._turn):
            self._eliminate(block, damping)

    def _turn(self, block: int) -> tuple[int, bool]:
        """The order of elimination. A front follows both its subdomains, to couple to no later weights."""
        if block % 2:
            return block, False
        terms = self.jacobian.parts[block]
        return max(other | 1 for term in terms for other in self.jacobian.blocks_of[term]), True

    def solve(self, right_side: Mapping[int, Array]) -> dict[int, Array]:
        values: dict[int, Array] = {}
        at_ports: dict[Port, Array] = {}
        for block, row in self._rows.items():
            side = right_side[block]
            for port, basis in self._bases[block].items():
                side = side - (at_ports[port] if basis is None else at_ports[port] @ basis)
            values[block] = dtrsv(row.lower, side, lower=True)
            passed = values[block] @ row.coupled
            for port, columns in row.columns.items():
                at_ports[port] = at_ports.get(port, 0) + passed[columns]
        for block, row in reversed(self._rows.items()):
            if row.columns:
                values[block] -= row.coupled @ np.concatenate([at_ports[port] for port in row.columns])
            values[block] = dtrsv(row.lower, values[block], lower=True, trans=1)
            for port, basis in self._bases[block].items():
                at_ports[port] = values[block] if basis is None else basis @ values[block]
        return values

    def _eliminate(self, block: int, damping: float) -> None:
        gram, couplings = self.jacobian.diagonal_block(block), self._couplings(block)
        diagonal = gram.reshape(-1)[:: len(gram) + 1]
        floor = _FLOOR * diagonal.sum() / len(gram)
        diagonal += damping * (diagonal + floor) + _TINY * np.finfo(gram.dtype).tiny
        for port, basis in self._bases[block].items():
            for other, taken in self._taken.pop(port).items():
                if other[0] in self._rows:
                    continue
                taken = taken if basis is None else basis.T @ taken
                if other[0] != block:
                    couplings[other] = couplings.get(other, 0) - taken
                elif (second := self._bases[block][other]) is None:
                    gram -= taken
                else:
                    dgemm(-1.0, second.T, taken.T, 1.0, gram.T, overwrite_c=True)
        lower, failed = dpotrf(gram.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("The damped normal equations are not positive definite.")
        columns, start = {}, 0
        for port, coupling in couplings.items():
            columns[port] = slice(start, start := start + coupling.shape[1])
        coupled = np.concatenate([gram[:, :0], *couplings.values()], axis=1)
        if couplings:
            coupled = dtrsm(1.0, lower, coupled.T, side=1, lower=True, trans_a=1, overwrite_b=True).T
        self._rows[block], squared = _Row(lower, coupled, columns), coupled.T @ coupled
        for port, rows in columns.items():
            earlier = self._taken.setdefault(port, {})
            for other, others in columns.items():
                earlier[other] = earlier.get(other, 0) + squared[rows, others]

    def _couplings(self, block: int) -> dict[Port, Array]:
        """The normal equations between this network's weights and the ports of those that follow it."""
        jacobian = self.jacobian
        couplings: dict[Port, Array] = {}
        for term, part in jacobian.parts[block].items():
            for other in jacobian.blocks_of[term]:
                if other == block or other in self._rows:
                    continue
                theirs = jacobian.parts[other][term].whole()
                if len(theirs) < theirs.shape[1]:
                    self._bases[other][other, term], couplings[other, term] = theirs, part.whole().T
                else:
                    port = other, _WEIGHTS
                    self._bases[other][port] = None
                    couplings[port] = couplings.get(port, 0) + part.transposed_times(theirs)
        return couplings
