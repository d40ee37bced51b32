"""The ways to put one period's cells where its errors lie."""

import numpy as np

from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.periods import Period
from ndnn_tf.capturing.stencils import TINY
from ndnn_tf.numerics.arrays import Array

_EVERYWHERE = 0.01  # Of the mean density of error: errors also arise where they do not show.
_FELT = 0.5  # Of the domain: an error so far past an open end counts a quarter.
_SLOWEST = 0.2  # Of the fastest wave: what counts for a cell in which none was seen.
_SCALES = 2.0 ** -np.arange(-2, 11, 1 / 3)  # On the widths, on the whole.
_FLOORS = np.array(
    [1 / 4, 1 / 2, 1, 2, 4]
)  # In typical widths: the narrowest cell, which sets the time step.
_MOST_PARTS = 400  # Neighbouring cells are judged together, to leave about so many.


class Refinements:
    """By way: the share of the error that is `left`, the coarse `cells`, and `rates` of crossing one."""

    def __init__(self, period: Period, yardstick: Array, order: float, landmarks: Landmarks) -> None:
        grid, self._landmarks = period.grid, landmarks
        (low, high), self._old, widths, x = grid.domain, grid, grid.widths, grid.centres
        away = landmarks.away(grid) / (_FELT * (high - low))
        speeds = np.broadcast_to(period.speeds, len(x))
        fastest = float(speeds.max()) or landmarks.scheme.scales.speed
        weights = landmarks.scheme.area(x.clip(low, high)) / (1 + away) ** 2
        lasting, moving = (
            weights * (part / yardstick[:, None]).max(axis=0)
            for part in (period.lasting, period.where - period.lasting)
        )
        density = _spread(grid, lasting, 0) + _spread(grid, moving, fastest * period.blind)
        inside = away == 0
        shares = widths * (
            density + inside * (_EVERYWHERE * np.average(density, weights=widths * inside) or 1)
        )
        shares = np.maximum(shares / shares[inside].sum(), TINY)
        self.present_rate = float(np.max(np.maximum(speeds, TINY) / widths))
        rates = np.maximum(_spread(grid, speeds, fastest * period.blind), _SLOWEST * fastest) / widths
        ideal = shares ** (-1 / (order + 1))
        ideal *= np.mean(1 / ideal[inside])
        typical = np.average(ideal / rates, weights=inside / ideal)
        self._shapes = np.maximum(ideal, _FLOORS[:, None] * typical * rates)
        self._widest = np.interp(x, landmarks.widest.centres, landmarks.widest.widths) / widths

        firsts = np.arange(0, len(x), -(-len(x) // _MOST_PARTS))
        counts, shares = (np.add.reduceat(each, firsts) for each in (np.ones(len(x)), shares))
        shapes, widest = (np.minimum.reduceat(each, firsts, axis=-1) for each in (self._shapes, self._widest))
        factors = np.minimum(_SCALES[:, None, None] * shapes, widest).reshape(-1, len(firsts))
        powers = np.minimum(_SCALES[:, None, None] ** order * shapes**order, widest**order).reshape(
            factors.shape
        )
        own = inside[firsts]
        self.left = powers[:, own] @ shares[own] / shares[own].sum()
        self.cells = (1 / factors) @ counts
        self.rates = (np.maximum.reduceat(rates, firsts) / factors).max(axis=1)

    def grid(self, way: int) -> Grid:
        scale, floor = divmod(way, len(_FLOORS))
        factors = np.minimum(_SCALES[scale] * self._shapes[floor], self._widest)
        return self._landmarks.following(self._old, self._old.widths * factors)


def _spread(grid: Grid, values: Array, reach: float) -> Array:
    """No less than their mean within `reach` and the neighbouring cells, as waves moved unseen."""
    summed = np.append(0, np.cumsum(values * grid.widths))
    low, high = (
        (grid.centres + way * (reach + 1.5 * grid.widths)).clip(*grid.edges[[0, -1]]) for way in (-1, 1)
    )
    totals = np.interp(high, grid.edges, summed) - np.interp(low, grid.edges, summed)
    return np.maximum(values, totals / (high - low))
