"""Columns of numbers from a CSV file, as people and spreadsheets write them."""

import csv
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.text import read_text

MAX_BYTES = 20_000_000
_MAX_TITLE_LINES = 100
_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's error values, such as #N/A and #DIV/0!, are bad cells and not comments.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AD]|NV\b|#{3,}[,;\t])")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average):?", re.IGNORECASE)
_GAPS = ("", "nan", "na", "n/a", "#n/a")
_UNITS_CELL = re.compile(r"\D*|[(\[]?[^\W\d].*")

Row = tuple[int, list[str]]
Header = tuple[int, str, list[str]]  # The number of lines above the rows, the delimiter and the names.


@dataclass(frozen=True)
class Sheet:
    """A file's named columns as text. Only those that are asked for need to hold numbers."""

    names: list[str]
    rows: list[Row]
    delimiter: str

    def numbers(self, names: Sequence[str], gaps: bool = False) -> dict[str, Array]:
        """These columns, whatever the letter case of their names. With `gaps`, a missing value is NaN."""
        indices = [self.names.index(self._spelt(name)) for name in names]
        rows = [(line, [cells[index] for index in indices]) for line, cells in self.rows]
        table = np.array(
            [
                [np.nan if gaps and cell.lower() in _GAPS else _number(cell, line) for cell in cells]
                for line, cells in rows
            ]
        )
        _require_one_decimal_mark(rows, self.delimiter)
        return dict(zip(names, table.T, strict=True))

    def holds_numbers(self, name: str) -> bool:
        """False for a column of labels."""
        index = self.names.index(name)
        return any(_NUMBER.fullmatch(cells[index]) for _, cells in self.rows)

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
    """The header is a line that names one of the `keys`; with no keys, the file needs none.

    Lines above the header, empty rows and # comments are skipped.
    """
    lines = read_text(path, MAX_BYTES).replace("−", "-").split("\n")
    start, delimiter, names = _header(lines, keys) if keys else _any_header(lines)
    rows = [
        (number, cells)
        for number, line in enumerate(lines[start:], start + 1)
        if not _COMMENT.match(line) and any(cells := _cells(line, delimiter))
    ]
    if rows and all(_UNITS_CELL.fullmatch(cell) for cell in rows[0][1]):
        del rows[0]
    if not rows:
        raise ProblemError("there are no rows of numbers under the header.")
    if any(_TOTAL.fullmatch(cell) for cell in rows[-1][1]):
        raise ProblemError(f"line {rows[-1][0]} is a row of totals, and no sample; delete it.")
    # A column with no name is padding, or the row numbers that pandas writes first.
    named = [index for index, name in enumerate(names) if name]
    for number, cells in rows:
        if len(cells) <= named[-1] or any(cells[named[-1] + 1 :]):
            raise ProblemError(
                f"line {number} has {len(cells)} cell(s), but the header has {named[-1] + 1}. Give one"
                " number for each column; with decimal commas, separate the columns by semicolons."
            )
    rows = [(number, [cells[index] for index in named]) for number, cells in rows]
    return Sheet([names[index] for index in named], rows, delimiter)


def read_pair(path: str | os.PathLike[str], names: Sequence[str] | None) -> list[Array]:
    """Two columns: those named, or the file's only two that hold numbers."""
    sheet = read_sheet(path, names or ())
    names = names or [name for name in sheet.names if sheet.holds_numbers(name)]
    if len(names) != 2:
        raise ProblemError(
            f"the file has the columns {', '.join(sheet.names)}. Name the two to use, as in"
            ' columns = ["x", "bed"].'
        )
    columns = sheet.numbers(names)
    return [columns[name] for name in names]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ProblemError(f"the line {shown(line)} cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def _names(line: str, delimiter: str) -> list[str]:
    # NumPy writes its header as a comment.
    names = [_UNIT.sub("", cell) for cell in _cells(line.lstrip("# "), delimiter)]
    return ["x" if name == "X" else name for name in names]


def _header(lines: list[str], keys: Sequence[str]) -> Header:
    """The last header above the data counts, and one that names more keys beats any other."""
    found, most, wanted = None, 1, {_UNIT.sub("", key).lower() for key in keys}
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if found and _NUMBER.match(line.lstrip(' \t,;|"')):
            break
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter)
            count = len(wanted & {name.lower() for name in names})
            if count >= most and sum(map(bool, names)) > 1:
                is_remark = found and line.startswith("#") and not lines[found[0] - 1].startswith("#")
                if count > most or not is_remark:
                    found, most = (number, delimiter, names), count
                break
    if found is None:
        example = ",".join(keys if len(keys) > 1 else [*keys, "u"])
        raise ProblemError(f"no header was found. Above the numbers, name the columns, as in: {example}")
    return found


def _any_header(lines: list[str]) -> Header:
    """The columns of the first row with two numbers, under the names above it, or else numbered."""
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in () if _COMMENT.match(line) else _DELIMITERS:
            cells = _cells(line, delimiter)
            numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
            # Spaces also separate the words of a title.
            if sum(numeric) < 2 or (delimiter == " " and not all(numeric)):
                continue
            start, header = number, [f"number {k + 1}" * bool(cell) for k, cell in enumerate(cells)]
            for earlier in reversed([k for k in range(number) if lines[k].strip()]):
                names = _names(lines[earlier], delimiter)
                if len(names) != len(cells):
                    break
                if any(map(_NUMBER.fullmatch, names)):  # A faulty first row, which must be reported.
                    start = earlier
                elif len(set(names) - {""}) > 1 and (names[0] or sum(numeric) > 2):
                    header = names  # The topmost counts, as a row of units comes below the names.
            return start, delimiter, header
    raise ProblemError("no row with two numbers was found.")


def _number(cell: str, line: int) -> float:
    if len(cell) < 400 and _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    raise ProblemError(
        f"line {line}: expected a finite number, got {shown(cell) if cell else 'an empty cell'}."
        " Write plain numbers such as 1234.5, without units or thousands separators."
    )


def _require_one_decimal_mark(rows: list[Row], delimiter: str) -> None:
    """Refuse numbers such as 1,250 unless another one shows that the mark is a decimal mark."""
    commas, points = (
        [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ",."
    )
    if commas and points:
        raise ProblemError(
            f"line {commas[0][0]} has {commas[0][1]} but line {points[0][0]} has {points[0][1]}."
            " Use one decimal mark throughout, and no thousands separators."
        )
    # Files with semicolons come from places where a point may group thousands.
    marked = commas or (points if delimiter == ";" else [])
    if marked and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        line, cell = marked[0]
        raise ProblemError(
            f"line {line}: {cell} may be a decimal or a number of thousands. Write {cell}0 for the decimal,"
            " or drop the separator."
        )
