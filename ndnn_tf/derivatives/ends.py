"""The linearized condition at an end of the domain."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ndnn_tf.derivatives.background import Background, Points, flux
from ndnn_tf.derivatives.variation import Variation, from_within, inward, values_at
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.inflow import quantities
from ndnn_tf.problem.problem import Problem
from ndnn_tf.riemann.jumps import solve_riemann
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves import boundary

_SAME = 1e-13  # States that differ by round-off share one Riemann problem.


def end_condition(background: Background, side: int, edge: Points) -> tuple[Array, Array] | None:
    """Matrices and constants such that matrices @ ψ_x + constants vanish at each σ, if anything enters."""
    setting, stage, scales = background.setting, background.stage, background.scales
    end, inside = setting.problem.boundaries[side], edge.value(lambda law, states, x, t: states)[:, 0]
    times, first = background.times(edge.sigma), inside[0]
    if len(background.branches[edge.subdomain]) > 1:
        return None  # A plateau takes no data.
    if (setting.law.can_dry and not inside.any()) or boundary.facing_dry_land(
        setting, side, stage.start, first
    ):
        return None
    nothing = np.zeros((len(inside), background.size, len(background.variations)))
    if boundary.mirrors(setting, side):
        assert setting.law.mirror is not None
        return np.tile(np.diag((1 - setting.law.mirror) / 2), (len(inside), 1, 1)), nothing
    middle = len(times) // 2
    local = boundary.at_end(setting, side, times[middle])
    entering = boundary.entering_families(local, side, times[middle], inside[middle])
    entering &= np.arange(background.size) != stage.fronts[-side].chokes
    if not entering.any():
        return None
    if end.kind == "wall":
        return edge.jacobian[:, 0], edge.by_parameters(flux)[:, 0] / background.flux_unit[:, None]
    data = np.stack([_data_change(background, side, times, v) for v in background.variations], axis=-1)
    if end.names and entering.sum() == len(end.names):

        def named(law: Law, states: Array, x: Array, t: Array) -> Array:
            return quantities(law, end.names, states)

        matrices = edge.by_state(named)[:, 0]
        sizes = np.abs(matrices).sum(axis=2, keepdims=True)
        return matrices / sizes, (edge.by_parameters(named)[:, 0] - data) / sizes
    law = boundary.at_end(setting, side, times).law
    outside = boundary.outside_states(setting, side, stage.start, times, inside)
    picks = law.eigensystem(inside)[1][:, entering] * scales.state
    picks /= np.abs(picks).max(axis=2, keepdims=True)
    # A weak wave between the two sides bends this condition only by its own size.
    if not end.names and (entering.all() or scales.size(outside - inside) < setting.thresholds.state_noise):
        return picks, -picks @ (data / scales.state[:, None])
    return _across_waves(background, side, edge, picks, entering)


def _data_change(background: Background, side: int, times: Array, variation: Variation) -> Array:
    segment = background.setting.problem.boundaries[side].segment_at(background.stage.start)

    def slope(t: Array) -> Array:
        return variation.of(lambda problem: values_at(problem.boundaries[side].segments, t))

    return from_within(slope, [times], [inward(times, segment.start, segment.end, variation.reach[1])])


def _across_waves(
    background: Background, side: int, edge: Points, picks: Array, entering: Array
) -> tuple[Array, Array]:
    """Where waves that leave join the state inside to another outside, those that enter must have no size."""
    setting, units = background.setting, background.scales.state
    end, inside = setting.problem.boundaries[side], edge.state[:, 0] * units
    if end.names:
        raise NotImplementedError(f"more values are given at the {boundary.SIDES[side]} end than waves enter")
    times, x = (
        background.times(edge.sigma),
        setting.places.at(setting.problem.domain[side], 0, boundary.INWARD[side])[0],
    )
    segment = end.segment_at(background.stage.start)

    def entered(problem: Problem, t: Array, states: Array) -> Array:
        outside = values_at(problem.boundaries[side].segments, t)
        found = np.zeros_like(states)
        for row, (beyond, within) in enumerate(zip(outside, states, strict=True)):
            moved = np.abs(beyond - outside[row - 1]) + np.abs(within - states[row - 1])
            if row and not problem.law.varies and background.scales.size(moved) < _SAME:
                found[row] = found[row - 1]
                continue
            waves = solve_riemann(
                problem.law.at(x, t[row]), *((within, beyond) if side else (beyond, within))
            )
            found[row] = sum(wave.right - wave.left for wave in waves if entering[wave.family])
        return (picks @ (found / units)[:, :, None])[:, :, 0]

    def by_parameter(variation: Variation) -> Array:
        slope: Callable[[Array], Array] = lambda t: variation.of(lambda problem: entered(problem, t, inside))  # noqa: E731
        return from_within(slope, [times], [inward(times, segment.start, segment.end, variation.reach[1])])

    matrices = gradient(partial(entered, setting.problem, times), inside, units) * units
    return matrices, np.stack([by_parameter(variation) for variation in background.variations], axis=-1)
