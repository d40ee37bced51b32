"""The [tables] of a problem file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.formulas.names import named_table, require_name
from ndnn_tf.formulas.parsing import parse_number
from ndnn_tf.formulas.tables import Table
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_columns import read_pair, read_sheet
from ndnn_tf.problem.units import Units


@dataclass(frozen=True)
class Folder:
    """Where a problem's CSV files are, and the units into which their columns are converted."""

    path: Path
    units: Units

    def file(self, name: object) -> Path:
        if not isinstance(name, str | os.PathLike):
            raise ProblemError(f'file must be a name such as "profile.csv", got {shown(name)}.')
        return self.path / str(name).replace("\\", "/")

    def columns(self, name: object, headings: Sequence[str]) -> dict[str, Array]:
        """These columns of a file, by their headings."""
        with within(path := self.file(name)):
            return read_sheet(path, headings, self.units).numbers(headings)


def load_table(
    file: str | os.PathLike[str], *, name: str = "table", units: Any = None, start: Any = None, **keys: Any
) -> Table:
    """The `Table` in a CSV file. The `keys` are a problem file's: `columns`, `steps`, `smooth` and `missing`.

    `units` and `start` are the problem's. The values take the unit of the table's `name`, or of their column.
    """
    return read_table(name, {"file": file, **keys}, Folder(Path(), Units.of(units, start)))


def read_tables(data: object, folder: Folder) -> dict[str, Table]:
    if not isinstance(data, dict):
        raise ProblemError(
            f"expected tables by name, such as flow = {{points = [[0, 0], [1, 2]]}}, got {shown(data)}."
        )
    return {name: read_table(name, entry, folder) for name, entry in data.items()}


def read_table(name: str, entry: object, folder: Folder) -> Table:
    with within(name):
        require_name(name, "table")
        keys = keyed(entry, (), ("points", "file", "columns", "smooth", "steps", "missing"))
        if ("points" in keys) == ("file" in keys) or {"points", "columns"} <= keys.keys():
            raise ProblemError('give either points, or a file and optionally columns = ["x", "y"].')
        missing = Missing.of(keys.get("missing"))
        x, y = (
            _points(keys["points"], missing)
            if "points" in keys
            else _file_points(name, keys, folder, missing)
        )
    smooth, steps = keys.get("smooth", False), keys.get("steps", False)
    return named_table(name, Table(x, y, smooth, name=name, missing=[], steps=steps))


def _points(rows: object, missing: Missing) -> list[Array]:
    if not isinstance(rows, list) or not all(isinstance(row, list) and len(row) == 2 for row in rows):
        raise ProblemError(f"points must be pairs, such as [[0, 0], [20, 1800]], got {shown(rows)}.")
    x, y = (np.array([parse_number(row[column]) for row in rows]) for column in (0, 1))
    y = missing.cleared("the value", y, lambda index: f"point {index + 1}")
    return [x[~np.isnan(y)], y[~np.isnan(y)]]


def _file_points(name: str, keys: dict[str, Any], folder: Folder, missing: Missing) -> list[Array]:
    columns = keys.get("columns")
    if columns is not None and not (
        isinstance(columns, list | tuple)
        and len(columns) == 2
        and all(type(each) in (str, int) for each in columns)
    ):
        raise ProblemError(
            f'columns must name the argument and the value, as ["x", "bed"] or [1, 3], got {shown(columns)}.'
        )
    with within(path := folder.file(keys["file"])):
        return read_pair(path, columns, missing, folder.units, name)
