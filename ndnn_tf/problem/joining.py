"""The ways to join one variable's samples. Each gives the breaks and the pieces between them."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.corners import EXACT, differences
from ndnn_tf.problem.samples import Held, Interpolant, interpolate

Joined = tuple[list[float], list[Any]]

_HALF_A_STEP = 0.501  # With room for rounded x.


def straight(x: Array, y: Array) -> Joined:
    """Lines between the samples, and the end values for half a step beyond them."""
    bends = differences(x, y, 2) > EXACT * np.abs(y).max() if len(x) > 2 else np.zeros(0, dtype=bool)
    first, last = _ends(x, y)
    x, y = (column[np.pad(bends, 1, constant_values=True)] for column in (x, y))
    _require_few(len(x) - 1, "corners")
    lines = [
        Interpolant(
            np.array(ends), np.array(values), Polynomial([values[0], values[1] - values[0]], ends, (0, 1))
        )
        for ends, values in zip(pairwise(x), pairwise(y), strict=True)
    ]
    return x.tolist(), [first, *lines, last]


def level(x: Array, y: Array) -> Joined:
    """Each sample's value up to halfway to its neighbours."""
    steps = np.flatnonzero(np.diff(y))
    _require_few(len(steps), "jumps")
    first, last = _ends(x, y)
    if not steps.size:
        return [], [first]
    return ((x[steps] + x[steps + 1]) / 2).tolist(), [first, *y[steps[1:]].tolist(), last]


def _ends(x: Array, y: Array) -> tuple[Held, Held]:
    reach = x[0] - _HALF_A_STEP * (x[1] - x[0]), x[-1] + _HALF_A_STEP * (x[-1] - x[-2])
    return Held(y[0], (x[0], x[-1]), reach), Held(y[-1], (x[0], x[-1]), reach)


def _require_few(count: int, what: str) -> None:
    if count > MAX_PIECES - 3:
        raise ProblemError(
            f"joined so, the samples have {count} {what}, and the limit is {MAX_PIECES - 3}. Give fewer"
            " samples, or leave out interpolation for a smooth curve."
        )


JOININGS: dict[str, Callable[[Array, Array], Joined]] = {
    "smooth": interpolate,
    "linear": straight,
    "constant": level,
}
