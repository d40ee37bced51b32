"""A function that is being fitted, as its values at some points. The search is linear in those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import make_interp_spline

from ndnn_tf.derivatives.directions import Direction, Term, size_of, terms_for
from ndnn_tf.formulas.perceptron import Perceptron
from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.numerics.arrays import Array

# Roughness is the third derivative. The second would straighten a flux where nothing is read.
ORDER = 3
_BEYOND = 0.25  # Of the arguments that the solutions reach: so far to each side a network is kept smooth too.
_POINTS_A_TERM, _SPARE_POINTS = 4, 16
_WAVE = 1.5  # In gaps between a function's terms: a step counts as longer if it bends within less.


def triangle_of(rows: Array) -> Array:
    """The upper triangle whose product with any vector is as long as that of the rows."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


@dataclass(frozen=True, eq=False)
class Sketch:
    """A table at its own points, or a network at even ones. `size` is the unit of its values."""

    function: Unary
    points: Array
    size: float
    terms: int

    @staticmethod
    def of(function: Unary, directions: Sequence[Direction]) -> "Sketch":
        """The `directions` are those of all the experiments, for this function."""
        if isinstance(function, Table):
            return Sketch(function, function.x, size_of(function.y), len(function.x))
        assert isinstance(function, Perceptron)
        terms, count = [each for each in directions if isinstance(each, Term)], terms_for(function)
        ends = [end for term in terms for end in term.interval] or [0.0, 1.0]
        spare = _BEYOND * np.ptp(ends)
        points = np.linspace(min(ends) - spare, max(ends) + spare, _POINTS_A_TERM * count + _SPARE_POINTS)
        return Sketch(function, points, max((term.size for term in terms), default=1.0), count)

    def values(self, function: Unary) -> Array:
        """Those of this function or of a changed one, in units of `size`."""
        return np.asarray((function.y if isinstance(function, Table) else function(self.points)) / self.size)

    def amounts(self, directions: Sequence[Direction]) -> Array:
        """How much of each of one experiment's directions a unit change of each value is."""
        if not isinstance(first := directions[0], Term):
            count = len(self.points)  # A direction for each value, and perhaps one for all at once.
            mean = np.full((len(directions) - count, count), 1 / count)
            return np.vstack([np.eye(count) - mean.sum(axis=0), mean])
        nodes = chebyshev.chebpts1(_POINTS_A_TERM * first.count)
        spline = make_interp_spline(self.points, np.eye(len(self.points)), k=5)
        there = spline(np.interp(nodes, [-1, 1], first.interval))
        return (
            self.size / first.size * np.linalg.lstsq(chebyshev.chebvander(nodes, first.count - 1), there)[0]
        )

    @cached_property
    def roughness(self) -> Array:
        return self._derivative(ORDER)

    @cached_property
    def smooth(self) -> Array:
        """Columns that span the changes which add no roughness. The first is a constant."""
        return np.asarray(chebyshev.chebvander(2 * self._places - 1, min(ORDER, len(self.points)) - 1))

    @cached_property
    def metric(self) -> Array:
        """A square matrix that gives the length of a step: its root mean square, and more if it wiggles."""
        rows = np.vstack([self._derivative(0), (_WAVE / self.terms) ** 2 * self._derivative(2)])
        return triangle_of(rows)

    @property
    def _places(self) -> Array:
        return np.asarray((self.points - self.points[0]) / np.ptp(self.points))

    def _derivative(self, order: int) -> Array:
        """Divided differences, weighted so that the sum of their squares is a mean over the interval."""
        places, rows = self._places, np.eye(len(self.points))
        shares = np.gradient(places)
        for k in range(1, order + 1):
            shares = (places[k:] - places[:-k]) / k
            rows = np.diff(rows, axis=0) / shares[:, None]
        return np.asarray(rows * np.sqrt(shares)[:, None])
