"""Subsampling, for when a long table would make a grid in x and t too large."""

from collections.abc import Iterable

import numpy as np
import sympy

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.lookup import Lookup
from ndnn_tf.numerics.arrays import Array


def thinned(values: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The indices of about `count` rows of `values` (n, any), and new weights that preserve weighted sums.

    Rows are drawn more often where a column is unusual, so a rare pulse is seen. Each extreme is kept.
    """
    unusual = np.abs(values - np.median(values, axis=0))
    density = 1 + (unusual / (weights @ unusual / weights.sum() + np.finfo(float).tiny)).sum(axis=1)
    totals = np.cumsum(weights * density)
    # The golden ratio moves each draw within its share, so that the draws keep in step with no period.
    shares = np.arange(count) + np.modf(np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2)[0]
    draws = np.bincount(np.searchsorted(totals, shares * totals[-1] / count), minlength=len(weights))
    extremes = [0, len(weights) - 1, *values.argmin(axis=0), *values.argmax(axis=0)]
    rows = np.union1d(np.flatnonzero(draws), extremes)
    kept = draws[rows] / density[rows]
    return rows, kept * weights.sum() / kept.sum()


def table_values(expressions: Iterable[sympy.Expr], axis: sympy.Symbol, points: Array) -> Array:
    """The values (n, any) of the tables in `axis` alone."""
    tables = {node for each in expressions for node in each.atoms(Lookup) if node.free_symbols == {axis}}
    compiled = Compiled(sorted(tables, key=str), [axis], (len(tables),))
    return np.nan_to_num(compiled(points[:, None]))


def fewer(expressions: Iterable[sympy.Expr], axis: sympy.Symbol, points: Array, count: int) -> Array:
    """About `count` of the points, among them those at which the tables are unusual."""
    if len(points) <= count:
        return points
    return np.asarray(
        points[thinned(table_values(expressions, axis, points), np.ones(len(points)), count)[0]]
    )
