"""The columns of a table or a CSV file of readings, in a problem's units and with one place to a row."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.inverse.instruments import measurable
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_columns import GAPS, read_sheet
from ndnn_tf.problem.csv_layout import TIME, name_and_unit
from ndnn_tf.problem.csv_moments import CLOCK
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.units import DAY, Units

_PLACING = ("t", "x", "dt", "dx")
_LINK = "link"
_RELATIVE = re.compile(r"[%‰]|pct|per ?cent|ppm|\brel|_rel")
# As in "h at 1200", "h@1.2 km", "h (x = 1200)" and "u at 2.5 on main". A bare number may only count gauges.
_GAUGE = re.compile(
    r"(?P<name>\w*?)[\s_(\[]*(?:(?:(?<![^\s_])at|@)[\s_]*(?:x\s*=)?|(?<![^\s_(\[])x\s*=)\s*"
    r"(?P<x>[+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(?P<unit>(?!on\s)[a-z]+)?[)\]]?(?:\s+on\s+(?P<link>.+))?",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")

Columns = tuple[dict[str, Array], list[str] | None, list[str]]  # With each row's link, and where it stands.


@dataclass(frozen=True)
class _Gauge:
    """A column that holds one variable at one place."""

    variable: str
    x: float
    link: str


def reading_columns(data: Any, problem: Problem, missing: Missing) -> Columns:
    """From a row for each place and time, or from a row for each time and a column for each gauge."""
    if not isinstance(data, str | os.PathLike | pd.DataFrame | dict):
        raise ProblemError(f"data must be a DataFrame or the path of a CSV file, but it is {shown(data)}.")
    is_file, units = isinstance(data, str | os.PathLike), problem.all_units.with_fluxes(problem.law.variables)
    with within(data if is_file else "data"):
        columns, own, links, rows = (_from_file if is_file else _from_table)(data, problem, missing)
        names = {key: key.variable if isinstance(key, _Gauge) else key for key in columns}
        variables = {key: name for key, name in names.items() if name in measurable(problem.law)}
        for key, name in variables.items():
            columns[key] = missing.cleared(name, columns[key], rows.__getitem__)

        def converted(key: Any, owner: Any) -> Array:
            """A window or a sigma is a difference, by default in the unit of its `owner`."""
            unit, meanings = own[key] or own.get(owner, ""), [names.get(owner, owner)]
            zero = 0 if key == owner else units.converted(np.zeros(1), unit, meanings)
            return units.converted(columns[key], unit, meanings) - zero

        common = {key: converted(key, key[-1]) for key in _PLACING if key in columns}
        parts = {}
        for key, name in variables.items():
            parts[key] = {name: converted(key, key)}
            if sigma := next((each for each in (f"sigma_{name}", "sigma") if each in columns), None):
                parts[key][f"sigma_{name}"] = converted(sigma, key)
    rows = [f"{data if is_file else 'data'}: {row}" for row in rows]
    if "x" in common:
        return (
            common | {name: values for part in parts.values() for name, values in part.items()},
            links,
            rows,
        )
    table = pd.concat([pd.DataFrame(common | part).assign(x=gauge.x) for gauge, part in parts.items()])
    links = [gauge.link for gauge in parts for _ in rows] if problem.all_links else None
    return {name: table[name].to_numpy(float) for name in table}, links, rows * len(parts)


def _from_file(path: Any, problem: Problem, missing: Missing) -> tuple[Any, ...]:
    """The columns as written and their units, each by its meaning; the links; and the rows' names."""
    sheet = read_sheet(path, ("t", "x"), problem.all_units)
    headings = dict(zip(sheet.positions, zip(sheet.names, sheet.units, strict=True), strict=True))
    found = _recognized(headings, [*filter(sheet.holds_numbers, headings)], problem)
    links = sheet.column(found.pop(_LINK)) if _LINK in found else None
    columns = dict(zip(found, sheet.as_written([*found.values()], (*GAPS, *missing.words)), strict=True))
    day = DAY / problem.all_units.seconds
    if CLOCK.fullmatch(sheet.column(sheet.time_columns(found["t"])[0])[0]) and problem.t_end < day:
        columns["t"] %= day  # Clock times in any order then mean one moment each.
    units = {key: sheet.unit(position) for key, position in found.items()}
    return columns, units, links, [f"line {line}" for line, _ in sheet.rows]


