"""Measurements, from a table or a CSV file, as one list of readings."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import margin
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.inverse.instruments import FLUX, measurable
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.csv_columns import GAPS, read_sheet
from ndnn_tf.problem.links import Link
from ndnn_tf.problem.problem import Problem

_PLACING = ("t", "x", "dt", "dx")
_LINK = "link"
_RELATIVE = re.compile(r"[%‰]|pct|per ?cent|ppm|\brel|_rel")
_SLACK = 1e-9  # Of the domain or the run: round-off in a file's last digit is not outside it.
_DECIMALS = 9  # Of a place along a link: the way from the line and back leaves round-off in more.
_FLAT = 1e-3  # Readings that spread by less than this share of their size are weighed by that.


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each number measured: at (x, t), or as a mean over a window of dx or dt centred there.

    `column` counts through `names`: the conserved variables, the primitive ones, the fluxes and any
    further quantities, in groups of the law's `size`.
    `sigma` is None if the data give none. `origins` say where each stands in the data, for messages.
    In a graph, x is on the line on which the links lie end to end, and `links` has the link of each.
    """

    t: Array
    x: Array
    dt: Array
    dx: Array
    column: Array
    value: Array
    sigma: Array | None
    names: tuple[str, ...]
    size: int
    origins: list[str]
    missing: Missing
    links: Sequence[Link] = ()

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def spread(self) -> Array:
        """For each reading, the range of all those of its variable."""
        spreads = np.ones(len(self))
        for column in np.unique(self.column):
            values = self.value[self.column == column]
            spreads[self.column == column] = max(np.ptp(values), _FLAT * np.abs(values).max()) or 1.0
        return spreads

    @property
    def unit(self) -> Array:
        """What each misfit is divided by."""
        return self.spread if self.sigma is None else self.sigma

    @property
    def kind(self) -> Array:
        return self.column // self.size

    @property
    def variable(self) -> Array:
        return self.column % self.size

    def table(self, fitted: Array) -> pd.DataFrame:
        columns = {"t": self.t, "x": self.x, "variable": np.array(self.names)[self.column]}
        if self.links:
            along = (self.x - [link.start for link in self.links]).round(_DECIMALS)
            columns = {"link": np.array([link.name for link in self.links]), **columns, "x": along}
        return pd.DataFrame(
            {**columns, "measured": self.value, "fitted": fitted, "residual": self.value - fitted}
        )


def read_readings(data: Any, problem: Problem, missing: Any = None) -> Readings:
    if isinstance(data, Readings):
        return data
    names, missing = measurable(problem.law), Missing.of(missing)
    known = list(dict.fromkeys([*_PLACING, *names, "sigma", *(f"sigma_{name}" for name in names)]))
    known += [_LINK] * bool(problem.all_links)
    if isinstance(data, str | os.PathLike):
        with within(data):
            sheet = read_sheet(data, ("t", "x"))
            found = _recognized(
                sheet.names, known, [name for name in sheet.names if sheet.holds_numbers(name)]
            )
            links = sheet.column(found.pop(_LINK)) if _LINK in found else None
            _require_same_units({name: sheet.units[own] for name, own in found.items()}, names)
            columns = sheet.numbers(list(found.values()), (*GAPS, *missing.words))
        rows = [f"{data}: line {line}" for line, _ in sheet.rows]
        return _checked({name: columns[own] for name, own in found.items()}, links, rows, problem, missing)
    if not isinstance(data, pd.DataFrame | dict):
        raise ProblemError(f"data must be a DataFrame or the path of a CSV file, but it is {shown(data)}.")
    with within("data"):
        try:
            table = pd.DataFrame(data)
        except ValueError as error:
            raise ProblemError(f"these are no columns of one length ({error}).") from None
        found = _recognized(list(table), known, list(table.select_dtypes("number")))
        links = [*map(str, table[found.pop(_LINK)])] if _LINK in found else None
        columns = {name: _numbers(table[own], name, missing) for name, own in found.items()}
    return _checked(columns, links, [f"data: row {label}" for label in table.index], problem, missing)


def _recognized(given: list[Any], known: list[str], numeric: list[Any]) -> dict[str, Any]:
    """The data's own name for each column that they have, whatever its letter case."""
    found: dict[str, Any] = {}
    for own in given:
        spelt = str(own).strip().lower()
        if spelt.startswith("sigma") and _RELATIVE.search(spelt):
            raise _relative(own)
        matches = [own] if own in known else [name for name in known if name.lower() == spelt]
        if len(matches) == 1:
            if matches[0] in found:
                raise ProblemError(f"the column {matches[0]} is given twice; drop one.")
            found[matches[0]] = own
    variables = [name for name in known if name not in (*_PLACING, _LINK) and not name.startswith("sigma")]
    needed = [name for name in ("t", "x", _LINK) if name in known]
    if not (set(needed) <= found.keys() and found.keys() & set(variables)):
        raise ProblemError(
            f"expected the columns {', '.join(needed)} and any of {', '.join(variables)}, got "
            f"{', '.join(map(str, given))}."
        )
    if others := [str(own) for own in numeric if own not in found.values()]:
        warnings.warn(
            f"The data's columns {', '.join(others)} are not used. Known are {', '.join(known)}.",
            stacklevel=4,
        )
    return found


