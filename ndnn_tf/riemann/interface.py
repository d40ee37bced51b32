"""The Riemann problem at an interface, where the law itself jumps.

A trace is the state that stands right beside the interface once the waves have left.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law, ShallowWater
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.roots import zeros_of
from ndnn_tf.riemann.jumps import solve_riemann
from ndnn_tf.riemann.steering import CONVERGED, MOST_STEPS, gradient, stepped
from ndnn_tf.riemann.steps import Approach, drown, spill

# Distances from a scalar state at which to look for others, in units of the data.
_SEARCH = np.sinh(np.linspace(0, 10, 1001))
_STILL = 1e-7  # Of the fastest speed: a wave this slow may count as leaving to either side.
_EQUAL = 1e-12  # Of the flux's size.
_MET = 1e-9  # In scaled units: Newton's method may end here, as round-off can keep it from going on.


@dataclass(frozen=True, eq=False)
class Side:
    """The law just to the left (`direction` -1) or right (1) of the interface, at (x, t), and the state."""

    law: Law
    x: float
    t: float
    state: Array
    direction: int

    def carried(self, states: Array) -> Array:
        return self.law.carried(states, self.x, self.t)

    def waves_from(self, trace: Array) -> list[Wave]:
        return solve_riemann(self.law, *((trace, self.state)[:: self.direction]))

    def all_leave(self, waves: list[Wave], speed: float) -> bool:
        speeds = [edge for wave in waves for edge in (wave.left_speed, wave.right_speed)]
        return all(self.direction * edge >= -_STILL * speed for edge in speeds)


def solve_interface(left: Side, right: Side, units: Array, speed: float) -> tuple[list[Wave], list[Wave]]:
    """The waves that leave to the left and to the right. `units` and `speed` are the problem's scales."""
    search = _scalar_traces if left.law.composite_waves else _system_traces
    water = isinstance(left.law, ShallowWater) and (left.state.any() or right.state.any())
    for traces in _water_traces(left, right, units) if water else search(left, right, units, speed):
        waves = left.waves_from(traces[0]), right.waves_from(traces[1])
        if left.all_leave(waves[0], speed) and right.all_leave(waves[1], speed):
            return waves
    raise ProblemError(
        f"No waves carry the flux across the interface between ({left.law.format_state(left.state)}) and "
        f"({right.law.format_state(right.state)}): what arrives can neither pass nor be held back, or a "
        "shock comes to rest on the step. Spread the step over a short distance, as with tanh."
    )


def _water_traces(left: Side, right: Side, units: Array) -> Iterator[tuple[Array, Array]]:
    """Candidate (left, right) traces at a step in the bed: free overflows first, then drowned flows."""
    g, film = left.law.constant("g"), np.array([_EQUAL * units[0], 0])
    rise = float(right.carried(film)[1] - left.carried(film)[1]) / g
    approach = {
        -side.direction: Approach(g, side.state[0], -side.direction * float(side.law.velocity(side.state)))
        for side in (left, right)
    }
    flows = [(way, spill(approach[way], way * rise)) for way in approach if approach[way].depth]
    flows += [(way, drown(approach[way], approach[-way], way * rise)) for way in approach]
    for way, traces in flows:
        for before, beyond in traces:
            yield (before, beyond) if way > 0 else (beyond * (1, way), before * (1, way))


def _scalar_traces(left: Side, right: Side, units: Array, speed: float) -> Iterator[tuple[Array, Array]]:
    """Candidate traces of equal flux, nearest the data first. One side's demand or supply sets the flux."""
    pairs = []
    for setter, other in ((left, right), (right, left)):
        for trace in _most_passed(setter, units[0]):
            for partner in _states_with_flux(
                other, setter.law.flux(trace)[0], units[0], _EQUAL * units[0] * speed
            ):
                pairs.append((trace, partner) if other.direction > 0 else (partner, trace))
    yield from sorted(pairs, key=lambda pair: abs(pair[0] - left.state)[0] + abs(pair[1] - right.state)[0])


def trace_with_flux(side: Side, flux: float, unit: float, speed: float) -> Array | None:
    """The nearest scalar state with this flux from which waves leave into that side, if there is one."""
    noise = _EQUAL * unit * speed
    if abs(side.law.flux(side.state)[0] - flux) <= noise:
        return side.state
    traces = sorted(_states_with_flux(side, flux, unit, noise), key=lambda u: abs(u - side.state)[0])
    return next((trace for trace in traces if side.all_leave(side.waves_from(trace), speed)), None)


def _most_passed(side: Side, unit: float) -> list[Array]:
    """The side's own state if its waves run into the interface, else the sonic states that a fan reaches."""
    if side.direction * side.law.speeds(side.state)[0] <= 0:
        return [side.state]
    return [np.array([roots[0]]) for roots in _roots(side, side.law.speeds, unit) if roots]


