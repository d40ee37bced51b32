"""The numbers in a CSV file's cells, with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNGROUPED = re.compile(r"[+-]?\d{1,3}")
_OUT_OF_SCALE = 10  # A whole number so many times the size of a 1.234 beside it suggests 1234.

Row = tuple[int, list[str]]  # A line's number, and its cells.


def number(cell: str, line: int) -> float:
    if len(cell) < 400 and NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    raise ProblemError(
        f"line {line}: expected a finite number, got {shown(cell) if cell else 'an empty cell'}."
        " Write plain numbers such as 1234.5, without units or thousands separators."
    )


def require_one_decimal_mark(rows: Sequence[Row], delimiter: str, whole_file: Sequence[Row]) -> None:
    """Refuse numbers such as 1,250 in `rows`, unless another one shows that the mark is a decimal mark."""
    commas, points = (_with(mark, rows) for mark in ",.")
    if commas and points:
        raise ProblemError(
            f"line {commas[0][0]} has {commas[0][1]} but line {points[0][0]} has {points[0][1]}."
            " Use one decimal mark throughout, and no thousands separators."
        )
    marked = commas or points
    if not marked or not _may_group(marked):
        return
    # Where commas separate the columns, a point is a decimal mark. Where semicolons do, it is seldom one.
    if points and delimiter != ";":
        if delimiter == "," or not _may_group(_with(".", whole_file)):
            return
        columns = zip(*(cells for _, cells in rows), strict=True)
        if not (_with(",", whole_file) or any(map(_looks_grouped, columns))):
            return
    line, cell = marked[0]
    raise ProblemError(
        f"line {line}: {cell} may be a decimal or a number of thousands. Write {cell}0 for the decimal,"
        " or drop the separator."
    )


def _with(mark: str, rows: Sequence[Row]) -> list[tuple[int, str]]:
    return [(line, cell) for line, cells in rows for cell in cells if mark in cell and NUMBER.fullmatch(cell)]


def _may_group(marked: Iterable[tuple[int, str]]) -> bool:
    return all(_THOUSANDS.fullmatch(cell) for _, cell in marked)


def _looks_grouped(column: Sequence[str]) -> bool:
    """Whether it mixes 950 with 1.200. A program that writes decimals gives 950.000, or else 1.2."""
    marked = [cell for cell in column if _THOUSANDS.fullmatch(cell)]
    whole = [abs(int(cell)) for cell in column if _UNGROUPED.fullmatch(cell)]
    if not (marked and whole):
        return False
    smallest = min(abs(float(cell)) for cell in marked)
    return any(cell.endswith("0") for cell in marked) or max(whole) > _OUT_OF_SCALE * smallest
