"""Shallow water at a step in the bed that it must spill over, or be held back by."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_DEEPEST = 1e6  # In depths and heads of what arrives: no bore is higher.


def spill(g: float, depth: float, speed: float, rise: float) -> Iterator[tuple[Array, Array]]:
    """States (h, hu) before and beyond the step, likeliest first, for water that runs at it from the left.

    The bed beyond is higher by `rise`. Nothing there holds the flow back, so it leaves at least critical.
    """
    celerity = np.sqrt(g * depth)
    if speed <= -2 * celerity:
        yield np.zeros(2), np.zeros(2)
        return

    def behind(h: float) -> Array:
        """The state of this depth that a wave running upstream leaves behind."""
        shock = (h - depth) * np.sqrt(g * (h + depth) / (2 * h * depth))
        return np.array([h, h * (speed - (shock if h > depth else 2 * (np.sqrt(g * h) - celerity)))])

    def spare(state: Array) -> float:
        """The head above the least that carries the discharge over the step."""
        return _head(g, state) - rise - 1.5 * _critical(g, state[1])

    # The fastest flow that can stand before the step: as it arrives, or else turned critical by a fan.
    free = behind(depth if speed > celerity else (speed + 2 * celerity) ** 2 / (9 * g))
    if spare(free) >= 0 or rise <= 0:
        yield free, _shooting(g, free[1], _head(g, free) - rise)
    still = _root(lambda h: behind(h)[1], free[0], _DEEPEST * _head(g, free))
    if still <= rise:
        yield np.array([still, 0.0]), np.zeros(2)
        return
    # A bore must be at least so deep to run upstream.
    least = free[0] * max((np.sqrt(1 + 8 * (max(speed, 0) / celerity) ** 2) - 1) / 2, 1)
    if spare(behind(least)) < 0:
        held = behind(_root(lambda h: spare(behind(h)), least, still))
        yield held, np.array([_critical(g, held[1]), held[1]])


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
