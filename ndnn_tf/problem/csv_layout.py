"""Finding the header and the rows of a CSV file, as people and spreadsheets write them.

pandas does not serve. It finds no header below a title, and takes no row of units or decimal comma unless
told. It also reads 1.200 beside 950 as 1.2, and drops a row labelled "#2 weir" as a comment.
"""

import csv
import re
from collections.abc import Sequence

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.problem.csv_moments import MOMENT
from ndnn_tf.problem.csv_numbers import NUMBER, Row
from ndnn_tf.problem.unit_names import is_unit

_MAX_TITLE_LINES = 100
_DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's error values, such as #N/A and #DIV/0!, are bad cells and not comments.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/[AD]|NV\b|#{3,}[,;\t])")
_UNIT = re.compile(r"\s*(\((?:[^()=]|\([^()]*\))*\)|\[[^\[\]=]*\])$")
_NUMBERED = re.compile(r"\s*#\d")  # As in the label "#2 weir".
_DATE = re.compile(r"\d+([-/.]\w+[-/.]|:)\d")
# The names of columns that only tell the rows apart, and of those that hold the time or the place.
COUNTER = re.compile(r"(no|nr|num|number|id|idx|index|row|rec|record|sample|point|unnamed: 0)\.?", re.I)
_SITE = re.compile(r"site|station|gauge|name|label", re.IGNORECASE)
TIME = re.compile(r"t|(?i:time|date|date[ _/-]?time|date (and|&) time|time[ _]?stamp)")
PLACE = re.compile(r"x|(?i:distance|chainage)")

Header = tuple[int, str, list[str]]  # The number of lines above the rows, the delimiter and the headings.


def data_rows(lines: list[str], start: int, delimiter: str, names: list[str]) -> list[Row]:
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
    return bool(COUNTER.fullmatch(name) or _SITE.fullmatch(name))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ProblemError(f"the line {shown(line)} cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def _headings(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("# ")  # NumPy writes its header as a comment.
    if delimiter == " " and not line.startswith(("(", "[")):
        line = re.sub(r" +(?=[(\[])", "", line)  # A unit stays with its name.
    return _cells(line, delimiter)


def name_and_unit(heading: str) -> tuple[str, str]:
    name, unit = _UNIT.sub("", heading), _UNIT.search(heading)
    return "x" if name == "X" else name, unit[1][1:-1].strip() if unit else ""


def _name(heading: str) -> str:
    return name_and_unit(heading)[0]


def keyed_header(lines: list[str], keys: Sequence[str]) -> Header:
    """The header line that names the most `keys`; of several, the last above the data."""
    found, most, wanted = None, 1, {_UNIT.sub("", key).lower() for key in keys}
    for index, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        if found and NUMBER.match(line.lstrip(' \t,;|"')):
            break
        for delimiter in _DELIMITERS:
            headings = _headings(line, delimiter)
            names = list(map(_name, headings))
            count = len(wanted & {*map(str.lower, names), *("t" for name in names if TIME.fullmatch(name))})
            if count >= most and sum(map(bool, names)) > 1:
                is_remark = found and line.startswith("#") and not lines[found[0] - 1].startswith("#")
                if count > most or not is_remark:
                    found, most = (index, delimiter, headings), count
                break
    if found is None:
        example = " or ".join(f"{key},u" for key in keys) if set(keys) <= {"x", "t"} else ",".join(keys)
        raise ProblemError(f"no header was found. Above the numbers, name the columns, as in: {example}")
    return found


def any_header(lines: list[str]) -> Header:
    """The header above the first row with two numbers, or numbered columns if there is none."""
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in () if _COMMENT.match(line) and not _NUMBERED.match(line) else _DELIMITERS:
            cells = _cells(line, delimiter)
            numeric = [*map(_is_value, cells)]
            # Spaces also separate the words of a title.
            if (
                sum(numeric) < 2
                or (delimiter == " " and not all(numeric))
                or not any(map(NUMBER.fullmatch, cells))
            ):
                continue
            start, above, adjacent = index, list[list[str]](), True
            for earlier in reversed([k for k in range(index) if lines[k].strip()]):
                headings = _headings(lines[earlier], delimiter)
                headings += [""] * (len(cells) - len(headings)) * (not cells[-1])
                names = list(map(_name, headings[: len(cells)]))
                if len(names) != len(cells) or any(headings[len(cells) :]):
                    if above:
                        break
                    adjacent = False
                elif not adjacent:
                    if headings != names or any(
                        map(is_argument, names)
                    ):  # The lines between must be reported.
                        return earlier + 1, delimiter, headings
                elif any(map(_is_value, names)):  # A faulty first row, which must be too.
                    start = earlier
                elif len(set(names) - {""}) > 1 and (names[0] or sum(numeric) > 2):
                    above.append(headings)
                elif not above and any(headings):  # Units may repeat, and be in brackets alone.
                    above.append([f"({name_and_unit(each)[1] or each})" for each in headings])
            numbered = [f"number {k + 1}" * bool(cell) for k, cell in enumerate(cells)]
            return start, delimiter, _joined(above) or numbered
    raise ProblemError(
        "no row with two numbers was found. A table needs two columns of plain numbers such as 1234.5,"
        " without units or thousands separators."
    )


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or MOMENT.fullmatch(cell))


def _joined(above: list[list[str]]) -> list[str]:
    """The headings in the lines `above` the data, nearest first. That may be a row of units."""
    if len(above) < 2:
        return above[0] if above and any(map(_name, above[0])) else []
    below, names = above[:2]
    units = [name_and_unit(each)[1] or each.strip("()") for each in below]
    if any(map(is_argument, map(_name, below))):
        return below
    if (
        any(map(_name, below))
        and not any(map(is_argument, map(_name, names)))
        and not all(map(is_unit, units))
    ):
        return below  # The line above is a title.
    pairs = zip(names, units, strict=True)
    return [f"{name} ({unit})" if name and not name_and_unit(name)[1] else name for name, unit in pairs]


def is_argument(name: str) -> bool:
    """Whether a column of this name holds a time or a place."""
    return bool(TIME.fullmatch(name) or PLACE.fullmatch(name))
