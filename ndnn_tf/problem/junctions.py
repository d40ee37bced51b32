"""A problem's nodes: at the ends of an interval, inside it, or between the links of a graph."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.edges import clearance
from ndnn_tf.formulas.names import require_name
from ndnn_tf.formulas.parsing import parse_number
from ndnn_tf.laws import Law
from ndnn_tf.laws.functions import T
from ndnn_tf.messages import keyed, shown, within
from ndnn_tf.nodes.checks import mass_weights, require_sound_shares, waves_by_port
from ndnn_tf.nodes.forms import Form, port_symbols, shaped, shared
from ndnn_tf.nodes.node import QUEUE, Node, Port, Signal
from ndnn_tf.nodes.rules import NORMAL_DEPTH, WORDS, Formulas, formulas_of, normal_depth
from ndnn_tf.nodes.scope import Scope, Site, uses
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import Boundary, End, is_outside, read_boundary
from ndnn_tf.problem.end_faults import SIDES
from ndnn_tf.problem.links import Link
from ndnn_tf.problem.medium import Medium, Post
from ndnn_tf.problem.parameters import Context
from ndnn_tf.problem.segments import Segment, segments_between, signal_segments, values_at

_SAME_PLACE = 64  # In clearances: a nearer step of the medium is the node's own.


@dataclass(frozen=True, eq=False)
class Stated:
    """A node as it was given. One with a single port ends the stretch of the line that is its `span`."""

    name: str
    title: str
    data: Any
    sites: Sequence[Site]
    span: tuple[float, float]


def needs_node(data: Any, context: Context) -> bool:
    """Whether an end's data are more than a kind of boundary or values in time."""
    law = context.law
    if isinstance(data, str):
        return data.strip().lower().replace("_", "-").replace(" ", "-") == NORMAL_DEPTH
    if not isinstance(data, Mapping) or is_outside(data, law):
        return False
    plain = {name.lower() for name in (*law.variables, *law.primitives)}
    words = {name.lower() for name in (*WORDS, *law.quantities)} - plain
    return bool(words & {str(key).lower() for key in data}) or uses(
        data, law.quantities.keys() - context.values
    )


def along_interval(
    nodes: Any, ends: Sequence[Any], domain: tuple[float, float], context: Context
) -> list[Stated]:
    """The nodes inside the domain, and those of its two `ends` that need one."""
    gap, found = clearance(*domain), []

    def site(name: str, x: float, way: int) -> Site:
        return Site(Port(name, x, way), x + way * gap, x, context.values)

    for name, data, x, way in zip(SIDES, ends, domain, (1, -1), strict=True):
        if needs_node(data, context):
            found.append(Stated(name, f"{name} boundary", data, [site(name, x, way)], domain))
    taken = dict(zip(domain, (f"the {side} end" for side in SIDES), strict=True))
    for name, data in _by_name(nodes).items():
        with within(title := f"node {name!r}"):
            if name in SIDES or not isinstance(data, Mapping) or "x" not in data:
                raise ProblemError(
                    "a node inside an interval needs its place x, and a name other than left or right."
                )
            x = parse_number(data["x"], context.values)
            if not domain[0] <= x <= domain[1]:
                raise ProblemError(f"x = {x:g} is outside the domain, from {domain[0]:g} to {domain[1]:g}.")
            for other in (taken[place] for place in taken if abs(place - x) <= _SAME_PLACE * gap):
                raise ProblemError(f"x = {x:g} is the place of {other}. State both as one.")
        taken[x], rest = title, {key: value for key, value in data.items() if key != "x"}
        found.append(Stated(name, title, rest, [site(SIDES[0], x, -1), site(SIDES[1], x, 1)], domain))
    return found


