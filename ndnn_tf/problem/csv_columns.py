"""The columns of a CSV file, as numbers in a problem's units."""

import datetime as dt
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_layout import (
    COUNTER,
    PLACE,
    TIME,
    any_header,
    data_rows,
    is_argument,
    keyed_header,
    name_and_unit,
)
from ndnn_tf.problem.csv_moments import CLOCK, DATE, MOMENT, times_of
from ndnn_tf.problem.csv_numbers import NUMBER, Row, number, require_one_decimal_mark
from ndnn_tf.problem.text import read_text
from ndnn_tf.problem.units import Units

MAX_BYTES = 20_000_000
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.IGNORECASE)
GAPS = ("", "nan", "na", "n/a", "#n/a")
_UNITS_CELL = re.compile(r"\D*|[(\[]?(1/)?[^\W\d].*")
_PLAIN = str.maketrans("−（）［］", "-()[]")
# A spreadsheet counts days from the first. Times that all lie within a year of the start's count are such.
_FIRST_SERIAL_DAY, _SERIAL_DAYS = dt.date(1899, 12, 30).toordinal(), 366

Column = str | int  # Its name, or its position in the file from 1.


@dataclass(frozen=True)
class Sheet:
    """A CSV file's named columns as text. Only those that are asked for need to hold numbers.

    `units` has the unit of each, from its brackets or from a row of units, or else "". `positions` has its
    place in the file. Numbers are converted into the `target` units.
    """

    names: list[str]
    units: list[str]
    positions: list[int]
    rows: list[Row]
    delimiter: str
    target: Units = field(default_factory=Units)

    def numbers(self, names: Sequence[str], words: Sequence[str] = ()) -> dict[str, Array]:
        """These columns, whatever the letter case of their names. A cell with one of the `words` is NaN."""
        columns = zip(names, self.as_written(names, words), strict=True)
        return {name: self.converted(name, values) for name, values in columns}

    def as_written(self, columns: Sequence[Column], words: Sequence[str] = ()) -> list[Array]:
        """The numbers in the file's own units. Dates and clock times are given as t."""
        plain = [self.index(column) for column in columns if not self.holds_moments(column)]
        rows = [(line, [cells[index] for index in plain]) for line, cells in self.rows]
        table = np.array(
            [[np.nan if cell.lower() in words else number(cell, line) for cell in row] for line, row in rows]
        )
        require_one_decimal_mark(rows, self.delimiter, self.rows)
        numbers = iter(table.T)
        return [self._times(column) if self.holds_moments(column) else next(numbers) for column in columns]

    def converted(self, column: Column, values: Array, *meanings: str) -> Array:
        """The column's values, in the unit of the first of its `meanings` or its name to have one."""
        name = self.names[self.index(column)]
        axes = ["t"] * bool(TIME.fullmatch(name)) + ["x"] * bool(PLACE.fullmatch(name))
        if (
            "t" in axes
            and (start := self.target.start)
            and not (self.unit(column) or self.holds_moments(column))
        ):
            serial = start.toordinal() - _FIRST_SERIAL_DAY
            if (np.abs(values - serial) < _SERIAL_DAYS).all():
                raise ProblemError(
                    f"{name} holds numbers such as {values[0]:.9g}, which look like a spreadsheet's dates. "
                    "Format the column as dates before saving it, or add its unit to the heading."
                )
        return self.target.converted(values, self.unit(column), [*meanings, *axes, name])

    def samples(
        self, argument: Column, column: Column, missing: Missing, *meanings: str
    ) -> tuple[Array, Array]:
        """Two columns, the second with NaN where a value is declared missing."""
        (x, y), (axis, name) = (
            self.as_written([argument, column], missing.words),
            map(self.name, (argument, column)),
        )
        y = missing.cleared(name, y, self.place)
        if (unplaced := np.isnan(x) & ~np.isnan(y)).any():
            raise ProblemError(f"{self.place(int(unplaced.argmax()))}: {name} has no {axis}; give one.")
        return self.converted(argument, x), self.converted(column, y, *meanings)

    def place(self, row: int) -> str:
        return f"line {self.rows[row][0]}"

    def name(self, column: Column) -> str:
        return self.names[self.index(column)]

    def unit(self, column: Column) -> str:
        return "" if self.holds_moments(column) else self.units[self.index(column)]

    def column(self, column: Column) -> list[str]:
        index = self.index(column)
        return [cells[index] for _, cells in self.rows]

    def holds_numbers(self, column: Column) -> bool:
        """False for a column of labels."""
        return any(map(NUMBER.fullmatch, self.column(column)))

    def holds_moments(self, column: Column) -> bool:
        return bool(MOMENT.fullmatch(self.rows[0][1][self.index(column)]))

    def time_columns(self, column: Column) -> list[int]:
        """The positions of a column of dates and one of clock times beside it, or else only its own."""
        own, first = self.index(column), dict(enumerate(self.rows[0][1]))
        for pair in ((own, own + 1), (own - 1, own), (own, own - 1), (own + 1, own)):
            if DATE.fullmatch(first.get(pair[0], "")) and CLOCK.fullmatch(first.get(pair[1], "")):
                return [self.positions[index] for index in pair]
        return [self.positions[own]]

    @property
    def time(self) -> str | None:
        """The name of the column that holds the time: t, or else such as time or date."""
        named = [name for name in self.names if TIME.fullmatch(name)]
        return "t" if "t" in named else next(iter(named), "T" if "T" in self.names else None)

    def index(self, column: Column) -> int:
        if isinstance(column, int):
            if column not in self.positions:
                listed = ", ".join(
                    f"{k} ({name})" for k, name in zip(self.positions, self.names, strict=True)
                )
                raise ProblemError(f"there is no column {column}. Counted from 1, there are {listed}.")
            return self.positions.index(column)
        bare = name_and_unit(column)[0].lower()
        matches = [k for k, own in enumerate(self.names) if own == column]
        matches = matches or [k for k, own in enumerate(self.names) if own.lower() == bare]
        if len(matches) > 1:
            raise ProblemError(f"the header names {shown(column)} twice; drop one column.")
        if not matches:
            raise unknown("column", column, self.names)
        return matches[0]

    def _times(self, column: Column) -> Array:
        indices = [*map(self.index, self.time_columns(column))]
        cells = [(line, " ".join(row[index] for index in indices)) for line, row in self.rows]
        return times_of(cells, " ".join(self.units[index] for index in indices), self.target)


