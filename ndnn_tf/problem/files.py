"""Problem files in TOML."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.formulas.names import named_table, require_name
from ndnn_tf.formulas.parsing import mentioned, parse_number
from ndnn_tf.formulas.tables import Table
from ndnn_tf.laws import CustomLaw, Law, built_in_laws, coefficient_names
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import OUTSIDE
from ndnn_tf.problem.csv_columns import read_pair
from ndnn_tf.problem.parameters import evaluated
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.text import read_text

MAX_BYTES = 20_000_000
MAX_VARIABLES = 16

Section = dict[str, Any]

_OWN_LAW_KEYS = ("flux", "variables", "source", "parameters", "mirror")


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Any fault in it raises a ProblemError that names the file."""
    with within(path):
        document = _table(
            _parse(read_text(path, MAX_BYTES)),
            ("law", "domain", "initial"),
            ("boundary", "parameters", "tables"),
        )
        with within("[tables]"):
            tables = _tables(document.get("tables", {}), Path(path).parent)
        with within("[parameters]"):
            parameters = _joined(tables, document.get("parameters", {}))
            names = evaluated(parameters, {})
        with within("[law]"):
            law = _law(document["law"], names)
        with within("[domain]"):
            domain = _table(document["domain"], ("x", "t_end"))
        with within("[initial]"):
            initial = _initial(document["initial"], law, Path(path).parent)
        with within("[boundary]"):
            sides = _table(document.get("boundary", {}), (), ("left", "right"))
        for side, data in sides.items():
            if isinstance(data, dict):
                with within(f"[boundary.{side}]"):
                    sides[side] = _end(data, law)
        return Problem(law, domain["x"], domain["t_end"], initial, parameters=parameters, **sides)


def _parse(text: str) -> Section:
    # The parser takes quadratic time on a long dotted key. A line with commas is a list of numbers.
    if re.search(r"^[^=#\n.,]*+(?:\.[^=#\n.,]*+){20,}+=", text, flags=re.MULTILINE):
        raise ProblemError("a key is nested too deeply for a problem file.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError("lists or tables are nested too deeply for a problem file.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = ": " + shown(text.split("\n")[int(place[1]) - 1].strip()) if place else ""
        raise ProblemError(
            f"this is not valid TOML. {error}{line}. Names and formulas go in straight quotes, as in"
            ' u = "2*x", and numbers are written like 0.5.'
        ) from None


def _table(data: object, required: Collection[str], optional: Collection[str] = ()) -> Section:
    """The TOML table with its keys checked and respelt as listed, whatever their letter case."""
    if not isinstance(data, dict):
        raise ProblemError(f"expected a table of keys and values, got {shown(data)}.")
    known = [*required, *optional]
    table: Section = {}
    for key, value in data.items():
        matches = [key] if key in known else [name for name in known if name.lower() == key.lower()]
        if len(matches) != 1:
            raise unknown("key", key, known)
        if matches[0] in table:
            raise ProblemError(f"{matches[0]!r} is given twice; drop one.")
        table[matches[0]] = value
    for key in required:
        if key not in table:
            raise ProblemError(f"{key!r} is missing; add it.")
    return table


def _tables(data: object, folder: Path) -> dict[str, Table]:
    if not isinstance(data, dict):
        raise ProblemError(
            f"expected tables by name, such as flow = {{points = [[0, 0], [1, 2]]}}, got {shown(data)}."
        )
    tables = {}
    for name, entry in data.items():
        with within(name):
            require_name(name, "table")
            keys = _table(entry, (), ("points", "file", "columns", "smooth", "missing"))
            if ("points" in keys) == ("file" in keys) or {"points", "columns"} <= keys.keys():
                raise ProblemError('give either points, or a file and optionally columns = ["x", "y"].')
            missing = Missing.of(keys.get("missing"))
            x, y = (
                _points(keys["points"], missing) if "points" in keys else _file_points(keys, folder, missing)
            )
        tables[name] = named_table(name, Table(x, y, keys.get("smooth", False), name=name, missing=[]))
    return tables


def _points(rows: object, missing: Missing) -> list[Array]:
    if not isinstance(rows, list) or not all(isinstance(row, list) and len(row) == 2 for row in rows):
        raise ProblemError(f"points must be pairs, such as [[0, 0], [20, 1800]], got {shown(rows)}.")
    x, y = (np.array([parse_number(row[column]) for row in rows]) for column in (0, 1))
    y = missing.cleared("the value", y, lambda index: f"point {index + 1}")
    return [x[~np.isnan(y)], y[~np.isnan(y)]]


def _file_points(keys: Section, folder: Path, missing: Missing) -> list[Array]:
    columns = keys.get("columns")
    if columns is not None and not (
        isinstance(columns, list) and len(columns) == 2 and all(isinstance(name, str) for name in columns)
    ):
        raise ProblemError(
            f'columns must name the argument and the value, as ["x", "bed"], got {shown(columns)}.'
        )
    with within(path := _beside(folder, keys["file"])):
        return read_pair(path, columns, missing)


def _beside(folder: Path, name: object) -> Path:
    if not isinstance(name, str):
        raise ProblemError(f'file must be a name such as "profile.csv", got {shown(name)}.')
    return folder / name.replace("\\", "/")


def _joined(tables: Section, parameters: object) -> Section:
    if not isinstance(parameters, dict):
        raise ProblemError(f"expected names and numbers, such as inflow = 4.42, got {shown(parameters)}.")
    for name in tables.keys() & parameters.keys():
        raise ProblemError(f"{name!r} names both a table and a parameter; rename one.")
    return tables | parameters


def _law(data: object, names: Section) -> Law:
    laws = built_in_laws()
    named_keys = {key: None for law in laws.values() for key in coefficient_names(law)}
    table = _table(data, (), ("name", *_OWN_LAW_KEYS, *named_keys))
    if ("name" in table) == ("flux" in table):
        raise ProblemError(f"give either a name ({', '.join(laws)}) or a flux of your own.")
    for key in ("flux", "source"):
        _require_formulas(key, table.get(key, []))
    given = table.pop("name", None)
    table["parameters"] = _law_parameters(table, names)
    if given is None:
        return _own_law(_table(table, (), _OWN_LAW_KEYS))
    name = re.sub(r"[\s_–-]+", "-", str(given).strip().lower())
    if name not in laws:
        raise unknown("law", given, laws)
    keys = coefficient_names(laws[name])
    with within(name):
        table = _table(table, (), (*keys, "source", "parameters"))
    for key in keys:
        if isinstance(names.get(key), float):
            table["parameters"][key] = names[key]
        if isinstance(table["parameters"].get(key), float):
            table.setdefault(key, key)
        if key in table:
            table[key] = _coefficient(key, table[key])
    return laws[name](**table)


def _law_parameters(table: Section, names: Section) -> Section:
    """The law's own parameters, and those of the file's names that its formulas use."""
    own = table.pop("parameters", {})
    if not isinstance(own, dict):
        raise ProblemError(f"parameters must be a table such as {{c = 1.5}}, got {shown(own)}.")
    for name in own.keys() & names.keys():
        raise ProblemError(f"{name!r} is a parameter of both the law and the file; drop one.")
    used = mentioned(" ".join(_strings(table)), names)
    return {name: names[name] for name in used} | evaluated(own, {})


def _strings(data: object) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, list | dict):
        for entry in data.values() if isinstance(data, dict) else data:
            yield from _strings(entry)


