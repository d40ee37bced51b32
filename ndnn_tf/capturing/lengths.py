"""The lengths of the arrays that hold cells. XLA compiles a step for each, so a solve uses few."""

import math
from collections.abc import Sequence

import numpy as np

from ndnn_tf.capturing.kernel import GHOSTS
from ndnn_tf.capturing.run import REFINEMENTS
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.numerics.arrays import Array

_SHORTEST = 512  # Shorter ones would save next to nothing.
_COMPILING = 2.0  # Seconds for each.


class Lengths:
    """`all` are the `known` ones, and any more that pay for so many coarse `cells` and fine `steps`."""

    def __init__(self, scheme: Scheme, cells: float, steps: float, known: Sequence[int]) -> None:
        self._scheme, self.all = scheme, sorted(known)
        for factor in REFINEMENTS[::-1]:
            own = _length_for(cells * factor)
            next_best = next((n for n in self.all if n >= cells * factor + 2 * GHOSTS), math.inf)
            waste = (
                math.inf
                if next_best == math.inf
                else scheme.seconds_a_step(next_best) - scheme.seconds_a_step(own)
            )
            if waste * steps * factor / REFINEMENTS[-1] > _COMPILING:
                self.all = sorted([*self.all, own])
        self.compiling = _COMPILING * (len(self.all) - len(known))

    def seconds_a_step(self, cells: Array) -> Array:
        """Of all levels, for each step of the finest, with so many coarse `cells`."""
        costs = self._scheme.seconds_a_step(np.array(self.all)) / REFINEMENTS[-1]
        shortest = (np.searchsorted(self.all, cells * k + 2 * GHOSTS) for k in REFINEMENTS)
        return np.asarray(
            sum(k * costs.take(at, mode="clip") for k, at in zip(REFINEMENTS, shortest, strict=True))
        )


def most_cells(cells: float) -> float:
    """How many coarse cells the arrays hold that so many need."""
    return (_length_for(REFINEMENTS[-1] * cells) - 2 * GHOSTS) / REFINEMENTS[-1]


def _length_for(cells: float) -> int:
    """A power of two, or halfway between two."""
    needed = max(cells + 2 * GHOSTS, _SHORTEST)
    step = 2 ** (int(math.log2(needed)) - 1)
    return int(math.ceil(needed / step) * step)