def read_sheet(
    path: str | os.PathLike[str], keys: Sequence[str] = ("x",), units: Units | None = None
) -> Sheet:
    """Read a CSV file whose header names one of the `keys`. With no keys, it needs no header.

    Lines above the header, empty rows and # comments are skipped.
    """
    lines = read_text(path, MAX_BYTES).translate(_PLAIN).split("\n")
    start, delimiter, headings = keyed_header(lines, keys) if keys else any_header(lines)
    names, own = map(list, zip(*map(name_and_unit, headings), strict=True))
    rows = data_rows(lines, start, delimiter, names)
    if rows and all(_UNITS_CELL.fullmatch(cell) for cell in rows[0][1]):
        below = [name_and_unit(cell)[1] or cell for cell in rows.pop(0)[1]]
        own = [unit or under for unit, under in zip(own, below + own, strict=False)]
    if not rows:
        raise ProblemError("there are no rows of numbers under the header.")
    if any(_TOTAL.fullmatch(cell) for cell in rows[-1][1]):
        raise ProblemError(f"line {rows[-1][0]} is a row of totals, and no sample; delete it.")
    # A column with no name is padding, or the row numbers that pandas writes first.
    named = [index for index, name in enumerate(names) if name]
    for line, cells in rows:
        if len(cells) <= named[-1] or any(cells[named[-1] + 1 :]):
            raise ProblemError(
                f"line {line} has {len(cells)} cell(s), but the header has {named[-1] + 1}. Give one"
                " number for each column; with decimal commas, separate the columns by semicolons."
            )
    rows = [(line, [cells[index] for index in named]) for line, cells in rows]
    names, own = ([part[index] for index in named] for part in (names, own))
    return Sheet(names, own, [index + 1 for index in named], rows, delimiter, units or Units())


def read_pair(
    path: str | os.PathLike[str], columns: Sequence[Column] | None, missing: Missing, units: Units, name: str
) -> list[Array]:
    """The argument and the value of the table `name`: these `columns`, or the only two that hold numbers.

    Rows that are `missing` are left out.
    """
    sheet = read_sheet(path, [column for column in columns or () if isinstance(column, str)], units)
    argument, column = columns or _evident_pair(sheet)
    x, y = sheet.samples(argument, column, missing, name)
    return [x[~np.isnan(y)], y[~np.isnan(y)]]


def _evident_pair(sheet: Sheet) -> list[int]:
    """The positions of a table's argument and value. Raises ProblemError if the file leaves any doubt."""
    timed = [k for k in sheet.positions if sheet.holds_moments(k)]
    found = sorted(
        {k for k in sheet.positions if sheet.holds_numbers(k)} | {sheet.time_columns(k)[0] for k in timed}
    )
    if len(plain := sorted(set(found) - set(timed))) == 2 and is_argument(sheet.name(plain[0])):
        found = plain  # Dates beside x or t are a remark.
    names = [*map(sheet.name, found)]
    # Chainages such as 0+450 are no labels: they were meant as the argument.
    unread = [
        k
        for k in sheet.positions
        if not (k in found or sheet.holds_moments(k))
        and (is_argument(sheet.name(k)) or all(cell[:1].isdigit() for cell in sheet.column(k)))
    ]
    if unread and not (names and is_argument(names[0])):
        cause = (
            f" {sheet.name(unread[0])} may be the argument, but holds {shown(sheet.column(unread[0])[0])}; an"
            " argument must be plain numbers, dates or clock times."
        )
    elif len(found) != 2:
        cause = ""
    elif COUNTER.fullmatch(names[0]):
        cause = f" {names[0]} seems only to number the rows."
    elif found[1] in timed or (is_argument(names[1]) and not is_argument(names[0])):
        cause = f" {names[1]} seems to be the argument, but does not come first."
    else:
        return found
    raise ProblemError(
        f"the file has the columns {', '.join(sheet.names)}.{cause} Name the two to use, the argument first,"
        ' as in columns = ["x", "bed"], or count them from 1, as in columns = [1, 3].'
    )