def _states_with_flux(side: Side, flux: float, unit: float, noise: float) -> list[Array]:
    turns = [u for roots in _roots(side, side.law.speeds, unit) for u in roots]
    if side.law.functions.singular_parts:
        turns += zeros_of(
            side.law.singular_parts, side.state[0] + unit * np.union1d(-_SEARCH, _SEARCH)
        ).tolist()
    crossings = _roots(side, lambda u: side.law.flux(u) - flux, unit, turns)
    touches = [side.state[0], 0.0, *turns]
    exact = [u for u in touches if abs(side.law.flux(np.array([u]))[0] - flux) <= noise]
    # Where the flux only touches that value, round-off splits the root in two.
    split = np.sqrt(_EQUAL) * 10 * unit
    others = [u for roots in crossings for u in roots if all(abs(u - v) > split for v in exact)]
    return [np.array([u]) for u in (*exact, *others)]


def _roots(
    side: Side, function: Callable[[Array], Array], unit: float, turns: Sequence[float] = ()
) -> Iterator[list[float]]:
    """The roots below the side's state, then those above it, nearest first. Two may flank one of `turns`."""
    for way in (-1, 1):
        grid = np.union1d(side.state[0] + way * unit * _SEARCH, turns)[::way]
        grid = grid[way * (grid - side.state[0]) >= 0]
        signs = np.sign(function(grid[:, None])[:, 0])
        cells = np.flatnonzero((signs[:-1] != signs[1:]) & np.isfinite(signs[:-1] + signs[1:]))
        yield [
            brentq(lambda u: function(np.array([u]))[0], *grid[cell : cell + 2], xtol=ROUND_OFF * unit)
            for cell in cells
        ]


def _system_traces(left: Side, right: Side, units: Array, speed: float) -> Iterator[tuple[Array, Array]]:
    """Candidate traces for each split of the families between the sides, with or without a sonic one."""
    size = left.law.size
    likely = np.mean([np.sum(side.law.speeds(side.state) < 0) for side in (left, right)])
    regimes: list[tuple[int, int, int | None]] = [(k, k, None) for k in range(size + 1)]
    regimes += [(k + 1, k, sonic) for k in range(size) for sonic in (0, 1)]
    for going_left, going_right, sonic in sorted(
        regimes, key=lambda r: abs(r[0] + r[1] - 2 * likely) + 2 * (r[2] is not None)
    ):
        families = list(range(going_left)), list(range(going_right, size))
        try:
            traces = _newton((left, right), families, sonic, units, speed)
        except (ProblemError, np.linalg.LinAlgError):
            continue
        if traces is not None:
            speeds = [
                side.law.speeds(trace) / speed for side, trace in zip((left, right), traces, strict=True)
            ]
            # Characteristics may neither spring from the interface on both sides nor end in it.
            if not np.any((speeds[0] * speeds[1] < 0) & (np.minimum(*np.abs(speeds)) > _STILL)):
                yield traces


def _newton(
    sides: tuple[Side, Side],
    families: tuple[list[int], list[int]],
    sonic: int | None,
    units: Array,
    speed: float,
) -> tuple[Array, Array] | None:
    """The traces that these `families` reach and that match across the interface, or None.

    `sonic` is the side, if any, on which the first right-going family must have speed zero.
    """
    traces, family, change = [side.state for side in sides], families[1][0] if families[1] else 0, np.inf
    for _ in range(MOST_STEPS):
        vectors = [
            side.law.eigensystem(u)[2][:, own] for side, u, own in zip(sides, traces, families, strict=True)
        ]
        slopes = [
            side.direction * gradient(side.carried, u, units) @ v
            for side, u, v in zip(sides, traces, vectors, strict=True)
        ]
        matrix, miss = np.hstack(slopes), sides[0].carried(traces[0]) - sides[1].carried(traces[1])
        if sonic is not None:
            law, trace = sides[sonic].law, traces[sonic]
            row = [
                gradient(law.speeds, trace, units)[family] @ v * (k == sonic) for k, v in enumerate(vectors)
            ]
            matrix, miss = (
                np.vstack([matrix, np.concatenate(row)]),
                np.append(miss, -law.speeds(trace)[family]),
            )
        rows = np.abs(matrix).max(axis=1) + np.finfo(float).tiny
        if not np.isfinite(matrix).all():
            return None
        amounts = np.linalg.lstsq(matrix / rows[:, None], miss / rows)[0]
        if np.abs(matrix @ amounts - miss).max() > _STILL * np.abs(miss).max() + _EQUAL * speed * units.max():
            return None
        steps = [v @ part for v, part in zip(vectors, np.split(amounts, [len(families[0])]), strict=True)]
        before, change = change, np.abs(np.array(steps) / units).max()
        if change < CONVERGED or _MET > change > before / 2:
            return traces[0], traces[1]
        traces = [
            stepped(side.law, side.state, u, step, own, side.direction)[0]
            for side, u, step, own in zip(sides, traces, steps, families, strict=True)
        ]
    return None
