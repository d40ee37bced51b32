"""The potential with which a stage begins."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.derivatives.background import Background, Quantity, flux, source
from ndnn_tf.derivatives.equations import START_NODES, Start
from ndnn_tf.derivatives.junctions import Junction, time_shift
from ndnn_tf.derivatives.potentials import Potentials
from ndnn_tf.derivatives.series import ENDS, integration, polynomials, to_series
from ndnn_tf.derivatives.variation import Variation, from_within, initial_breaks, inward, values_at
from ndnn_tf.geometry.fronts import INTERFACE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

_XI = np.concatenate([[0], START_NODES, [1]])
_WITH_ENDS = polynomials(_XI, len(START_NODES)) @ to_series(len(START_NODES))
_NODES, _SHARES = gauss_nodes(8)
_NEAR = 10  # In narrowest widths: as far as the solver moves a strong front to put it on another.


def start_of(background: Background, past: Potentials | None, junctions: Sequence[Junction]) -> Start:
    """What has a width carries on. What opens from a junction is the waves there, moved with it.

    Only differences of the potential matter, so where it steps, all that lies to the right is offset.
    """
    count, delay = background.count, None if past is None else time_shift(background)
    relinked = past is None or (delay is not None and bool(delay.any()))
    turn = np.zeros((background.size, len(background.variations))) if past is None else past.gain(ENDS[1:])[0]
    values: dict[int, Array] = {}
    for i in range(count):
        if not background.subdomains[i].opens:
            values[i] = _initial(background, i) if past is None else _carried_on(background, past, i)
            if past is not None and relinked:
                values[i] += _delayed(background, past.background, i)[..., None] * delay
    first = min(values)
    if background.periodic:
        values[first + count] = values[first] + turn
    offset = np.zeros_like(turn)
    for junction in junctions:
        offset = _open(background, junction, values, offset, relinked)
    if background.periodic:
        turn = values[first + count][0] - values[first][0]
    return Start(
        [
            (values[i] if i >= first or not background.periodic else values[i + count] - turn)[1:-1]
            for i in range(count)
        ],
        turn,
    )


def _open(
    background: Background, junction: Junction, values: dict[int, Array], offset: Array, relinked: bool
) -> Array:
    """Add the subdomains that open at the junction to `values`, and offset the one beyond."""
    count, before, after = background.count, junction.fronts.start - 1, junction.fronts.stop - 1
    fronts = {j: background.stage.fronts[j % count if background.periodic else j] for j in junction.fronts}
    gate = next((j for j, front in fronts.items() if front.gate), None)
    interface = gate is not None and fronts[gate].kind == INTERFACE
    if after in values:
        values[after] = values[after] + offset
    if len(fronts) == 1 and not (relinked or interface):
        return offset

    def moved(i: int, xi: Array) -> Array:
        points = background.points(i % count, xi, ENDS[:1])
        fluxes = points.value(flux)[0, :, :, None] / background.flux_unit[:, None]
        return fluxes * junction.dt - points.state[0, :, :, None] * junction.dx

    from_left = values[before][-1] - moved(before, ENDS[1:]) if before in values else None
    from_right = values[after][0] - moved(after, ENDS[:1]) if after in values else None
    step = np.zeros_like(offset)
    if from_left is not None and from_right is not None and (relinked or interface):
        step = from_left[0] - from_right[0]
        if interface and gate is not None:
            # The flux that the step takes up is no part of the potential.
            sides = [
                background.points(i % count, ENDS[[k]], ENDS[:1]).value(flux)
                for i, k in ((gate - 1, 1), (gate, 0))
            ]
            step = step - ((sides[1] - sides[0])[0, 0] / background.flux_unit)[:, None] * junction.dt
        values[after], from_right = values[after] + step, from_right + step
    for i in range(before + 1, after):
        values[i] = moved(i, _XI) + (from_right if gate is not None and i >= gate else from_left)
    return offset + step


def _initial(background: Background, i: int) -> Array:
    """The integral of the initial data's derivative from the subdomain's left edge."""
    scales, problem = background.scales, background.setting.problem
    x = background.subdomains[i].at(_XI, ENDS[:1])[0][0] * scales.length
    x = np.clip(x, background.stage.fronts[i].x, background.stage.fronts[i + 1].x)
    x = x + (background.setting.places.wrapped(x[len(x) // 2]) - x[len(x) // 2])
    ends = np.array([problem.domain[0], *initial_breaks(problem), problem.domain[1]])

    def integral(variation: Variation) -> Array:
        marks = [m for _, other in variation.stencil for s in other.segments for m in s.marks]
        cuts = np.unique([*x, *(m for m in (*marks, *ends) if x[0] < m < x[-1])])
        points = background.setting.places.wrapped(cuts[:-1, None] + np.diff(cuts)[:, None] * _NODES)
        above = np.searchsorted(ends, points).clip(1, len(ends) - 1)

        def slope(places: Array) -> Array:
            return variation.of(lambda other: values_at(other.segments, places))

        slopes = from_within(
            slope, [points], [inward(points, ends[above - 1], ends[above], variation.reach[0])]
        )
        sums = np.cumsum(np.diff(cuts)[:, None] * (_SHARES @ slopes), axis=0)
        return np.vstack([0 * sums[:1], sums])[np.searchsorted(cuts, x)]

    totals = np.stack([integral(variation) for variation in background.variations], axis=-1)
    return totals / (scales.length * scales.state[:, None])


def _carried_on(background: Background, past: Potentials, i: int) -> Array:
    old = past.background
    x, states = (part[0] for part in background.subdomains[i].at(START_NODES, ENDS[:1]))
    edges = np.maximum.accumulate(old.places[:, -1])
    turns = np.floor(x - edges[0]) if old.periodic else 0 * x
    x, margin = (
        np.clip(x - turns, edges[0], edges[-1]),
        _NEAR * old.setting.thresholds.narrowest / old.scales.length,
    )
    values = np.zeros((len(x), background.size, len(past.sizes)))
    nearest = np.full(len(x), np.inf)
    for k in np.flatnonzero((edges[:-1] <= x.max() + margin) & (edges[1:] >= x.min() - margin)).tolist():
        within = np.flatnonzero((edges[k] - margin <= x) & (x <= edges[k + 1] + margin))
        if len(within):
            xi, miss = old.subdomains[k].nearest(x[within], states[within])
            better = miss < nearest[within]
            values[within[better]], nearest[within[better]] = (
                past.at(k, xi, ENDS[1:])[0, better],
                miss[better],
            )
    return np.tensordot(_WITH_ENDS, values + turns[:, None, None] * past.gain(ENDS[1:]), 1)


def _delayed(background: Background, old: Background, i: int) -> Array:
    """What the potential gains for each unit of time by which a step in the medium comes later."""
    points, (before, after) = background.points(i, _XI, ENDS[:1]), (old.era[1], background.era[0])
    earlier = before - after - 2 * background.setting.places.hair[1]

    def step(quantity: Quantity) -> Array:
        return points.value(
            lambda law, states, x, t: quantity(law, states, x, t + earlier) - quantity(law, states, x, t)
        )[0]

    gains = (step(source) / background.source_unit * points.stretch[0, :, None])[1:-1]
    total = np.vstack([0 * gains[:1], integration(len(gains)) @ gains])
    return np.asarray(total - step(flux) / background.flux_unit)
