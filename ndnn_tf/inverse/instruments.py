"""What can be measured of a solution: its conserved variables, its primitive ones, or their fluxes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.derivatives.variation import Variation, vary
from ndnn_tf.inverse.neighbours import Neighbour
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution

CONSERVED, PRIMITIVE, FLUX = range(3)
_SLACK = 1e-3  # Of a state's scale: a network's error may take it so far past the edge of the law's range.


def measurable(law: Law) -> tuple[str, ...]:
    """The names of each of the three kinds in turn."""
    fluxes = ["flux"] if law.size == 1 else [f"flux_{name}" for name in law.variables]
    return (*law.variables, *law.primitives, *fluxes)


class Instruments:
    """The last axis of each result holds the value, and then its derivative by each of `names`."""

    def __init__(
        self, problem: Problem, solution: Solution, names: Sequence[str], neighbours: Sequence[Neighbour] = ()
    ) -> None:
        self.problem, self.solution, self.names = problem, solution, names
        self.derivatives: Sequence[Any] = neighbours or [solution.derivative(name) for name in names]

    def at_points(self, x: Array, t: Array, kind: int) -> Array:
        """(points, m, 1 + parameters)."""
        primitive = kind == PRIMITIVE
        parts = [self.solution(x, t, primitive), *(d.values(x, t, primitive) for d in self.derivatives)]
        values = np.nan_to_num(np.stack(parts, axis=-1).reshape(len(x), -1, len(parts)))
        return self._fluxes(values, x, t) if kind == FLUX else values

    def beside(self, number: int, front: int, tau: Array, kind: int) -> Array:
        """On both sides of a front of this stage, moving with it: (2, len(tau), m, 1 + parameters)."""
        stage, primitive = self.solution.tracked[number], kind == PRIMITIVE
        states = self.solution.convert(np.stack(stage.sides(front, tau)), primitive)
        changes = [d.sides(number, front, tau, primitive) for d in self.derivatives]
        values = np.nan_to_num(np.stack([states, *changes], axis=-1))
        if kind != FLUX:
            return values
        x, start = stage.position(front, tau), self.problem.domain[0]
        x = x if stage.period is None else start + (x - start) % stage.period
        return self._fluxes(values, x, stage.start + stage.clock.elapsed(tau))

    @cached_property
    def _variations(self) -> list[Variation]:
        return [vary(self.problem, name) for name in self.names]

    def _fluxes(self, values: Array, x: Array, t: Array) -> Array:
        """The state moves along with the law, so that one at a corner of the flux stays there."""
        slack = _SLACK * self.solution.stages[0].scales.state[0]

        def flux(problem: Problem) -> Array:
            steps = [problem.parameters[name] - self.problem.parameters[name] for name in self.names]
            return problem.law.tolerating(slack).at(x, t).flux(values @ np.array([1, *steps]))

        return np.stack(
            [flux(self.problem), *(variation.of(flux) for variation in self._variations)], axis=-1
        )
