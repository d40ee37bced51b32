"""Measurements, from a table or a CSV file, as one list of readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import clearance
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.inverse.instruments import FLUX, measurable
from ndnn_tf.inverse.reading_columns import reading_columns
from ndnn_tf.messages import unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.links import Link
from ndnn_tf.problem.problem import Problem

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
    missing = Missing.of(missing)
    return _checked(*reading_columns(data, problem, missing), problem, missing)


def _checked(
    columns: dict[str, Array],
    named: Sequence[str] | None,
    rows: list[str],
    problem: Problem,
    missing: Missing,
) -> Readings:
    names = measurable(problem.law)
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
        hair = clearance(*problem.domain)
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
