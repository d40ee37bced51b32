"""Jumps and kinks of a function that holds a long table, found by testing all its points at once."""

from collections.abc import Callable

import numpy as np

from ndnn_tf.formulas.edges import FEW, find_edges, margin
from ndnn_tf.formulas.panels import DEGREE, LOW_DEGREE, misfits, quick_misfits
from ndnn_tf.numerics.arrays import Array

_WINDOW = 1e-3  # The share of the interval on each side of a point in which an edge must show.
_ROUND_OFF_IN_A_FIT = 1e-12
_CRAMPED = 1e-4  # A window this much narrower than the piece beside it may hide a kink in round-off.
_HIDDEN = 1e-9  # Of the largest value: a piece that a polynomial misses by more may hold another edge.


def are_edges(
    function: Callable[[Array], Array], points: Array, sizes: Array, periodic: bool = False
) -> Array:
    """Whether the function, with columns of these `sizes`, is not smooth at each of the points.

    The first and the last point are the ends. If they are `periodic`, the first is tested too.
    """
    gaps = np.diff(points)
    before, after = np.roll(gaps, 1), gaps
    tested = slice(0 if periodic else 1, None)
    reach = np.minimum(np.minimum(before, after), _WINDOW * (points[-1] - points[0]))[tested]
    x, many = points[:-1][tested], len(gaps) > FEW
    edges = np.zeros(len(points), dtype=bool)
    allowed, degree = _ROUND_OFF_IN_A_FIT * sizes, LOW_DEGREE if many else DEGREE
    edges[:-1][tested] = misfits(function, x - 0.43 * reach, x + 0.47 * reach, allowed, degree=degree) > 1
    if many:
        beside = np.minimum(np.maximum(before, after), _WINDOW * (points[-1] - points[0]))[tested]
        edges[:-1][tested] |= reach < _CRAMPED * beside
    return edges


def edges_at_knots(
    function: Callable[[Array], Array], start: float, end: float, knots: Array, probes: Array
) -> tuple[Array, Array]:
    """The jumps and kinks inside the interval, and a point in each piece that may have a narrow feature.

    The function is smooth between the `knots`, as far as its formula shows. Only the few pieces that a
    polynomial follows worst, at the `probes` too, are searched for more.
    """

    def column(x: Array) -> Array:
        return function(x)[:, None]

    gap = margin(start, end)
    points = np.concatenate([[start], knots[(knots > start + 16 * gap) & (knots < end - 16 * gap)], [end]])
    lows, highs = points[:-1] + gap, points[1:] - gap
    values = column(probes)
    size = np.abs(np.concatenate([values, column((lows + highs) / 2)])).max(axis=0)
    misfit = quick_misfits(column, lows, highs, _HIDDEN * size, (probes, values), gap)
    worst = [piece for piece in np.argsort(-misfit)[:FEW] if misfit[piece] > 1]
    hidden = [x for piece in worst for x in find_edges(function, lows[piece], highs[piece])]
    return np.union1d(points[are_edges(column, points, size)], hidden), np.append(lows[worst], hidden)
