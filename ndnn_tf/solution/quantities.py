"""What a plot can show: a conserved or primitive variable, or the water's surface over a bed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ndnn_tf.messages import unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase

SURFACE = "surface"
_INWARD = 1e-6  # The share of the way to its neighbour at which a point on a step reads the bed.


@dataclass(frozen=True)
class Quantity:
    solution: SolutionBase
    name: str
    column: int
    primitive: bool
    over_bed: bool = False

    @staticmethod
    def named(solution: SolutionBase, variable: str | None, primitive: bool) -> Quantity:
        """By default the first variable. A name may settle whether it is primitive."""
        for flag in (primitive, not primitive):
            names = solution.primitives if flag else solution.variables
            if variable is None or variable in names:
                return Quantity(solution, variable or names[0], names.index(variable or names[0]), flag)
        if variable == SURFACE and solution.has_bed:
            return Quantity(solution, SURFACE, 0, False, over_bed=True)
        raise unknown(
            "variable", variable, [*solution.variables, *solution.primitives, *[SURFACE] * solution.has_bed]
        )

    def on_grid(self, x: Array, t: Array) -> Array:
        """(t, x)."""
        values = self.solution(x, t[:, None], self.primitive).reshape(len(t), len(x), -1)[..., self.column]
        return values + self.solution.bed(x) if self.over_bed else values

    def curve(self, t: float) -> tuple[Array, Array]:
        """x and the values along the whole domain, with each jump exactly vertical."""
        x, states = self.solution.view_at(t).outline(t)
        values = self.solution.convert(states, self.primitive)[:, self.column]
        return x, values + bed_under(self.solution, x) if self.over_bed else values


def bed_under(solution: SolutionBase, x: Array) -> Array:
    """The bed at rising x. Where an x comes twice, first the value on its left and then that on its right."""
    steps = np.diff(x, prepend=x[0], append=x[-1])
    inward = np.where(steps[1:] == 0, -steps[:-1], np.where(steps[:-1] == 0, steps[1:], 0))
    return solution.bed(np.clip(x + _INWARD * inward, *solution.domain))
