"""The links of a graph, laid end to end on one line in the order in which they are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.names import require_name
from ndnn_tf.formulas.parsing import mentioned, parse_formula, parse_number
from ndnn_tf.formulas.tables import Table
from ndnn_tf.laws import Channel, Law, coefficient_names
from ndnn_tf.laws.functions import X
from ndnn_tf.laws.laying import Laying
from ndnn_tf.laws.sections import read_survey
from ndnn_tf.laws.survey import Survey
from ndnn_tf.messages import keyed, shown, unknown, within
from ndnn_tf.nodes.scope import uses
from ndnn_tf.problem.parameters import Context
from ndnn_tf.problem.segments import Segment, build_segments
from ndnn_tf.problem.steady.guess import plain_data

MAX_LINKS = 20_000
_KEYS = ("from", "to", "length", "parameters", "initial", "sections")
_SHORTEST = 1e-8  # Of all the links together: on one line, a shorter one is lost in round-off.


@dataclass(frozen=True, eq=False)
class Link:
    """It leads from one of its `nodes` to the other, and lies on the line from `start` to `end`.

    `values` are all the parameters as it sees them, and `initial` its data as they were given.
    """

    name: str
    nodes: tuple[str, str]
    start: float
    length: float
    values: Mapping[str, Any]
    initial: Any
    survey: Survey | None

    @property
    def end(self) -> float:
        return self.start + self.length

    def describe(self, common: Mapping[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in self.values.items() if isinstance(v, float) and v != common.get(k)}
        where = {"from": self.nodes[0], "to": self.nodes[1], "start": self.start, "length": self.length}
        return where | {"parameters": own}


def read_links(data: Any, initial: Any, context: Context, stated: Mapping[str, Any]) -> tuple[Link, ...]:
    """`initial` serves the links that have none of their own. `stated` are the parameters as written."""
    if not isinstance(data, Mapping) or not 0 < len(data) <= MAX_LINKS:
        raise ProblemError(f"links must name from 1 to {MAX_LINKS} links, but is {shown(data)}.")
    tables = {}
    for name, entry in data.items():
        with within(f"link {name!r}"):
            tables[name] = keyed(entry, _KEYS[:3], _KEYS[3:])
            if not isinstance(name, str) or not isinstance(
                tables[name].setdefault("parameters", {}), Mapping
            ):
                raise ProblemError("its name must be text, and its parameters must map names to values.")
    everywhere = set.intersection(*(set(table["parameters"]) for table in tables.values()))
    links, start = [], 0.0
    for name, table in tables.items():
        with within(f"link {name!r}"):
            values = _values(table["parameters"], context.values, stated, everywhere)
            if not (length := parse_number(table["length"], values)) > 0:
                raise ProblemError(f"its length must be positive, but is {length:g}.")
            if (own := table.get("initial", initial)) is None:
                raise ProblemError("it has no initial data. Give it some, or give initial for all links.")
            if "sections" in table and not isinstance(context.law, Channel):
                raise ProblemError(
                    f"sections are for the law channel, and not {context.law.name}; drop them."
                )
            survey = read_survey(table["sections"]) if "sections" in table else None
        links.append(Link(name, (str(table["from"]), str(table["to"])), start, length, values, own, survey))
        start = links[-1].end
    if (shortest := min(links, key=lambda link: link.length)).length < _SHORTEST * start:
        raise ProblemError(f"link {shortest.name!r} is too short beside the others; leave it out.")
    return tuple(links)


def _values(
    own: Mapping[str, Any], common: Mapping[str, Any], stated: Mapping[str, Any], everywhere: set[str]
) -> dict[str, Any]:
    """The problem's parameters with the link's `own`, and with those that are formulas in these anew."""
    values, changed = dict(common), set(own)
    for name, given in own.items():
        require_name(name, "parameter")
        if name not in common and name not in everywhere:
            raise ProblemError(f"{unknown('parameter', name, common)} Or give it to every link.")
        with within(f"parameter {name}"):
            values[name] = _value(given, values, isinstance(common.get(name), Table))
    for name, given in stated.items():
        if name not in own and isinstance(given, str) and mentioned(given, changed):
            values[name], changed = _value(given, values, False), changed | {name}
    return values


def _value(given: Any, known: Mapping[str, Any], is_table: bool) -> float | Table | sympy.Expr:
    given = known[given] if isinstance(given, str) and isinstance(known.get(given), Table) else given
    if is_table:
        if not isinstance(given, Table):
            raise ProblemError(f"it is a table, so give a table or the name of one, and not {shown(given)}.")
        return given
    value = given(X) if isinstance(given, Table) else parse_formula(given, ("x", "t"), known)
    return float(value) if value.is_number else value


def require_parameters_used(links: Mapping[str, Any], nodes: Any, context: Context) -> None:
    """Refuse a parameter that only the links have, and that changes nothing."""
    entries = [keyed(entry, (), _KEYS) for entry in links.values()]
    law, own = context.law, entries[0].get("parameters", {})
    data = [nodes, *([entry.get(key) for key in ("length", "parameters", "initial")] for entry in entries)]
    for name in {name for entry in entries for name in entry.get("parameters", ())} - law.parameters.keys():
        if name in coefficient_names(type(law)):
            raise ProblemError(
                f"for links to have a {name} of their own, give the law a number for it: {name}=0."
            )
    for name in own.keys() - context.values.keys():
        if not uses(data, [name]):
            raise ProblemError(f"no formula uses the links' {unknown('parameter', name, context.values)}")


def laid_along(law: Law, links: Sequence[Link]) -> Law:
    """The law on the line, with each link's own parameters."""
    usual = {**law.parameters, **law.tables}
    values = {name: [link.values.get(name, value) for link in links] for name, value in usual.items()}
    differing = {name: own for name, own in values.items() if any(each != usual[name] for each in own)}
    starts, names, lengths, surveys = zip(
        *((k.start, k.name, k.length, k.survey) for k in links), strict=True
    )
    return law.laid(Laying(np.array(starts), differing, names, lengths, surveys))


def initial_segments(links: Sequence[Link], context: Context, law: Law, steady: bool) -> list[Segment]:
    """The links' initial data on the line, or for a `steady` start their first guess."""
    segments = []
    for link in links:
        with within(f"link {link.name!r}"):
            data = plain_data(link.initial, law, link.start + link.length / 2, steady)
            data = replace(context, values=link.values, own={*context.own, *link.values}).bound(data)
            own = build_segments(data, law, "x", 0.0, link.length, link.start)
        segments += [_moved(segment, link.start) for segment in own]
    return segments


def _moved(segment: Segment, shift: float) -> Segment:
    low, high, marks = segment.start, segment.end, tuple(mark + shift for mark in segment.marks)
    return Segment(low + shift, high + shift, lambda x: segment.values(np.clip(x - shift, low, high)), marks)
