"""Data given piece by piece."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.formulas.parsing import parse_number, uses_names
from ndnn_tf.formulas.points import MAX_POINTS, MAX_ROWS, finite_array, require_increasing, runs
from ndnn_tf.formulas.tables import staircase
from ndnn_tf.laws import Law
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_columns import Sheet, read_sheet
from ndnn_tf.problem.joining import JOININGS, Joined, one_curve
from ndnn_tf.problem.samples import interpolate_ring
from ndnn_tf.problem.units import Undeclared, Units

# In steps: the gap between the last sample and the first, one turn on, across which they are joined.
_LEAST_GAP, _WIDEST_GAP = 0.1, 1.6
_OVERLAP = 16  # Samples repeated beyond each end of a periodic domain: enough to find a corner there.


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
        if len(breaks) >= MAX_ROWS:
            raise ProblemError(f"there are {len(breaks) + 1} pieces; the limit is {MAX_ROWS}.")
        with within("breaks"):
            points = tuple(p if isinstance(p, str) and uses_names(p) else read_break(p) for p in breaks)
        require_increasing([point for point in points if isinstance(point, float)])
        if len(pieces) != len(points) + 1:
            raise ProblemError(
                f"got {len(pieces)} piece(s) for {len(points)} break(s); give one piece more than breaks."
            )
        object.__setattr__(self, "breaks", points)
        object.__setattr__(self, "written_breaks", breaks)
        object.__setattr__(self, "pieces", pieces)

    @staticmethod
    def from_samples(
        x: ArrayLike,
        values: ArrayLike | Mapping[str, ArrayLike],
        interpolation: str = "smooth",
        missing: Any = None,
    ) -> Piecewise:
        """Curves through samples. A repeated x marks a jump or a corner.

        `values` has shape (n,), or (n, m) with the conserved variables, or is a dict by variable name.
        `interpolation` is "smooth", which finds clear corners and refuses an unmarked jump; "linear"; or
        "constant", for cells with their centres at x. Values among the markers `missing`, such as -999, are
        left out; [] says that all are real.
        """
        points, markers = finite_array("x", x), Missing.of(missing)
        columns = {
            name: markers.cleared(name, column, "sample {}".format)
            for name, column in _columns(values, points.size).items()
        }
        return Samples(points, columns, _has_names(values), interpolation).joined()

    @staticmethod
    def from_csv(
        path: str | os.PathLike[str],
        interpolation: str | None = None,
        missing: Any = None,
        steps: bool = False,
    ) -> Piecewise:
        """`from_samples` on a file with a header, a column `x` or `t` and a column for each variable.

        Other columns may hold anything. By default samples in x are joined smoothly, and those in t by lines.
        With `steps`, each value holds until the next row. The problem converts any units and dates.
        """
        with within(path):
            source = SampleFile(path, read_sheet(path, ("x", "t")), interpolation, Missing.of(missing), steps)
            try:
                found = source.read(Units(), ("x", "t")).joined(spare=path)
            except Undeclared:
                found = Sampled([], [{}])
        if any(source.sheet.units) or source.sheet.time or found.samples is None:
            vars(found).update(source=source)
        return found


def read_break(point: Any, names: Mapping[str, Any] = MappingProxyType({})) -> float:
    """As `parse_number`, which is slow for a long list of plain floats."""
    plain = type(point) in (float, np.float64, np.int64) or (type(point) is int and abs(point) < 2**63)
    return float(point) if plain and math.isfinite(point) else parse_number(point, names)


class Sampled(Piecewise):
    """A `Piecewise` made from samples. Its one piece holds a `Joined` for each variable."""

    samples: Samples | None = None
    source: SampleFile | None = None  # Set until a problem has read that file in its own units.
    faults: Mapping[str, str] = MappingProxyType({})  # Why a column is left out. It may never be needed.

    def __reduce__(self) -> tuple[Any, ...]:
        """Its curves are closures, so they are joined anew."""
        if self.samples is None and (source := self.source):
            return Piecewise.from_csv, (source.path, source.interpolation, source.missing, source.steps)
        assert self.samples is not None
        return self.samples.joined, (None, "the pickled samples")

    def suited(self, law: Law, ring: tuple[float, float] | None) -> Piecewise:
        """A copy with only the columns that the law needs, wrapped round `ring` if the domain is periodic."""
        if self.samples is None:
            raise ProblemError("a file with units or dates must give all the data, and not a part of them.")
        needed = (
            needed_columns(list(self.samples.columns), law) if self.samples.named else self.samples.columns
        )
        for name in self.faults.keys() & needed:
            raise ProblemError(self.faults[name])
        if ring is None and len(needed) == len(self.samples.columns):
            return self
        return replace(self.samples, columns={name: self.samples.columns[name] for name in needed}).joined(
            ring
        )


@dataclass(frozen=True, eq=False)
class Samples:
    """Columns of values at the points `x`. A column that could not be read is the error that says why.

    A value that is declared missing is NaN.
    """

    x: Array
    columns: Mapping[str, Array | ProblemError]
    named: bool
    interpolation: str

    def joined(self, ring: tuple[float, float] | None = None, spare: object = None) -> Sampled:
        """The samples interpolated, and wrapped round `ring` if that is a periodic domain.

        Given `spare`, the name of their file, a bad column raises only once a law needs it.
        """
        if self.x.ndim != 1 or not 2 <= len(self.x) <= MAX_POINTS:
            raise ProblemError(f"x must be a list of 2 to {MAX_POINTS} numbers, got shape {self.x.shape}.")
        if (way := str(self.interpolation).strip().lower()) not in JOININGS:
            raise unknown("interpolation", self.interpolation, JOININGS)
        order = slice(None, None, -1 if self.x[-1] < self.x[0] else 1)
        x, stretches = self.x[order], runs(self.x[order])
        curves, faults = {}, {}
        for name, column in self.columns.items():
            try:
                with within(name):
                    if isinstance(column, ProblemError):
                        raise column
                    if (known := ~np.isnan(y := column[order])).sum() < 2:
                        raise ProblemError("fewer than two samples are left; the rest are missing.")
                    own = stretches if known.all() else runs(x[known])
                    curves[name] = _joined(x[known], y[known], own, way, ring)
            except ProblemError as error:
                faults[name] = str(error)
        if faults and not (spare and curves):
            raise ProblemError(next(iter(faults.values())))
        result = Sampled([], [curves if self.named else tuple(curves.values())])
        vars(result).update(samples=self, faults={name: f"{spare}: {text}" for name, text in faults.items()})
        return result


@dataclass(frozen=True)
class SampleFile:
    """A CSV file of samples, with the words that say how to read it."""

    path: str | os.PathLike[str]
    sheet: Sheet
    interpolation: str | None
    missing: Missing
    steps: bool

    def read(self, units: Units, axes: Sequence[str]) -> Samples:
        """The samples along the first of the `axes` that the file has, and that varies in it."""
        if not isinstance(self.steps, bool):
            raise ProblemError(f"steps must be true or false, but is {shown(self.steps)}.")
        if self.steps and self.interpolation is not None:
            raise ProblemError("steps and interpolation both say how to join the samples; drop one.")
        sheet = replace(self.sheet, target=units)
        present = [own for axis in axes if (own := sheet.time if axis == "t" else "x") in sheet.names]
        axis = next((name for name in present if len(set(sheet.column(name))) > 1), (present or axes)[0])
        x, columns = sheet.numbers([axis])[axis], dict[str, Array | ProblemError]()
        for name in (name for name in sheet.names if name not in ("x", axis)):
            try:
                columns[name] = sheet.samples(axis, name, self.missing)[1]
            except ProblemError as error:
                columns[name] = error
        if not any(isinstance(column, np.ndarray) for column in columns.values()):
            for fault in (column for column in columns.values() if isinstance(column, Undeclared)):
                raise fault
        if not self.steps:
            return Samples(x, columns, True, self.interpolation or ("smooth" if axis == "x" else "linear"))
        order = slice(None, None, -1 if x[-1] < x[0] else 1)
        if len(x) < 2:
            raise ProblemError("steps need two rows or more.")
        for name, column in columns.items():
            if isinstance(column, np.ndarray):  # Past a missing value, the one before it goes on.
                known = np.where(np.isnan(column[order]), 0, np.arange(len(x)))
                columns[name] = np.repeat(column[order][np.maximum.accumulate(known)], 2)
        return Samples(staircase(x[order], x)[0], columns, True, "linear")


def needed_columns(names: Sequence[str], law: Law) -> Sequence[str]:
    """The columns that hold the conserved variables, or else the primitive ones. Failing both, all."""
    for wanted in (law.variables, law.primitives):
        found = [
            [w] if w in names else [name for name in names if str(name).lower() == w.lower()] for w in wanted
        ]
        if all(found):
            return [name for matches in found for name in matches]
    return names


def _joined(x: Array, y: Array, stretches: list[slice], way: str, ring: tuple[float, float] | None) -> Joined:
    if ring is not None and (wrapped := _wrapped(x, y, stretches, way, ring)) is not None:
        return wrapped
    return JOININGS[way](x, y, stretches)


def _wrapped(
    x: Array, y: Array, stretches: list[slice], way: str, ring: tuple[float, float]
) -> Joined | None:
    """The data joined across the ends of a periodic domain, if the samples leave a step's gap there."""
    period = ring[1] - ring[0]
    gap, step = x[0] + period - x[-1], max(x[1] - x[0], x[-1] - x[-2])
    if not (_LEAST_GAP * step < gap < _WIDEST_GAP * step and ring[0] - gap < x[0] and x[-1] < ring[1] + gap):
        return None
    try:
        if way == "smooth" and len(stretches) == 1 and (curve := interpolate_ring(x, y, period)):
            return one_curve(curve)
        first, last = stretches[0], stretches[-1]
        before, after = np.arange(last.start, last.stop)[-_OVERLAP:], np.arange(first.stop)[:_OVERLAP]
        wide_x = np.concatenate([x[before] - period, x, x[after] + period])
        wide_y = np.concatenate([y[before], y, y[after]])
        return JOININGS[way](wide_x, wide_y, runs(wide_x))
    except ProblemError:  # The data jump at the ends, so each side must reach its own.
        return None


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
