"""Data given piece by piece."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_PIECES
from ndnn_tf.formulas.parsing import parse_number, uses_names
from ndnn_tf.formulas.points import finite_array, runs
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_columns import read_columns
from ndnn_tf.problem.samples import MAX_SAMPLES, interpolate


@dataclass(frozen=True, init=False)
class Piecewise:
    """Data in pieces: `pieces[i]` holds between `breaks[i - 1]` and `breaks[i]`.

    A piece is a number, a formula, a function, a sequence of those with one for each conserved variable,
    or a dict of them by variable name. A break may be a formula in the problem's parameters.
    """

    breaks: tuple[Any, ...]
    pieces: tuple[Any, ...]
    written_breaks: tuple[float | str, ...] = field(init=False, repr=False, compare=False)

    def __init__(self, breaks: Iterable[float | str], pieces: Iterable[Any]) -> None:
        for name, given in (("breaks", breaks), ("pieces", pieces)):
            if isinstance(given, str | Mapping) or not np.iterable(given):
                raise ProblemError(f"{name} must be a list, got {shown(given)}.")
        breaks, pieces = tuple(breaks), tuple(pieces)
        if len(breaks) >= MAX_PIECES:
            raise ProblemError(f"there are {len(breaks) + 1} pieces; the limit is {MAX_PIECES}.")
        with within("breaks"):
            points = tuple(p if isinstance(p, str) and uses_names(p) else parse_number(p) for p in breaks)
        for before, after in pairwise(point for point in points if isinstance(point, float)):
            if after <= before:
                raise ProblemError(f"breaks must increase, but {after:.12g} follows {before:.12g}.")
        if len(pieces) != len(points) + 1:
            raise ProblemError(
                f"got {len(pieces)} piece(s) for {len(points)} break(s); give one piece more than breaks."
            )
        object.__setattr__(self, "breaks", points)
        object.__setattr__(self, "written_breaks", breaks)
        object.__setattr__(self, "pieces", pieces)

    @staticmethod
    def from_samples(x: ArrayLike, values: ArrayLike | Mapping[str, ArrayLike]) -> Piecewise:
        """Smooth curves through samples. A repeated x marks a jump or a corner.

        `values` has shape (n,), or (n, m) with the conserved variables, or is a dict by variable name.
        Clear corners are found unasked; an unmarked jump is an error.
        """
        points = finite_array("x", x)
        if points.ndim != 1 or not 2 <= len(points) <= MAX_SAMPLES:
            raise ProblemError(f"x must be a list of 2 to {MAX_SAMPLES} numbers, got shape {points.shape}.")
        columns = _columns(values, len(points))
        if points[-1] < points[0]:
            points, columns = points[::-1], {name: column[::-1] for name, column in columns.items()}
        stretches = runs(points)
        pieces: list[Any] = []
        for run in stretches:
            state = {}
            for name, column in columns.items():
                with within(name):
                    state[name] = Sampled(*interpolate(points[run], column[run]))
            pieces.append(state if _has_names(values) else tuple(state.values()))
        return Sampled([points[run.start] for run in stretches[1:]], pieces)

    @staticmethod
    def from_csv(path: str | os.PathLike[str]) -> Piecewise:
        """`from_samples` on a file with a header, a column `x` and a column for each variable."""
        with within(path):
            columns = read_columns(path)
            return Piecewise.from_samples(columns.pop("x"), columns)


class Sampled(Piecewise):
    """Pieces made from samples, which may reach past the domain."""


def _has_names(values: object) -> bool:
    """A dict or a DataFrame. A Series has keys too, but is one column."""
    return isinstance(values, Mapping) or hasattr(values, "columns")


def _columns(values: Any, count: int) -> dict[str, Array]:
    if _has_names(values):
        columns = {name: finite_array(name, column) for name, column in values.items()}
    else:
        array = finite_array("values", values)
        many = array.ndim == 2 and len(array) == count
        columns = {f"column {i}": column for i, column in enumerate(array.T)} if many else {"values": array}
    if not columns:
        raise ProblemError("there are no values; give a column for each variable.")
    for name, column in columns.items():
        if column.shape != (count,):
            raise ProblemError(f"{name} has shape {column.shape}; give one row for each of the {count} x.")
    return columns
