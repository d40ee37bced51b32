"""Godunov's first-order scheme."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.geometry.fronts import INTERFACE
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem, require_no_nodes
from ndnn_tf.reference.numerics import evaluate, integrate, sign_changes, values_at
from ndnn_tf.waves.boundary import outside_states
from ndnn_tf.waves.setting import Setting

_GHOST_TOL = 1e-6  # It sets only the units in which the state beyond an end is sought.
_NUDGE = 1e-6  # The relative change by which a source's slope is taken.


@dataclass(frozen=True, eq=False)
class CellAverages:
    """`values[i, j]` is the mean at `times[i]` over the cell around `centres[j]`.

    Systems have a last axis of size m. Called with (x, t), it gives the cell's value at a stored time.
    """

    problem: Problem
    centres: Array
    times: Array
    values: Array

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Array:
        return evaluate(self.problem, self._profile, x, t)

    def _profile(self, x: Array, t: float) -> Array:
        nearest = np.abs(self.times - t).argmin()
        if abs(self.times[nearest] - t) > 1e-12 * self.problem.t_end:
            raise ProblemError(f"t = {t} was not stored. Add it to the `times` given to godunov.")
        return self.values[nearest, np.searchsorted((self.centres[1:] + self.centres[:-1]) / 2, x)]


def godunov(
    problem: Problem, cells: int, cfl: float = 0.9, times: Sequence[float] | Array | None = None
) -> CellAverages:
    """Solve on `cells` equal cells, and keep the averages at `times` (by default 0 and t_end).

    A scalar law, convex or not, gets the exact Godunov flux. A system gets the approximate HLL flux with
    Davis's speeds, which copes with dry beds but smears contacts more. A source takes a forward Euler
    step after each flux step, cut short where it is stiff. A lake at rest over a bed is kept to first
    order only.
    """
    if not isinstance(cells, Integral) or cells < 1:
        raise ProblemError(f"cells must be a positive whole number, got {cells!r}.")
    if not 0 < cfl <= 1:
        raise ProblemError(f"cfl must be above 0 and at most 1, got {cfl!r}.")
    stored = np.unique(np.asarray([0, problem.t_end] if times is None else times, dtype=float))
    if not (stored.size and stored[0] >= 0 and stored[-1] <= problem.t_end):
        raise ProblemError(f"times must hold at least one time, all in [0, {problem.t_end}], got {times!r}.")

    require_no_nodes(problem, "godunov")
    law = problem.law
    if law.varies or any(post.kind == INTERFACE for post in problem.medium.posts):
        raise ProblemError("godunov takes neither a flux that depends on x or t, nor a step in the bed.")
    edges, width = np.linspace(*problem.domain, cells + 1, retstep=True)
    centres = (edges[:-1] + edges[1:]) / 2
    flux = _ScalarFlux(law) if law.size == 1 else _HllFlux(law)
    ghosts = [_ghost(problem, side) for side in (0, 1)]
    # A quiet state allows a long step, which must not pass over an inflow or a source that starts later.
    varies = law.has_source or any(boundary.kind in ("given", "partial") for boundary in problem.boundaries)
    longest = problem.t_end / cells if varies else problem.t_end

    state, t, values = _initial_averages(problem, edges), 0.0, []
    for stop in stored:
        while t < stop:
            fluxes, fastest = flux(np.concatenate([ghosts[0](state, t), state, ghosts[1](state, t)]))
            step = min(stop - t, longest, cfl * width / fastest if fastest > 0 else np.inf)
            state = state - step / width * np.diff(fluxes, axis=0)
            if law.has_source:
                state = state + _sourced(law, state, centres, t + step / 2, step)
            broken = ~np.isfinite(state).all(axis=1)
            if broken.any() or not t + step > t:
                raise SolveError(
                    f"Godunov's scheme left the admissible states near x = {centres[broken.argmax()]:.6g}, "
                    f"t = {t:.6g}. Try a cfl below {cfl}."
                )
            t = stop if step == stop - t else t + step
        values.append(state[:, 0] if law.size == 1 else state)
    return CellAverages(problem, centres, stored, np.array(values))


def _sourced(law: Law, state: Array, x: Array, t: float, step: float) -> Array:
    """What the source adds in a step, cut short where it damps faster, as friction does at a wet edge."""
    source = law.source(state, x, t)
    nudged = law.source(state * (1 + _NUDGE * np.eye(law.size)[:, None]), x, t)
    slopes = (np.einsum("ici->ci", nudged) - source) / np.where(state == 0, np.inf, _NUDGE * state)
    return step * source / np.maximum(-step * slopes, 1)


def _initial_averages(problem: Problem, edges: Array) -> Array:
    cuts = np.union1d(edges, [segment.start for segment in problem.segments])
    parts = integrate(lambda x: values_at(problem.segments, x), cuts[:-1], cuts[1:])
    return np.add.reduceat(parts, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)[:, None]


def _ghost(problem: Problem, side: int) -> Callable[[Array, float], Array]:
    """A function from the cells and the time to the ghost cell beyond the left (0) or right (1) end."""
    kind = problem.boundaries[side].kind
    if kind == "periodic":
        return lambda state, t: state[[side - 1]]
    setting = Setting.of(problem, _GHOST_TOL)
    return lambda state, t: outside_states(setting, side, t, np.array([t]), state[[-side]])


class _ScalarFlux:
    """Godunov's flux: the least of f between two states if they rise, and the greatest if they fall."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.low, self.high, self.extrema = np.inf, -np.inf, np.empty(0)

    def _speed(self, states: Array) -> Array:
        return self.law.jacobian(states[:, None])[:, 0, 0]

    def __call__(self, state: Array) -> tuple[Array, float]:
        """The flux between each pair of neighbours, and the largest wave speed."""
        low, high = state.min(), state.max()
        if low < self.low or high > self.high:
            self.low, self.high = min(low, self.low), max(high, self.high)
            self.extrema = sign_changes(self._speed, np.linspace(self.low, self.high, 1025))
        left, right, flux = state[:-1], state[1:], self.law.flux(state)
        sign = np.where(left <= right, 1, -1)
        least = np.minimum(sign * flux[:-1], sign * flux[1:])
        for extremum, value in zip(self.extrema, self.law.flux(self.extrema[:, None]), strict=True):
            least = np.where((left < extremum) != (right < extremum), np.minimum(least, sign * value), least)
        # A non-convex flux is fastest between the states, not at them.
        return sign * least, np.abs(self._speed(np.linspace(low, high, 257))).max()


@dataclass(frozen=True)
class _HllFlux:
    """The flux of Harten, Lax and van Leer: one mean state between the slowest and the fastest wave."""

    law: Law

    def __call__(self, state: Array) -> tuple[Array, float]:
        """The flux between each pair of neighbours, and the largest wave speed."""
        flux, speeds = self.law.flux(state), self.law.speeds(state)
        slow = np.minimum(np.minimum(speeds[:-1, :1], speeds[1:, :1]), 0)
        fast = np.maximum(np.maximum(speeds[:-1, -1:], speeds[1:, -1:]), 0)
        share = slow / np.where(fast == slow, 1, fast - slow)
        correction = share * (fast * np.diff(state, axis=0) - np.diff(flux, axis=0))
        return flux[:-1] + correction, np.abs(speeds).max()
