"""Integrals of functions with jumps."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Mesh:
    """Gauss points on equal cells that are cut again around the fronts."""

    cells: Array
    cuts: Array

    @classmethod
    def around(cls, domain: tuple[float, float], cells: int, fronts: Array) -> "Mesh":
        """Cuts halve towards each front: one misplaced by 1e-9 costs error that even samples would miss."""
        edges, width = np.linspace(*domain, cells + 1, retstep=True)
        distances = width * 0.5 ** np.arange(32)
        near = fronts[:, None] + np.concatenate([-distances, [0], distances])
        return cls(edges, np.union1d(edges, np.clip(near, *domain)))

    @property
    def points(self) -> Array:
        return (self.cuts[:-1, None] + np.diff(self.cuts)[:, None] * (_NODES + 1) / 2).ravel()

    def cell_integrals(self, values: Array) -> Array:
        """The integral over each equal cell, from the values at `points`."""
        parts = values.reshape(-1, len(_NODES)) @ _WEIGHTS * np.diff(self.cuts) / 2
        return np.add.reduceat(parts, np.searchsorted(self.cuts, self.cells[:-1]))

    def integral(self, values: Array) -> float:
        return float(self.cell_integrals(values).sum())
