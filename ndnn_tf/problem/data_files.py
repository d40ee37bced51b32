"""The CSV files and the dates among a problem's data, read in its units."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.laws import Law
from ndnn_tf.messages import keyed, within
from ndnn_tf.problem.csv_columns import read_sheet
from ndnn_tf.problem.file_tables import Folder, read_table
from ndnn_tf.problem.parameters import Parameters
from ndnn_tf.problem.piecewise import Sampled, SampleFile, needed_columns
from ndnn_tf.problem.units import Units

FILE_WORDS = ("file", "interpolation", "missing", "steps")
TIMED_WORDS = ("flux", "inflow", "capacity", "exit")  # Of a node: those that may be given in time.


def in_units(stated: Mapping[str, Any], law: Law, units: Units) -> dict[str, Any]:
    """A problem's fields, with each file among them read. Fields that hold none are returned as they are."""
    folder = Folder(Path(), units)

    def each(data: Any, read: Any) -> Any:
        if not isinstance(data, Mapping) or isinstance(data, Parameters):
            return data
        found = {name: read(name, entry) for name, entry in data.items()}
        return data if all(found[name] is data[name] for name in data) else found

    def part(name: str, data: Any) -> Any:
        return with_profile(data, law, folder) if name == "initial" else data

    return {
        "t_end": with_times(stated["t_end"], units),
        "initial": with_profile(stated["initial"], law, folder),
        **{side: with_series(stated[side], law, folder) for side in ("left", "right")},
        "nodes": each(stated["nodes"], lambda _, node: with_series(node, law, folder)),
        "links": each(stated["links"], lambda _, link: each(link, part)),
        "parameters": each(
            stated["parameters"],
            lambda name, value: read_table(name, value, folder) if isinstance(value, Mapping) else value,
        ),
    }


def with_times(data: Any, units: Units) -> Any:
    """The data with t in place of each date and clock time."""
    if isinstance(data, dict):
        return {key: with_times(value, units) for key, value in data.items()}
    if isinstance(data, list):
        return [with_times(value, units) for value in data]
    return units.time_of(data) if isinstance(data, dt.date | dt.time) else data


def with_profile(data: Any, law: Law, folder: Folder) -> Any:
    """Initial data, with the samples of any file that they name."""
    keys = {str(key).lower() for key in data} if isinstance(data, Mapping) else set()
    if "file" in keys - law.quantities.keys() and keys - {*FILE_WORDS, "steady"}:
        raise ProblemError(
            'file = "profile.csv" gives all the initial data, and must be the only key besides interpolation,'
            " missing, steps and steady."
        )
    source, others = _source(data, law, folder, ["x"])
    if source is None:
        return data
    with within(source.path):
        found = source.read(folder.units, ["x"]).joined(spare=source.path)
    return {**found.suited(law, None).pieces[0], **others} if others else found


def with_series(data: Any, law: Law, folder: Folder) -> Any:
    """A boundary or a node, with a value in time for each column of any file that it names."""
    source, others = _source(data, law, folder, ["t", "x"])
    if source is None:
        return data
    known = [*law.quantities, *(word for word in TIMED_WORDS if law.size == 1 or word == "inflow")]
    with within(source.path):
        samples = source.read(folder.units.with_fluxes(law.variables), ["t", "x"])
        names = needed_columns([*samples.columns], law)
        names = [name for name in names if name.lower() in map(str.lower, known)]
        if not names:
            raise ProblemError(
                f"it has the columns {', '.join(samples.columns)}. Head the one to use with one of "
                f"{', '.join(known)}, or give the file as a table."
            )
        series = {
            name: replace(samples, columns={name: samples.columns[name]}, named=False).joined()
            for name in names
        }
    for name in series.keys() & others.keys():
        raise ProblemError(f"{name} is given both by the file and beside it; drop one.")
    return series | others


def _source(data: Any, law: Law, folder: Folder, axes: list[str]) -> tuple[SampleFile | None, dict[str, Any]]:
    """The file that the data name, and their other keys."""
    if isinstance(data, Sampled):
        return data.source, {}
    words = [word for word in FILE_WORDS if word not in law.quantities]
    given = {key: data[key] for key in data if str(key).lower() in words} if isinstance(data, Mapping) else {}
    if not given:
        return None, {}
    keys = keyed(given, (), words)
    if "file" not in keys:
        raise ProblemError(f'{next(iter(keys))} says how to read a file = "profile.csv"; add one.')
    with within(path := folder.file(keys["file"])):
        how = keys.get("interpolation"), Missing.of(keys.get("missing")), keys.get("steps", False)
        return SampleFile(path, read_sheet(path, axes), *how), {k: data[k] for k in data if k not in given}
