"""From the words with which a node is stated to its formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import derivative
from ndnn_tf.laws.functions import X
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.nodes.devices import DEVICES, Reach
from ndnn_tf.nodes.forms import Rule
from ndnn_tf.nodes.scope import Scope

NORMAL_DEPTH = "normal-depth"
SHARING_WORDS = ("flux", "inflow", "capacity", "priority", "split", "exit")
RELATION_WORDS = ("relations", "conserve", "equal", *DEVICES)
WORDS = (*SHARING_WORDS, *RELATION_WORDS, "states")

_ABYSS = -1e30  # The level of the water beyond a weir at an end.


@dataclass(frozen=True)
class Formulas:
    """The `parts` are those of a `Form`."""

    rule: Rule
    parts: dict[str, list[sympy.Expr]] = field(default_factory=dict)


def formulas_of(words: Mapping[str, Any], scope: Scope) -> Formulas:
    """For a node stated by these `words`, which are any of `WORDS` but "states", or the law's quantities."""
    shares = scope.law.size == 1 and words.keys() <= set(SHARING_WORDS)
    for word in (
        words.keys() & set(SHARING_WORDS) - {"inflow"} - set(scope.law.quantities) if not shares else ()
    ):
        raise ProblemError(
            f"{word} divides the flow of a scalar law, and goes with no values or relations. "
            f"Give {' or '.join(scope.law.variables)}, or relations, in its place."
        )
    return _sharing(words, scope) if shares else _related(words, scope)


def _related(words: Mapping[str, Any], scope: Scope) -> Formulas:
    law, ports = scope.law, range(len(scope.sites))
    relations: list[sympy.Expr] = []
    jets: list[sympy.Expr] = []
    for name in (name for name in words if name in law.quantities):
        if len(ports) > 1:
            raise ProblemError(
                f"{name} has a value on each of the node's links. Say which, as in "
                f'relations = ["{scope.sites[0].port.name}.{name} = ..."].'
            )
        with within(name):
            relations.append(scope.value(words[name], 0) - scope.quantity(0, name))
    words = {word: data for word, data in words.items() if word not in law.quantities}
    if len(ports) > 1 and not words.keys() & {"relations", *DEVICES}:
        if law.junction is None and not {"conserve", "equal"} <= words.keys():
            raise ProblemError(
                f'say how its links join, as with conserve = "{law.variables[-1]}" and equal = '
                f'"{law.variables[0]}", or give relations.'
            )
        words = dict(zip(("conserve", "equal"), law.junction or (), strict=False)) | words
    if "inflow" in words and "conserve" not in words:
        raise ProblemError("inflow adds to what a node conserves; name that with conserve.")
    for word, data in words.items():
        with within(word):
            if word in ("conserve", "equal"):
                relations += _joined(word, data, words.get("inflow", 0), scope)
            elif word == "relations":
                relations += scope.relations(data)
            elif word in DEVICES:
                more, jets = _device(word, data, scope)
                relations += more
    return Formulas("relations", {"relations": relations, "jets": jets})


def _joined(word: str, data: Any, inflow: Any, scope: Scope) -> list[sympy.Expr]:
    """The `inflow` adds to the first quantity that is conserved."""
    relations = []
    for number, entry in enumerate(data if isinstance(data, list | tuple) else [data]):
        named = isinstance(entry, str) and entry in scope.law.quantities
        first, *others = values = [
            scope.quantity(k, entry) if named else scope.value(entry, k) for k in range(len(scope.sites))
        ]
        if word == "equal":
            relations += [other - first for other in others]
        else:
            leaving = (site.port.way * value for site, value in zip(scope.sites, values, strict=True))
            relations.append(sympy.Add(*leaving) - scope.value(0 if number else inflow))
    return relations


