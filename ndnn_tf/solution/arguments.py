"""Checks on the counts, places and times that a solution is asked for."""

import datetime as dt
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_MOMENTS = (dt.date, dt.time, np.datetime64)


def require_count(name: str, count: Any) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise ProblemError(f"{name} must be a whole number of at least 1, but it is {shown(count)}.")
    return int(count)


def as_moments(values: Any) -> Array | None:
    """The values as an array, if they are all dates or clock times."""
    with suppress(ValueError):  # Lists of different lengths.
        given = np.asarray(values)
        if given.size and given.dtype.kind in "OM" and all(isinstance(each, _MOMENTS) for each in given.flat):
            return given
    return None


def require_inside(name: str, values: Any, low: float, high: float, reason: str) -> Array:
    """`values` as floats in [low, high]. Those outside by no more than their round-off are moved in."""
    try:
        given = np.asarray(values)
        numbers = given.astype(float, casting="unsafe" if given.dtype == object else "same_kind", copy=False)
    except (TypeError, ValueError):
        raise ProblemError(
            f"{name} must be a real number or an array of them, not {shown(values)}."
        ) from None
    if not numbers.size or (low <= numbers.min() and numbers.max() <= high):
        return numbers
    # Sums such as those of np.arange gather round-off, and float32 has its own.
    precision = max(1000 * ROUND_OFF, float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0)
    slack = precision * max(abs(low), abs(high))
    outside = ~((numbers >= low - slack) & (numbers <= high + slack))
    if outside.any():
        raise ProblemError(
            f"{name} = {numbers[outside][0]} is outside the solution, which covers {name} from {low} to "
            f"{high}{reason}."
        )
    return np.asarray(np.clip(numbers, low, high))
