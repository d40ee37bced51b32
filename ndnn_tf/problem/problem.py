"""A problem: a law, a domain, and initial and boundary data."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.lookup import ROUNDED_END
from ndnn_tf.formulas.outline import outline
from ndnn_tf.formulas.parsing import CONSTANTS, parse_number
from ndnn_tf.laws import CustomLaw, Law
from ndnn_tf.laws.functions import X
from ndnn_tf.laws.observables import Observables
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.boundaries import Boundary, End, boundary_kind, read_boundary
from ndnn_tf.problem.data_files import in_units
from ndnn_tf.problem.junctions import (
    NodeReader,
    Stated,
    along_interval,
    between_links,
    needs_node,
    with_nodes,
)
from ndnn_tf.problem.links import Link, initial_segments, laid_along, read_links, require_parameters_used
from ndnn_tf.problem.medium import Medium, inspect_medium
from ndnn_tf.problem.parameters import Context, Origin, Parameters, settled
from ndnn_tf.problem.segments import (
    Segment,
    admissible_segments,
    build_segments,
    digest_of,
    largest_values,
    sample_all,
)
from ndnn_tf.problem.steady.guess import asks_steady, has_guess, plain_data
from ndnn_tf.problem.steady.start import steady_start
from ndnn_tf.problem.steps import nodes_on_steps
from ndnn_tf.problem.units import Units

_SIDES = ("left", "right")
_TIMES = 64  # At which a fingerprint samples the signals of nodes.


@dataclass(frozen=True, eq=False)
class Problem:
    """A conservation law on `domain = (a, b)` from t = 0 to `t_end`. Bad input raises ProblemError at once.

    `initial` is a number, a formula or a function of x; a sequence of those, one for each conserved
    variable; a dict of them by name, conserved or primitive; or a `Piecewise`. Jumps and kinks inside a
    formula or a function are found unasked. "steady" starts from the steady flow for the data at t = 0, and
    so does a dict with `"steady": True`, whose variables are then a first guess.

    `left` and `right` are "open", "wall", "periodic", or values given like `initial` but in t: all the
    variables or a dict of some, which hold at that end, or `{"outside": values}` for the state beyond it.

    `parameters` are named numbers for every formula here, and for functions that take them as keywords.
    A `Table` among them is a function for the formulas. One that the law has too sets the law's.
    Once built, the problem lists the law's among them.

    `nodes` names devices inside the domain. A graph has `links` in place of a domain and its ends, and its
    `nodes` join them. Both are dicts with the words of a problem file. Its `domain` is then the line on which
    the links lie end to end, and its `law` has each link's parameters on that link.

    `units` names the units of x, t and any variables, as in `{"x": "km", "t": "h"}`, and `start` is the date
    and time of t = 0. Data from CSV files are converted to them, and plots and tables carry them.
    """

    law: Law
    domain: tuple[float, float] = None  # type: ignore[assignment]
    t_end: float = None  # type: ignore[assignment]
    initial: Any = None
    left: Any = "open"
    right: Any = "open"
    parameters: Any = None
    nodes: Any = None
    links: Any = None
    units: Any = None
    start: Any = None
    all_units: Units = field(init=False, repr=False)
    segments: tuple[Segment, ...] = field(init=False, repr=False)
    boundaries: tuple[Boundary, Boundary] = field(init=False, repr=False)
    ends: tuple[End, ...] = field(init=False, repr=False)
    medium: Medium = field(init=False, repr=False)
    all_nodes: tuple[Node, ...] = field(init=False, repr=False)
    all_links: tuple[Link, ...] = field(init=False, repr=False, default=())
    starts_steady: bool = field(init=False, repr=False, default=False)  # As was asked; other data may too.

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise ProblemError(
                f"law must be a law such as Burgers() or CustomLaw(flux), got {shown(self.law)}."
            )
        units = Units.of(self.units, self.start)
        vars(self).update(in_units(vars(self), self.law, units), all_units=units)
        context = self._settle_parameters()
        units.require_suit(self.law)
        if self.t_end <= 0:
            raise ProblemError(f"t_end must be positive, got {self.t_end:g}.")
        given, links = (self.left, self.right), self.all_links
        stated = (
            between_links(self.nodes, links)
            if links
            else along_interval(self.nodes, given, self.domain, context)
        )
        plain = [side for side in (0, 1) if not (links or needs_node(given[side], context))]
        data = {side: _read(side, context.bound_end, given[side]) for side in plain}
        left, right = (_read(k, boundary_kind, data[k], self.law) if k in plain else "node" for k in (0, 1))
        if (left == "periodic") != (right == "periodic"):
            raise ProblemError(f"the left boundary is {left} and the right is {right}; make both periodic.")
        with within("the law's source or coefficients"):
            self.law.require_spans(self.domain, self.t_end)
        steady = self._asks_steady()
        largest = self._read_initial(context, left == "periodic", steady)
        fed = steady or self.law.adds_mass or stated or {left, right} & {"given", "partial"}
        if self.law.can_dry and largest[0] == 0 and not fed:
            raise ProblemError("the bed is dry everywhere; give the water a depth somewhere, or an inflow.")
        read_rest = partial(self._read_rest, context, stated, data, (left, right))
        if steady:
            self._start_steadily(read_rest)
        else:
            read_rest()
        self._require_tables_hold()

    def _read_rest(
        self, context: Context, stated: Sequence[Stated], data: Mapping[int, Any], kinds: Sequence[str]
    ) -> None:
        """Sets all that follows from the segments. `data` are those of the plain ends, by side."""
        with within("the law's source or coefficients"):
            states = sample_all(self.segments, 33)[1]
            medium = inspect_medium(self.law, self.domain, self.t_end, kinds, states)
        read = {
            k: _read(k, read_boundary, data[k], k, self.law, self.segments, self.t_end, medium) for k in data
        }
        reader = NodeReader(self.law, context, self.segments, self.t_end, medium)
        nodes = tuple(map(reader.read, [*stated, *nodes_on_steps(medium, stated, self.domain, context)]))
        vars(self).update(
            medium=with_nodes(medium, nodes, self.domain) if nodes else medium,
            boundaries=tuple(read.get(side, Boundary("node")) for side in (0, 1)),
            ends=(*(End(side, read[side], self.segments) for side in data), *reader.ends),
            all_nodes=nodes,
        )

    def _asks_steady(self) -> bool:
        with within("initial data"):
            asking = [link.name for link in self.all_links if asks_steady(link.initial, self.law)]
            if asks_steady(self.initial, self.law) or 0 < len(asking) == len(self.all_links):
                return True
            if asking:
                raise ProblemError(
                    f"the link {asking[0]!r} starts steady, but not all do. Put steady in the initial data "
                    "of the whole graph; those of a link are then its first guess."
                )
        return False

    def _read_initial(self, context: Context, periodic: bool, steady: bool) -> Array:
        """Sets the segments, or for a `steady` start a guess at them. Gives each variable's largest size."""
        with within("initial data"):
            if self.all_links:
                segments: Sequence[Segment] = initial_segments(self.all_links, context, self.law, steady)
            else:
                initial = plain_data(self.initial, self.law, float(np.mean(self.domain)), steady)
                initial = context.bound(initial, self.domain if periodic else None)
                segments = build_segments(initial, self.law, "x", *self.domain)
            largest = largest_values(segments)
            if isinstance(self.law, CustomLaw) and self.law.can_dry and _is_negative(segments):
                vars(self).update(law=self.law.signed())
            vars(self).update(segments=admissible_segments(segments, self.law, "x", largest))
        return largest

    def _start_steadily(self, read_rest: Callable[[], None]) -> None:
        """Puts the steady flow in place of the guess. That may show steps that the guess hid."""
        guessed = any(
            has_guess(each, self.law) for each in [k.initial for k in self.all_links] or [self.initial]
        )
        try:
            read_rest()
        except ProblemError as error:
            hint = " Its waves are counted in a first guess, which you can give beside steady."
            raise ProblemError(f"{error}{hint * ('wave(s) leave' in str(error))}") from None
        guess = self.segments
        for _ in range(2):
            posts = self.medium.posts
            with within("initial data"):
                found = steady_start(self.law, guess, guessed, self.medium, self.ends, self.all_nodes)
                segments = admissible_segments(found.segments, self.law, "x", largest_values(found.segments))
            vars(self).update(segments=segments, starts_steady=found.lasts)
            read_rest()
            if {post.x for post in self.medium.posts if post.kind != "seam"} <= {post.x for post in posts}:
                break
        vars(self).update(all_nodes=tuple(map(found.settled, self.all_nodes)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A problem is pickled as it was stated, and built anew: its segments hold closures."""
        return type(self), tuple(getattr(self, each.name) for each in fields(self) if each.init)

    @property
    def periodic(self) -> bool:
        return self.boundaries[0].kind == "periodic"

    def with_parameters(self, /, **values: Any) -> Problem:
        """A copy of the problem with other values for some of its `parameters`."""
        origin = self.parameters.origin
        for name in values:
            if name not in (*self.parameters, *self.parameters.tables, *self.law.coefficients):
                raise unknown("parameter", name, self.parameters)
        own = {name: value for name, value in values.items() if name in origin.given}
        law = self.law.with_parameters(
            **{name: values[name] for name in values if name not in own or name in self.law.tables}
        )
        changed = Parameters(law.parameters, replace(origin, given={**origin.given, **own}))
        return replace(self, law=law, parameters=changed)

    @cached_property
    def driven(self) -> bool:
        """Whether the law or the boundary data change with time."""
        given = (end.segments for end in self.boundaries if end.kind in ("given", "partial"))
        changes = self.medium.in_time is not None or any(node.signals for node in self.all_nodes)
        return changes or any(len(each) > 1 or each[0].varies for each in given)

    @property
    def open_ends(self) -> list[End]:
        return [end for end in self.ends if end.boundary.kind == "open"]

    def describe(self) -> dict[str, Any]:
        """What a solution keeps of its problem, as JSON data: the law, with all parameters and tables."""
        bed = {} if self._bed is None else {"bed": self._bed}
        tables = {name: table.describe() for name, table in self.parameters.tables.items()}
        states = [f"{node.name}.{state}" for node in self.all_nodes for state in node.states]
        links = {link.name: link.describe(self.parameters) for link in self.all_links}
        return self.law.describe() | {
            **({"states": states} if states else {}),
            **({"links": links} if links else {}),
            "boundaries": [boundary.kind for boundary in self.boundaries],
            "parameters": dict(sorted(self.parameters.items())),
            "tables": tables,
            "observables": self._observables,
            **bed,
            **self.all_units.describe(),
        }

    def fingerprint(self) -> str:
        """A digest of the law, the domain and samples of the data, the same in every process."""
        kinds = [
            " ".join([boundary.kind, *boundary.names, *["held"] * boundary.holds_all])
            for boundary in self.boundaries
        ]
        digest = hashlib.sha256(repr((self.law.describe(), self.domain, self.t_end, kinds)).encode())
        # An open end follows from the rest, and costs an ODE solve for each change of the source.
        ends = [end for end in self.boundaries if end.kind != "open" or not self.medium.changes]
        for segments in (self.segments, *(end.segments for end in ends)):
            digest.update(digest_of(segments))
        for node in self.all_nodes:
            slots = [f"{value:.8e}" for value in node.slots_at(self.t_end * gauss_nodes(_TIMES)[0]).flat]
            digest.update(repr((node.name, node.ports, node.form, node.states, slots)).encode())
        digest.update(repr([f"{t:.8e}" for t in self.medium.changes] * bool(self.all_nodes)).encode())
        return digest.hexdigest()

    @cached_property
    def _observables(self) -> dict[str, Any]:
        return Observables.of(self.law).describe()

    @cached_property
    def _bed(self) -> dict[str, Any] | None:
        bed = self.law.coefficients.get("bed")
        return None if bed is None else outline(bed, X, *self.domain)

    def _require_tables_hold(self) -> None:
        """Refuse data that lie outside a table in the law."""
        require = partial(self.law.functions.require_tables_hold, slack=ROUNDED_END)
        if not self.law.functions.tabulates_state:
            return
        with within("initial data"):
            x, states = sample_all(self.segments, 257)
            require(states, x, 0 * x)
        for side, boundary in enumerate(self.boundaries):
            if boundary.kind == "given":
                t, states = sample_all(boundary.segments, 257)
                _read(side, require, states, np.full_like(t, self.domain[side]), t)

    def _settle_parameters(self) -> Context:
        """Put the parameters into the law and the extent."""
        law, own, values = settled(self.law, self.parameters)
        # To the data, e is Euler's number even if the law has a parameter of that name.
        names = {name: value for name, value in values.items() if name in own or name not in CONSTANTS}
        earlier = self.parameters.origin.written if isinstance(self.parameters, Parameters) else {}
        written: dict[str, tuple[Any, Any]] = {}
        context = Context(law, names, own)
        for key, read in (("domain", _interval), ("t_end", parse_number)):
            text, value = earlier.get(key, (None, None))
            given = getattr(self, key)
            given = text if key in earlier and np.array_equal(given, value) else given
            if key == "domain" and self.links is not None:
                if given is not None or (self.left, self.right) != ("open", "open"):
                    raise ProblemError(
                        "a graph has links and nodes in place of x, left and right; drop those."
                    )
                vars(self).update(all_links=read_links(self.links, self.initial, context, own))
                require_parameters_used(self.links, [self.nodes, self.initial, own], context)
                law, written[key] = laid_along(law, self.all_links), (None, (0.0, self.all_links[-1].end))
            else:
                with within(key):
                    written[key] = given, read(given, names)
            object.__setattr__(self, key, written[key][1])
        object.__setattr__(self, "law", law)
        object.__setattr__(self, "parameters", Parameters(values, Origin(own, written)))
        return replace(context, law=law)


def require_no_nodes(problem: Problem, method: str) -> None:
    if problem.all_nodes:
        raise ProblemError(
            f"{method} takes no nodes, such as the {problem.all_nodes[0].title}. Use solve's defaults."
        )


def _read(side: int, read: Callable[..., Any], *arguments: Any) -> Any:
    with within(f"{_SIDES[side]} boundary"):
        return read(*arguments)


def _interval(domain: Any, names: Mapping[str, Any]) -> tuple[float, float]:
    if not isinstance(domain, list | tuple | np.ndarray) or not np.iterable(domain) or len(domain) != 2:
        raise ProblemError(f"expected the two ends, such as [0, 1], got {shown(domain)}.")
    start, end = (parse_number(end, names) for end in domain)
    if not 0 < end - start < np.inf:
        raise ProblemError(f"the left end must come first and the length be finite, got {shown(domain)}.")
    if end - start < 1e-8 * max(abs(start), abs(end)):
        raise ProblemError(
            f"{shown(domain)} is too short for its distance from 0; move the origin of x nearer."
        )
    return start, end


def _is_negative(segments: Sequence[Segment]) -> bool:
    return bool(sample_all(segments, 33)[1][:, 0].max() < 0)
