"""The [law] of a problem file."""

import re
from collections.abc import Iterator
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import mentioned
from ndnn_tf.laws import CustomLaw, Law, built_in_laws, coefficient_names
from ndnn_tf.messages import keyed, shown, unknown, within
from ndnn_tf.problem.file_sections import read_sections
from ndnn_tf.problem.file_tables import Folder
from ndnn_tf.problem.parameters import evaluated
from ndnn_tf.problem.piecewise import Piecewise

MAX_VARIABLES = 16

Section = dict[str, Any]

_OWN_LAW_KEYS = ("flux", "variables", "source", "parameters", "mirror", "quantities")


def read_law(data: object, names: Section, folder: Folder) -> Law:
    """`names` are the file's parameters and tables, and `folder` has any CSV files that the law names."""
    laws = built_in_laws()
    named_keys = {key: None for law in laws.values() for key in coefficient_names(law)}
    table = keyed(data, (), ("name", *_OWN_LAW_KEYS, *named_keys))
    if ("name" in table) == ("flux" in table):
        raise ProblemError(f"give either a name ({', '.join(laws)}) or a flux of your own.")
    for key in ("flux", "source"):
        _require_formulas(key, table.get(key, []))
    given = table.pop("name", None)
    table["parameters"] = _law_parameters(table, names)
    if given is None:
        return _own_law(keyed(table, (), _OWN_LAW_KEYS))
    name = re.sub(r"[\s_–-]+", "-", str(given).strip().lower())
    if name not in laws:
        raise unknown("law", given, laws)
    keys = coefficient_names(laws[name])
    with within(name):
        table = keyed(table, (), (*keys, "source", "parameters"))
    for key in keys:
        if isinstance(names.get(key), float):
            table["parameters"][key] = names[key]
        if isinstance(table["parameters"].get(key), float):
            table.setdefault(key, key)
        if key in table:
            table[key] = _argument(key, table[key], folder)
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


def _argument(key: str, data: object, folder: Folder) -> Any:
    if key == "sections":
        return read_sections(data, folder)
    return data if key == "divided" else _coefficient(key, data)


def _coefficient(key: str, data: object) -> Any:
    with within(key):
        if isinstance(data, dict):
            table = keyed(data, ("breaks", "values"))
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