def _coefficient(key: str, data: object) -> Any:
    with within(key):
        if isinstance(data, dict):
            table = _table(data, ("breaks", "values"))
            return Piecewise(table["breaks"], table["values"])
        if type(data) not in (str, int, float):
            raise ProblemError(
                "expected a number, a formula, or pieces such as {breaks = [0], values = [1, 2]}, "
                f"got {shown(data)}."
            )
        return data


def _own_law(table: Section) -> Law:
    variables = table.get("variables", ["u"])
    if not isinstance(variables, list) or not all(isinstance(name, str) for name in variables):
        raise ProblemError(f'variables must be a list of names such as ["h", "q"], got {shown(variables)}.')
    if len(variables) > MAX_VARIABLES:
        raise ProblemError(f"there are {len(variables)} variables; the limit is {MAX_VARIABLES}.")
    return CustomLaw(**table)


def _require_formulas(key: str, value: object) -> None:
    entries = value if isinstance(value, list) else [value]
    if len(entries) > MAX_VARIABLES or not all(type(entry) in (str, int, float) for entry in entries):
        raise ProblemError(
            f"{key} must be a formula, or a list with one for each variable, got {shown(value)}."
        )


def _initial(data: object, law: Law, folder: Path) -> Piecewise | Section:
    table = _table(
        data,
        (),
        ("breaks", "file", "interpolation", "missing", *dict.fromkeys([*law.variables, *law.primitives])),
    )
    if "file" not in table:
        if "interpolation" in table:
            raise ProblemError(
                'interpolation says how to join the samples of a file = "profile.csv"; add one.'
            )
        if "missing" in table:
            raise ProblemError('missing names the markers in a file = "profile.csv"; add one.')
        return _values(table, law)
    if table.keys() - {"file", "interpolation", "missing"}:
        raise ProblemError(
            'file = "profile.csv" gives all the initial data, and must be the only key besides interpolation'
            " and missing."
        )
    return Piecewise.from_csv(
        _beside(folder, table["file"]), table.get("interpolation", "smooth"), table.get("missing")
    )


def _end(data: Section, law: Law) -> Section:
    if OUTSIDE in map(str.lower, data) and OUTSIDE not in law.variables:
        return {OUTSIDE: _values(_table(data, (OUTSIDE,))[OUTSIDE], law)}
    return _values(data, law)


def _values(data: Section, law: Law) -> Section:
    """Each variable's data: one entry for all pieces, or a list with one for each."""
    table = _table(data, (), ("breaks", *dict.fromkeys([*law.variables, *law.primitives])))
    breaks = table.pop("breaks", [])
    breaks = breaks if isinstance(breaks, list) else [breaks]
    values = {}
    for name, entry in table.items():
        pieces = entry if isinstance(entry, list) else [entry] * (len(breaks) + 1)
        with within(name):
            values[name] = Piecewise(breaks, pieces)
    return values
