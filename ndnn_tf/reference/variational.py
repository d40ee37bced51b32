"""The Lax-Oleinik solution of a convex or concave scalar law.

With `u = w_x`, the potential solves `w_t + f(w_x) = 0`. Of all the characteristics that reach a point,
the entropy solution takes the one that brings the least `w`, or the greatest for a concave flux.
At a boundary the flux is `f` of the outside state for as long as that flows in (the condition of
Bardos, le Roux and Nédélec), so the potential there starts afresh whenever outflow turns to inflow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize.elementwise import find_root

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.problem import Problem, require_no_nodes
from ndnn_tf.problem.segments import Segment
from ndnn_tf.reference.numerics import Field, Function, antiderivative, evaluate, sign_changes, values_at

_GRID = np.linspace(0, 1, 1025)


def lax_oleinik(problem: Problem) -> Field:
    """The entropy solution as a function of (x, t), to about 1e-12.

    The law must be scalar, convex or concave over the data, and have no source. Boundaries may be open,
    given or periodic. A thousand samples must resolve each piece of the data. Each distinct t costs
    some milliseconds. At a gradient blow-up, round-off in x alone moves the value by 1e-5.
    """
    return partial(evaluate, problem, _Characteristics(problem).profile)


@dataclass(frozen=True)
class _Bundle:
    """A smooth family of characteristics, indexed by a parameter in [0, 1]."""

    launch: Callable[[Array], tuple[Array, Array, Array]]  # The starting x, t and u.
    potential: Callable[[Array, Array], Array]  # At the starting x and t.


class _Gate:
    """One boundary, and the potential along it while the outside state flows in."""

    def __init__(
        self, field: "_Characteristics", x: float, inwards: int, segments: Sequence[Segment]
    ) -> None:
        self.field, self.x, self.inwards, self.segments = field, x, inwards, segments
        grids = [_between(segment.start, segment.end, _GRID) for segment in segments]
        kinks = [
            sign_changes(partial(self._inward_speed, segment), grid)
            for segment, grid in zip(segments, grids, strict=True)
        ]
        self.passed = antiderivative(self.flux, np.unique(np.concatenate(grids + kinks)))
        self.restarts = [0.0]
        self.offsets = [float(field.initial_potential(np.array([x]))[0])]

    def _inward_speed(self, segment: Segment, t: Array) -> Array:
        return self.inwards * self.field.speed(segment.values(t)[:, 0])

    def effective(self, state: Array) -> Array:
        """The outside state if it flows in, and else the sonic state."""
        return np.where(self.inwards * self.field.speed(state) > 0, state, self.field.sonic)

    def flux(self, t: Array) -> Array:
        return self.field.flux(self.effective(values_at(self.segments, t)[:, 0]))

    def potential(self, x: Array, t: Array) -> Array:
        return np.array(self.offsets)[np.searchsorted(self.restarts, t, side="right") - 1] - self.passed(t)

    def bundles(self, corner: float) -> list[_Bundle]:
        """The characteristics that enter here. `corner` is the initial state beside the boundary."""
        bundles, before = [], corner
        for segment in self.segments:
            first, last = self.effective(segment.values(np.array([segment.start, segment.end]))[:, 0])
            bundles.append(_fan(self.x, segment.start, before, first, self.potential))
            bundles.append(_Bundle(partial(self._launch, segment), self.potential))
            before = last
        return bundles

    def _launch(self, segment: Segment, parameter: Array) -> tuple[Array, Array, Array]:
        t = _between(segment.start, segment.end, parameter)
        return np.full_like(t, self.x), t, self.effective(segment.values(t)[:, 0])

    def _arrive(self, bundle: _Bundle, parameter: Array) -> tuple[Array, Array]:
        """When each characteristic reaches this boundary from within (t_end if never), and its state."""
        x, t, state = bundle.launch(parameter)
        approach = -self.inwards * self.field.speed(state)
        delay = np.divide(np.abs(x - self.x), approach, out=np.full_like(x, np.inf), where=approach > 0)
        return np.minimum(t + delay, self.field.problem.t_end), state

    def turns(self, bundle: _Bundle) -> list[tuple[float, float]]:
        """The time and parameter of each characteristic that arrives as outflow and inflow balance."""

        def excess_outflow(parameter: Array) -> Array:
            t, state = self._arrive(bundle, parameter)
            return self.field.convexity * (self.field.flux(state) - self.flux(t))

        parameters = sign_changes(excess_outflow, _GRID)
        turns = zip(self._arrive(bundle, parameters)[0], parameters, strict=True)
        return [(t, parameter) for t, parameter in turns if t < self.field.problem.t_end]

    def restart(self, t: float, potential: float) -> None:
        """Go on from a potential brought from within, if it is the better one. Call in order of time."""
        offset = potential + float(self.passed(np.array([t]))[0])
        if self.field.convexity * (offset - self.offsets[-1]) < 0:
            self.restarts.append(t)
            self.offsets.append(offset)


class _Characteristics:
    """Every characteristic of a problem, shocks ignored."""

    def __init__(self, problem: Problem) -> None:
        require_no_nodes(problem, "lax_oleinik")
        if problem.law.size != 1 or problem.law.has_source or problem.law.varies:
            raise ProblemError(
                f"lax_oleinik needs a scalar law with no source and one flux everywhere, got {problem.law}."
                " Use godunov for a source."
            )
        if any(boundary.kind == "wall" for boundary in problem.boundaries):
            raise ProblemError("lax_oleinik does not handle a wall. Use godunov.")
        self.problem = problem
        self.convexity, self.sonic = self._shape_of_flux()
        segments = problem.segments
        grid = np.unique([_between(segment.start, segment.end, _GRID) for segment in segments])
        self.initial_potential = antiderivative(lambda x: values_at(segments, x)[:, 0], grid)

        def potential(x: Array, t: Array) -> Array:
            return self.initial_potential(x)

        ends = [segment.values(np.array([segment.start, segment.end]))[:, 0] for segment in segments]
        self.bundles = [_Bundle(partial(_launch_initial, segment), potential) for segment in segments]
        for segment, (left, right) in zip(segments[1:], pairwise(ends), strict=True):
            self.bundles.append(_fan(segment.start, 0, left[1], right[0], potential))
        if problem.periodic:
            self.bundles.append(_fan(problem.domain[0], 0, ends[-1][1], ends[0][0], potential))
        else:
            self._add_boundaries(ends[0][0], ends[-1][1])

    def flux(self, state: Array) -> Array:
        return self.problem.law.flux(state[:, None])[:, 0]

    def speed(self, state: Array) -> Array:
        return self.problem.law.jacobian(state[:, None])[:, 0, 0]

    def _shape_of_flux(self) -> tuple[int, float]:
        """1 for a convex flux and -1 for a concave one, and the slowest state in the range of the data."""
        left, right = self.problem.boundaries
        segments = self.problem.segments + left.segments + right.segments
        data = np.array([segment.sample(len(_GRID))[1] for segment in segments])
        states = _between(data.min(), data.max(), _GRID)
        speeds = self.speed(states)
        convexity = 1 if speeds[-1] >= speeds[0] else -1
        if not np.all(convexity * np.diff(speeds) >= -1e-12 * np.abs(speeds).max()):
            raise ProblemError(
                f"lax_oleinik needs a convex or concave flux, but between u = {states[0]:.6g} and "
                f"{states[-1]:.6g} this one is neither. Use godunov."
            )
        sonic = sign_changes(self.speed, states)
        return convexity, float(sonic[0] if sonic.size else states[np.abs(speeds).argmin()])

    def _add_boundaries(self, *corners: float) -> None:
        gates = [
            _Gate(self, self.problem.domain[side], 1 - 2 * side, self.problem.boundaries[side].segments)
            for side in (0, 1)
        ]
        entering = [gate.bundles(corner) for gate, corner in zip(gates, corners, strict=True)]
        turns = [
            (t, parameter, bundle, gate)
            for gate, opposite in zip(gates, entering[::-1], strict=True)
            for bundle in self.bundles + opposite
            for t, parameter in gate.turns(bundle)
        ]
        for t, parameter, bundle, gate in sorted(turns, key=lambda turn: turn[0]):
            gate.restart(t, float(self._carry(bundle, np.array([parameter]), np.array([gate.x]), t)[1][0]))
        self.bundles += entering[0] + entering[1]

    def _position(self, bundle: _Bundle, t: float, parameter: Array) -> Array:
        x, start, state = bundle.launch(parameter)
        return x + np.maximum(t - start, 0) * self.speed(state)

    def _carry(self, bundle: _Bundle, parameter: Array, x: Array, t: float) -> tuple[Array, Array]:
        """The state and potential that each characteristic brings to (x, t)."""
        origin, start, state = bundle.launch(parameter)
        return state, bundle.potential(origin, start) + (x - origin) * state - (t - start) * self.flux(state)

    def profile(self, x: Array, t: float) -> Array:
        left, right = self.problem.domain
        # Characteristics not yet launched wait on the boundary, so points keep just clear of it.
        margin = 8 * ROUND_OFF * max(abs(left), abs(right))
        order = np.argsort(x)
        points = np.clip(x[order], left + margin, right - margin)
        length, mass = right - left, self.initial_potential(np.array([right]))[0]
        indices, states, costs = [], [], []
        for bundle in self.bundles:
            position = partial(self._position, bundle, t)
            laps = np.zeros(1)
            if self.problem.periodic:
                reached = np.floor((position(_GRID) - left) / length)
                laps = np.arange(reached.min(), reached.max() + 1)
            targets = (points + length * laps[:, None]).ravel()
            found, parameter = _preimages(position, targets)
            state, potential = self._carry(bundle, parameter, targets[found], t)
            lap, index = np.divmod(found, len(x))
            indices.append(index)
            states.append(state)
            costs.append(self.convexity * (potential - mass * laps[lap]))
        index = np.concatenate(indices)
        ranking = np.lexsort((np.concatenate(costs), index))
        best = ranking[np.unique(index[ranking], return_index=True)[1]]
        values = np.full_like(x, np.nan)
        values[order[index[best]]] = np.concatenate(states)[best]
        return values


def _between(start: float, end: float, fraction: Array) -> Array:
    # Exact at both ends, so that neighbouring bundles leave no gap.
    return np.where(fraction < 1, start + (end - start) * fraction, end)


def _launch_initial(segment: Segment, parameter: Array) -> tuple[Array, Array, Array]:
    x = _between(segment.start, segment.end, parameter)
    return x, np.zeros_like(x), segment.values(x)[:, 0]


def _fan(
    x: float, t: float, first: float, last: float, potential: Callable[[Array, Array], Array]
) -> _Bundle:
    """The characteristics of all states between two, from one point. At a shock none of them is chosen."""
    return _Bundle(lambda s: (np.full_like(s, x), np.full_like(s, t), _between(first, last, s)), potential)


def _preimages(position: Function, targets: Array) -> tuple[Array, Array]:
    """Every pair of an index into the sorted `targets` and a parameter whose position is that target."""
    reached = position(_GRID)
    first = np.searchsorted(targets, np.minimum(reached[:-1], reached[1:]), side="left")
    counts = np.searchsorted(targets, np.maximum(reached[:-1], reached[1:]), side="right") - first
    cells = np.repeat(np.arange(len(counts)), counts)
    found = first[cells] + np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    roots = find_root(
        lambda parameter, target: position(parameter) - target,
        (_GRID[cells], _GRID[cells + 1]),
        args=(targets[found],),
        tolerances={"xatol": ROUND_OFF / len(_GRID)},
    )
    return found, roots.x
