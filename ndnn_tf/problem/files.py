"""Problem files in TOML."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law, built_in_laws, coefficient_names
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.nodes.rules import WORDS
from ndnn_tf.problem.boundaries import OUTSIDE
from ndnn_tf.problem.data_files import FILE_WORDS, TIMED_WORDS, with_profile, with_series, with_times
from ndnn_tf.problem.file_law import read_law
from ndnn_tf.problem.file_sections import read_sections
from ndnn_tf.problem.file_tables import Folder, read_tables
from ndnn_tf.problem.parameters import evaluated
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.text import read_text
from ndnn_tf.problem.units import Units

MAX_BYTES = 20_000_000

Section = dict[str, Any]


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Any fault in it raises a ProblemError that names the file."""
    with within(path):
        document = _parse(read_text(path, MAX_BYTES))
        graph = "links" in map(str.lower, document)
        required, optional = (
            ("law", "domain", "links" if graph else "initial"),
            ("nodes", "parameters", "tables", "units"),
        )
        document = keyed(document, required, (*optional, "initial" if graph else "boundary"))
        with within("[domain]"):
            domain: Any = keyed(document["domain"], ("t_end",) if graph else ("x", "t_end"), ("start",))
        folder = Folder(Path(path).parent, Units.of(document.get("units"), domain.get("start")))
        document = with_times(document, folder.units)
        with within("[tables]"):
            tables = read_tables(document.get("tables", {}), folder)
        with within("[parameters]"):
            parameters = _joined(tables, document.get("parameters", {}))
            names = evaluated(parameters, {})
        with within("[law]"):
            stated, names = _with_defaults(document["law"], names, document.get("links"))
            law = read_law(stated, names, folder)
        with within("[initial]"):
            initial = _initial(document["initial"], law, folder) if "initial" in document else None
        with within("[boundary]"):
            sides = _ends(keyed(document.get("boundary", {}), (), ("left", "right")), law, folder, "boundary")
        nodes = _ends(document.get("nodes"), law, folder, "nodes")
        links = _links(document.get("links"), law, folder)
        return Problem(
            law,
            domain.get("x"),
            domain["t_end"],
            initial,
            parameters=parameters,
            nodes=nodes,
            links=links,
            units=document.get("units"),
            start=folder.units.start,
            **sides,
        )


def _with_defaults(law: Any, names: Section, links: Any) -> tuple[Any, Section]:
    """The law's section and names, with a value for what only the links give. It holds on none of them."""
    tables = [link.get("parameters", {}) for link in _sections(links)]
    if not (isinstance(law, dict) and tables and all(isinstance(table, dict) for table in tables)):
        return law, names
    missing = {k: v for k, v in tables[0].items() if k not in names and all(k in table for table in tables)}
    coefficients = {key for kind in built_in_laws().values() for key in coefficient_names(kind)}
    for name in missing.keys() - law.keys():
        value = names.get(missing[name], 1.0) if isinstance(missing[name], str) else missing[name]
        keeps = isinstance(value, int | float) or not (name in coefficients and "name" in law)
        names = names | {name: (float(value) if isinstance(value, int) else value) if keeps else 1.0}
    return law, names


def _sections(data: Any) -> list[Section]:
    return [each for each in data.values() if isinstance(each, dict)] if isinstance(data, dict) else []


def _links(data: Any, law: Law, folder: Folder) -> Any:
    for name, link in data.items() if isinstance(data, dict) else ():
        if isinstance(link, dict) and "initial" in link:
            with within(f"[links.{name}.initial]"):
                link["initial"] = _initial(link["initial"], law, folder)
        if isinstance(link, dict) and "sections" in link:
            with within(f"[links.{name}]"):
                link["sections"] = read_sections(link["sections"], folder)
    return data


def _ends(data: Any, law: Law, folder: Folder, section: str) -> Any:
    """Boundaries or nodes, with the lists among their values read as pieces in time."""
    for name, end in data.items() if isinstance(data, dict) else ():
        if isinstance(end, dict):
            with within(f"[{section}.{name}]"):
                data[name] = _end(end, law, folder)
    return data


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


def _joined(tables: Section, parameters: object) -> Section:
    if not isinstance(parameters, dict):
        raise ProblemError(f"expected names and numbers, such as inflow = 4.42, got {shown(parameters)}.")
    for name in tables.keys() & parameters.keys():
        raise ProblemError(f"{name!r} names both a table and a parameter; rename one.")
    return tables | parameters


def _initial(data: object, law: Law, folder: Folder) -> Piecewise | Section:
    names = dict.fromkeys(law.state_names)
    table = keyed(data, (), dict.fromkeys(["breaks", *FILE_WORDS, "steady", *names]))
    if table.keys() & set(FILE_WORDS) - names.keys():
        return with_profile(table, law, folder)  # type: ignore[no-any-return]
    steady = {"steady": table.pop("steady")} if "steady" in table.keys() - names.keys() else {}
    return _values(table, law) | steady


def _end(data: Section, law: Law, folder: Folder) -> Section:
    if OUTSIDE in map(str.lower, data) and OUTSIDE not in law.variables:
        return {OUTSIDE: _values(keyed(data, (OUTSIDE,))[OUTSIDE], law)}
    words = [word for word in ("x", *WORDS, *FILE_WORDS) if word not in law.quantities]
    table = keyed(data, (), ("breaks", *law.quantities, *words))
    timed = {key: table.pop(key) for key in [*table] if key in ("breaks", *law.quantities, *TIMED_WORDS)}
    return with_series(_in_pieces(timed) | table, law, folder)  # type: ignore[no-any-return]


def _values(data: Section, law: Law) -> Section:
    return _in_pieces(keyed(data, (), ("breaks", *law.state_names)))


def _in_pieces(table: Section) -> Section:
    """Each key's data: one entry for all pieces, or a list with one for each."""
    breaks = table.pop("breaks", [])
    breaks = breaks if isinstance(breaks, list) else [breaks]
    values = {}
    for name, entry in table.items():
        pieces = entry if isinstance(entry, list) else [entry] * (len(breaks) + 1)
        with within(name):
            values[name] = Piecewise(breaks, pieces)
    return values
