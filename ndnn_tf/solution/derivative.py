"""What `Solution.derivative` returns."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import JUMPS, WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.linear_stage import LinearStage
from ndnn_tf.solution.slices import by_stage, cell_points, evaluate, shown_fronts
from ndnn_tf.solution.tangents import Sensitivity

_STEP = 1e-6  # Of a state's size, for the slope of a conversion to primitive variables.
_ON_EDGE = 1e-9  # Of the domain: a jump this near to a cell's edge may be on either side of it.
_BLIND = (1e-3, 0.15)  # The least and most of a subdomain that is extrapolated beside a choked gate.
_SEEN = 1e-6  # A jump that moves less than this share of what the potential does makes no corner.
_DOUBTFUL = 0.5  # Of a value. The bound on noise is seldom reached: errors below it were under a quarter.


@dataclass(frozen=True, eq=False, repr=False)
class Derivative:
    """The derivative of a solution by the parameter `name`, from the linearized networks.

    The methods mirror the solution's. Those from `shift` on serve the package itself.
    """

    solution: SolutionBase
    name: str
    sensitivity: Sensitivity

    @property
    def t_end(self) -> float:
        """How far the derivative reaches: as far as the solution, unless `fault` says why not."""
        count = len(self.sensitivity.tangents)
        return self.solution.tracked[count - 1].end if count else 0.0

    @property
    def fault(self) -> str | None:
        return self.sensitivity.fault

    @property
    def error_estimate(self) -> float:
        """The residual of the linearized equations, relative to the derivative of ∫U dx."""
        return self.sensitivity.error

    def __call__(self, x: Any, t: Any, primitive: bool = False) -> Array:
        """Of the values at fixed x and t, which do not see a jump move. On a front, those to its right."""
        x, t = self.solution.require_points(x, self._times(t))
        self._warn_of_noise(x, t)
        return self.values(x, t, primitive)

    def fronts(self, t: float) -> pd.DataFrame:
        """The rows of `solution.fronts(t)`, with the derivative dx of each position at that time."""
        t = self.solution.require_time(self._times(t))
        linear, table = self._stage_at(t), self.solution.fronts(t)
        stage, tau = linear.stage, linear.stage.clock.tau(np.array([t]))
        fronts = shown_fronts(stage)
        if stage.period is not None:
            fronts.sort(key=lambda j: (stage.position(j, tau)[0] - self.solution.domain[0]) % stage.period)
        table["dx"] = np.array([linear.shift(j, tau)[0] for j in fronts], dtype=float)
        self._warn_of_gaps(
            table,
            "front",
            "is artificial, a wave of no strength, too blunt a wet edge, or from an event without one",
        )
        return table

    @property
    def events(self) -> pd.DataFrame:
        """The rows of `solution.events`, with the derivatives dt and dx. NaN, with a warning, is for none."""
        table = self.solution.events
        table["dt"], table["dx"] = self.sensitivity.events.T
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
        """Of `solution.cell_averages`, the motion of jumps included."""
        times, edges = self.solution.require_cells(self._times(t), cells, edges)
        for time in times:
            self._warn_of_corners(edges, time)
        means = np.array([self.means(edges, time, primitive) for time in times])
        return self.solution.tabulate(times, (edges[:-1] + edges[1:]) / 2, means, primitive)

    def __repr__(self) -> str:
        return f"<Derivative by {self.name}, t from 0 to {self.t_end:g}, residual {self.error_estimate:.1e}>"

    def shift(self, stage: int, front: int, tau: Array) -> Array:
        return self._stages[stage].shift(front, tau)

    def values(self, x: Array, t: Array, primitive: bool) -> Array:
        x, t = self.solution.require_points(x, self._times(t))
        both = evaluate(self._stages, x, t, np.asarray, 2)  # type: ignore[arg-type]
        states, changes = np.split(both, 2, axis=-1)
        changes = self._converted(states, changes, 1.0, primitive)
        return changes[..., 0] if changes.shape[-1] == 1 else changes

    def doubtful(self, x: Array, t: Array) -> Array:
        """Whether noise in the potential may swamp its slope, at each of these points in flat order."""
        x, t, found = x.ravel(), t.ravel(), np.zeros(x.size, dtype=bool)
        for number, batch in by_stage(self.solution.tracked, t):
            # A stage's residual is relative to the most that the potential has been.
            noise = self.error_estimate * self._reaches[number]
            found[batch] = self._stages[number].doubt(x[batch], t[batch], noise) > _DOUBTFUL
        return found

    def sides(self, stage: int, front: int, tau: Array, primitive: bool) -> Array:
        """Of the states to the left and right of a front, which move with it: (2, len(tau), m)."""
        linear, shift, changes = self._stages[stage], self.shift(stage, front, tau)[:, None], []
        for subdomain, xi, inner in ((front - 1, 1.0, 1 - _STEP), (front, 0.0, _STEP)):
            subdomain, edge = subdomain % len(linear.stage.patches), np.full(len(tau), xi)
            stretch, states = linear.stage.at(subdomain, edge, tau)
            slope = (linear.stage.trace(subdomain, inner, tau) - states) / (inner - xi)
            moved = linear.at(subdomain, edge, tau)[1] + slope * shift
            moved = moved / np.maximum(stretch, _STEP * linear.scales.length)[:, None]
            changes.append(self._converted(states, moved, 1.0, primitive))
        return np.stack(changes)

    def means(self, edges: Array, t: float, primitive: bool = False) -> Array:
        """(cells, m). A jump on an edge counts for the cell to its left."""
        linear = self._stage_at(float(self._times(t)))
        stage, tau = linear.stage, linear.stage.clock.tau(np.array([t]))
        if not primitive or self.solution.primitives == self.solution.variables:
            return np.diff(linear.potential(edges, t), axis=0) / np.diff(edges)[:, None]
        for x in (
            stage.position(j, tau)[0] for j, front in enumerate(stage.fronts) if front.kind == WET_EDGE
        ):
            if edges[0] <= x <= edges[-1]:
                raise ProblemError(
                    f"At t = {t:.6g} a cell holds the wet edge at x = {x:.6g}, where the derivative of a "
                    "mean velocity is not supported. Use the conserved variables, or cells clear of it."
                )
        totals = np.zeros((len(edges) - 1, len(stage.scales.state)))
        for subdomain, cells, xi, weights in cell_points(stage, edges, t):
            _, stretch, states = stage.on_grid(subdomain, xi.ravel(), tau)
            slopes = linear.at(subdomain, xi.ravel(), np.repeat(tau, xi.size))[1]
            changes = self._converted(states[:, 0], slopes, stretch, True).reshape(*xi.shape, -1)
            np.add.at(totals, cells, np.einsum("pn,pnm->pm", weights, changes))
        for x, left, right, shift in self._jumps(t):
            if 0 <= (cell := int(np.searchsorted(edges, x)) - 1) < len(totals):
                totals[cell] += (
                    self.solution.convert(left, True) - self.solution.convert(right, True)
                ) * shift
        return totals / np.diff(edges)[:, None]

    @cached_property
    def _stages(self) -> list[LinearStage]:
        # The noise falls as one over the distance, and the extrapolation's error grows as its square.
        blind = float(np.clip(np.cbrt(self.error_estimate), *_BLIND))
        pairs = zip(self.solution.tracked, self.sensitivity.tangents, strict=False)
        return [LinearStage(stage, tangent, blind) for stage, tangent in pairs]

    @cached_property
    def _reaches(self) -> Array:
        return np.maximum.accumulate([linear.reach for linear in self._stages])

    @cached_property
    def _conversions(self) -> list[tuple[float, Callable[[Array], Array]]]:
        from ndnn_tf.laws import conversion_from

        return [(weight, conversion_from(law)) for weight, law in self.sensitivity.laws]

    def _stage_at(self, t: float) -> LinearStage:
        return next(linear for linear in reversed(self._stages) if linear.start <= t)

    def _times(self, t: Any) -> Array:
        times = self.solution.require_times(t)
        if self.fault and np.any(times >= self.t_end):
            raise ProblemError(
                f"There is no derivative by {self.name} at t = {times.max():.6g}. {self.fault}"
            )
        return times

    def _converted(self, states: Array, changes: Array, share: Array | float, primitive: bool) -> Array:
        """The change of the variables asked for, with a `share` of that of their own formulas."""
        if not primitive or self.solution.primitives == self.solution.variables:
            return changes
        units, convert = self.solution.tracked[0].scales.state, self.solution.convert
        size, change = (np.abs(part / units).max(axis=-1, keepdims=True) for part in (states, changes))
        step = _STEP * np.where(size > 0, size, 1) / np.where(change > 0, change, 1)
        along = (convert(states + step * changes, True) - convert(states - step * changes, True)) / (2 * step)
        own = self._conversions[0][1](states) if self._conversions else 0
        direct = sum(weight * (conversion(states) - own) for weight, conversion in self._conversions[1:])
        return np.asarray(np.where(size > 0, along + share * direct, 0))

    def _jumps(self, t: float) -> Iterator[tuple[float, Array, Array, float]]:
        """The place, the two states and the shift of each front across which the state may jump."""
        linear, start = self._stage_at(t), self.solution.domain[0]
        stage, tau = linear.stage, linear.stage.clock.tau(np.array([t]))
        for j in stage.inner_fronts():
            if stage.fronts[j].kind in JUMPS or stage.fronts[j].pinned:
                x, (left, right) = stage.position(j, tau)[0], stage.sides(j, tau)
                x = x if stage.period is None else start + (x - start) % stage.period
                yield x, left[0], right[0], float(np.nan_to_num(linear.shift(j, tau)[0]))

    def _warn_of_noise(self, x: Array, t: Array) -> None:
        if len(noisy := np.flatnonzero(self.doubtful(x, t))):
            warnings.warn(
                f"At {len(noisy)} of {x.size} points, the first at x = {x.flat[noisy[0]]:.6g}, t = "
                f"{t.flat[noisy[0]]:.6g}, the derivative by {self.name} may be mostly noise: it is the slope "
                f"of a network with a residual of {self.error_estimate:.1e}, in a narrow subdomain or at the "
                "edge of one. Use cell_averages there, with cells wider than the gaps between fronts.",
                stacklevel=3,
            )

    def _warn_of_corners(self, edges: Array, t: float) -> None:
        linear = self._stage_at(t)
        scales = linear.stage.scales
        for x, left, right, shift in self._jumps(t):
            if np.abs(edges - x).min() < _ON_EDGE * scales.length and scales.size((right - left) * shift) > (
                _SEEN * scales.size(np.ptp(linear.potential(edges, t), axis=0))
            ):
                warnings.warn(
                    f"At t = {t:.6g}, a jump that moves with {self.name} is on the edge x = {x:.6g}. The "
                    "averages beside it have only one-sided derivatives, and one of them counts its motion.",
                    stacklevel=3,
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
