"""A solution's data, and the values and tables that follow from them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import margin
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.arguments import as_moments, require_count, require_inside
from ndnn_tf.solution.history import history_table
from ndnn_tf.solution.routes import Links, Route, RouteView
from ndnn_tf.solution.slices import AnyStage, TrackedView, by_stage, evaluate, view_of
from ndnn_tf.solution.tangents import Sensitivity

if TYPE_CHECKING:
    from ndnn_tf.formulas.unary import Unary
    from ndnn_tf.laws.observables import Observables
    from ndnn_tf.problem.units import Units

SURFACE, VELOCITY, FLUX, CUMULATIVE = "surface", "velocity", "flux", "cumulative"
MOST_ROWS = 10**8
_HAIR = 2  # In margins of round-off. A link's end is read from further inside.
_TRACE = 1e-10  # Of a state's scale: so little has the velocity of none.
_LIKE = {"t_min": "t", "t_max": "t", "speed": VELOCITY}  # Columns that have the unit of another name.


@dataclass(frozen=True, eq=False, repr=False)
class SolutionBase:
    """A `Solution` but for its derivatives, plots and saving, which are built on this."""

    law_description: Mapping[str, Any]
    domain: tuple[float, float]
    stages: Sequence[AnyStage]
    event_list: Sequence[Event]
    epoch_rows: Sequence[Mapping[str, float]]
    error_estimate: float
    conservation_defect: float
    status: str
    checkpoint: Mapping[str, Any] | None = None
    remarks: tuple[str, ...] = ()
    sensitivities: Mapping[str, Sensitivity] = field(default_factory=dict)
    route: Route | None = None  # The links of a graph along which x runs.

    def __getitem__(self, links: str | Sequence[str]) -> Self:
        """The solution on one link of a graph, or along a route through several."""
        if not self.links:
            raise ProblemError(f"This solution is on an interval, and has no link {shown(links)}.")
        names = list(links) if isinstance(links, list | tuple) and links else [links]
        return self.along(Route.through(self.links, names))  # type: ignore[arg-type]

    __iter__ = None

    def along(self, route: Route) -> Self:
        return replace(self, route=route, domain=(0.0, float(route.joints[-1])))

    @property
    def links(self) -> Links:
        """Each link of a graph by name, with its nodes "from" and "to" and its "length"."""
        return self.law_description.get("links", {})  # type: ignore[no-any-return]

    @property
    def line(self) -> tuple[float, float]:
        """The interval on which the stages lie. A graph's has all its links, end to end."""
        last = next(reversed(self.links.values()), None) if self.route else None  # type: ignore[call-overload]
        return (0.0, last["start"] + last["length"]) if last else self.domain

    @cached_property
    def end_to_end(self) -> Self:
        """The solution as one on its `line`."""
        description = {key: value for key, value in self.law_description.items() if key != "links"}
        return (
            replace(self, law_description=description, domain=self.line, route=None) if self.links else self
        )

    def on_line(self, x: Array) -> Array:
        return self.route.on_line(x) if self.route else x

    @property
    def t_end(self) -> float:
        """How far the solution reaches: the problem's `t_end`, unless the solve ended early."""
        return self.stages[-1].end if self.stages else 0.0

    @property
    def captured(self) -> list[tuple[float, float]]:
        """The intervals of time whose values come from finite volumes. Networks gave all others."""
        intervals: list[tuple[float, float]] = []
        for stage in self.stages:
            if isinstance(stage, CapturedStage):
                joins = intervals and intervals[-1][1] == stage.start
                intervals.append((intervals.pop()[0] if joins else stage.start, stage.end))
        return intervals

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the conserved variables."""
        return tuple(self.law_description["variables"])

    @property
    def primitives(self) -> tuple[str, ...]:
        """The names of the variables that `primitive=True` gives."""
        return tuple(self.law_description["primitives"])

    @property
    def derived(self) -> Sequence[str]:
        """The names of the quantities whose formulas the solution keeps."""
        return tuple(self.law_description.get("observables", {}).get("quantities", ()))

    def by_variable(self, word: str) -> list[str]:
        """The name of each variable's flux or cumulative flux."""
        return [word] if len(self.variables) == 1 else [f"{word}_{name}" for name in self.variables]

    @property
    def quantities(self) -> tuple[str, ...]:
        """Every name that a table, an envelope or a plot can be asked for."""
        names = [*self.variables, *self.primitives, *self.derived, *[SURFACE] * self.has_bed, VELOCITY]
        return tuple(dict.fromkeys([*names, *self.by_variable(FLUX), *self.by_variable(CUMULATIVE)]))

    @cached_property
    def all_units(self) -> Units:
        from ndnn_tf.problem.units import Units

        description = self.law_description
        return Units.of(description.get("units"), description.get("start")).with_fluxes(self.variables)

    @property
    def units(self) -> dict[str, str]:
        """The problem's units by name, with those that follow for the velocity and the fluxes."""
        return dict(self.all_units.names) if "units" in self.law_description else {}

    @property
    def start(self) -> dt.datetime | None:
        """The date and time of t = 0, if the problem gave them."""
        return self.all_units.start if "start" in self.law_description else None

    def with_units(self, table: pd.DataFrame, **like: str) -> pd.DataFrame:
        """The table, with its columns' units in `attrs`. `like` names the quantity of any other columns."""
        units, like = self.units, _LIKE | like
        if found := {name: units[like.get(name, name)] for name in table if like.get(name, name) in units}:
            table.attrs["units"] = found | table.attrs.get("units", {})
        return table

    @property
    def parameters(self) -> dict[str, float]:
        """The `parameters` of the problem that was solved, with a single link's own."""
        single = self.route and len(self.route.names) == 1
        own = self.links[self.route.names[0]]["parameters"] if self.route and single else {}
        return {**self.law_description["parameters"], **own}

    @property
    def tables(self) -> dict[str, Unary]:
        """The problem's named tables and networks."""
        from ndnn_tf.formulas.names import described_function

        return {
            name: described_function(table, name)
            for name, table in self.law_description.get("tables", {}).items()
        }

    @property
    def events(self) -> pd.DataFrame:
        """Every change of decomposition: t, x, kind, and in a graph the link."""
        return self.with_units(self.numbered_events.reset_index(drop=True))

    @property
    def numbered_events(self) -> pd.DataFrame:
        """The `events`, with their places in `event_list` for an index."""
        rows, kinds = [(e.t, e.x, e.kind, e.link) for e in self.event_list], {"t": float, "x": float}
        table = pd.DataFrame(rows, columns=["t", "x", "kind", "link"]).astype(
            kinds | {"kind": str, "link": str}
        )
        if self.route is None:
            return table if self.links else table.drop(columns="link")
        parts = [table[table.link == name] for name in self.route.names]
        for leg, name in enumerate(self.route.names):
            parts[leg] = parts[leg].assign(
                x=self.route.off_line(parts[leg].x + self.links[name]["start"], leg)[0]
            )
        return pd.concat(parts).sort_index(kind="stable")

    def states(self, t: Any) -> pd.DataFrame:
        """The nodes' own states and queues at one time or a list of times: t, then each as "node.state"."""
        times, names = self.require_times(t).ravel(), self.law_description.get("states", [])
        values = np.empty((len(times), len(names)))
        for number, batch in by_stage(self.stages, times) if names else ():
            values[batch] = self.stages[number].states_at(times[batch])
        return self.with_units(pd.DataFrame({"t": times, **dict(zip(names, values.T, strict=True))}))

    @property
    def history(self) -> pd.DataFrame:
        """One row an epoch: stage, epoch and each loss."""
        return history_table(self.epoch_rows)

    def __call__(self, x: Any, t: Any, primitive: bool = False) -> Array:
        """The state at x and t, which broadcast, with a last axis for a system's variables.

        A point on a front takes the state to its right.
        """
        x, t = self.require_points(x, t)
        states = evaluate(self.stages, self.on_line(x), t, partial(self.convert, primitive=primitive))
        return states[..., 0] if len(self.variables) == 1 else states

    def fronts(self, t: float) -> pd.DataFrame:
        """The fronts at time `t`, from left to right: x, kind, speed. At an event, those that leave it."""
        t = self.require_time(t)
        table = pd.DataFrame(self.view_at(t).fronts_at(t), columns=["x", "kind", "speed"])
        return self.with_units(table.astype({"x": float, "kind": str, "speed": float}))

    @property
    def has_bed(self) -> bool:
        return "bed" in self.law_description

    def bed(self, x: Any) -> Array:
        """The height of the bed, which is zero if the law has none."""
        x = self.require_places(x)
        return self._bed(self.on_line(x)) if self.has_bed else np.zeros(x.shape)

    def states_on_line(self, x: Array, t: Array) -> Array:
        """The conserved variables, on a last axis, at places on the line and times of one shape."""
        return evaluate(self.stages, x, t, partial(self.convert, primitive=False))

    def within_medium(self, x: Array) -> Array:
        """Places on the line, a hair to the right, so that state and law are read on one side of a step."""
        hair = _HAIR * margin(*self.line)
        return np.asarray(np.minimum(self.on_line(x) + hair, self.line[1] - hair))

    @cached_property
    def observables(self) -> Observables:
        from ndnn_tf.laws.observables import Observables

        return Observables.described(self.law_description)

    def velocity_of(self, states: Array, x: Array, t: Array) -> Array:
        """That of a car or a parcel: the law's own, or else the flux of its mass over that mass."""
        law = self.observables
        for name in (name for name in (VELOCITY, "u") if name in self.derived and name not in self.variables):
            return law.quantity(name, states, x, t)
        if len(self.variables) > 1 and not law.can_dry:
            raise ProblemError(
                f"Nothing says how fast a parcel moves in this law, as {self.variables[0]} is no mass. "
                f'Give the law quantities = {{ {VELOCITY} = "..." }}, and solve again.'
            )
        mass, size = states[..., :1], self.stages[0].scales.state[0]
        if not law.can_dry:  # On an empty road, a lone car has the limit's speed.
            empty = (mass < _TRACE * size) & (mass > -max(10 * self.error_estimate, _TRACE) * size)
            states = mass = np.where(empty, _TRACE * size, mass)
        return np.asarray(law.flux(states, x, t)[..., 0] / np.where(mass == 0, 1, mass)[..., 0])

    @cached_property
    def _to_primitive(self) -> Callable[[Array], Array]:
        from ndnn_tf.laws import conversion_from

        return conversion_from(self.law_description)

    @cached_property
    def _bed(self) -> Callable[[Array], Array]:
        from ndnn_tf.formulas.outline import Outline

        return Outline(self.law_description["bed"])

    @cached_property
    def _depth_noise(self) -> float | None:
        """Near a wet edge, hu / h below this depth is one error over another. None if no state nears zero."""
        if not any(view_of(stage, self.line).has_wet_edge for stage in self.stages):
            return 0.0 if self.captured and self.primitives != self.variables else None
        return float(min(100 * self.error_estimate, 0.01) * self.stages[0].scales.state[0])

    def convert(self, states: Array, primitive: bool) -> Array:
        if self._depth_noise is None:
            return self._to_primitive(states) if primitive else states
        # At a wet edge, a network's error can take the depth or the pressure just below zero.
        states = np.where(states[..., :1] > 0, states, 0.0)
        if primitive:
            states = self._to_primitive(states)
            states[..., 1] = np.where(states[..., 0] > self._depth_noise, states[..., 1], 0.0)
            states[..., 2:] = np.maximum(states[..., 2:], 0)
        return states

    @cached_property
    def tracked(self) -> Sequence[Stage]:
        """The stages of networks, which come before any others."""
        return [stage for stage in self.stages if isinstance(stage, Stage)]

    def view_at(self, t: float) -> TrackedView | CapturedStage | RouteView:
        return self.view(next(stage for stage in reversed(self.stages) if stage.start <= t))

    def view(self, stage: AnyStage) -> TrackedView | CapturedStage | RouteView:
        """The stage over the `domain`."""
        self._require_route()
        whole = view_of(stage, self.line)
        return RouteView(whole, self.route) if self.route else whole

    def require_places(self, x: Any) -> Array:
        self._require_route()
        return require_inside("x", x, *self.domain, "")

    def _require_route(self) -> None:
        if self.links and self.route is None:
            raise ProblemError(
                f"In a graph, x is along a link. Choose one, as with solution[{next(iter(self.links))!r}] or "
                f"--link, from {shown(list(self.links))}."
            )

    def require_points(self, x: Any, t: Any) -> tuple[Array, ...]:
        x, t = self.require_places(x), self.require_times(t)
        try:
            return tuple(np.broadcast_arrays(x, t))
        except ValueError:
            raise ProblemError(
                f"x has shape {x.shape} and t has shape {t.shape}, which do not broadcast. "
                "For a grid, use solution(x, t[:, None])."
            ) from None

    def require_cells(self, t: Any, cells: Any, edges: Any) -> tuple[Array, Array]:
        times = self.require_times(t).ravel()
        edges = self.require_grid("cells", cells, "edges", edges, len(times), extra=1)
        if len(edges) < 2 or np.any(np.diff(edges) <= 0):
            raise ProblemError(
                f"edges must be two or more increasing numbers, but are {shown(edges.tolist())}."
            )
        return times, edges

    def require_times(self, t: Any) -> Array:
        if not self.stages:
            raise ProblemError(
                f"This solution has no values, as no stage has finished (its status is {self.status!r})."
            )
        reason = "" if self.status == "solved" else f" (the solve's status is {self.status!r})"
        if (moments := as_moments(t)) is not None:
            t = np.reshape([*map(self.all_units.time_of, moments.flat)], moments.shape)
        return require_inside("t", t, 0.0, self.t_end, reason)

    def require_time(self, t: Any) -> float:
        times = self.require_times(t)
        if times.size != 1:
            raise ProblemError(f"t must be a single time, but it is {shown(t)}.")
        return float(times.item())

    def require_grid(
        self, count_name: str, count: Any, name: str, points: Any, times: int, extra: int
    ) -> Array:
        self._require_route()
        if points is None and np.ndim(count):
            return self.require_places(count).ravel()
        if (count is None) == (points is None):
            raise ProblemError(
                f"Give either {count_name}, such as {count_name}=400, or {name}, and not both."
            )
        if points is not None:
            return self.require_places(points).ravel()
        if require_count(count_name, count) * times > MOST_ROWS:
            raise ProblemError(
                f"{count_name} = {count} makes over {MOST_ROWS:,} rows. Ask for fewer at once."
            )
        return np.linspace(*self.domain, count + extra)

    def tabulate(
        self, times: Array, x: Array, states: Array, primitive: bool, names: Sequence[str] = ()
    ) -> pd.DataFrame:
        names = names or (self.primitives if primitive else self.variables)
        columns = dict(zip(names, states.reshape(-1, len(names)).T, strict=True))
        return pd.DataFrame({"t": np.repeat(times, len(x)), "x": np.tile(x, len(times)), **columns})
