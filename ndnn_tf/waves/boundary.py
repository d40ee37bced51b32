"""What a boundary sends into the domain. `side` is 0 for the left boundary and 1 for the right."""

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.jumps import Wave, sample_waves, solve_riemann
from ndnn_tf.waves.setting import Setting

INWARD = (1, -1)
_SAME = 1e-14  # States that differ by round-off share one Riemann problem.
_LINEAR = 1e-7  # Between closer states, the linear condition is exact to round-off.


def outside_states(setting: Setting, side: int, since: float, times: Array, inside: Array) -> Array:
    """The state beyond the boundary at `times`, for a stage that began at `since`."""
    boundary = setting.problem.boundaries[side]
    if boundary.kind == "wall":
        return np.asarray(setting.law.mirror * inside)
    segment = next((s for s in boundary.segments if since < s.end), boundary.segments[-1])
    return segment.values(np.minimum(times, segment.end))


def facing_dry_land(setting: Setting, side: int, since: float, inside: Array) -> bool:
    """Whether the state beyond the boundary is dry, so that it sends nothing in."""
    if not setting.law.can_dry:
        return False
    return not outside_states(setting, side, since, np.array([since]), inside[None]).any()


def entering_families(setting: Setting, side: int, inside: Array) -> Array:
    """Which families take their data from the boundary during a stage that starts in state `inside`."""
    inward = INWARD[side] * setting.law.speeds(inside)
    entering = inward > setting.slowest / 2
    if setting.law.size > 2:
        # A contact at rest beside the boundary enters as soon as the flow turns, with no front.
        entering[1:-1] |= np.abs(inward[1:-1]) <= setting.slowest / 2
    return entering


def boundary_waves(setting: Setting, side: int, outside: Array, inside: Array) -> list[Wave]:
    return solve_riemann(setting.law, *((outside, inside) if side == 0 else (inside, outside)))


def inward_speed(wave: Wave, side: int) -> float:
    return wave.right_speed if side == 0 else -wave.left_speed


def imposed_condition(
    setting: Setting, side: int, entering: Array, outside: Array, inside: Array
) -> tuple[Array, Array]:
    """Matrices L and states U*, so that L (U - U*) is the scaled flux that wrongly crosses the boundary.

    U* is what the Riemann problem between the two sides leaves at the boundary, and L picks out
    the families that enter.
    """
    law, scales = setting.law, setting.scales
    if setting.problem.boundaries[side].kind == "wall":
        assert law.mirror is not None
        return np.tile(np.diag((1 - law.mirror) / 2), (len(inside), 1, 1)), 0 * inside
    if law.carries_state:
        return np.ones((len(inside), 1, 1)), outside
    targets = outside.copy()
    for row, (beyond, within) in enumerate(zip(outside, inside, strict=True)):
        if row and scales.size(np.abs(beyond - outside[row - 1]) + np.abs(within - inside[row - 1])) < _SAME:
            targets[row] = targets[row - 1]
        elif scales.size(beyond - within) > _LINEAR:
            waves = boundary_waves(setting, side, beyond, within)
            targets[row] = sample_waves(law, waves, within if side else beyond, 0.0, INWARD[side])
    speeds, left, right = law.eigensystem(targets)
    weights = entering * np.maximum(INWARD[side] * speeds, 0) / scales.speed
    matrices = (right * weights[:, None, :]) @ left
    return matrices * scales.state / scales.state[:, None], targets


def boundary_changes(setting: Setting, side: int) -> list[float]:
    """The times at which the boundary's data jump or kink."""
    return [segment.start for segment in setting.problem.boundaries[side].segments[1:]]