def between_links(nodes: Any, links: Sequence[Link]) -> list[Stated]:
    """Every node that the links name. One that joins several may go without words."""
    gap, nodes = clearance(0, links[-1].end), _by_name(nodes)
    reached: dict[str, list[tuple[Site, Link]]] = defaultdict(list)
    for link in links:
        loops = link.nodes[0] == link.nodes[1]
        for name, x, way, own, word in zip(
            link.nodes, (link.start, link.end), (1, -1), (0.0, link.length), ("from", "to"), strict=True
        ):
            port = Port(f"{link.name}_{word}" if loops else link.name, x, way)
            reached[name].append((Site(port, x + way * gap, own, link.values), link))
    for name in nodes.keys() - reached.keys():
        raise ProblemError(
            f"no link reaches the node {name!r}. Drop it, or name it as the from or to of a link. "
            f"The links reach {shown(list(reached))}."
        )
    found = []
    for name, ends in reached.items():
        sites, link = sorted((site for site, _ in ends), key=lambda site: site.port.way), ends[0][1]
        if name not in nodes and len(sites) == 1:
            raise ProblemError(
                f"the node {name!r} ends the link {link.name!r} alone, and nothing says what holds there. "
                f'Add it to the nodes, as with {name} = "open", or mend its name.'
            )
        found.append(Stated(name, f"node {name!r}", nodes.get(name, {}), sites, (link.start, link.end)))
    return found


def _by_name(nodes: Any) -> dict[str, Any]:
    if not isinstance(nodes, Mapping | None):
        raise ProblemError(f"nodes must map names to nodes, but is {shown(nodes)}.")
    return {str(name): data for name, data in (nodes or {}).items()}


def with_nodes(medium: Medium, nodes: Sequence[Node], domain: tuple[float, float]) -> Medium:
    """The medium with an interface at each port inside the line, and the times at which signals change."""
    joints = np.unique([port.x for node in nodes for port in node.ports])
    places, near = np.array([post.x for post in medium.posts]), _SAME_PLACE * clearance(*domain)
    apart = np.searchsorted(joints, places - near) == np.searchsorted(joints, places + near)
    posts = [post for post, kept in zip(medium.posts, apart, strict=True) if kept]
    posts += [Post(x, "interface") for x in joints.tolist() if domain[0] < x < domain[1]]
    signals = {signal for node in nodes for signal in node.signals}
    changes = {*medium.changes, *(t for signal in signals for t in signal.changes)}
    return replace(
        medium, posts=tuple(sorted(posts, key=lambda post: post.x)), changes=tuple(sorted(changes))
    )


