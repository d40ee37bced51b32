"""A network that was trained over one clock, on a later clock that runs within it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.features import Basis, Network, line_jet
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

_SAMPLE_STARTS = (0.1, 0.3, 0.5, 0.7)
_SPARE_NODES = 3  # Beyond a basis's width, so that a misfit shows.


@dataclass(frozen=True)
class Remainder:
    """The later clock spans so much of the first one's τ, from `start` on. Both must run evenly."""

    start: float
    length: float

    @staticmethod
    def of(first: Clock, later: Clock) -> "Remainder":
        return Remainder((later.start - first.start) / first.span, later.span / first.span)

    def patch(self, old: Network) -> Network:
        if old.bases[1].width == 1:
            return old
        modes = _for_values(self, old.bases[1])[0] @ old.modes
        return Network(old.bases, modes.reshape(old.weights.shape))

    def path(self, old: Network) -> Network:
        if old.bases[0].width == 1:
            return old
        return Network(old.bases, _for_mean_speeds(self, old.bases[0]) @ old.weights)


def refit_error(network: Network) -> float:
    """About the most by which a remainder of the network differs from it. Its features are no polynomials."""
    basis = network.bases[-1]
    sizes = np.abs(network.weights).reshape(-1, basis.width, network.weights.shape[1])
    return float((_worst_misfits(basis) @ sizes).sum(axis=0).max())


@lru_cache(maxsize=64)
def _worst_misfits(basis: Basis) -> Array:
    return np.max([_for_values(Remainder(start, 1 - start), basis)[1] for start in _SAMPLE_STARTS], axis=0)


@lru_cache(maxsize=64)
def _for_values(remainder: Remainder, basis: Basis) -> tuple[Array, Array]:
    """The matrix from the old weights to the new, and the misfit that it leaves in each feature."""
    nodes = gauss_nodes(basis.width + _SPARE_NODES)[0]
    old, new = (line_jet(basis, tau)[0] for tau in (remainder.start + remainder.length * nodes, nodes))
    matrix = np.linalg.lstsq(new, old)[0]
    return matrix, np.abs(new @ matrix - old).max(axis=0)


@lru_cache(maxsize=64)
def _for_mean_speeds(remainder: Remainder, basis: Basis) -> Array:
    """By quadrature of the speed, as differences of positions lose digits."""
    nodes, shares = gauss_nodes(basis.width + _SPARE_NODES)
    tau = remainder.start + remainder.length * np.outer(nodes, nodes).reshape(-1, 1)
    mean, change = basis.jet(tau)
    means = shares @ (mean + tau * change).reshape(len(nodes), len(nodes), -1)
    return np.asarray(np.linalg.lstsq(line_jet(basis, nodes)[0], means)[0])
