"""Columns of numbers from a CSV file, as people and spreadsheets write them."""

import csv
import math
import os
import re

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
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
_UNITS_CELL = re.compile(r"\D*|[(\[]?[^\W\d].*")

Row = tuple[int, list[str]]


def read_columns(path: str | os.PathLike[str]) -> dict[str, Array]:
    """The columns by name, "x" among them. Lines above the header, empty rows and # comments are skipped."""
    lines = read_text(path, MAX_BYTES).split("\n")
    start, delimiter, names = _header(lines)
    rows = [
        (number, cells)
        for number, line in enumerate(lines[start:], start + 1)
        if not _COMMENT.match(line) and any(cells := _cells(line, delimiter))
    ]
    if rows and all(_UNITS_CELL.fullmatch(cell) for cell in rows[0][1]):
        del rows[0]
    if not rows:
        raise ProblemError("there are no rows of numbers under the header.")
    # A column with no name is padding, or the row numbers that pandas writes first.
    named = [index for index, name in enumerate(names) if name]
    for number, cells in rows:
        if len(cells) <= named[-1] or any(cells[named[-1] + 1 :]):
            raise ProblemError(
                f"line {number} has {len(cells)} cell(s), but the header has {named[-1] + 1}. Give one"
                " number for each column; with decimal commas, separate the columns by semicolons."
            )
    rows = [(number, [cells[index].replace("−", "-") for index in named]) for number, cells in rows]
    table = np.array([[_number(cell, number) for cell in cells] for number, cells in rows])
    _require_one_decimal_mark(rows, delimiter)
    return {names[index]: column for index, column in zip(named, table.T, strict=True)}


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ProblemError(f"the line {shown(line)} cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter and the names. The last header above the data counts."""
    found = None
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if found and _NUMBER.match(line.lstrip(' \t,;|"−')):
            break
        for delimiter in _DELIMITERS:
            # NumPy writes its header as a comment.
            names = [_UNIT.sub("", cell) for cell in _cells(line.lstrip("# "), delimiter)]
            names = ["x" if name == "X" else name for name in names]
            if "x" in names and sum(map(bool, names)) > 1:
                if not (found and line.startswith("#") and not lines[found[0] - 1].startswith("#")):
                    found = number, delimiter, names
                break
    if found is None:
        raise ProblemError(
            "no header was found. Above the numbers, name the columns x and the variables: x,u"
        )
    for name in found[2]:
        if name and found[2].count(name) > 1:
            raise ProblemError(f"the header on line {found[0]} names {shown(name)} twice; drop one column.")
    return found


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
