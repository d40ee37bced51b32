"""Cutting an interval into panels on each of which a function is close to a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import FEW, MARGIN, MAX_PIECES, MAX_SEARCHED, clearance
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

DEGREE = 23  # About the most that one network can follow.
LOW_DEGREE = 7  # Enough for nearly every piece of a long table, at a third of the cost.
_BATCH = 2048  # Intervals fitted at once: their values stay in the processor's cache.
_MISFIT = 1e-9  # Of each column's largest value: far below what a solve can see, and above round-off.
_BETWEEN_NODES = 10  # A fit's error is up to this many times its last terms.
_THINNEST = 1e-9  # Of the interval. Round a cusp, panels would shrink without end.
_BISECTIONS = 4  # A panel need not be the very longest that fits.


@dataclass(frozen=True, eq=False)
class Panels:
    """A partition of an interval at `edges`, such that a polynomial resolves the function on each part."""

    edges: Array

    @cached_property
    def _points(self) -> Array:
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * gauss_nodes(DEGREE + 1)[0]).ravel()

    def points(self, low: float, high: float) -> Array:
        """The panels' Gauss points between `low` and `high`, which sample every feature."""
        return self._points[slice(*np.searchsorted(self._points, [low, high]))]

    def finest(self, low: float, high: float) -> float:
        """The width of the narrowest panel that reaches between `low` and `high`."""
        overlaps = (self.edges[1:] > low) & (self.edges[:-1] < high)
        return float(np.diff(self.edges)[overlaps].min(initial=np.inf))

    def features(self, widest: float) -> list[float]:
        """The inner edges at which runs of panels narrower than `widest` begin and end."""
        narrow = np.diff(self.edges) < widest
        return [float(x) for x in self.edges[1:-1][narrow[1:] != narrow[:-1]]]


@cache
def _transform(degree: int) -> tuple[Array, Array]:
    """Chebyshev points, and the matrix that takes values there to a series."""
    nodes = chebyshev.chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree))


def fitted_series(function: Callable[[Array], Array], low: Array, high: Array, degree: int) -> Array:
    """The Chebyshev series (intervals, degree + 1, columns) of a function from (n,) to (n, columns)."""
    nodes, to_series = _transform(degree)
    points = ((low + high) / 2)[:, None] + ((high - low) / 2)[:, None] * nodes
    values = function(points.ravel())
    if not np.isfinite(values).all():
        values = np.nan_to_num(values, posinf=0, neginf=0)
    return np.asarray(to_series @ values.reshape(*points.shape, -1))


def misfits(
    function: Callable[[Array], Array],
    lows: Array,
    highs: Array,
    allowed: Array,
    samples: tuple[Array, Array] | None = None,
    degree: int = DEGREE,
    gap: float = 0.0,
) -> Array:
    """For each interval, the error of a polynomial fit as a multiple of `allowed`, in the worst column.

    The fit is also compared with the `samples`, rising points and their values, that lie more than `gap`
    inside.
    """
    result = np.empty(len(lows))
    for first in range(0, len(lows), _BATCH):
        low, high = lows[first : first + _BATCH], highs[first : first + _BATCH]
        series, half = fitted_series(function, low, high, degree), (high - low) / 2
        sizes = np.abs(series)
        # Rounding x moves a steep function's values.
        blur = MARGIN * np.spacing(np.maximum(np.abs(low), np.abs(high))) / half
        limits = allowed + sizes[:, 1:].sum(axis=1) * blur[:, None] + np.finfo(float).tiny
        worst = (np.maximum(sizes[:, -1], sizes[:, -2]) / limits).max(axis=1)
        if samples is not None:
            begin, stop = np.searchsorted(samples[0], [low + gap, high - gap])
            counts = (stop - begin).clip(min=0)
            owners = np.repeat(np.arange(len(low)), counts)
            rows = np.arange(len(owners)) + (begin + counts - np.cumsum(counts))[owners]
            basis = chebyshev.chebvander(
                (samples[0][rows] - ((low + high) / 2)[owners]) / half[owners], degree
            )
            fitted = basis @ series[0] if len(low) == 1 else np.einsum("nk,nkc->nc", basis, series[owners])
            errors = np.abs(fitted - samples[1][rows]) / limits[owners]
            np.maximum.at(worst, owners, errors.max(axis=1) / _BETWEEN_NODES)
        result[first : first + _BATCH] = worst
    return result


