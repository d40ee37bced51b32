"""Root finding, quadrature and evaluation shared by the reference solutions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.segments import Segment

Function = Callable[[Array], Array]
Field = Callable[[ArrayLike, ArrayLike], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def sign_changes(function: Function, grid: Array) -> Array:
    """Where the function starts or ceases to be positive, at most once in each cell of the rising `grid`."""
    positive = function(grid) > 0
    cells = np.flatnonzero(positive[:-1] != positive[1:])
    if not cells.size:
        return np.empty(0)
    # Zero counts as negative, so that the search does not end just anywhere on a stretch of zeros.
    roots = find_root(
        lambda x: function(x) - np.finfo(float).tiny,
        (grid[cells], grid[cells + 1]),
        tolerances={"xatol": ROUND_OFF * np.ptp(grid), "fatol": 0},
    )
    return np.asarray(roots.x)


def integrate(function: Function, start: Array, end: Array) -> Array:
    """The integral over each short interval, of a function that is smooth on it."""
    half = (end - start) / 2
    points = (start + half)[:, None] + half[:, None] * _NODES
    values = function(points.ravel())
    return np.einsum("n,k,nk...->n...", half, _WEIGHTS, values.reshape(*points.shape, *values.shape[1:]))


def antiderivative(function: Function, grid: Array) -> Function:
    """The integral from `grid[0]` of a scalar function that is smooth on each cell of `grid`."""
    totals = np.append(0.0, np.cumsum(integrate(function, grid[:-1], grid[1:])))

    def integral(points: Array) -> Array:
        cells = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
        return totals[cells] + integrate(function, grid[cells], points)

    return integral


def values_at(segments: Sequence[Segment], points: Array) -> Array:
    """Piecewise data at any points, of shape (n, m)."""
    owners = np.searchsorted([segment.start for segment in segments[1:]], points, side="right")
    if not owners.any():
        return segments[0].values(points)
    values = np.concatenate([segments[owner].values(points[owners == owner]) for owner in np.unique(owners)])
    return values[np.argsort(np.argsort(owners, kind="stable"))]


def evaluate(problem: Problem, profile: Callable[[Array, float], Array], x: ArrayLike, t: ArrayLike) -> Array:
    """Broadcast x and t over `profile(x, t)`, which takes one time. Scalar laws get no last axis."""
    x, t = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(t, dtype=float))
    for name, points, (start, end) in ("x", x, problem.domain), ("t", t, (0, problem.t_end)):
        outside = ~(np.abs(points - np.clip(points, start, end)) <= 1e-12 * (end - start))
        if outside.any():
            raise ProblemError(f"{name} = {points[outside][0]} is outside the problem's [{start}, {end}].")
    values = np.empty((*x.shape, problem.law.size))
    for time in np.unique(t):
        now = t == time
        values[now] = profile(x[now], max(float(time), 0.0)).reshape(-1, problem.law.size)
    return values[..., 0] if problem.law.size == 1 else values
