"""What a solution says each reading should be, and the derivatives of that."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.fronts import JUMPS, WET_EDGE
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.inverse.instruments import PRIMITIVE, Instruments
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.numerics.arrays import FINEST_ROOT, Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.solution.solution import Solution

_NODES, _SHARES = gauss_nodes(8)
_LOOKS = np.linspace(0, 1, 17)  # Shares of a stage between which a front crosses a place at most once.
_PANELS = np.linspace(0, 1, 5)
_CAPTURED_CUTS = 200  # Over the run, so that a jump which passes a place costs a mean little.
_GRADED = 2.0 ** np.arange(1, 40)  # A fan from nearby changes as one over its age.
_INSET = (1e-9, 0.1)  # Of the domain, and in error estimates: clear of what the solver counts as one place.


def predict(instruments: Instruments, readings: Readings) -> Array:
    """(readings, 1 + parameters): each value, and then its derivatives."""
    found = np.empty((len(readings), 1 + len(instruments.derivatives)))
    for kind in np.unique(readings.kind).tolist():
        for rows, values in _by_window(instruments, readings, kind):
            found[rows] = values[np.arange(len(rows)), readings.variable[rows]]
    return found


def _by_window(instruments: Instruments, readings: Readings, kind: int) -> Iterator[tuple[Array, Array]]:
    solution, derivatives = instruments.solution, instruments.derivatives
    own, primitive = readings.kind == kind, kind == PRIMITIVE
    x, t, dx, dt = readings.x, readings.t, readings.dx, readings.dt
    if len(rows := np.flatnonzero(own & (dx == 0) & (dt == 0))):
        yield rows, instruments.at_points(x[rows], t[rows], kind)
    for time in np.unique(t[own & (dx > 0)]):
        rows = np.flatnonzero(own & (dx > 0) & (t == time))
        edges, ends = _edges(x[rows], dx[rows], solution.domain)
        means = solution.view_at(time).cell_means(edges, time, partial(solution.convert, primitive=primitive))
        means = np.stack([means, *(d.means(edges, time, primitive) for d in derivatives)], axis=-1)
        yield rows, _between(means * np.diff(edges)[:, None, None], edges, ends)
    for place in np.unique(x[own & (dt > 0)]):
        rows = np.flatnonzero(own & (dt > 0) & (x == place))
        edges, ends = _edges(t[rows], dt[rows], (0, solution.t_end))
        yield rows, _between(_over_time(instruments, place, edges, kind), edges, ends)


def _edges(centres: Array, widths: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
    """The ends of all the windows in order, and the numbers among them of each window's two."""
    edges, ends = np.unique(
        np.clip([centres - widths / 2, centres + widths / 2], *limits), return_inverse=True
    )
    return edges, ends.reshape(2, -1)


def _between(integrals: Array, edges: Array, ends: Array) -> Array:
    totals = np.concatenate([0 * integrals[:1], np.cumsum(integrals, axis=0)])
    return np.asarray((totals[ends[1]] - totals[ends[0]]) / np.diff(edges[ends], axis=0)[0, :, None, None])


def _over_time(instruments: Instruments, x: float, edges: Array, kind: int) -> Array:
    """The integrals between `edges` at one place. A later jump leaves more of what came before it."""
    solution, derivatives = instruments.solution, instruments.derivatives
    x = _clear_of_gates(solution, x)
    totals, cuts = np.zeros((len(edges) - 1, len(solution.variables), 1 + len(derivatives))), [edges]
    for number, stage in enumerate(solution.tracked):
        if stage.end < edges[0] or stage.start > edges[-1]:
            continue
        cuts.append(stage.start + stage.clock.elapsed(stage.last_tau * _PANELS))
        for j, tau in _crossings(stage, x):
            age = stage.clock.elapsed(tau)
            cuts += [stage.start + age, (stage.start + age * _GRADED).clip(max=stage.end)]
            cell = int(np.searchsorted(edges, stage.start + age[0])) - 1
            if 0 <= cell < len(totals) and stage.fronts[j].kind in (*JUMPS, WET_EDGE):
                left, right = instruments.beside(number, j, tau, kind)[:, 0, :, 0]
                if stage.fronts[j].kind == WET_EDGE and kind == PRIMITIVE:  # Its water moves with it.
                    dry_right = not stage.patches[j % len(stage.patches)].weights.any()
                    (left if dry_right else right)[1] = stage.speed(j, tau)[0]
                shifts = np.nan_to_num([d.shift(number, j, tau)[0] for d in derivatives])
                totals[cell, :, 1:] += np.outer(left - right, shifts) / abs(stage.speed(j, tau)[0])
    for time, speed in _captured_crossings(instruments, x):
        cuts.append(np.array([time]))
        if 0 <= (cell := int(np.searchsorted(edges, time)) - 1) < len(totals):
            sides, moves = instruments.along(np.array([x]), np.array([time]), kind)
            totals[cell, :, 1:] += np.outer(
                sides[0, 0, :, 0] - sides[1, 0, :, 0], np.nan_to_num(moves)
            ) / abs(speed)
    cuts += [np.linspace(*interval, _CAPTURED_CUTS) for interval in solution.captured]
    times = np.unique(np.concatenate(cuts).clip(edges[0], edges[-1]))
    nodes = times[:-1, None] + np.diff(times)[:, None] * _NODES
    values = instruments.at_points(np.full(nodes.size, x), nodes.ravel(), kind)
    pieces = np.einsum(
        "p,n,pnvk->pvk", np.diff(times), _SHARES, values.reshape(*nodes.shape, *values.shape[1:])
    )
    np.add.at(totals, np.searchsorted(edges, times[:-1], side="right") - 1, pieces)
    return totals


def _clear_of_gates(solution: Solution, x: float) -> float:
    """Just inside an end, or just right of a post, so that a front that stops or starts there passes by."""
    start, end = solution.domain
    inset = max(_INSET[0], _INSET[1] * solution.error_estimate) * (end - start)
    gates = [front.x for stage in solution.tracked[:1] for front in stage.fronts if front.gate]
    near = next((gate for gate in gates if abs(gate - x) < inset), None)
    return x if near is None else near - inset if near >= end else near + inset


def _crossings(stage: Stage, x: float) -> Iterator[tuple[int, Array]]:
    """Each front that passes x, with the τ at which it does."""
    looks = stage.last_tau * _LOOKS
    for j in stage.inner_fronts():
        path, period = stage.position(j, looks), stage.period
        for place in [x] if period is None else x + period * np.unique(np.round((path - x) / period)):
            for k in np.flatnonzero(np.diff(path > place)):

                def gap(tau: float, j: int = j, place: float = place) -> float:
                    return float(stage.position(j, np.array([tau]))[0] - place)

                ends = looks[k : k + 2]
                on_look = gap(ends[0]) * gap(ends[1]) >= 0
                root = (
                    min(ends, key=lambda tau: abs(gap(tau)))
                    if on_look
                    else brentq(gap, *ends, xtol=FINEST_ROOT)
                )
                yield j, np.array([root])


def _captured_crossings(instruments: Instruments, x: float) -> Iterator[tuple[float, float]]:
    """The time and the speed of each captured jump that passes x."""
    for places, times in (path.T for path in instruments.captured_jumps):
        for k in np.flatnonzero(np.diff(places > x)):
            speed = (places[k + 1] - places[k]) / (times[k + 1] - times[k])
            yield times[k] + (x - places[k]) / speed, speed
