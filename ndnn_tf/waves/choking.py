"""Whether the flow through a gate stays sonic, and when it ceases to."""

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import BOTH_WAYS, INTERFACE, Front
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves import boundary
from ndnn_tf.waves.corner_waves import held_at_corner
from ndnn_tf.waves.gates import SONIC, Outflow, gain, resting_family
from ndnn_tf.waves.setting import Setting

_TAU = np.linspace(0, 1, 49)
_DATA_SAMPLES = 33  # An inflow that these miss is still found, as a wave that leaves a choked gate.
_NEAR = 0.1  # Of a subdomain: enough for a slope to stand out from its noise.


def choking(
    setting: Setting, gate: Front, t: float, sides: list[Outflow], inside: Subdomain | None = None
) -> tuple[int, int]:
    """The family that stays sonic at the gate, or -1, and the `Front.emits` of what it sheds.

    It stays so if on no side do its characteristics move, or speed up, towards the gate, but into a jump.
    At a system's boundary, the waves that come from `inside` have a part in that.
    """
    if not (setting.law.forced or gate.kind == INTERFACE or inside):
        return -1, 0
    traces = [side.trace for side in sides]
    if setting.law.can_dry and gate.pinned and not all(trace.any() for trace in traces):
        return -1, 0
    if at_corner := held_at_corner(setting, gate, t, {side.direction: side.trace for side in sides}):
        return at_corner
    speeds = np.array(
        [side.direction * side.setting.law.speeds(u) for side, u in zip(sides, traces, strict=True)]
    )
    sonic = np.abs(speeds) <= SONIC * setting.thresholds.slowest
    clear = (sonic | (speeds > 0)).all(axis=0)
    if gate.pinned:
        clear |= np.arange(len(clear)) == resting_family(setting, gate, t, *traces)
    for family in np.flatnonzero(sonic.any(axis=0) & clear).tolist():
        gains = np.array([gain(side.setting, gate, t, side.direction, side.trace, family) for side in sides])
        if inside:
            gains += _gain_from_waves(sides[0].setting, gate, t, sides[0].direction, inside, family)
        gains = np.where(sonic[:, family], gains, 0)
        least = SONIC * setting.thresholds.slowest
        held = (~sonic[:, family]).any() or (
            gains.max() > least and (len(sides) == 2 or _pulled(sides[0], family) or _starved(sides[0], t))
        )
        if gains.min() >= -least and held and np.isfinite(gains).all():
            ways = [side.direction for side, own in zip(sides, gains, strict=True) if own > least]
            return family, BOTH_WAYS if len(ways) == 2 else sum(ways)
    return -1, 0


def _pulled(side: Outflow, family: int) -> bool:
    """Whether the state beyond a boundary, or a fan on the way to it, flows away and so feeds nothing."""
    fans = [wave for wave in side.waves if wave.family == family and wave.kind == "fan"]
    speeds = [side.setting.law.speeds(side.behind)[family]]
    speeds += [speed for fan in fans for speed in (fan.left_speed, fan.right_speed)]
    return any(side.direction * speed < -SONIC * side.setting.thresholds.slowest for speed in speeds)


def _starved(side: Outflow, t: float) -> bool:
    """Whether the state beyond a scalar law's boundary stays at rest, and so feeds nothing."""
    setting, end = side.setting, int(side.direction < 0)
    if setting.law.size > 1:
        return False
    until = min(
        (change for change in boundary.boundary_changes(setting.problem, end) if change > t), default=None
    )
    times = np.linspace(t, until or setting.problem.t_end, _DATA_SAMPLES)
    outside = boundary.outside_states(setting, end, t, times, np.tile(side.trace, (len(times), 1)))
    speeds = side.direction * boundary.at_end(setting, end, times).law.speeds(outside)
    return bool((speeds <= SONIC * setting.thresholds.slowest).all())


@np.errstate(invalid="ignore")
def _gain_from_waves(
    setting: Setting, gate: Front, t: float, way: int, inside: Subdomain, family: int
) -> float:
    """What the other families add to `gain`, as they reach a boundary from `inside`."""
    if inside.opens or inside.dry or inside.profile.width < setting.thresholds.narrowest:
        return 0.0
    x, states = (part[::way] for part in inside.profile.samples)
    count = 1 + max(int(np.argmax(np.abs(x - x[0]) > _NEAR * inside.profile.width)), 1)
    speeds, waves, pushes = _by_family(setting, gate, t, way, states[:count], family)
    change = np.delete(pushes * np.diff(x[:count])[:, None] - speeds * waves, family, axis=1).sum()
    felt = abs(change) > setting.thresholds.weakest_wave * setting.scales.speed**2
    return float(way * change / (x[count - 1] - x[0]) * setting.problem.t_end) if felt else 0.0


@np.errstate(invalid="ignore")
def release(setting: Setting, stage: Stage, j: int) -> float | None:
    """The τ at which waves from inside push the flow through a system's choked boundary past sonic."""
    gate, side = stage.fronts[j], int(j > 0)
    if gate.pinned or gate.chokes < 0 or not setting.law.breeds_waves:
        return None
    way, times = boundary.INWARD[side], setting.places.times(stage.clock, _TAU)
    states, t = stage.trace(j - side, side, _TAU), (times[1:] + times[:-1]) / 2
    _, waves, pushes = _by_family(setting.at(gate.x, t, way), gate, t, way, states, gate.chokes)
    # To keep its speed at zero, the choked family must undo what the forcing and the others do to it.
    gained = np.cumsum([0, *(way * (pushes * np.diff(times)[:, None] - waves)[:, gate.chokes])])
    lost, most = np.maximum.accumulate(gained) - gained, SONIC * setting.thresholds.slowest
    if not len(past := np.flatnonzero(lost > most)):
        return None
    step = slice(past[0] - 1, past[0] + 1)
    return float(np.interp(most, lost[step], _TAU[step]))


def _by_family(
    setting: Setting, gate: Front, t: Array | float, way: int, states: Array, family: int
) -> tuple[Array, Array, Array]:
    """For each step between `states`, and each family: its speed, and how much it changes that of `family`.

    It does so by its wave in the step, and at some rate by its part of the forcing at the gate.
    """
    law, steps = setting.law, np.diff(states, axis=0)
    middle = states[:-1] + steps / 2
    speeds, left, right = law.eigensystem(middle)
    turning = (gradient(law.speeds, middle, setting.scales.state)[:, None, family] @ right)[:, 0]
    forcing = law.forcing(middle, *setting.places.at(gate.x, t, way)) if law.forced else 0 * steps
    waves, pushes = (turning * (left @ change[:, :, None])[:, :, 0] for change in (steps, forcing))
    return speeds, waves, pushes
