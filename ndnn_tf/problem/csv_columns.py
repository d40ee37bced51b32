"""Columns of numbers from a CSV file, as people and spreadsheets write them.

pandas does not serve. It finds no header below a title, and takes no row of units or decimal comma unless
told. It also reads 1.200 beside 950 as 1.2, and drops a row labelled "#2 weir" as a comment.
"""

import csv
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_numbers import NUMBER, Row, number, require_one_decimal_mark
from ndnn_tf.problem.text import read_text

MAX_BYTES = 20_000_000
_MAX_TITLE_LINES = 100
_DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's error values, such as #N/A and #DIV/0!, are bad cells and not comments.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AD]|NV\b|#{3,}[,;\t])")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.IGNORECASE)
GAPS = ("", "nan", "na", "n/a", "#n/a")
_UNITS_CELL = re.compile(r"\D*|[(\[]?[^\W\d].*")
_NUMBERED = re.compile(r"\s*#\d")  # As in the label "#2 weir".
_DATE = re.compile(r"\d+([-/.]\w+[-/.]|:)\d")
# The names of columns that only tell the rows apart, and of those that a table is a function of.
_COUNTER = re.compile(r"(no|nr|num|number|id|idx|index|row|rec|record|sample|point|unnamed: 0)\.?", re.I)
_SITE = re.compile(r"site|station|gauge|name|label", re.IGNORECASE)
_ARGUMENT = re.compile(r"x|t|(?i:time|date|datetime|timestamp|distance|chainage)")

Header = tuple[int, str, list[str]]  # The number of lines above the rows, the delimiter and the headings.


