"""Grids that follow the features of a problem, and integrals on them."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from study.formulas import Array

# The place of each feature and its half-width, which is 0 for a jump or a corner.
Marks = Mapping[float, float]

# Cells have their full size a sixth of the span from a mark, and on a half-width of a sixteenth of it.
GROWTH, FEATURE = 6, 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def graded(span: tuple[float, float], marks: Marks, largest: float, smallest: float, split: int = 1) -> Array:
    """Edges of cells that shrink towards each mark, with one on each jump. `split` divides every cell."""
    start, end = span
    share = largest / (end - start)
    jumps = np.sort([start, *(place for place, width in marks.items() if not width and start < place < end)])
    jumps = jumps[np.diff(jumps, append=end) > 1e-9 * (end - start)]
    edges = [np.array([start])]
    for low, high in pairwise([*jumps, end]):
        x = np.linspace(low, high, int(min(2 * (high - low) / smallest, 1e5)) + 3)
        size = np.full(len(x), largest)
        for place, width in marks.items():
            distance = np.maximum(np.abs(x - place) - 2 * width, 0)
            size = np.minimum(size, max(smallest, FEATURE * share * width) + GROWTH * share * distance)
        count = np.append(0, np.cumsum(2 * np.diff(x) / (size[1:] + size[:-1])))
        edges.append(np.interp(np.linspace(0, count[-1], split * max(round(count[-1]), 1) + 1), count, x)[1:])
    return np.concatenate(edges)


def integrals(integrand: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Gauss's rule on each interval. The integrand may add a first axis."""
    half = (high - low) / 2
    return integrand(low[..., None] + half[..., None] * (_NODES + 1)) @ _WEIGHTS * half


def antiderivative(integrand: Callable[[Array], Array], edges: Array) -> Callable[[Array], Array]:
    """The integral from the first edge. The integrand is smooth in each cell, and repeats beyond the ends."""
    totals = np.append(0, np.cumsum(integrals(integrand, edges[:-1], edges[1:])))

    def integral(x: Array) -> Array:
        laps, rest = np.divmod(x - edges[0], edges[-1] - edges[0])
        cell = np.searchsorted(edges[:-1], edges[0] + rest, side="right") - 1
        return laps * totals[-1] + totals[cell] + integrals(integrand, edges[cell], edges[0] + rest)

    return integral