def quick_misfits(
    function: Callable[[Array], Array],
    lows: Array,
    highs: Array,
    allowed: Array,
    samples: tuple[Array, Array],
    gap: float,
) -> Array:
    """As `misfits`, for many short intervals: a low degree is tried first."""
    result = misfits(function, lows, highs, allowed, samples, LOW_DEGREE, gap)
    again = result > 1
    result[again] = misfits(function, lows[again], highs[again], allowed, samples, DEGREE, gap)
    return result


def find_panels(
    function: Callable[[Array], Array], breaks: Array, probes: Array, misfit: float = _MISFIT
) -> Panels:
    """Panels, each as long as possible, on which a polynomial matches the function, also at the `probes`.

    `function` maps points (n,) to values (n, any), and is smooth between the `breaks`, which include the
    ends.
    """
    values = np.nan_to_num(function(probes), posinf=0, neginf=0)
    allowed = misfit * np.abs(values).max(axis=0) + np.finfo(float).tiny
    gap = clearance(breaks[0], breaks[-1])
    thinnest = max(_THINNEST * (breaks[-1] - breaks[0]), 1e4 * gap)

    def fits(low: float, high: float) -> bool:
        ends = np.array([low]), np.array([high])
        return bool(misfits(function, *ends, allowed, (probes, values), gap=gap)[0] <= 1)

    def too_irregular(limit: int) -> ProblemError:
        return ProblemError(
            f"the values are too irregular: they have over {limit} oscillations between "
            f"{breaks[0]:g} and {breaks[-1]:g}. Give smoother data, or a shorter interval."
        )

    lows, highs, halved = breaks[:-1], breaks[1:], breaks
    while len(lows) > FEW:
        unresolved = quick_misfits(function, lows, highs, allowed, (probes, values), gap) > 1
        lows, highs = (ends[unresolved & (highs - lows >= 2 * thinnest)] for ends in (lows, highs))
        if len(lows) > FEW:  # Too many to make each as long as it can be.
            middles = (lows + highs) / 2
            lows, highs, halved = (
                np.append(lows, middles),
                np.append(middles, highs),
                np.append(halved, middles),
            )
        if len(halved) > MAX_PIECES + len(breaks):
            raise too_irregular(MAX_PIECES)
    found: list[float] = []
    for low, high in zip(lows.tolist(), highs.tolist(), strict=True):
        while (low := _farthest(fits, low, high, thinnest)) < high:
            found.append(low)
            if len(found) > MAX_SEARCHED:
                raise too_irregular(MAX_SEARCHED)
    return Panels(np.union1d(halved, found))


def _farthest(fits: Callable[[float, float], bool], start: float, end: float, thinnest: float) -> float:
    """The end of about the longest panel from `start` that `fits`."""
    if end - start < 2 * thinnest or fits(start, end):
        return end
    short = (end - start) / 2
    while short > thinnest and not fits(start, start + short):
        short /= 2
    long = 2 * short
    for _ in range(_BISECTIONS):
        middle = (short + long) / 2
        short, long = (middle, long) if fits(start, start + middle) else (short, middle)
    # A feature just beyond must not be approached in ever smaller steps.
    while long - short > thinnest and not fits(start + short, min(start + 4 * long - 3 * short, end)):
        middle = (short + long) / 2
        short, long = (middle, long) if fits(start, start + middle) else (short, middle)
    # Nor may the last panel be a sliver, which would pass for a narrow feature.
    rest = end - start - short
    return (start + end) / 2 if rest < short / 2 and fits((start + end) / 2, end) else start + short
