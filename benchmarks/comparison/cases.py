"""The problems of the speed comparison, their targets and their true solutions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ndnn_tf.laws import Burgers, Euler, ShallowWater
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference import closed_form, exact_riemann, lax_oleinik
from ndnn_tf.riemann.jumps import solve_riemann


@dataclass(frozen=True)
class Answer:
    """A solver's conserved variables as a function of (x, t), and where they jump."""

    values: Callable[[Array, float], Array]
    fronts: Callable[[float], Array] = lambda t: np.empty(0)
    # The solver's own grid, if it has one.
    cells: int = 1000

    def scored(self, x: Array, t: float) -> Array:
        """The first variable: u, the density or the depth."""
        return np.reshape(self.values(x, t), (len(x), -1))[:, 0]


@dataclass(frozen=True)
class Case:
    """The aim is to reach `target` in at most `share` of PyClaw's time to `peer_target`."""

    title: str
    problem: Problem
    exact: Callable[[Problem], Answer] | None
    target: float
    peer_target: float
    share: float

    @property
    def times(self) -> Array:
        return self.problem.t_end * np.arange(1, 5) / 4


def _exact_merge(problem: Problem) -> Answer:
    exact = closed_form(5)
    return Answer(exact, lambda t: exact.fronts(t)["x"].to_numpy())


def _exact_sine(problem: Problem) -> Answer:
    return Answer(lax_oleinik(problem), lambda t: np.zeros(1))


def _exact_tube(problem: Problem) -> Answer:
    jump = problem.segments[0].end
    left, right = (segment.values(np.array([jump]))[0] for segment in problem.segments)
    speeds = np.unique(
        [(wave.left_speed, wave.right_speed) for wave in solve_riemann(problem.law, left, right)]
    )
    return Answer(exact_riemann(problem), lambda t: jump + t * speeds)


_SINE = Problem(Burgers(), (-1, 1), 1, "-sin(pi*x)", left="periodic", right="periodic")
_SOD = Problem(Euler(gamma=1.4), (0, 1), 0.2, Piecewise([0.5], [(1, 0, 2.5), (0.125, 0, 0.25)]))
_TANK = Problem(ShallowWater(g=1), (-5, 5), 6, Piecewise([0], [(3, 0), (1, 0)]), left="wall", right="wall")

CASES = {
    "sod": Case("Sod", _SOD, _exact_tube, target=1e-8, peer_target=1e-4, share=0.1),
    "exp5": Case(
        "Experiment 5", closed_form(5).problem, _exact_merge, target=1e-8, peer_target=1e-4, share=0.25
    ),
    "sine": Case("Breaking sine", _SINE, _exact_sine, target=1e-6, peer_target=1e-4, share=1),
    "tank": Case("Closed tank", _TANK, None, target=1e-4, peer_target=1e-3, share=1),
}