def _device(name: str, data: Any, scope: Scope) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """The relations and the jets."""
    law, device, count = scope.law, DEVICES[name], len(scope.sites)
    if not {"h", "surface"} <= law.quantities.keys():
        raise ProblemError(f"it is for water, and not for the law {law.name}. State it by relations.")
    if count != 2 and not (device.spills and count == 1):
        raise ProblemError(f"it lies between two links, but the node has {count}.")
    # A law whose first variable is no depth has a discharge for its whole width.
    defaults = {**device.settings, **({} if law.variables[0] == "h" else {"width": None})}
    needed = [key for key, default in defaults.items() if default is None]
    given = defaults | keyed(data, needed, defaults.keys() - needed)
    settings = {}
    for key, value in given.items():
        with within(key):
            settings[key] = scope.value(value)
            if key != "crest" and settings[key].is_negative:
                raise ProblemError(f"it cannot be negative, but is {shown(value)}.")
    surfaces = [scope.quantity(k, "surface") for k in range(count)]
    reaches = [
        Reach(level, scope.at_port(k, law.coefficients.get("bed", 0))) for k, level in enumerate(surfaces)
    ]
    reaches += [Reach(sympy.Float(_ABYSS), sympy.Float(_ABYSS))] * (2 - count)
    arriving = [-site.port.way * scope.quantity(k, law.variables[1]) for k, site in enumerate(scope.sites)]
    relation, jets = device.formulas(
        reaches[0], reaches[1], arriving[0] / settings["width"], law.constant("g"), settings
    )
    return [sympy.Add(*arriving)] * (count - 1) + [relation], [settings["width"] * jet for jet in jets]


def normal_depth(scope: Scope) -> Formulas:
    """The outflow is that of a uniform flow on the slope of the bed's last stretch."""
    law, way = scope.law, scope.sites[0].port.way
    slope = way * float(scope.at_port(0, derivative(sympy.sympify(law.coefficients.get("bed", 0)), X)))
    if (outflow := law.uniform_flow(max(slope, 0))) is None or not slope > 0:
        cause = (
            "it has no such friction"
            if outflow is None
            else f"it falls by {slope + 0.0:.3g} a unit of length"
        )
        raise ProblemError(
            f"{NORMAL_DEPTH} needs a law with manning, and a bed that falls towards that end, but {cause}. "
            "Give a level there, or a rating curve."
        )
    return Formulas(
        "relations", {"relations": [scope.at_port(0, outflow) + way * scope.quantity(0, law.variables[1])]}
    )


def _sharing(words: Mapping[str, Any], scope: Scope) -> Formulas:
    arriving, leaving = ([s.port.name for s in scope.sites if s.port.way == way] for way in (-1, 1))
    if {"flux", "inflow"} <= words.keys():
        raise ProblemError("flux and inflow are one thing; drop one.")
    words = {"inflow" if word == "flux" else word: data for word, data in words.items()}
    fed = "inflow" in words
    for faulty, fault in (
        (
            fed and not leaving,
            "no link leaves it, so nothing can enter there. To limit what leaves, give a capacity",
        ),
        (not fed and not arriving, "no link arrives at it. Give the flux that enters there"),
        ("exit" in words and fed, "it has both an inflow and an exit. Give each a node of its own"),
        ("exit" in words and not leaving, "no link leaves it, so all leave there anyway. Drop exit"),
    ):
        if faulty:
            raise ProblemError(f"{fault}.")
    parts = {}
    for word in words.keys() & {"inflow", "capacity", "exit"}:
        with within(word):
            parts[word] = [scope.value(words[word])]
    priority = words.get("priority")
    if fed and arriving:
        if len(arriving) > 1 or priority is None or isinstance(priority, Mapping):
            raise ProblemError(
                "an inflow merges with one link. Give its share of a full road, as with priority = 0.25."
            )
        with within("priority"):
            parts["priority"], priority = [scope.value(priority)], None
    shares = _shares("priority", priority, arriving, scope) | _shares(
        "split", words.get("split"), leaving, scope
    )
    parts |= {"shares": [shares[site.port.name] for site in scope.sites]}
    return Formulas("sharing", dict(sorted((parts | ({} if leaving else {"exit": [sympy.S.One]})).items())))


def _shares(word: str, data: Any, links: Sequence[str], scope: Scope) -> dict[str, sympy.Expr]:
    if len(links) < 2:
        if data is not None:
            raise ProblemError(
                f"{word} divides the flow among several links, and here there is none to divide."
            )
        return dict.fromkeys(links, sympy.S.One)
    if not isinstance(data, Mapping):
        example = ", ".join(f"{name} = {1 / len(links):.6g}" for name in links)
        raise ProblemError(f"give each link's share of the flow, as with {word} = {{ {example} }}.")
    with within(word):
        return {name: scope.value(share) for name, share in keyed(data, links).items()}
