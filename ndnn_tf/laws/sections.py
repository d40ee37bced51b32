"""Reading and checking the cross-sections that a user gives."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws.definition import read_number
from ndnn_tf.laws.survey import Survey
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.numerics.arrays import Array

COLUMNS = ("x", "offset", "level")
_MOST_POINTS = 2000  # Of one section. Measuring it takes their square.
_EXAMPLE = "{x = 0, points = [[0, 52], [16, 44], [46, 44], [62, 52]]}"


def read_survey(data: Any) -> Survey:
    """From a list of sections, each with its x and its points, or from rows of x, offset and level."""
    with within("sections"):
        sections = sorted(_sections(data), key=lambda section: section[0])
        places = np.array([x for x, _ in sections])
        if len(places) < 2:
            raise ProblemError(f"there are {len(places)}; give one at each end of the channel at least.")
        for x in places[1:][np.diff(places) == 0]:
            raise ProblemError(
                f"two are at x = {x:.9g}. Keep each one's points together, and for a sudden change move the "
                "two a little apart."
            )
        return Survey.through(places, [_checked(x, points) for x, points in sections])


def _sections(data: Any) -> list[tuple[float, Array]]:
    if isinstance(data, str | os.PathLike):
        raise ProblemError(
            f"only a problem file can name a CSV file. In Python, give pandas.read_csv({str(data)!r})."
        )
    if hasattr(data, "columns"):
        named = {str(name).lower(): data[name] for name in data.columns}
        data = np.transpose([named[name] for name in COLUMNS]) if named.keys() >= {*COLUMNS} else None
    if isinstance(data, Sequence) and all(isinstance(entry, Mapping) for entry in data):
        tables = [keyed(entry, ("x", "points")) for entry in data]
        return [(read_number("x", each["x"]), _rows(each["points"], COLUMNS[1:])) for each in tables]
    rows = _rows(data, COLUMNS)
    return [(part[0, 0], part[:, 1:]) for part in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)]


def _rows(data: Any, names: Sequence[str]) -> Array:
    try:
        rows = np.array(data, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape[1:] != (len(names),) or not len(rows):
        raise ProblemError(
            f"expected rows of {', '.join(names)}, but got {shown(data)}. A section is written as {_EXAMPLE}."
        )
    for row in rows[~np.isfinite(rows).all(axis=1)]:
        raise ProblemError(f"the point {row.tolist()} is not finite; mend it or leave it out.")
    return rows


def _checked(x: float, points: Array) -> Array:
    """With rising offsets."""
    with within(f"at x = {x:.9g}"):
        points = points[::-1] if points[-1, 0] < points[0, 0] else points
        offsets, levels = points.T
        if not 2 <= len(points) <= _MOST_POINTS:
            raise ProblemError(f"it has {len(points)} point(s); give from 2 to {_MOST_POINTS}.")
        for k in np.flatnonzero(np.diff(offsets) < 0):
            raise ProblemError(
                f"the offset {offsets[k + 1]:.9g} follows {offsets[k]:.9g}. List the points from one bank to "
                "the other, and make an overhang a vertical wall."
            )
        if not np.diff(offsets)[np.minimum(levels[1:], levels[:-1]) == levels.min()].any():
            raise ProblemError(f"it has no width just above its lowest level, {levels.min():.9g}; widen it.")
    return points
