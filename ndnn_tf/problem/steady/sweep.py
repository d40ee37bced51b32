"""One Newton step for a branch of a steady flow, taken point by point in the direction of its waves.

That is the standard step method of hydraulics. Where the flow cannot go on, it is critical.
"""

import math
from typing import NamedTuple

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.steady.balance import Local

_ROUND_OFF = 1e-14
_TOWARDS = 0.8  # The least share of the way to a critical state that the model would pass.
_STRIDE = 0.1  # Of the most that a state may rise: a step where the model gives no root.


class Path(NamedTuple):
    """In the order of the sweep: the signed `steps` to each point, and whether a run `begins` there.

    A run begins with the pivot's value in `starts`, or where that is NaN, critically.
    """

    order: Array
    steps: Array
    begins: Array
    starts: Array


class Swept(NamedTuple):
    """By point: the `change` of the free variable, and whether the flow is `choked` there."""

    change: Array
    choked: Array


def lags(local: Local, path: Path) -> Array:
    """The weight of the rate at each step's start: a half, or less where the flow relaxes within the step."""
    pace = np.nan_to_num(np.abs(local.rate_slope / local.slope), posinf=1e100)[path.order]
    return np.asarray(1 / np.hypot(2, path.steps * np.maximum(pace, np.roll(pace, 1))))


def swept(
    local: Local, critical: Local | None, free: int, sense: int, path: Path, lag: Array, limits: Array
) -> Swept:
    """`limits` are the least and the greatest change at each point.

    About each state, the pivot is a parabola through the critical state, and its rate is a straight line.
    """
    own = Local(*(part[path.order] for part in local))
    lead, behind = path.steps * (1 - lag), path.steps * lag
    if critical is None:
        sense, signs = 1, np.sign(own.slope)
        gaps, bends, extremes, extreme_rates = -signs * np.inf, 0 * lag, np.full(len(lag), -np.inf), 0 * lag
        bars = extremes
    else:
        extremes, extreme_rates = critical.value[path.order], critical.rate[path.order]
        gaps = critical.states[path.order, free] - own.states[:, free]
        signs, bars = (
            -sense * np.sign(gaps),
            extremes - lead * extreme_rates + sense * _ROUND_OFF * abs(extremes),
        )
        bends = sense * (extremes - own.value - own.slope * gaps) / gaps**2
        bends = sense * np.minimum(np.maximum(bends, 0), np.abs(own.slope / gaps))
    columns = (
        *(path.begins, path.starts, lead, behind, bars, extremes, extreme_rates, gaps, signs, bends),
        *(own.value - lead * own.rate, own.slope - lead * own.rate_slope, own.rate, own.rate_slope),
        *limits[:, path.order],
    )
    found = np.empty((2, len(lag)))
    found[:, path.order] = _marched(zip(*(column.tolist() for column in columns), strict=True), sense)
    return Swept(found[0], found[1] > 0)


def _marched(rows: zip, sense: int) -> tuple[list[float], list[bool]]:  # type: ignore[type-arg]
    """Plain floats, as each point needs the one before."""
    changes, choked, value, rate = [], [], 0.0, 0.0
    for (
        begins,
        start,
        lead,
        behind,
        bar,
        extreme,
        extreme_rate,
        gap,
        sign,
        a,
        c,
        b,
        old,
        pace,
        low,
        high,
    ) in rows:
        brought = start if begins else value + behind * rate
        choked.append(not sense * (brought - bar) > 0)
        if choked[-1]:
            change, value, rate = gap, extreme, extreme_rate
        else:
            c -= brought
            square = b * b - 4 * a * c
            divisor = b + sign * math.sqrt(square) if square > 0 else 0.0
            change = -2 * c / divisor if sign * divisor > 0 else gap
            if not change / gap < 1:  # The root is on this branch, whatever the parabola says.
                between = sense * c > 0 and math.isfinite(gap)
                share = max(c / (c - bar + brought), _TOWARDS) if between else 0.0
                change = share * gap if between else -math.copysign(_STRIDE * high, sign * c)
            change = low if change < low else high if change > high else change
            rate = old + pace * change
            value = brought + lead * rate
        changes.append(change)
    return changes, choked