def _from_table(data: Any, problem: Problem, missing: Missing) -> tuple[Any, ...]:
    try:
        table = pd.DataFrame(data)
    except ValueError as error:
        raise ProblemError(f"these are no columns of one length ({error}).") from None
    rows = [f"row {label}" for label in table.index]
    if table.columns.names[-1] == "x":  # As `pivot` leaves them.
        labels = (label if isinstance(label, tuple) else ("", label) for label in table.columns)
        table = table.set_axis([f"{name} at {x}" for name, x in labels], axis=1)
    if TIME.fullmatch(str(table.index.name)) and table.index.name not in table:
        table = table.reset_index()
    headings = dict(enumerate(name_and_unit(str(heading).strip()) for heading in table))
    found = _recognized(headings, [k for k in headings if table.dtypes.iloc[k].kind in "iuf"], problem)
    links = [*map(str, table.iloc[:, found.pop(_LINK)])] if _LINK in found else None
    columns = {key: _numbers(table.iloc[:, k], key, missing, problem.all_units) for key, k in found.items()}
    return columns, {key: headings[k][1] for key, k in found.items()}, links, rows


def _recognized(
    headings: Mapping[int, tuple[str, str]], numeric: Sequence[int], problem: Problem
) -> dict[Any, int]:
    """The number of each column that has a meaning here, by that name or `_Gauge`."""
    variables = [*dict.fromkeys(measurable(problem.law))]
    needed = ["t", "x", *[_LINK] * bool(problem.all_links)]
    known = [*_PLACING, *variables, "sigma", *(f"sigma_{name}" for name in variables), *needed[2:]]
    found: dict[Any, int] = {}
    gauges: dict[Any, int] = {}
    for k, (name, unit) in headings.items():
        if name.lower().startswith("sigma") and _RELATIVE.search(f"{name} {unit}".lower()):
            raise ProblemError(
                f"the column {shown(f'{name} {unit}'.strip())} seems to be relative, but sigma is a standard "
                "deviation in the reading's own unit. Multiply it by the size of the reading, and name it "
                "plain sigma."
            )
        if key := _spelt(name, known) or _gauge(name, variables, problem):
            if key in found or key in gauges:
                raise ProblemError(f"the column {name} is given twice; drop one.")
            (gauges if isinstance(key, _Gauge) else found)[key] = k
    for k in (k for k, (name, _) in headings.items() if TIME.fullmatch(name)):
        found.setdefault("t", k)
    if gauges and "x" not in found:
        found = {key: k for key, k in found.items() if key not in (*variables, _LINK)} | gauges
        needed = ["t"]
    if not (set(needed) <= found.keys() and found.keys() & {*variables, *gauges}):
        raise ProblemError(
            f"expected the columns {', '.join(needed)} and any of {', '.join(variables)}, got "
            f"{', '.join(name for name, _ in headings.values())}. Or give t and a column for each gauge, "
            f"headed like {_example(problem)!r}."
        )
    if others := [headings[k][0] for k in numeric if k not in found.values()]:
        warnings.warn(
            f"The data's columns {', '.join(others)} are not used. Known are {', '.join(known)}.",
            stacklevel=6,
        )
    return found


def _spelt(name: str, known: Sequence[str]) -> str | None:
    """The one of the `known` names that this is, whatever its letter case."""
    matches = [name] if name in known else [each for each in known if each.lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def _gauge(heading: str, variables: Sequence[str], problem: Problem) -> _Gauge | None:
    if (parts := _GAUGE.fullmatch(heading.strip())) is None:
        return None
    variable = _spelt(parts["name"], variables) if parts["name"] or problem.law.size > 1 else variables[0]
    if not variable or bool(parts["link"]) != bool(problem.all_links) or _GROUPED.fullmatch(parts["x"]):
        raise ProblemError(
            f"the heading {shown(heading)} must name one of {', '.join(variables)} and its place in plain "
            f"digits, as in {_example(problem)!r}."
        )
    x = problem.all_units.converted(np.array(float(parts["x"].replace(",", "."))), parts["unit"] or "", ["x"])
    return _Gauge(variable, float(x), parts["link"] or "")


def _example(problem: Problem) -> str:
    links = problem.all_links
    place = f"{links[0].length:g} on {links[0].name}" if links else f"{problem.domain[1]:g}"
    return f"{problem.law.variables[0]} at {place}"


def _numbers(column: pd.Series, key: Any, missing: Missing, units: Units) -> Array:
    if key == "t" and column.dtype.kind == "M" and units.start and column.notna().all():
        return np.array([*map(units.time_of, column)])
    try:
        if column.dtype.kind in "mMc":
            raise TypeError
        if column.dtype.kind == "O":
            blank = column.astype(str).str.strip().str.lower().isin(["", *missing.words])
            column = column.astype(object).mask(blank)
        return np.asarray(pd.to_numeric(column).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        raise ProblemError(
            f"the column {column.name} must hold plain numbers, but has {shown(column.tolist())}."
            + " Dates need the problem's start, and no gaps." * (column.dtype.kind == "M")
        ) from None
