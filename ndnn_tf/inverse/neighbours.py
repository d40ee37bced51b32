"""Derivatives from the difference of two captured solutions, for a fit that networks cannot solve."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution


@dataclass(frozen=True, eq=False)
class Neighbour:
    """`moved` is the `solution` with one parameter changed by `step`. A fit takes it for a `Derivative`."""

    solution: Solution
    moved: Solution
    step: float

    @property
    def error_estimate(self) -> float:
        """The step is about the root of the solutions' relative error, and so is that of their difference."""
        return float(np.sqrt(self.solution.error_estimate))

    def values(self, x: Array, t: Array, primitive: bool) -> Array:
        return (self.moved(x, t, primitive) - self.solution(x, t, primitive)) / self.step

    def means(self, edges: Array, t: float, primitive: bool) -> Array:
        before, after = (
            each.view_at(t).cell_means(edges, t, partial(each.convert, primitive=primitive))
            for each in (self.solution, self.moved)
        )
        return (after - before) / self.step

    def doubtful(self, x: Array, t: Array) -> Array:
        return np.zeros(len(x), dtype=bool)
