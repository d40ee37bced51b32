"""What a boundary sends into the domain. `side` is 0 for the left boundary and 1 for the right."""

import numpy as np

from ndnn_tf.errors import IllPosed, ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.end_faults import SIDES, too_few, unstoppable
from ndnn_tf.problem.inflow import quantities
from ndnn_tf.problem.problem import Problem
from ndnn_tf.riemann.boundary import (
    sensitivity,
    state_meeting,
    states_behind_wall,
    steered_families,
)
from ndnn_tf.riemann.jumps import Wave, sample_waves, solve_riemann
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves.branching import on_plateau
from ndnn_tf.waves.setting import Setting

INWARD = (1, -1)
_SAME = 1e-14  # States that differ by round-off share one Riemann problem.
_DRY_SAMPLES = 9  # Data that are dry for a while have a segment of their own, so a few samples tell.
_PLAIN_EFFECT = 0.01  # A wave changes a value by less than this near its peak, as a sonic discharge.
_MOST_LEEWAY = 300  # In slowest speeds: the noise in a flood that has only just begun to enter.


def at_end(setting: Setting, side: int, t: Array | float) -> Setting:
    return setting.at(setting.problem.domain[side], t, INWARD[side])


def mirrors(setting: Setting, side: int) -> bool:
    """Whether the state beyond the boundary is the mirror image of that inside."""
    return setting.problem.boundaries[side].kind == "wall" and setting.law.mirror is not None


def boundary_values(problem: Problem, side: int, since: float, times: Array) -> Array:
    """The boundary's own data at `times`, for a stage that began at `since`."""
    segment = problem.boundaries[side].segment_at(since)
    if segment.end <= since < problem.t_end:
        raise IllPosed(
            f"At t = {segment.end:.6g} the source drives the state outside the open {SIDES[side]} end out "
            "of the law's range, or to infinity. End the run before then, or give values at that end."
        )
    return segment.values(np.minimum(times, segment.end))


def outside_states(setting: Setting, side: int, since: float, times: Array, inside: Array) -> Array:
    """The state beyond the boundary at `times`, for a stage that began at `since`."""
    boundary, units = setting.problem.boundaries[side], setting.scales.state
    if mirrors(setting, side):
        return np.asarray(setting.law.mirror * inside)
    if boundary.kind == "wall":
        return states_behind_wall(at_end(setting, side, since).law, inside, INWARD[side], units[0])
    values = boundary_values(setting.problem, side, since, times)
    if boundary.kind != "partial":
        return values
    rows = zip(times, values, inside, strict=True)
    return np.array(
        [
            state_meeting(at_end(setting, side, t).law, boundary.names, given, state, INWARD[side], units)
            for t, given, state in rows
        ]
    )


def facing_dry_land(setting: Setting, side: int, since: float, inside: Array) -> bool:
    """Whether the state beyond the boundary is dry, so that it sends nothing in."""
    boundary = setting.problem.boundaries[side]
    if not setting.law.can_dry or boundary.kind == "partial":
        return False
    # An inflow may rise from nothing, so all the data up to their next break count.
    return not (boundary.segment_at(since).sample(_DRY_SAMPLES)[1] if boundary.segments else inside).any()


def entering_families(setting: Setting, side: int, t: float, inside: Array) -> Array:
    """Which families take their data from the boundary during a stage that starts at `t` in state `inside`.

    The setting's law is the one at that end.
    """
    if on_plateau(setting, setting.problem.domain[side], t, INWARD[side], inside):
        return np.zeros(1, dtype=bool)
    inward = INWARD[side] * setting.law.speeds(inside)
    entering = inward > setting.thresholds.slowest / 2
    if setting.law.size > 2 and setting.problem.boundaries[side].kind != "partial":
        # A contact at rest beside the boundary enters as soon as the flow turns, with no front.
        entering[1:-1] |= np.abs(inward[1:-1]) <= setting.thresholds.slowest / 2
    return entering & ~unsteered(setting, side)


def unsteered(setting: Setting, side: int) -> Array:
    """Which families an end with only some values cannot set, so that they must not enter."""
    names, law = setting.problem.boundaries[side].names, setting.law
    steered = steered_families(law, len(names) or law.size, INWARD[side])
    return np.array([family not in steered for family in range(law.size)])


@np.errstate(invalid="ignore")
def draws_out(setting: Setting, side: int, times: Array, values: Array, inside: Array) -> Array:
    """Whether the end's one value plainly asks for a fan from each state `inside`, which hastens it out.

    That sends nothing into a sonic or faster outflow, and is far cheaper to tell than the waves themselves.
    """
    law, units, way = at_end(setting, side, times).law, setting.scales.state, INWARD[side]
    names = setting.problem.boundaries[side].names
    if not law.breeds_waves or not inside.any(axis=1).all():
        return np.zeros(len(inside), dtype=bool)
    _, vectors, slopes = sensitivity(law, names, inside, way, units)
    effects = (slopes @ vectors)[:, 0, 0] / np.abs(slopes * units).sum(axis=-1)[..., 0]
    turning = (gradient(law.speeds, inside, units) @ vectors)[:, steered_families(law, 1, way)[0], 0]
    misses = (values - quantities(law, names, inside))[:, 0]
    return np.asarray((np.abs(effects) > _PLAIN_EFFECT) & (way * turning * effects * misses < 0))