@dataclass(frozen=True)
class Sheet:
    """A CSV file's named columns as text. Only those that are asked for need to hold numbers.

    `units` has the unit of each name, from its brackets or from a row of units, or else "".
    """

    names: list[str]
    units: dict[str, str]
    rows: list[Row]
    delimiter: str

    def numbers(self, names: Sequence[str], words: Sequence[str] = ()) -> dict[str, Array]:
        """These columns, whatever the letter case of their names. A cell with one of the `words` is NaN."""
        indices = [self.names.index(self._spelt(name)) for name in names]
        rows = [(line, [cells[index] for index in indices]) for line, cells in self.rows]
        table = np.array(
            [[np.nan if cell.lower() in words else number(cell, line) for cell in row] for line, row in rows]
        )
        require_one_decimal_mark(rows, self.delimiter, self.rows)
        return dict(zip(names, table.T, strict=True))

    def samples(self, argument: str, name: str, missing: Missing) -> tuple[Array, Array]:
        """The columns `argument` and `name`, the second with NaN where a value is declared missing."""
        columns = self.numbers([argument, name], missing.words)
        values = missing.cleared(name, columns[name], self.place)
        if (unplaced := np.isnan(columns[argument]) & ~np.isnan(values)).any():
            raise ProblemError(f"{self.place(int(unplaced.argmax()))}: {name} has no {argument}; give one.")
        return columns[argument], values

    def place(self, row: int) -> str:
        return f"line {self.rows[row][0]}"

    def column(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [cells[index] for _, cells in self.rows]

    def holds_numbers(self, name: str) -> bool:
        """False for a column of labels."""
        return any(map(NUMBER.fullmatch, self.column(name)))

    def _spelt(self, name: str) -> str:
        matches = [own for own in self.names if own == name] or [
            own for own in self.names if own.lower() == _UNIT.sub("", name).lower()
        ]
        if len(matches) > 1:
            raise ProblemError(f"the header names {shown(name)} twice; drop one column.")
        if not matches:
            raise unknown("column", name, self.names)
        return matches[0]


def read_sheet(path: str | os.PathLike[str], keys: Sequence[str] = ("x",)) -> Sheet:
    """Read a CSV file whose header names one of the `keys`. With no keys, it needs no header.

    Lines above the header, empty rows and # comments are skipped.
    """
    lines = read_text(path, MAX_BYTES).replace("−", "-").split("\n")
    start, delimiter, headings = _header(lines, keys) if keys else _any_header(lines)
    names = [_name(heading) for heading in headings]
    units = [found[1] if (found := _UNIT.search(heading)) else "" for heading in headings]
    rows = _rows(lines, start, delimiter, names)
    if rows and all(_UNITS_CELL.fullmatch(cell) for cell in rows[0][1]):
        units = [own or below for own, below in zip(units, rows.pop(0)[1] + units, strict=False)]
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
    by_name = {names[index]: units[index].strip("()[] ") for index in named}
    return Sheet([names[index] for index in named], by_name, rows, delimiter)


def read_pair(path: str | os.PathLike[str], names: Sequence[str] | None, missing: Missing) -> list[Array]:
    """Two columns, without the rows that are `missing`: those named, or the only two that hold numbers."""
    sheet = read_sheet(path, names or ())
    argument, name = names or _evident_pair(sheet)
    x, y = sheet.samples(argument, name, missing)
    return [x[~np.isnan(y)], y[~np.isnan(y)]]


def _evident_pair(sheet: Sheet) -> list[str]:
    """The names of a table's argument and value. Raises ProblemError if the file leaves any doubt."""
    names = [name for name in sheet.names if sheet.holds_numbers(name)]
    # Clock times, dates and chainages such as 0+450 are no labels: they were meant as the argument.
    unread = [
        name
        for name in sheet.names
        if name not in names
        and (_ARGUMENT.fullmatch(name) or all(cell[:1].isdigit() for cell in sheet.column(name)))
    ]
    if unread and not (names and _ARGUMENT.fullmatch(names[0])):
        cause = (
            f" {unread[0]} may be the argument, but holds {shown(sheet.column(unread[0])[0])}; an argument"
            " must be plain numbers, such as seconds."
        )
    elif len(names) != 2:
        cause = ""
    elif _COUNTER.fullmatch(names[0]):
        cause = f" {names[0]} seems only to number the rows."
    elif _ARGUMENT.fullmatch(names[1]) and not _ARGUMENT.fullmatch(names[0]):
        cause = f" {names[1]} seems to be the argument, but does not come first."
    else:
        return names
    raise ProblemError(
        f"the file has the columns {', '.join(sheet.names)}.{cause} Name the two to use, the argument first,"
        ' as in columns = ["x", "bed"].'
    )


def _rows(lines: list[str], start: int, delimiter: str, names: list[str]) -> list[Row]:
    """The lines from `start` on that are neither empty nor comments."""
    plain: list[Row] = []
    hashed: list[Row] = []
    for line, text in enumerate(lines[start:], start + 1):
        if any(cells := _cells(text, delimiter)):
            (hashed if _COMMENT.match(text) else plain).append((line, cells))
    width = max(index for index, name in enumerate(names) if name) + 1
    # "# weir" is a comment by any custom, and so is a line that does not fill the columns.
    hashed = [
        (line, cells)
        for line, cells in hashed
        if cells[0][1:2].strip() and len(cells) >= width and any(map(NUMBER.fullmatch, cells[1:]))
    ]
    if not (hashed and plain):
        return plain or [row for row in hashed if not NUMBER.fullmatch(row[1][0][1:]) or _labels(names[0])]
    firsts = [cells[0] for _, cells in plain]
    if any(map(NUMBER.fullmatch, firsts)) and not _labels(names[0]):
        return plain
    worded = any(letter.isalpha() for first in firsts for letter in first)
    for line, cells in hashed:
        # Beside dates or numbers, #3 may as well be a row that was struck out.
        if not (worded and _NUMBERED.match(cells[0])) or _DATE.match(cells[0][1:]):
            raise ProblemError(
                f"line {line} starts with {shown(cells[0])}, and may be a row or a comment. For a row, drop"
                " the # or put the label in quotes; for a comment, put a space after the #."
            )
    return sorted(plain + hashed)


def _labels(name: str) -> bool:
    """Whether a column of this name labels or numbers the rows."""
    return bool(_COUNTER.fullmatch(name) or _SITE.fullmatch(name))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ProblemError(f"the line {shown(line)} cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def _headings(line: str, delimiter: str) -> list[str]:
    return _cells(line.lstrip("# "), delimiter)  # NumPy writes its header as a comment.


def _name(heading: str) -> str:
    name = _UNIT.sub("", heading)
    return "x" if name == "X" else name


def _header(lines: list[str], keys: Sequence[str]) -> Header:
    """The header line that names the most `keys`; of several, the last above the data."""
    found, most, wanted = None, 1, {_UNIT.sub("", key).lower() for key in keys}
    for index, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if found and NUMBER.match(line.lstrip(' \t,;|"')):
            break
        for delimiter in _DELIMITERS:
            headings = _headings(line, delimiter)
            names = list(map(_name, headings))
            count = len(wanted & {name.lower() for name in names})
            if count >= most and sum(map(bool, names)) > 1:
                is_remark = found and line.startswith("#") and not lines[found[0] - 1].startswith("#")
                if count > most or not is_remark:
                    found, most = (index, delimiter, headings), count
                break
    if found is None:
        example = ",".join(keys if len(keys) > 1 else [*keys, "u"])
        raise ProblemError(f"no header was found. Above the numbers, name the columns, as in: {example}")
    return found


def _any_header(lines: list[str]) -> Header:
    """The header above the first row with two numbers, or numbered columns if there is none."""
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in () if _COMMENT.match(line) and not _NUMBERED.match(line) else _DELIMITERS:
            cells = _cells(line, delimiter)
            numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
            # Spaces also separate the words of a title.
            if sum(numeric) < 2 or (delimiter == " " and not all(numeric)):
                continue
            start, header = index, [f"number {k + 1}" * bool(cell) for k, cell in enumerate(cells)]
            for earlier in reversed([k for k in range(index) if lines[k].strip()]):
                headings = _headings(lines[earlier], delimiter)
                names = list(map(_name, headings))
                if len(names) != len(cells):
                    break
                if any(map(NUMBER.fullmatch, names)):  # A faulty first row, which must be reported.
                    start = earlier
                elif len(set(names) - {""}) > 1 and (names[0] or sum(numeric) > 2):
                    header = headings  # The topmost counts, as a row of units comes below the names.
            return start, delimiter, header
    raise ProblemError(
        "no row with two numbers was found. A table needs two columns of plain numbers such as 1234.5,"
        " without units or thousands separators."
    )
