"""The exact solutions of the paper's Experiments 1, 2, 3, 5 and 7."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Burgers, CustomLaw
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference.numerics import evaluate

# At one time: the fronts as (x, kind, speed), and the state between them, from the left.
_Layout = tuple[list[tuple[float, str, float]], list[float | Callable[[Array], Array]]]


@dataclass(frozen=True)
class ClosedForm:
    """A problem and its exact answer, with the values, fronts and events of a solution."""

    problem: Problem
    _layout: Callable[[float], _Layout]
    _events: tuple[tuple[float, float, str], ...] = ()

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Array:
        return evaluate(self.problem, self._profile, x, t)

    def fronts(self, t: float) -> pd.DataFrame:
        """The x, kind and speed of each front at time t, from the left."""
        if not 0 <= t <= self.problem.t_end:
            raise ProblemError(f"t = {t} is outside the problem's [0, {self.problem.t_end}].")
        return pd.DataFrame(self._layout(t)[0], columns=["x", "kind", "speed"])

    @property
    def events(self) -> pd.DataFrame:
        """The t, x and kind of each event."""
        return pd.DataFrame(self._events, columns=["t", "x", "kind"])

    def _profile(self, x: Array, t: float) -> Array:
        fronts, states = self._layout(t)
        subdomain = np.searchsorted([front[0] for front in fronts], x, side="right")
        return np.piecewise(x, [subdomain == index for index in range(len(states))], states)


def closed_form(experiment: int) -> ClosedForm:
    """The problem and exact answer of Experiment 1, 2, 3, 5 or 7. Experiment 3 is 5 up to t = 0.4."""
    match experiment:
        case 1:
            problem = Problem(CustomLaw("4*u*(2 - u)"), (-4, 1), 0.75, Piecewise([-2, 0], [1, 0.5, 1.5]))
            return ClosedForm(problem, _fan_meets_shock, ((0.5, 0.0, "merge"),))
        case 2:
            return ClosedForm(_burgers(0.5, 1, 0.5, -2), _straight_shocks)
        case 3:
            return ClosedForm(_burgers(0.4, 2, lambda x: 4 * x, -4), _merging_shocks)
        case 5:
            problem = _burgers(0.6, 2, lambda x: 4 * x, -4)
            return ClosedForm(problem, _merging_shocks, ((4 / 9, 5 / 9, "merge"),))
        case 7:
            return ClosedForm(_burgers(1, 1, lambda x: 2 * x, 0), _curved_shocks)
    raise ProblemError(f"Experiment {experiment!r} has no closed form. Choose 1, 2, 3, 5 or 7.")


def _burgers(t_end: float, *pieces: float | Callable[[Array], Array]) -> Problem:
    return Problem(Burgers(), (-1, 2), t_end, Piecewise([0, 1], pieces))


def _fan_meets_shock(t: float) -> _Layout:
    def fan(x: Array) -> Array:
        return 1 - (x + 2) / (8 * t)

    edge = (-2.0, "kink", 0.0)
    if t < 0.5:
        return [edge, (4 * t - 2, "kink", 4.0), (0.0, "shock", 0.0)], [1, fan, 0.5, 1.5]
    root = sqrt(2 * t)
    return [edge, (4 * root - 4 * t - 2, "shock", 4 / root - 4)], [1, fan, 1.5]


def _straight_shocks(t: float) -> _Layout:
    return [(0.75 * t, "shock", 0.75), (1 - 0.75 * t, "shock", -0.75)], [1, 0.5, -2]


def _merging_shocks(t: float) -> _Layout:
    if t >= 4 / 9:
        return [(1 - t, "shock", -1.0)], [2, -4]
    stretch = 1 + 4 * t
    root = sqrt(stretch)
    fronts = [((stretch - root) / 2, "shock", 2 - 1 / root), (2 * root - stretch, "shock", 4 / root - 4)]
    return fronts, [2, lambda x: 4 * x / stretch, -4]


def _curved_shocks(t: float) -> _Layout:
    stretch = 1 + 2 * t
    root = sqrt(stretch)
    fronts = [((stretch - root) / 2, "shock", 1 - 0.5 / root), (root, "shock", 1 / root)]
    return fronts, [1, lambda x: 2 * x / stretch, 0]