def leeway(setting: Setting, side: int, t: Array | float) -> Array:
    """In slowest speeds, how fast an `unsteered` family may seem to enter.

    A flood enters dry land at the critical speed, and is at first too small for its states to be sharp. A
    slow wave costs the square of its speed for each unit of time, so the leeway shrinks with the root of t.
    """
    if not setting.law.can_dry or setting.problem.segments[-side].sample(_DRY_SAMPLES)[1].any():
        return np.ones(np.shape(t))
    return np.asarray(np.clip(setting.scales.travel(t), _MOST_LEEWAY**-2, 1) ** -0.5)


def boundary_waves(law: Law, side: int, outside: Array, inside: Array) -> list[Wave]:
    return solve_riemann(law, *((outside, inside) if side == 0 else (inside, outside)))


def require_met(setting: Setting, side: int, t: float, trace: Array) -> None:
    """Raise ProblemError if the boundary's data cannot govern a flow that leaves this state at the end."""
    boundary, law = setting.problem.boundaries[side], setting.law
    if boundary.kind == "partial":
        slowest = setting.thresholds.slowest * leeway(setting, side, t)
        needed = int(np.sum(INWARD[side] * law.speeds(trace) > slowest))
        if needed > len(boundary.names):
            # Water enters dry land at the critical speed, which noise may exceed. Cells can tell.
            floods = law.can_dry and not setting.problem.segments[-side].sample(_DRY_SAMPLES)[1].any()
            fault = too_few(law, side, trace, boundary.names, needed)
            raise (ProblemError if floods else IllPosed)(f"At t = {t:.6g}, {fault}")
    elif leaks(setting, side, trace):
        raise IllPosed(f"At t = {t:.6g}, {unstoppable(law, side, trace)}")


def leaks(setting: Setting, side: int, trace: Array) -> bool:
    """Whether the boundary is a scalar law's wall, and this state there has a flux."""
    if setting.problem.boundaries[side].kind != "wall" or mirrors(setting, side):
        return False
    return not setting.scales.size(setting.law.flux(trace)) <= setting.tol * setting.scales.speed


def imposed_condition(
    setting: Setting, side: int, entering: Array, since: float, times: Array, inside: Array
) -> tuple[Array, Array]:
    """Matrices L and states U*, so that L (U - U*) is the scaled flux that wrongly crosses the boundary.

    U* is what the Riemann problem between the two sides leaves at the boundary, and L picks out
    the families that enter.
    """
    law, scales, names = (
        at_end(setting, side, times).law,
        setting.scales,
        setting.problem.boundaries[side].names,
    )
    if mirrors(setting, side):
        assert law.mirror is not None
        return np.tile(np.diag((1 - law.mirror) / 2), (len(inside), 1, 1)), 0 * inside
    if names and entering.sum() == len(names):
        # Every value holds at the end itself, so Newton's step towards them serves for U*.
        speeds, vectors, slopes = sensitivity(law, names, inside, INWARD[side], scales.state)
        undo = np.linalg.pinv(slopes @ vectors)
        miss = boundary_values(setting.problem, side, since, times) - quantities(law, names, inside)
        targets = inside + (vectors @ undo @ miss[:, :, None])[:, :, 0]
        matrices = (vectors * np.abs(speeds)[:, None] / scales.speed) @ undo @ slopes
        return matrices * scales.state / scales.state[:, None], targets
    outside = outside_states(setting, side, since, times, inside)
    if law.carries_state:
        weights = np.ones((len(inside), 1))
        if (
            law.functions.singular_parts
        ):  # A state near a singular edge, where no network is sharp, hardly moves.
            weights = np.clip(
                np.abs(law.speeds(outside)) / scales.speed, setting.thresholds.slowest / scales.speed, 1
            )
        return weights[..., None], outside
    targets = outside.copy()
    for row, (beyond, within) in enumerate(zip(outside, inside, strict=True)):
        if (
            row
            and not law.varies
            and scales.size(np.abs(beyond - outside[row - 1]) + np.abs(within - inside[row - 1])) < _SAME
        ):
            targets[row] = targets[row - 1]
        elif (
            scales.size(beyond - within) ** 2 > setting.thresholds.unseen_error
        ):  # What the linear condition misses.
            local = at_end(setting, side, times[row])
            waves = boundary_waves(local.law, side, beyond, within)
            targets[row] = sample_waves(local.law, waves, within if side else beyond, 0.0, INWARD[side])
    speeds, left, right = law.eigensystem(targets)
    weights = entering * np.maximum(INWARD[side] * speeds, 0) / scales.speed
    matrices = (right * weights[:, None, :]) @ left
    return matrices * scales.state / scales.state[:, None], targets


def boundary_changes(problem: Problem, side: int) -> list[float]:
    """The times at which the boundary's data jump, kink or end."""
    ends = [segment.end for segment in problem.boundaries[side].segments]
    return [end for end in ends if end < problem.t_end]