@dataclass(eq=False)
class NodeReader:
    """Reads nodes for a law whose `initial` data are known. `ends` gathers those that are plain ends."""

    law: Law
    context: Context
    initial: Sequence[Segment]
    t_end: float
    medium: Medium
    ends: list[End] = field(default_factory=list)
    _slots: dict[sympy.Expr, float | Signal] = field(default_factory=dict)

    def read(self, stated: Stated) -> Node:
        with within(stated.title):
            context = (
                replace(self.context, values=stated.sites[0].values)
                if len(stated.sites) == 1
                else self.context
            )
            scope = Scope(
                self.law, stated.sites, context.values, (), lambda data: self._timed(context.bound(data))
            )
            if len(stated.sites) == 1 and not needs_node(stated.data, context):
                return self._plain_end(stated, context, scope)
            if len(stated.sites) == 1 and isinstance(stated.data, str):
                return self._node(stated, scope, normal_depth(scope), {})
            words = keyed(stated.data, (), dict.fromkeys([*self.law.quantities, *WORDS]))
            own = {} if "states" in self.law.quantities else words.pop("states", {})
            starts, rates = self._own_states(own, context)
            queues = self.law.size == 1 and bool(words.keys() & {"flux", "inflow"} - set(self.law.quantities))
            starts |= {QUEUE: 0.0} if queues else {}
            scope = replace(scope, states=list(starts))
            formulas = formulas_of(words, scope)
            with within("states"):
                formulas.parts["rates"] = [scope.value(rate) for rate in rates]
            return self._node(stated, scope, formulas, starts)

    def _own_states(self, data: Any, context: Context) -> tuple[dict[str, float], list[Any]]:
        if not isinstance(data, Mapping):
            raise ProblemError(
                f'states must be by name, as level = {{start = 1, rate = "..."}}, got {shown(data)}.'
            )
        starts, rates = {}, []
        for name, entry in data.items():
            with within(f"state {name}"):
                require_name(name, "state")
                if name in (QUEUE, *self.law.quantities, *context.values):
                    raise ProblemError("that name has a meaning here already. Give the state another.")
                table = keyed(entry, ("start", "rate"))
                starts[name] = parse_number(table["start"], context.values)
                rates.append(table["rate"])
        return starts, rates

    def _plain_end(self, stated: Stated, context: Context, scope: Scope) -> Node:
        """Walls and values are relations too."""
        law, side = self.law, int(stated.sites[0].port.way < 0)
        initial = segments_between(self.initial, *stated.span)
        if (data := context.bound_end(stated.data)) == "periodic":
            raise ProblemError("for a ring, let a link lead from a node back to that node.")
        end = read_boundary(data, side, law, initial, self.t_end, self.medium)
        self.ends.append(End(side, end, initial, stated.title))
        if end.kind == "open":
            return self._node(stated, scope, Formulas("open"), {})
        if end.kind == "wall" and law.size == 1:
            return self._node(
                stated,
                scope,
                formulas_of({"capacity": 0} | ({} if side else {"flux": 0}), scope),
                {} if side else {QUEUE: 0.0},
            )
        relations = [*self._imposed(end, scope)]
        return self._node(
            stated, scope, Formulas("relations", {"relations": relations}), {}, (len(relations),)
        )

    def _imposed(self, end: Boundary, scope: Scope) -> Iterator[sympy.Expr]:
        if end.kind == "wall":
            assert self.law.mirror is not None
            yield from (
                u for u, sign in zip(port_symbols(0, self.law.size), self.law.mirror, strict=True) if sign < 0
            )
            return
        for column, name in enumerate(end.names or self.law.variables):
            yield self._named(_slot(end.segments, column)) - scope.quantity(0, name)

    def _node(
        self,
        stated: Stated,
        scope: Scope,
        formulas: Formulas,
        starts: Mapping[str, float],
        waves: tuple[int, ...] = (),
    ) -> Node:
        ports, relations = tuple(site.port for site in stated.sites), formulas.parts.get("relations", ())
        states = np.concatenate([values_at(self.initial, np.array([site.place])) for site in stated.sites])
        related, shares = formulas.rule == "relations", formulas.rule == "sharing"
        waves = waves or (
            waves_by_port(self.law, scope, states, len(relations)) if related else (0,) * len(ports)
        )
        shapes, slots = shaped(formulas.parts)
        ways = tuple(port.way for port in ports) if shares else ()
        form = shared(Form(formulas.rule, ways, waves, self.law.size, len(starts), shapes))
        weights = (1.0,) * len(ports) if shares else mass_weights(scope, relations)
        node = Node(stated.name, stated.title, ports, form, tuple(map(self._filled, slots)), starts, weights)
        if shares:
            require_sound_shares(node, states, self.t_end)
        return node

    def _timed(self, data: Any) -> sympy.Expr:
        return self._named(_slot(signal_segments(data, self.law, self.t_end), 0))

    def _named(self, slot: float | Signal) -> sympy.Expr:
        """An expression that stands for the slot."""
        if not isinstance(slot, Signal):
            return sympy.Float(slot, 17)
        name = sympy.Function(f"data {len(self._slots)}", real=True)(T)
        self._slots[name] = slot
        return name

    def _filled(self, expression: sympy.Expr) -> float | Signal:
        if not expression.has(T):
            return float(expression)
        if expression not in self._slots:
            data = expression.atoms(sympy.core.function.AppliedUndef)
            self._slots[expression] = (
                _combined(expression, {each: self._slots[each] for each in data})
                if data
                else _slot(signal_segments(expression, self.law, self.t_end), 0)
            )
        return self._slots[expression]


def _slot(segments: Sequence[Segment], column: int) -> float | Signal:
    if len(segments) == 1 and not segments[0].varies:
        return float(segments[0].sample(2)[1][0, column])
    changes = tuple(t for segment in segments for t in (segment.start, *segment.marks) if t > 0)
    return Signal(lambda t: values_at(segments, t)[:, column], changes)


def _combined(expression: sympy.Expr, data: Mapping[sympy.Expr, Any]) -> Signal:
    """The signal of an expression in t and in other signals."""
    symbols = [sympy.Dummy(real=True) for _ in data]
    function = Compiled([expression.xreplace(dict(zip(data, symbols, strict=True)))], [T, *symbols], ())

    def values(t: Array) -> Array:
        return function(np.column_stack([t, *(signal.values(t) for signal in data.values())]))

    return Signal(values, tuple(t for signal in data.values() for t in signal.changes))
