"""What all tracked stages of a pass share: the problem, its scales, and the thresholds for one tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ndnn_tf.geometry.fronts import Front, zone
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales, measure_scales
from ndnn_tf.riemann.jumps import Wave, solve_riemann
from ndnn_tf.waves.places import Place, Places
from ndnn_tf.waves.thresholds import Thresholds

RiemannSolver = Callable[[Law, Array, Array], list[Wave]]

_EDGE_NOISE = 1e-2  # At a singular edge of the law's range, a point that weighs nothing may be this far out.


@dataclass(frozen=True, eq=False)
class Setting:
    """`law` is the `whole_law`, or that at the place which `at` or one of its fellows has chosen.

    Derivatives may need `silent` waves, of no strength: they leave these places, and none is left out later.
    A system `smooths` weak waves away, unless derivatives need their shifts or the networks cannot grow.
    """

    problem: Problem
    scales: Scales
    thresholds: Thresholds
    places: Places
    whole_law: Law
    law: Law
    smooths: bool
    silent: tuple[float, ...] = ()
    riemann: RiemannSolver = solve_riemann

    @staticmethod
    def of(
        problem: Problem, tol: float, silent: tuple[float, ...] = (), scales: Scales | None = None
    ) -> "Setting":
        """The `scales` are measured from the problem's data, unless they are given."""
        scales, law = scales or measure_scales(problem, tol), problem.law
        thresholds = Thresholds(problem, scales, tol, spares=law.breeds_waves and not silent)
        if law.has_branches:
            law = law.tolerating(max(thresholds.state_noise, _EDGE_NOISE) * scales.state[0])
        return Setting(problem, scales, thresholds, Places(problem), law, law, law.breeds_waves, silent)

    @property
    def tol(self) -> float:
        return self.thresholds.tol

    def with_budget(self, budget: float) -> "Setting":
        return replace(self, thresholds=replace(self.thresholds, budget=budget))

    def at(self, x: Place, t: Any, direction: int = 0) -> "Setting":
        """The setting whose law is taken just to the left (-1) or right (1) of x."""
        law = self.whole_law
        return replace(self, law=law.at(*self.places.at(x, t, direction))) if law.varies else self

    def between(self, left: Front, right: Front, t: float) -> "Setting":
        """The setting whose law is taken in the middle of a subdomain."""
        law = self.whole_law
        return replace(self, law=law.at(*self.places.between(left, right, t))) if law.varies else self

    def within(self, stage: Stage, subdomains: Sequence[int], x: Array, tau: Array) -> "Setting":
        """The setting at points `x` of one subdomain, or at one point of each. Its edges belong to it."""
        if not self.whole_law.varies:
            return self
        low, high = np.transpose([zone(stage.fronts, i, stage.period) for i in subdomains])
        return self.at(self.places.inside(x, low, high), self.places.times(stage.clock, tau))

    def along(self, stage: Stage, front: int, tau: Array) -> "Setting":
        """The setting on a moving front."""
        return self.within(stage, [front], stage.position(front, tau), tau) if self.whole_law.varies else self
