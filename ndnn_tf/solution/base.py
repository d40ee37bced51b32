"""A solution's data, and the values and tables that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.arguments import require_count, require_inside
from ndnn_tf.solution.history import history_table
from ndnn_tf.solution.routes import Links, Route, RouteView
from ndnn_tf.solution.slices import AnyStage, TrackedView, by_stage, evaluate, view_of
from ndnn_tf.solution.tangents import Sensitivity

if TYPE_CHECKING:
    from ndnn_tf.formulas.tables import Table

_MOST_ROWS = 10**8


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
    def parameters(self) -> dict[str, float]:
        """The `parameters` of the problem that was solved, with a single link's own."""
        single = self.route and len(self.route.names) == 1
        own = self.links[self.route.names[0]]["parameters"] if self.route and single else {}
        return {**self.law_description["parameters"], **own}

    @property
    def tables(self) -> dict[str, Table]:
        """The problem's named tables."""
        from ndnn_tf.formulas.tables import Table

        return {
            name: Table(**table, name=name, missing=[])
            for name, table in self.law_description.get("tables", {}).items()
        }

    @property
    def events(self) -> pd.DataFrame:
        """Every change of decomposition: t, x, kind, and in a graph the link."""
        return self.numbered_events.reset_index(drop=True)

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
        return pd.DataFrame({"t": times, **dict(zip(names, values.T, strict=True))})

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
        return table.astype({"x": float, "kind": str, "speed": float})

    def sample(
        self, t: Any, nx: int | None = None, *, x: Any = None, primitive: bool = False
    ) -> pd.DataFrame:
        """Point values at one time or a list of times, in columns t, x and the variables.

        Give `nx`, a number of evenly spaced points that include the domain's ends, or the points `x`.
        """
        times = self.require_times(t).ravel()
        x = self._grid("nx", nx, "x", x, len(times), extra=0)
        return self.tabulate(times, x, self(x, times[:, None], primitive), primitive)

    def gauges(self, x: Any, nt: int = 400, *, primitive: bool = False) -> pd.DataFrame:
        """Time series at the places `x`, at `nt` even times from 0 to `t_end`: t, x and the variables."""
        if require_count("nt", nt) * np.size(x) > _MOST_ROWS:
            raise ProblemError(f"nt = {nt} makes over {_MOST_ROWS:,} rows. Ask for fewer at once.")
        return self.sample(np.linspace(0, self.t_end, nt), x=self._places(x), primitive=primitive)

    @property
    def has_bed(self) -> bool:
        return "bed" in self.law_description

    def bed(self, x: Any) -> Array:
        """The height of the bed, which is zero if the law has none."""
        x = self._places(x)
        return self._bed(self.on_line(x)) if self.has_bed else np.zeros(x.shape)

    def cell_averages(
        self, t: Any, cells: int | None = None, *, edges: Any = None, primitive: bool = False
    ) -> pd.DataFrame:
        """Each variable's exact mean over each cell, in columns t, x (the centre) and the variables.

        Give `cells`, a number of equal cells that fill the domain, or their increasing `edges`.
        """
        times, edges = self.require_cells(t, cells, edges)
        convert = partial(self.convert, primitive=primitive)
        means = np.array([self.view_at(time).cell_means(edges, time, convert) for time in times])
        return self.tabulate(times, (edges[:-1] + edges[1:]) / 2, means, primitive)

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

    def _places(self, x: Any) -> Array:
        self._require_route()
        return require_inside("x", x, *self.domain, "")

    def _require_route(self) -> None:
        if self.links and self.route is None:
            raise ProblemError(
                f"In a graph, x is along a link. Choose one, as with solution[{next(iter(self.links))!r}] or "
                f"--link, from {shown(list(self.links))}."
            )

    def require_points(self, x: Any, t: Any) -> tuple[Array, ...]:
        x, t = self._places(x), self.require_times(t)
        try:
            return tuple(np.broadcast_arrays(x, t))
        except ValueError:
            raise ProblemError(
                f"x has shape {x.shape} and t has shape {t.shape}, which do not broadcast. "
                "For a grid, use solution(x, t[:, None])."
            ) from None

    def require_cells(self, t: Any, cells: Any, edges: Any) -> tuple[Array, Array]:
        times = self.require_times(t).ravel()
        edges = self._grid("cells", cells, "edges", edges, len(times), extra=1)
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
        return require_inside("t", t, 0.0, self.t_end, reason)

    def require_time(self, t: Any) -> float:
        times = self.require_times(t)
        if times.size != 1:
            raise ProblemError(f"t must be a single time, but it is {shown(t)}.")
        return float(times.item())

    def _grid(self, count_name: str, count: Any, name: str, points: Any, times: int, extra: int) -> Array:
        if points is None and np.ndim(count):
            return self._places(count).ravel()
        if (count is None) == (points is None):
            raise ProblemError(
                f"Give either {count_name}, such as {count_name}=400, or {name}, and not both."
            )
        if points is not None:
            return self._places(points).ravel()
        if require_count(count_name, count) * times > _MOST_ROWS:
            raise ProblemError(
                f"{count_name} = {count} makes over {_MOST_ROWS:,} rows. Ask for fewer at once."
            )
        return np.linspace(*self.domain, count + extra)

    def tabulate(self, times: Array, x: Array, states: Array, primitive: bool) -> pd.DataFrame:
        names = self.primitives if primitive else self.variables
        columns = dict(zip(names, states.reshape(-1, len(names)).T, strict=True))
        return pd.DataFrame({"t": np.repeat(times, len(x)), "x": np.tile(x, len(times)), **columns})
