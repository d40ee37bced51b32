"""A formula in one variable as a piecewise Chebyshev series, which a saved solution can store as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.edges import margin
from ndnn_tf.formulas.landmarks import probe_grid, switch_points
from ndnn_tf.formulas.panels import DEGREE, find_panels, fitted_series
from ndnn_tf.numerics.arrays import Array

_NEGLIGIBLE = 1e-13  # Of a series' largest term.


def outline(expression: sympy.Expr, axis: sympy.Symbol, start: float, end: float) -> dict[str, Any]:
    """The expression as JSON data: the `edges` of panels, and a Chebyshev `series` on each."""
    compiled = Compiled([expression], [axis], ())
    inner = [x for x in switch_points([expression], axis, start, end) if start < x < end]
    probes = probe_grid(expression, {axis: (start, end)})[:, 0]

    def column(x: Array) -> Array:
        return compiled(x[:, None])[:, None]

    edges = find_panels(column, np.array([start, *inner, end]), probes).edges
    fits = fitted_series(column, edges[:-1], edges[1:], DEGREE)[..., 0]
    sizes = np.abs(fits)
    # On a short panel, rounding x leaves more noise than rounding the values.
    noise = np.maximum(_NEGLIGIBLE * sizes.max(axis=1), sizes[:, 1] * margin(start, end) / np.diff(edges) / 4)
    lengths = ((sizes > noise[:, None]) * np.arange(DEGREE + 1)).max(axis=1) + 1
    series = [fit[:length].tolist() for fit, length in zip(fits, lengths, strict=True)]
    return {"edges": edges.tolist(), "series": series}


class Outline:
    """Evaluates the `data` that `outline` returned. A point on a step takes the value to its right."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.edges = np.array(data["edges"], dtype=float)
        self._series = np.zeros((max(map(len, data["series"])), len(self.edges) - 1))
        for column, series in zip(self._series.T, data["series"], strict=True):
            column[: len(series)] = series

    def __call__(self, x: Array) -> Array:
        panels = np.searchsorted(self.edges[1:-1], x, side="right")
        low, high = self.edges[panels], self.edges[panels + 1]
        shares = (2 * x - low - high) / (high - low)
        return np.asarray(chebyshev.chebval(shares, self._series[:, panels], tensor=False))
