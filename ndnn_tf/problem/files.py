"""Problem files in TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import parse_number
from ndnn_tf.laws import Advection, BuckleyLeverett, Burgers, CustomLaw, Euler, Law, ShallowWater, Traffic
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.text import read_text

MAX_BYTES = 1_000_000
MAX_VARIABLES = 16

Table = dict[str, Any]

# Each law with its keys besides `name` and `source`.
_LAWS: dict[str, tuple[Callable[..., Law], tuple[str, ...]]] = {
    "burgers": (Burgers, ()),
    "advection": (Advection, ("speed",)),
    "traffic": (Traffic, ("max_speed", "max_density")),
    "buckley-leverett": (BuckleyLeverett, ("viscosity_ratio",)),
    "shallow-water": (ShallowWater, ("g", "bed", "manning")),
    "euler": (Euler, ("gamma",)),
}
_OWN_LAW_KEYS = ("flux", "variables", "source", "parameters", "mirror")


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Any fault in it raises a ProblemError that names the file."""
    with within(path):
        document = _table(_parse(read_text(path, MAX_BYTES)), ("law", "domain", "initial"), ("boundary",))
        with within("[law]"):
            law = _law(document["law"])
        with within("[domain]"):
            domain = _table(document["domain"], ("x", "t_end"))
        with within("[initial]"):
            initial = _initial(document["initial"], law, Path(path).parent)
        with within("[boundary]"):
            sides = _table(document.get("boundary", {}), (), ("left", "right"))
        for side, data in sides.items():
            if isinstance(data, dict):
                with within(f"[boundary.{side}]"):
                    sides[side] = _values(data, law)
        return Problem(law, domain["x"], domain["t_end"], initial, **sides)


def _parse(text: str) -> Table:
    # The parser takes quadratic time on a long dotted key.
    if re.search(r"^[^=#\n.]*+(?:\.[^=#\n.]*+){20,}+=", text, flags=re.MULTILINE):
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


def _table(data: object, required: Collection[str], optional: Collection[str] = ()) -> Table:
    """The table with its keys checked, and spelt as listed whatever their letter case."""
    if not isinstance(data, dict):
        raise ProblemError(f"expected a table of keys and values, got {shown(data)}.")
    known = [*required, *optional]
    table: Table = {}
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


def _law(data: object) -> Law:
    named_keys = {key: None for _, keys in _LAWS.values() for key in keys}
    table = _table(data, (), ("name", *_OWN_LAW_KEYS, *named_keys))
    if ("name" in table) == ("flux" in table):
        raise ProblemError(f"give either a name ({', '.join(_LAWS)}) or a flux of your own.")
    for key in ("flux", "source", "bed"):
        _require_formulas(key, table.get(key, []))
    if "flux" in table:
        return _own_law(_table(table, (), _OWN_LAW_KEYS))
    given = table.pop("name")
    name = re.sub(r"[\s_–-]+", "-", str(given).strip().lower())
    if name not in _LAWS:
        raise unknown("law", given, _LAWS)
    build, keys = _LAWS[name]
    with within(name):
        table = _table(table, (), (*keys, "source"))
    for key in table.keys() - {"source", "bed"}:
        with within(key):
            table[key] = parse_number(table[key])
    return build(**table)


def _own_law(table: Table) -> Law:
    variables = table.get("variables", ["u"])
    if not isinstance(variables, list) or not all(isinstance(name, str) for name in variables):
        raise ProblemError(f'variables must be a list of names such as ["h", "q"], got {shown(variables)}.')
    if len(variables) > MAX_VARIABLES:
        raise ProblemError(f"there are {len(variables)} variables; the limit is {MAX_VARIABLES}.")
    if not isinstance(table.get("parameters", {}), dict):
        raise ProblemError(
            f"parameters must be a table such as {{c = 1.5}}, got {shown(table['parameters'])}."
        )
    parameters: dict[str, float] = {}
    for name, value in table.get("parameters", {}).items():
        with within(f"parameter {name}"):
            parameters[name] = parse_number(value)
    table["parameters"] = parameters
    return CustomLaw(**table)


def _require_formulas(key: str, value: object) -> None:
    entries = value if isinstance(value, list) else [value]
    if len(entries) > MAX_VARIABLES or not all(type(entry) in (str, int, float) for entry in entries):
        raise ProblemError(
            f"{key} must be a formula, or a list with one for each variable, got {shown(value)}."
        )


def _initial(data: object, law: Law, folder: Path) -> Piecewise | Table:
    table = _table(data, (), ("breaks", "file", *dict.fromkeys([*law.variables, *law.primitives])))
    if "file" not in table:
        return _values(table, law)
    if len(table) > 1 or not isinstance(table["file"], str):
        raise ProblemError('file = "profile.csv" gives all the initial data, and must be the only key.')
    return Piecewise.from_csv(folder / table["file"].replace("\\", "/"))


def _values(data: Table, law: Law) -> Table:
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