def _require_same_units(units: dict[str, str], variables: tuple[str, ...]) -> None:
    """Units are not converted, so a window or a sigma must be in those of what it belongs to."""
    owners = {"dt": ("t",), "dx": ("x",), "sigma": variables} | {f"sigma_{v}": (v,) for v in variables}
    for name in (name for name in owners if units.get(name)):
        if name.startswith("sigma") and _RELATIVE.search(units[name].lower()):
            raise _relative(f"{name} ({units[name]})")
        theirs = {owner: units[owner] for owner in owners[name] if owner in units}
        if theirs and all(unit and unit.lower() != units[name].lower() for unit in theirs.values()):
            owner, unit = next(iter(theirs.items()))
            raise ProblemError(f"{name} is in {units[name]} but {owner} is in {unit}. Give both in one unit.")


def _relative(heading: str) -> ProblemError:
    return ProblemError(
        f"the column {shown(heading)} seems to be relative, but sigma is a standard deviation in the"
        " reading's own unit. Multiply it by the size of the reading, and name it plain sigma."
    )


def _numbers(column: pd.Series, name: str, missing: Missing) -> Array:
    try:
        if column.dtype.kind in "mMc":
            raise TypeError
        if column.dtype.kind == "O":
            blank = column.astype(str).str.strip().str.lower().isin(["", *missing.words])
            column = column.astype(object).mask(blank)
        return np.asarray(pd.to_numeric(column).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        raise ProblemError(
            f"the column {name} must hold plain numbers, but has {shown(column.tolist())}."
        ) from None


def _checked(
    columns: dict[str, Array],
    named: Sequence[str] | None,
    rows: list[str],
    problem: Problem,
    missing: Missing,
) -> Readings:
    names = measurable(problem.law)
    for name in (name for name in columns if name in names):
        columns[name] = missing.cleared(name, columns[name], rows.__getitem__)
    measured = [
        (name, np.flatnonzero(~np.isnan(columns[name]))) for name in dict.fromkeys(names) if name in columns
    ]
    row = np.concatenate([some for _, some in measured])
    if not len(row):
        raise ProblemError("there are no readings: every cell of the variables is empty or missing.")

    def require(holds: Array, name: str, values: Array, wanted: str) -> None:
        if not holds.all():
            first = int(np.argmin(holds))
            value = "empty" if np.isnan(values[first]) else f"{values[first]:.9g}"
            raise ProblemError(f"{rows[row[first]]}: {name} is {value}, but must be {wanted}.")

    value = np.concatenate([columns[name][some] for name, some in measured])
    require(np.isfinite(value), "a reading", value, "finite, or empty")
    placing: dict[str, Array] = {}
    links = [] if named is None else _links([named[k] for k in row], [rows[k] for k in row], problem)
    extent = (0, np.array([link.length for link in links])) if links else problem.domain
    for name, (low, high) in (("t", (0, problem.t_end)), ("x", extent)):
        centre, slack = columns[name][row], _SLACK * (high - low)
        span = "along its link" if np.ndim(high) else f"from {low:g} to {high:g}"
        width = np.nan_to_num(columns.get(f"d{name}", np.zeros(len(rows)))[row], posinf=np.inf)
        require((centre >= low - slack) & (centre <= high + slack), name, centre, span)
        require(width >= 0, f"d{name}", width, "positive, or empty for a point")
        room = 2 * (np.minimum(centre - low, high - centre) + slack)
        require(width <= room, f"d{name}", width, f"a window centred on {name} that stays {span}")
        placing |= {name: centre.clip(low, high), f"d{name}": width}
    if links:  # A link's end is also the start of the next on the line.
        hair = 4 * margin(*problem.domain)
        placing["x"] = placing["x"].clip(hair, extent[1] - hair) + [link.start for link in links]
    require((placing["dt"] == 0) | (placing["dx"] == 0), "dt", placing["dt"], "empty where dx is given")
    sigma = None
    if any(name.startswith("sigma") for name in columns):
        common = columns.get("sigma", np.full(len(rows), np.nan))
        sigma = np.concatenate([columns.get(f"sigma_{name}", common)[some] for name, some in measured])
        require(
            (sigma > 0) & np.isfinite(sigma),
            "sigma",
            sigma,
            "positive for every reading, or left out for all",
        )
    column = np.concatenate([np.full(len(some), names.index(name)) for name, some in measured])
    origins = [rows[k] for k in row]
    readings = Readings(
        **placing,
        column=column,
        value=value,
        sigma=sigma,
        names=names,
        size=problem.law.size,
        origins=origins,
        missing=missing,
        links=links,
    )
    require(
        (readings.kind < FLUX) | (readings.dx == 0),
        "dx",
        readings.dx,
        "empty for a flux or a derived quantity",
    )
    return readings


def _links(names: Sequence[str], origins: Sequence[str], problem: Problem) -> list[Link]:
    known = {link.name: link for link in problem.all_links}
    for name, origin in zip(names, origins, strict=True):
        if name.strip() not in known:
            raise ProblemError(f"{origin}: {unknown('link', name, known)}")
    return [known[name.strip()] for name in names]
