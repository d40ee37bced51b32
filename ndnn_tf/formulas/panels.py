"""Cutting an interval into panels on each of which a function is close to a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES, margin
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

DEGREE = 23  # About the most that one network can follow.
_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_MISFIT = 1e-9  # Of each column's largest value: far below what a solve can see, and above round-off.
_BETWEEN_NODES = 10  # A fit's error is up to this many times its last terms.
_THINNEST = 1e-9  # Of the interval. Round a cusp, panels would shrink without end.
_BISECTIONS = 4  # A panel need not be the very longest that fits.


@dataclass(frozen=True, eq=False)
class Panels:
    """Points spaced as the `edges` are cannot miss a feature of the function."""

    edges: Array

    @cached_property
    def _points(self) -> Array:
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * gauss_nodes(DEGREE + 1)[0]).ravel()

    def points(self, low: float, high: float) -> Array:
        """The points between `low` and `high` that resolve the function."""
        return self._points[slice(*np.searchsorted(self._points, [low, high]))]

    def finest(self, low: float, high: float) -> float:
        """The width of the narrowest panel that reaches between `low` and `high`."""
        overlaps = (self.edges[1:] > low) & (self.edges[:-1] < high)
        return float(np.diff(self.edges)[overlaps].min(initial=np.inf))

    def features(self, widest: float) -> list[float]:
        """The inner edges at which runs of panels narrower than `widest` begin and end."""
        narrow = np.diff(self.edges) < widest
        return [float(x) for x in self.edges[1:-1][narrow[1:] != narrow[:-1]]]


def follows(
    function: Callable[[Array], Array],
    low: float,
    high: float,
    allowed: Array,
    samples: tuple[Array, Array] | None = None,
) -> bool:
    """Whether one polynomial follows each column to within `allowed`, at any further `samples` too."""
    middle, half = (low + high) / 2, (high - low) / 2
    series = _TO_SERIES @ np.nan_to_num(function(middle + half * _NODES), posinf=0, neginf=0)
    # Rounding x moves a steep function's values.
    allowed = allowed + np.abs(series[1:]).sum(axis=0) * margin(low, high) / half
    if np.any(np.abs(series[-2:]) > allowed):
        return False
    if samples is None:
        return True
    fitted = chebyshev.chebvander((samples[0] - middle) / half, DEGREE) @ series
    return bool(np.all(np.abs(fitted - samples[1]) <= _BETWEEN_NODES * allowed))


def find_panels(
    function: Callable[[Array], Array], breaks: Array, probes: Array, misfit: float = _MISFIT
) -> Panels:
    """`function` maps points (n,) to values (n, any), smoothly between the `breaks`, which include the ends.

    Each panel is made as long as it can be, and must match the function at the `probes` within it.
    """
    values = np.nan_to_num(function(probes), posinf=0, neginf=0)
    allowed = misfit * np.abs(values).max(axis=0) + np.finfo(float).tiny
    gap = 4 * margin(breaks[0], breaks[-1])
    thinnest = max(_THINNEST * (breaks[-1] - breaks[0]), 1e4 * gap)

    def fits(low: float, high: float) -> bool:
        inside = slice(*np.searchsorted(probes, [low + gap, high - gap]))
        return follows(function, low, high, allowed, (probes[inside], values[inside]))

    edges = [float(breaks[0])]
    for end in breaks[1:]:
        while edges[-1] < end:
            edges.append(_farthest(fits, edges[-1], float(end), thinnest))
            if len(edges) > MAX_PIECES + len(breaks):
                raise ProblemError(
                    f"the values are too rough: they have over {MAX_PIECES} oscillations between "
                    f"{breaks[0]:g} and {breaks[-1]:g}. Give smoother data, or a shorter interval."
                )
    return Panels(np.array(edges))


def _farthest(fits: Callable[[float, float], bool], start: float, end: float, thinnest: float) -> float:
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
