"""The units in which a problem's numbers are of order one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy

from ndnn_tf.formulas.edges import clearance
from ndnn_tf.formulas.panels import Panels
from ndnn_tf.formulas.thinning import table_values, thinned
from ndnn_tf.laws import Law
from ndnn_tf.laws.functions import T, X
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.bundles import evaluate
from ndnn_tf.problem.inflow import sonic_inflow
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.rain import film, rainfall
from ndnn_tf.problem.segments import Segment

# No variable is resolved to less than this share of its natural size.
_FINEST_ERROR = 1e-10
_MOST_IMBALANCE = 3  # Scales stay within this factor of the ratios that balance the flux Jacobian.
_LEAST_SHARE, _MOST_FLOOR = (
    {False: 1e-6, True: 1e-3},
    0.1,
)  # Bounds on that share, by whether the law is forced.
_STIRRED = 1e-3  # Of its natural size: a change that shows which fluxes depend on a variable.
_SLOWEST = 0.02  # Of the domain over the run: the scale of speed where nothing moves.
_EMPTY = 1e-3  # Of the mean content: the weight of an empty region.
_FASTER = 2  # A source changes the scale of speed only if it makes the waves this much faster.
_AT_REST = 1e-3  # A smaller share of the flux's spread may be the error of summing the source.
_MOST_SAMPLES = 400  # In each of x and t, for the size of a source.
_MOST_STATES = 2**13  # Of the data. More samples than this are thinned.
_MOST_INFLOWS = 2048  # Each inflow onto dry land is a search. Of more values, a few stand for the rest.
_FEW_INFLOWS = 64
_LADDER = np.geomspace(1e-15, 1e15, 400)  # Scalar states, whatever their units.
_PASSIVE = ("open", "wall")  # Ends that start no waves.
_NEARLY_ALL = 0.99  # A flow reaches as far from a centre as holds this share of it.
_BEYOND = 1.3  # In reaches: about as far as a flow spreads before it gets new scales.


@dataclass(frozen=True, eq=False)
class Scales:
    length: float
    speed: float
    state: Array

    def travel(self, duration: float | Array) -> float | Array:
        """How many domain lengths the fastest wave covers in `duration`."""
        return duration * self.speed / self.length

    def size(self, change: Array) -> float:
        """The largest entry of a change of state, in scaled units."""
        return float((np.abs(change) / self.state).max())


def measure_scales(problem: Problem, tol: float) -> Scales:
    """Scales in which an error of e in any variable is a relative L1 error of at most about e.

    Waves turn an error in one variable into errors in the others, so the variables' scales stay near
    the ratios that balance the flux Jacobian.
    """
    law, duration = problem.law, problem.t_end
    length = problem.domain[1] - problem.domain[0]
    samples = _sample(problem.segments)
    x, states, weights = _thinned(*samples)
    if (round_centre := scales_round_centre(problem, tol, x, states)) is not None:
        return round_centre
    if law.adds_mass:
        states = _rained_on(problem, x, states)
    sizes = weights @ np.abs(states)
    every_state, places = [states], [x]
    pushed = np.zeros(law.size)
    for end in problem.ends:
        side, boundary, share = end.side, end.boundary, (end.initial[-1].end - end.initial[0].start) / length
        if boundary.kind in ("given", "partial"):
            _, outside, shares = _thinned(*_sample(boundary.segments))
            nearest = max(int(np.searchsorted(x, end.x)) - side, 0)
            local, inside, shares = law.at(x[nearest]), states[nearest], share * shares
            if boundary.names:
                outside = _with_values(local, boundary.names, outside, inside, 1 - 2 * side)
            # A flood's own state may stand still, and yet drive a front in.
            carriers = np.stack([outside, (outside + inside) / 2][: 1 + law.composite_waves])
            reach = np.minimum(
                np.nan_to_num(np.abs(local.speeds(carriers))).max(axis=(0, 2)) * duration / length, 1
            )
            sizes = sizes + (shares * reach) @ np.abs(outside) / 2
            pushed += shares @ np.nan_to_num(np.abs(local.flux(outside) - local.flux(inside))) / 2
            every_state.append(outside)
            places.append(np.full(len(outside), x[nearest]))
    for place, state in inflow_states(problem):
        sizes = np.maximum(sizes, state / 2)
        every_state.append(state[None])
        places.append(np.array([place]))
    met, local = np.concatenate(every_state), law.at(np.concatenate(places))
    speed = max(_fastest(problem, met, np.concatenate(places)), _SLOWEST * length / duration)
    flux, unbalanced = law.at(x).flux(states), np.ones(law.size)
    if law.has_source:
        speed, added = _driven(problem, x, states, speed)
        if not law.carries_state and problem.medium.in_time is None:
            # The sum of a jagged source along the domain needs every sample.
            unbalanced = _unbalanced_share(
                law, length, *(samples if len(x) < len(samples[0]) else (x, states, weights))
            )
        sizes = np.maximum(sizes, unbalanced * added)
    if law.carries_state or not sizes.any():
        return Scales(length, speed, np.where(sizes > 0, sizes, 1.0))
    spread = (unbalanced * (weights @ np.abs(flux - weights @ flux)) + pushed) / speed
    sizes = np.maximum(sizes, spread * min(1, 2 * speed * duration / length) / 2)
    return Scales(length, speed, _in_balance(local, tol, met, sizes))


def inflow_states(problem: Problem) -> Iterator[tuple[float, Array]]:
    """A place beside each node with an inflow, and about the state that carries the most of it there."""
    for node in (node for node in problem.all_nodes if "inflow" in node.form.places):
        cuts = np.unique([0, *(t for signal in node.signals for t in signal.changes), problem.t_end])
        times = np.union1d(np.linspace(0, problem.t_end, _FEW_INFLOWS), (cuts[1:] + cuts[:-1]) / 2)
        empty, own = np.zeros((len(node.ports), 1)), np.array([*node.states.values()])
        most = np.nanmax(node.formulas(empty, own, node.slots_at(times))["inflow"], initial=0)
        place = node.ports[-1].x + clearance(*problem.domain)
        fluxes = np.nan_to_num(problem.law.at(place).flux(_LADDER[:, None])[:, 0])
        if most > 0 and (enough := (fluxes[:-1] >= most) | (fluxes[1:] < fluxes[:-1])).any():
            yield place, _LADDER[[enough.argmax()]]


def scales_round_centre(problem: Problem, tol: float, x: Array, states: Array) -> Scales | None:
    """Scales for the volume in which samples, ordered by x, differ from the outermost; None if none does."""
    centre, law = problem.medium.centre, problem.law.at(x)
    if centre is None or law.carries_state or problem.boundaries[centre.way > 0].kind not in _PASSIVE:
        return None
    edges = centre.distance(np.array([problem.domain[0], *(x[1:] + x[:-1]) / 2, problem.domain[1]]))

    def volumes(radius: float) -> Array:
        parts = np.abs(np.diff(np.minimum(edges, radius) ** (centre.power + 1)))
        return np.asarray(parts / parts.sum())

    differences = volumes(np.inf)[:, None] * np.abs(states - states[:: centre.way][-1])
    inside = differences[:: centre.way].cumsum(axis=0)
    if not inside.any():
        return None
    reach = float(edges[:: centre.way][1 + np.argmax((inside >= _NEARLY_ALL * inside[-1]).all(axis=1))])
    shares, flux = volumes(_BEYOND * reach), law.flux(states)
    speeds = np.nan_to_num(np.abs(law.speeds(states)))[shares > 0]
    speed = max(float(speeds.max()), _SLOWEST * reach / problem.t_end)
    sizes = np.maximum(shares @ np.abs(states), shares @ np.abs(flux - shares @ flux) / speed / 2)
    return Scales(reach, speed, _in_balance(law, tol, states, sizes, shares))


def _in_balance(law: Law, tol: float, states: Array, sizes: Array, shares: Array | float = 1.0) -> Array:
    """The `sizes`, lowered to near the ratios that balance the Jacobian at these `states`."""
    # Fast but nearly empty regions should not set the ratios.
    content = shares * (np.abs(states[:, 0]) + _EMPTY * np.abs(states[:, 0]).mean()) + np.finfo(float).tiny
    natural = _balanced(
        np.average(np.nan_to_num(np.abs(law.jacobian(states))), axis=0, weights=content), sizes
    )
    # A source may stir up a variable that nothing else foretells.
    least = np.clip(_FINEST_ERROR / tol, _LEAST_SHARE[law.forced], _MOST_FLOOR)
    shares = np.maximum(sizes / natural, least)
    # A tracer's errors reach no other variable.
    slopes = np.nan_to_num(law.jacobian(states + _STIRRED * natural), nan=1) * (1 - np.eye(law.size))
    feeds = slopes.any(axis=(0, 1))
    return np.asarray(natural * np.minimum(shares, np.where(feeds, _MOST_IMBALANCE * shares.min(), np.inf)))


def _rained_on(problem: Problem, x: Array, states: Array) -> Array:
    """The states, or where that is more, the rain that falls until waves have crossed the domain."""
    law, (times, spans) = problem.law, _nodes(problem.law, T, problem.medium.in_time, 0, problem.t_end)
    rates = rainfall(law, x, times[:, None])
    totals = rates[..., 0].sum(axis=1)
    if not totals.any():
        return states
    peak, age = totals.argmax(), float(spans @ totals / totals.max())
    while True:
        wet = film(law, age * rates[peak], x, times[peak], age)
        if not age * _fastest(problem, wet, x) > problem.domain[1] - problem.domain[0]:
            return np.where(wet[:, :1] > states[:, :1], wet, states)
        age /= _FASTER


def _unbalanced_share(law: Law, length: float, x: Array, states: Array, weights: Array) -> Array:
    """How much of each flux's spread sets off waves, and is not held by the source, as pressure by a bed."""
    flux, source = law.at(x).flux(states), length * law.source(states, x, 0.0)
    given = weights[:, None] * np.nan_to_num(source, posinf=0, neginf=0)
    whole, free = (
        weights @ np.abs(part - weights @ part) for part in (flux, flux - given.cumsum(axis=0) + given / 2)
    )
    return np.divide(free, whole, out=np.ones(len(free)), where=(_AT_REST * whole < free) & (free < whole))


