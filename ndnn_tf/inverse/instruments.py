"""What can be measured of a solution: its conserved and primitive variables, fluxes and other quantities."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ndnn_tf.derivatives.directions import read_directions
from ndnn_tf.derivatives.variation import Variation, vary
from ndnn_tf.geometry.fronts import JUMPS
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.laws import Law
from ndnn_tf.laws.observables import Observables
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution

CONSERVED, PRIMITIVE, FLUX = range(3)  # Each further quantity of a law is a kind of its own.
_BESIDE = 1e-7  # Of the domain: where a captured jump's two sides are read.
_SLACK = 1e-3  # Of a state's scale: a network's error may take it so far past the edge of the law's range.


def measurable(law: Law) -> tuple[str, ...]:
    """The names of each kind in turn, as many of each as there are variables: a quantity's is repeated."""
    fluxes = ["flux"] if law.size == 1 else [f"flux_{name}" for name in law.variables]
    names = (*law.variables, *law.primitives, *fluxes)
    return (*names, *(name for name in law.quantities if name not in names for _ in law.variables))


def measured(law: Law, kind: int, states: Array, x: Array, t: Array | float) -> Array:
    """The flux of these states, or a further quantity in each of their columns."""
    if kind == FLUX:
        return law.at(x, t).flux(states)
    values = Observables.of(law).quantity(measurable(law)[kind * law.size], states, x, t)
    return np.repeat(values[..., None], law.size, axis=-1)


class Instruments:
    """The last axis of each result holds the value, and then its derivative in each of the `directions`.

    The `solution` is the `whole` one with any links end to end, and places are on that line.
    """

    def __init__(self, problem: Problem, solution: Solution, wrt: Sequence[Any]) -> None:
        self.problem, self.whole, self.solution = problem, solution, solution.end_to_end
        self.directions = read_directions(problem, wrt)
        self.derivatives = [self.solution.derivative(each.name) for each in self.directions]

    def at_points(self, x: Array, t: Array, kind: int) -> Array:
        """What is measured at these points, (points, m, 1 + parameters)."""
        primitive = kind == PRIMITIVE
        parts = [self.solution(x, t, primitive), *(d.values(x, t, primitive) for d in self.derivatives)]
        values = np.nan_to_num(np.stack(parts, axis=-1).reshape(len(x), -1, len(parts)))
        return self._measured(kind, values, x, t) if kind >= FLUX else values

    def beside(self, number: int, front: int, tau: Array, kind: int) -> Array:
        """What is measured on both sides of a tracked front as it moves: (2, len(tau), m, 1 + parameters)."""
        stage, primitive = self.solution.tracked[number], kind == PRIMITIVE
        states = self.solution.convert(np.stack(stage.sides(front, tau)), primitive)
        changes = [d.sides(number, front, tau, primitive) for d in self.derivatives]
        values = np.nan_to_num(np.stack([states, *changes], axis=-1))
        if kind < FLUX:
            return values
        x, start = stage.position(front, tau), self.problem.domain[0]
        x = x if stage.period is None else start + (x - start) % stage.period
        return self._measured(kind, values, x, stage.start + stage.clock.elapsed(tau))

    @cached_property
    def captured_jumps(self) -> list[Array]:
        """The path of each jump that cells show, as rows (x, t) between which it is straight."""
        stages = (stage for stage in self.solution.stages if isinstance(stage, CapturedStage))
        return [path for stage in stages for kind, path in stage.front_lines(0) if kind in JUMPS]

    def along(self, x: Array, t: Array, kind: int) -> tuple[Array, Array]:
        """As `beside`, for the captured jump through these points, and its shifts (points, parameters)."""
        domain = self.solution.domain
        gap, shifts = (
            _BESIDE * np.ptp(domain),
            np.reshape([d.shifts_along(x, t) for d in self.derivatives], (-1, len(x))).T,
        )
        places = (x + gap * np.array([-1, 1, -2, 2])[:, None]).clip(*domain)
        values = self.at_points(places.ravel(), np.tile(t, 4), kind)
        near, far = values.reshape(2, 2, len(x), *values.shape[1:])
        slopes = (far - near)[..., :1] / (gap * np.array([-1, 1])[:, None, None, None])
        near[..., 1:] += slopes * np.nan_to_num(shifts)[:, None]
        return near, shifts

    @cached_property
    def _variations(self) -> list[Variation]:
        return [vary(self.problem, direction) for direction in self.directions]

    def _measured(self, kind: int, values: Array, x: Array, t: Array) -> Array:
        """State and law change together, so a state on a corner of the flux stays on it."""
        slack = _SLACK * self.solution.stages[0].scales.state[0]

        def value(column: int, problem: Problem, amount: float) -> Array:
            return measured(
                problem.law.tolerating(slack), kind, values[..., 0] + amount * values[..., column], x, t
            )

        slopes = (each.along(partial(value, k + 1)) for k, each in enumerate(self._variations))
        return np.stack([value(0, self.problem, 0.0), *slopes], axis=-1)
