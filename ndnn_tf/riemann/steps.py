"""Shallow water at a step in the bed, which it spills over, flows across, or is held back by."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_DEEPEST = 1e6  # In depths and heads of what arrives: no bore is higher.
_LEVEL = 1e-13  # Of the head: two levels that are closer differ by round-off.

Traces = tuple[Array, Array]


@dataclass(frozen=True)
class Approach:
    """Water of this `depth` that flows at a step with this `speed`. States are (h, hu), towards the step."""

    g: float
    depth: float
    speed: float

    @cached_property
    def celerity(self) -> float:
        return float(np.sqrt(self.g * self.depth))

    @property
    def reaches(self) -> bool:
        """Whether the step stays wet: there is water, and it does not draw away too fast."""
        return self.depth > 0 and self.speed > -2 * self.celerity

    def behind(self, h: float) -> Array:
        """The state of this depth that a wave from the step leaves behind."""
        g, depth = self.g, self.depth
        shock = (h - depth) * np.sqrt(g * (h + depth) / (2 * h * depth))
        return np.array(
            [h, h * (self.speed - (shock if h > depth else 2 * (np.sqrt(g * h) - self.celerity)))]
        )

    @cached_property
    def free(self) -> Array:
        """The fastest flow that can stand before the step: as it arrives, or turned critical by a fan."""
        critical = (self.speed + 2 * self.celerity) ** 2 / (9 * self.g)
        return self.behind(self.depth if self.speed > self.celerity else critical)

    @cached_property
    def least(self) -> float:
        """The least depth behind a wave that runs upstream: the conjugate depth, or the critical one."""
        froude = max(self.speed, 0) / self.celerity
        return float(self.free[0] * max((np.sqrt(1 + 8 * froude**2) - 1) / 2, 1))

    def passing(self, discharge: float) -> Array:
        """The subcritical state before the step with this discharge, which is at most the free one."""
        deepest = _DEEPEST * (_head(self.g, self.free) + _critical(self.g, discharge))
        depth = _root(lambda h: self.behind(h)[1] - discharge, self.least, deepest)
        return np.array([depth, discharge])


def spill(near: Approach, rise: float) -> Iterator[Traces]:
    """Candidate states before and beyond the step for a free overflow, likeliest first.

    The bed there is higher by `rise`. The flow leaves at least critical.
    """
    if not near.reaches:
        yield np.zeros(2), np.zeros(2)
        return
    g, free = near.g, near.free

    def spare(state: Array) -> float:
        """The head above the least that carries the discharge over the step."""
        return _head(g, state) - rise - 1.5 * _critical(g, state[1])

    if spare(free) >= 0 or rise <= 0:
        yield free, _shooting(g, free[1], _head(g, free) - rise)
    still = near.passing(0.0)
    if still[0] <= rise:
        yield still, np.zeros(2)
    elif spare(near.behind(near.least)) < 0:
        held = near.behind(_root(lambda h: spare(near.behind(h)), near.least, still[0]))
        yield held, np.array([_critical(g, held[1]), held[1]])


def drown(near: Approach, far: Approach, rise: float) -> Iterator[Traces]:
    """Candidate states before and beyond the step for a flow from `near` that `far` keeps subcritical.

    If the far side has less head than the free flow, a hydraulic jump rests on the step and loses the rest.
    """
    if not (near.reaches and far.reaches):
        return
    g, still = near.g, near.passing(0.0)[0]

    def beyond(state: Array) -> Array:
        return far.passing(min(-state[1], 0.0)) * (1, -1)

    def spare(h: float) -> float:
        state = near.behind(h)
        return _head(g, state) - rise - _head(g, beyond(state))

    if spare(still) < -_LEVEL * (still + abs(rise)):
        return
    if spare(near.least) > 0:
        before = near.free
    else:
        before = near.behind(_root(spare, near.least, still) if spare(still) > 0 else still)
    if (after := beyond(before))[0] >= _critical(g, after[1]):
        yield before, after


def _head(g: float, state: Array) -> float:
    return float(state[0] + (state[1] / state[0]) ** 2 / (2 * g))


def _critical(g: float, discharge: float) -> float:
    return float(np.cbrt(discharge**2 / g))


def _shooting(g: float, discharge: float, head: float) -> Array:
    """The supercritical state with this discharge and head."""
    critical = _critical(g, discharge)
    if head <= 1.5 * critical:
        return np.array([critical, discharge])
    thinnest = discharge / np.sqrt(2 * g * head)
    return np.array(
        [_root(lambda h: _head(g, np.array([h, discharge])) - head, thinnest, critical), discharge]
    )


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=ROUND_OFF * low, maxiter=500))