def _with_values(law: Law, names: Sequence[str], values: Array, inside: Array, inward: int) -> Array:
    """The state inside with each row of the named values put in, as a first idea of what they lead to."""
    if law.can_dry and law.size == 2 and not inside.any() and law.variables[0] not in names:
        distinct, rows = np.unique(values, axis=0, return_inverse=True)
        if len(distinct) > _MOST_INFLOWS:
            step = (len(distinct) - 1) / _FEW_INFLOWS
            distinct = distinct[np.rint(step * np.arange(_FEW_INFLOWS + 1)).astype(int)]
            rows = np.ceil(rows / step).astype(int).clip(max=_FEW_INFLOWS)
        return np.array([sonic_inflow(law, names, row, inward) for row in distinct])[rows.ravel()]
    states = np.tile(inside, (len(values), 1))
    for name, column in zip(names, values.T, strict=True):
        if name in law.variables:
            states[:, law.variables.index(name)] = column
        else:
            primitive = law.to_primitive(states)
            primitive[:, law.primitives.index(name)] = column
            states = law.to_conserved(primitive)
    if law.can_dry and law.size == 2 and inside.any() and law.variables[0] not in names:
        # However much is drawn, the outflow is critical at most.
        most = max(-inward * float(law.speeds(inside)[(1 - inward) // 2]), 0) * _FASTER
        states[inward * law.velocity(states) < -most, 1] = -inward * most * inside[0]
    return states


def _fastest(problem: Problem, states: Array, x: Array) -> float:
    law, times = problem.law, np.linspace(0, problem.t_end, 9 if problem.law.varies else 1)[:, None, None]
    if law.composite_waves:  # Between its data, a non-convex flux can be much steeper than at them.
        states, x = np.linspace(states.min(axis=0), states.max(axis=0), 65), x[:: len(x) // 64 + 1, None]
    speeds = np.nan_to_num(np.abs(law.at(x, times).speeds(states)))
    if law.has_branches:  # At the edge of its range, the flux may have an infinite slope.
        return float(min(speeds.max(), _FASTER * speeds[..., 1:-1, :].max()))
    return float(speeds.max())


def _driven(problem: Problem, x: Array, states: Array, speed: float) -> tuple[float, Array]:
    """The speed that the source leads to, and the mean size of what it adds to each variable."""
    law, medium, length = problem.law, problem.medium, problem.domain[1] - problem.domain[0]
    (places, widths), (times, spans) = (
        _nodes(law, X, medium.in_space, *problem.domain),
        _nodes(law, T, medium.in_time, 0, problem.t_end),
    )
    states = states[np.searchsorted(x, places).clip(max=len(x) - 1)]
    source = np.nan_to_num(law.source(states, places, times[:, None]), posinf=0, neginf=0)
    by_time, by_place = np.einsum("txm,t->xm", source, spans), np.einsum("txm,x->tm", np.abs(source), widths)

    def reached(speed: float) -> float:
        # A wave gathers no more than the source gives at one place, or along its way.
        gains = np.clip(by_time, -by_place.max(axis=0) / speed, by_place.max(axis=0) / speed)
        return _fastest(problem, np.vstack([states, states + gains]), np.tile(places, 2))

    while law.carries_state and not states.any() and reached(speed) > _FASTER * speed:
        speed *= _FASTER
    added = np.minimum(spans @ by_place, by_place.max(axis=0) * length / speed) / length
    return speed, added / 4


def _nodes(
    law: Law, axis: sympy.Symbol, panels: Panels | None, start: float, end: float
) -> tuple[Array, Array]:
    """Points that see every feature of the medium, and the length that each stands for."""
    edges = np.linspace(start, end, 9) if panels is None else panels.edges
    nodes, shares = gauss_nodes(int(np.clip(_MOST_SAMPLES // len(edges), 2, 24)))
    points = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    lengths = np.outer(np.diff(edges), shares).ravel()
    if len(points) <= 2 * _MOST_SAMPLES:
        return points, lengths
    rows, lengths = thinned(table_values(law.expressions, axis, points), lengths, _MOST_SAMPLES)
    return points[rows], lengths


def _balanced(magnitudes: Array, sizes: Array) -> Array:
    """The Perron vector of |f'|, which changes with the units as a state does, scaled to cover `sizes`."""
    values, vectors = np.linalg.eig(magnitudes)
    direction = np.abs(vectors[:, np.argmax(values.real)])
    coupled = np.linalg.matrix_power((magnitudes > 0) + np.eye(len(sizes)), len(sizes)).all()
    if not coupled or not direction.all():
        # As in a gas at rest, whose momentum has a natural size however little of it there is.
        sizes = np.maximum(sizes, magnitudes @ sizes / (values.real.max() or np.inf))
        return np.where(sizes > 0, sizes, sizes.max())
    return np.asarray(direction * np.max(sizes / direction))


def _sample(segments: Sequence[Segment]) -> tuple[Array, Array, Array]:
    """Midpoint samples of piecewise data: places, states, and weights that sum to one."""
    parts = [(s.values, *ends) for s in segments for ends in pairwise([s.start, *s.marks, s.end])]
    starts, ends = np.array([part[1:] for part in parts]).T
    count = max(2048 // len(parts), int(np.clip(_MOST_STATES // len(parts), 2, 16)))
    places = (starts[:, None] + (np.arange(count) + 0.5) / count * (ends - starts)[:, None]).ravel()
    states = evaluate([part[0] for part in parts], np.full(len(parts), count), places)
    weights = np.repeat(ends - starts, count)
    return places, states, weights / weights.sum()


def _thinned(places: Array, states: Array, weights: Array) -> tuple[Array, Array, Array]:
    if len(places) <= _MOST_STATES:
        return places, states, weights
    rows, weights = thinned(states, weights, _MOST_STATES)
    return places[rows], states[rows], weights
