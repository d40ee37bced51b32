"""A problem together with the thresholds that follow from the accuracy asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales, measure_scales
from ndnn_tf.riemann.jumps import Wave, solve_riemann

RiemannSolver = Callable[[Law, Array, Array], list[Wave]]
Place = TypeVar("Place", float, Array)


@dataclass(frozen=True, eq=False)
class Setting:
    """What every stage of one solve shares. Thresholds on states are in scaled units.

    `thrift` falls below 1 when the waves left out so far have used up too much of the tolerance.
    """

    problem: Problem
    tol: float
    riemann: RiemannSolver = solve_riemann
    thrift: float = 1.0

    @cached_property
    def scales(self) -> Scales:
        return measure_scales(self.problem, self.tol)

    def with_thrift(self, thrift: float) -> "Setting":
        """A copy that keeps the scales, as measuring them samples all of the problem's data."""
        copy = replace(self, thrift=thrift)
        vars(copy)["scales"] = self.scales
        return copy

    @property
    def law(self) -> Law:
        return self.problem.law

    @property
    def _fine(self) -> float:
        # However loose the tolerance, the geometry stays good enough for a picture.
        return min(self.tol, 1e-2)

    @property
    def fit_error(self) -> float:
        """The mean error allowed in fitting a stage's initial state."""
        return max(0.005 * self._fine, 1e-13)

    @property
    def weakest_wave(self) -> float:
        """Weaker waves are within the networks' own noise, and get no front."""
        return max((0.005 if self.law.size == 1 else 0.02) * min(self.tol, 0.1), 1e-12)

    @property
    def spare_error(self) -> float:
        """The L1 error worth accepting to save a front. Without it, collisions breed them without end."""
        return 0.01 * self.thrift * self.tol if self.law.size > 1 else 0.0

    def spare_wave(self, t: float) -> float:
        """A wave this weak may be left to ride on another front. The later, the less far it can stray."""
        astray = np.clip(self.scales.travel(self.problem.t_end - t) / 4, 0.03, 1)
        return max(6 * self.spare_error / float(astray), self.weakest_wave)

    @property
    def narrowest(self) -> float:
        """Fronts that are closer than this distance have met."""
        resolution = 1e-14 * max(abs(end) for end in self.problem.domain)
        return max(0.01 * self._fine * self.scales.length, resolution)

    @property
    def slowest(self) -> float:
        """A wave at a boundary that is slower than this speed stands still."""
        return float(0.01 * np.sqrt(self._fine) * self.scales.speed)

    def wrapped(self, x: Place) -> Place:
        """The place in the domain, for an x that has run round a periodic one."""
        start = self.problem.domain[0]
        return start + (x - start) % self.scales.length if self.problem.periodic else x

    @property
    def digits(self) -> float:
        return float(-np.log10(self._fine))
