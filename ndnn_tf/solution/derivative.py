"""What `Solution.derivative` returns."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.fronts import WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.linear_cells import LinearCells
from ndnn_tf.solution.linear_stage import LinearStage
from ndnn_tf.solution.slices import by_stage, evaluate
from ndnn_tf.solution.tangents import CellTangent, Sensitivity

_STEP = 1e-6  # Of a state's size, for the slope of a conversion to primitive variables.
_ON_EDGE = 1e-9  # Of the domain: a jump this near to a cell's edge may be on either side of it.
_BLIND = (1e-3, 0.15)  # The least and most of a subdomain that is extrapolated beside a choked gate.
_SEEN = 1e-6  # A jump that moves less than this share of what all cells' totals do makes no corner.
_DOUBTFUL = 0.5  # Of a value. The bound on noise is seldom reached: errors below it were under a quarter.


@dataclass(frozen=True, eq=False, repr=False)
class Derivative:
    """The derivative of a solution by the parameter `name`.

    The methods mirror the solution's. Those from `values` on serve the package itself.
    """

    solution: SolutionBase
    name: str
    sensitivity: Sensitivity

    @property
    def t_end(self) -> float:
        """How far the derivative reaches: as far as the solution, unless `fault` says why not."""
        count = len(self.sensitivity.tangents)
        return self.solution.stages[count - 1].end if count else 0.0

    @property
    def fault(self) -> str | None:
        return self.sensitivity.fault

    @property
    def error_estimate(self) -> float:
        """The relative error of the derivative of ∫U dx, which is no bound.

        It is the residual of the linearized equations, or on cells what halving them has changed.
        """
        return self.sensitivity.error

    def __call__(self, x: Any, t: Any, primitive: bool = False) -> Array:
        """The derivative of the values at fixed x and t, which do not see a jump move.

        A point on a front takes that to its right. One where it may be mostly error raises `ProblemError`.
        """
        x, t = self.solution.require_points(x, self._times(t))
        self._require_resolved(x, t)
        return self.values(x, t, primitive)

    def fronts(self, t: float) -> pd.DataFrame:
        """The rows of `solution.fronts(t)`, with the derivative dx of each position at that time."""
        t = self.solution.require_time(self._times(t))
        table = self.solution.fronts(t)
        shifts, route = np.asarray(self._stage_at(t).front_shifts(t)), self.solution.route
        if route:
            rows = [k for k, _ in route.fronts(self.solution.end_to_end.view_at(t).fronts_at(t))]
            shifts = shifts[rows] * np.take(route.ways, route.legs(table.x.to_numpy()))
        table["dx"] = shifts
        self._warn_of_gaps(
            table,
            "front",
            "is too near to other waves or to an end for cells to show its shift. Try a smaller tol"
            if self.solution.captured
            else "is artificial, a wave of no strength, a vacuum's edge, or from an event without one",
        )
        return table

    @property
    def events(self) -> pd.DataFrame:
        """The rows of `solution.events`, with the derivatives dt and dx. NaN, with a warning, is for none."""
        table = self.solution.events
        table["dt"], table["dx"] = self.sensitivity.events[self.solution.numbered_events.index].T
        self._warn_of_gaps(
            table,
            "event",
            "has three or more fronts meet in one point, which a change would part, or is of a kind whose "
            "time is not differentiated",
        )
        return table

    def cell_averages(
        self, t: Any, cells: int | None = None, *, edges: Any = None, primitive: bool = False
    ) -> pd.DataFrame:
        """The derivative of `solution.cell_averages`, the motion of jumps included."""
        times, edges = self.solution.require_cells(self._times(t), cells, edges)
        for time in times:
            self._require_clear_edges(edges, time)
        means = np.array([self.means(edges, time, primitive) for time in times])
        return self.solution.tabulate(times, (edges[:-1] + edges[1:]) / 2, means, primitive)

    def __repr__(self) -> str:
        estimate = f"estimated error {self.error_estimate:.1e}"
        return f"<Derivative by {self.name}, t from 0 to {self.t_end:g}, {estimate}>"

    def values(self, x: Array, t: Array, primitive: bool) -> Array:
        """As calling it, but at `doubtful` points too."""
        x, t = self.solution.require_points(x, self._times(t))
        both = evaluate(self._stages, self.solution.on_line(x), t, np.asarray, 2)  # type: ignore[arg-type]
        states, changes = np.split(both, 2, axis=-1)
        changes = self._converted(states, changes, 1.0, primitive)
        return changes[..., 0] if changes.shape[-1] == 1 else changes

    def doubtful(self, x: Array, t: Array) -> Array:
        """Whether the derivative of the value may be mostly error, at each of these points in flat order."""
        x, t, found = self.solution.on_line(x).ravel(), t.ravel(), np.zeros(x.size, dtype=bool)
        for number, batch in by_stage(self.solution.stages, t):
            if isinstance(linear := self._stages[number], LinearCells):
                found[batch] = linear.in_spike(x[batch], t[batch])
            else:  # A stage's residual is relative to the most that the potential has been.
                noise = self.error_estimate * self._reaches[number]
                found[batch] = linear.doubt(x[batch], t[batch], noise) > _DOUBTFUL
        return found

    def shift(self, stage: int, front: int, tau: Array) -> Array:
        """The derivative of a tracked front's place."""
        return self._tracked[stage].shift(front, tau)

    def shifts_along(self, x: Array, t: Array) -> Array:
        """The derivative of the place of the captured front that passes through these points."""
        pairs = zip(x.tolist(), t.tolist(), map(self._stage_at, t.tolist()), strict=True)
        return np.array([each.shift_near(*point) for *point, each in pairs if isinstance(each, LinearCells)])

    def sides(self, stage: int, front: int, tau: Array, primitive: bool) -> Array:
        """The derivatives of the states on both sides of a tracked front as it moves: (2, len(tau), m)."""
        return np.stack(
            [self._converted(*side, 1.0, primitive) for side in self._tracked[stage].sides(front, tau)]
        )

    def means(self, edges: Array, t: float, primitive: bool = False) -> Array:
        """The derivative of the averages, (cells, m). A jump on an edge counts for the cell to its left."""
        if route := self.solution.route:
            whole = Derivative(self.solution.end_to_end, self.name, self.sensitivity)
            return route.means(edges, lambda own: whole.means(own, t, primitive))
        linear, convert = self._stage_at(float(self._times(t))), self.solution.convert
        if not primitive or self.solution.primitives == self.solution.variables:
            return linear.totals(edges, t) / np.diff(edges)[:, None]
        for x, kind, _ in self.solution.view_at(t).fronts_at(t):
            if kind == WET_EDGE and edges[0] <= x <= edges[-1]:
                raise ProblemError(
                    f"At t = {t:.6g} a cell holds the wet edge at x = {x:.6g}, where the derivative of a "
                    "mean velocity is not supported. Use the conserved variables, or cells clear of it."
                )
        totals = np.zeros((len(edges) - 1, len(linear.scales.state)))
        for cells, weights, states, changes, stretch in linear.samples(edges, t):
            changes = self._converted(states, changes, stretch, True).reshape(*weights.shape, -1)
            np.add.at(totals, cells, np.einsum("pn,pnm->pm", weights, changes))
        for x, left, right, shift in linear.jumps(t):
            if 0 <= (cell := int(np.searchsorted(edges, x)) - 1) < len(totals):
                totals[cell] += (convert(left, True) - convert(right, True)) * shift
        return totals / np.diff(edges)[:, None]

    @cached_property
    def _stages(self) -> list[LinearStage | LinearCells]:
        # The noise falls as one over the distance, and the extrapolation's error grows as its square.
        blind = float(np.clip(np.cbrt(self.error_estimate), *_BLIND))
        pairs: Iterator[Any] = zip(self.solution.stages, self.sensitivity.tangents, strict=False)
        return [
            LinearCells(stage, tangent)
            if isinstance(tangent, CellTangent)
            else LinearStage(stage, tangent, blind, self.solution.line)
            for stage, tangent in pairs
        ]

    @cached_property
    def _tracked(self) -> list[LinearStage]:
        return [linear for linear in self._stages if isinstance(linear, LinearStage)]

    @cached_property
    def _reaches(self) -> Array:
        return np.maximum.accumulate([linear.reach for linear in self._tracked])

    @cached_property
    def _conversions(self) -> list[tuple[float, Callable[[Array], Array]]]:
        from ndnn_tf.laws import conversion_from

        return [(weight, conversion_from(law)) for weight, law in self.sensitivity.laws]

    def _stage_at(self, t: float) -> LinearStage | LinearCells:
        return next(linear for linear in reversed(self._stages) if linear.start <= t)

    def _times(self, t: Any) -> Array:
        times = self.solution.require_times(t)
        if self.fault and np.any(times >= self.t_end):
            raise ProblemError(
                f"There is no derivative by {self.name} at t = {times.max():.6g}. {self.fault}"
            )
        return times

    def _converted(self, states: Array, changes: Array, share: Array | float, primitive: bool) -> Array:
        """From derivatives of the conserved variables to those of the variables asked for.

        The conversion's own derivative by the parameter, as by `gamma`, is added with the weight `share`.
        """
        if not primitive or self.solution.primitives == self.solution.variables:
            return changes
        units, convert = self.solution.stages[0].scales.state, self.solution.convert
        size, change = (np.abs(part / units).max(axis=-1, keepdims=True) for part in (states, changes))
        step = _STEP * np.where(size > 0, size, 1) / np.where(change > 0, change, 1)
        along = (convert(states + step * changes, True) - convert(states - step * changes, True)) / (2 * step)
        own = self._conversions[0][1](states) if self._conversions else 0
        direct = sum(weight * (conversion(states) - own) for weight, conversion in self._conversions[1:])
        return np.asarray(np.where(size > 0, along + share * direct, 0))

    def _require_resolved(self, x: Array, t: Array) -> None:
        if len(doubtful := np.flatnonzero(self.doubtful(x, t))):
            cause = (
                "the cells do not resolve what moves there, such as a jump that opens, meets another or "
                "crosses an end"
                if self.solution.captured
                else f"it is the slope of a network with a residual of {self.error_estimate:.1e}, in a "
                "narrow subdomain or at the edge of one"
            )
            raise ProblemError(
                f"At {len(doubtful)} of {x.size} points, the first at x = {x.flat[doubtful[0]]:.6g}, t = "
                f"{t.flat[doubtful[0]]:.6g}, the derivative by {self.name} may be mostly error: {cause}. "
                "Use cell_averages there, with cells wider than the gaps between fronts."
            )

    def _require_clear_edges(self, edges: Array, t: float) -> None:
        linear, edges = self._stage_at(t), np.unique(self.solution.on_line(edges))
        scales = linear.scales
        for x, left, right, shift in linear.jumps(t):
            if np.abs(edges - x).min() < _ON_EDGE * scales.length and scales.size((right - left) * shift) > (
                _SEEN * scales.size(np.abs(linear.totals(edges, t)).sum(axis=0))
            ):
                raise ProblemError(
                    f"At t = {t:.6g}, a jump that moves with {self.name} is on the edge x = {x:.6g}, so the "
                    "averages beside it have no derivative. Give edges that leave it inside a cell."
                )

    def _warn_of_gaps(self, table: pd.DataFrame, noun: str, cause: str) -> None:
        if len(gaps := table[table["dx"].isna()]):
            first = gaps.iloc[0]
            late = self.fault and first.get("t", -1) >= self.t_end
            place = ", ".join(f"{name} = {first[name]:.6g}" for name in ("x", "t") if name in first)
            warnings.warn(
                f"There is no derivative by {self.name} for {len(gaps)} of {len(table)} {noun}s (NaN). "
                + (str(self.fault) if late else f"The {first['kind']} at {place} {cause}."),
                stacklevel=3,
            )
