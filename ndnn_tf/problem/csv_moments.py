"""Dates and clock times in a CSV file's cells."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.units import DAY, Units

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR = r"(?:\d{4}|\d\d)"
DATE = re.compile(
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|\d\d?\.?[- ]?{_MONTH}[- ,]*{_YEAR}|{_MONTH} \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
CLOCK = re.compile(
    r"(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|[+-][01]\d(?::?[0-5]\d)?)?",
    re.IGNORECASE,
)
MOMENT = re.compile(rf"(?=.)(?:(?P<date>{DATE.pattern})(?:$|[T, ]+))?(?:{CLOCK.pattern})?", re.IGNORECASE)
_UNIVERSAL = ("z", "utc", "gmt")
_DAY_FIRST, _MONTH_FIRST = ("d m Y", "d m y"), ("m d Y", "m d y")
_PLAIN_ORDERS = ("Y m d", "d b Y", "d b y", "b d Y")


def times_of(cells: Sequence[tuple[int, str]], note: str, units: Units) -> Array:
    """The t of each line's cell. `note` is what the heading has in brackets, such as dd/mm/yyyy or UTC."""
    found, note = list[re.Match[str]](), note.lower()
    for line, cell in cells:
        if (parts := MOMENT.fullmatch(cell)) is None or bool(parts["date"]) != bool(
            (found or [parts])[0]["date"]
        ):
            raise ProblemError(
                f"line {line}: expected a date or a time as in the other rows, got {shown(cell)}. "
                "Write them as 2026-05-04 06:00."
            )
        found.append(parts)
    with within(f"line {cells[0][0]}"):
        if note.startswith("mm:ss"):
            raise ProblemError(f"{cells[0][1]} would be read as hours and minutes. Give it in seconds.")
        start = units.require_start(cells[0][1])
    seconds = np.array([_seconds(parts) for parts in found])
    if found[0]["date"]:
        written: dict[str, int] = {}
        for (line, _), parts in zip(cells, found, strict=True):
            written.setdefault(parts["date"], line)
        midnights = _days(written, note)
        days = [midnights[parts["date"]] for parts in found]
    else:
        days, seconds = [dt.datetime.combine(start.date(), dt.time())] * len(found), _past_midnight(seconds)
    usual = "utc" if start.tzinfo and set(note.split()) & set(_UNIVERSAL) else None
    zones = {text: _zone(text or usual) for text in {parts["zone"] for parts in found}}
    return np.array(
        [
            units.time_of((day + dt.timedelta(seconds=second)).replace(tzinfo=zones[parts["zone"]]))
            for day, second, parts in zip(days, seconds.tolist(), found, strict=True)
        ]
    )


def _seconds(parts: re.Match[str]) -> float:
    hours = int(parts["hours"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "p")
    return 3600 * hours + 60 * int(parts["minutes"] or 0) + float((parts["seconds"] or "0").replace(",", "."))


def _zone(text: str | None) -> dt.tzinfo | None:
    if text is None:
        return None
    return dt.UTC if text.lower() in _UNIVERSAL else dt.time.fromisoformat(f"00:00{text}").tzinfo


def _past_midnight(seconds: Array) -> Array:
    """A clock that goes back by over half a day has passed midnight. The rows may be newest first."""
    order = slice(None, None, -1 if np.sign(np.diff(seconds)).sum() < -1 else 1)
    days = np.cumsum(np.diff(seconds[order], prepend=-np.inf) < -DAY / 2)
    return np.asarray(seconds + DAY * days[order])


def _days(lines: dict[str, int], note: str) -> dict[str, dt.datetime]:
    """The midnight of each date in `lines`, by the one order of day and month that suits them all."""
    stated = re.search(r"\b(d)d?\W*m|\b(m)m?\W*d", note)
    orders = [_DAY_FIRST, _MONTH_FIRST] if stated is None else [_DAY_FIRST if stated[1] else _MONTH_FIRST]
    readings = [{text: _day(text, (*_PLAIN_ORDERS, *order)) for text in lines} for order in orders]
    sound = [reading for reading in readings if all(reading.values())]
    for text, line in lines.items():
        if not sound and min(readings, key=lambda each: [*each.values()].count(None))[text] is None:
            raise ProblemError(f"line {line}: {text} is no date. Write dates as 2026-05-04.")
        if sound and sound[0][text] != sound[-1][text]:
            raise ProblemError(
                f"line {line}: {text} may be {sound[0][text]:%d %B} or {sound[-1][text]:%d %B}. Write dates "
                f"as {sound[0][text]:%Y-%m-%d}, or add (dd/mm/yyyy) or (mm/dd/yyyy) to the column's heading."
            )
    return sound[0]  # type: ignore[return-value]


def _day(text: str, orders: Sequence[str]) -> dt.datetime | None:
    words = " ".join(word[:3] if word.isalpha() else word for word in re.findall(r"\d+|[a-zA-Z]+", text))
    for order in orders:
        with suppress(ValueError):
            return dt.datetime.strptime(words, re.sub(r"(\w)", r"%\1", order))
    return None
