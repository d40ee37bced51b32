"""The Riemann problem at a front that stands still: a boundary, an interface, or a post of the medium."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.decomposition import BOTH_WAYS, INTERFACE, Front
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.inflow import quantities, sonic_inflow
from ndnn_tf.riemann.interface import Side, solve_interface
from ndnn_tf.riemann.jumps import Wave, sample_waves
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves import boundary
from ndnn_tf.waves.corner_waves import held_at_corner
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.singular_edges import stirred

DIRECTIONS = (-1, 1)
_SPEED_NOISE = 0.3  # Of tol: a slower shock would leave its post and come back, by noise alone.
_HELD_BACK = 0.1  # Of tol: what a shock that rests on a post may cost.
_DATA_SAMPLES = 33  # An inflow that these miss is still found, as a wave that leaves a choked gate.
SONIC = 3  # In slowest speeds: a flow is taken to turn a little past zero, and is still sonic there.


@dataclass(frozen=True, eq=False)
class Outflow:
    """The Riemann solution that holds on one side of a gate: its `waves`, and the `first` state."""

    setting: Setting
    direction: int
    waves: list[Wave]
    first: Array

    @property
    def trace(self) -> Array:
        """The state that the waves leave beside the gate."""
        return sample_waves(self.setting.law, self.waves, self.first, 0.0, self.direction)

    @property
    def behind(self) -> Array:
        """The state behind all the waves, on the far side of the gate."""
        return self.waves[-1].right if self.waves and self.direction < 0 else self.first

    def leaving_speed(self, wave: Wave) -> float:
        return wave.right_speed if self.direction > 0 else -wave.left_speed


def resting_speed(setting: Setting, gate: Front, size: float) -> float:
    """A shock of this scaled `size` stays on the gate if it is no faster.

    On a post, holding it back costs its speed times its size, for as long as the run lasts.
    """
    if not gate.pinned or gate.kind == INTERFACE or not setting.law.breeds_waves:
        return setting.slowest
    whole = _HELD_BACK * setting.tol * setting.scales.length / setting.problem.t_end
    noise = _SPEED_NOISE * min(setting.rigour, 1) * setting.tol * setting.scales.speed
    return min(setting.slowest, max(whole / max(size, setting.tol), noise))


def outflows(
    setting: Setting, gate: Front, since: float, t: float, left: Array | None, right: Array | None
) -> list[Outflow]:
    """One for each side that has a state, at time `t` of a stage that began at `since`."""
    if left is None or right is None:
        side, inside = (0, right) if left is None else (1, left)
        assert inside is not None
        local = boundary.at_end(setting, side, t)
        outside = boundary.outside_states(local, side, since, np.array([t]), inside[None])[0]
        outside = _no_faster_than_critical(local, gate, side, t, outside)
        waves = boundary.boundary_waves(local, side, outside, inside) if np.isfinite(outside).all() else []
        return [Outflow(local, boundary.INWARD[side], waves, outside if waves and not side else inside)]
    before, after = (setting.at(gate.x, t, direction) for direction in DIRECTIONS)
    if gate.kind != INTERFACE:
        left, right = stirred(setting, gate, t, left, right)
        waves = setting.riemann(after.law, left, right)
        return [Outflow(after, direction, waves, left) for direction in DIRECTIONS]
    sides = (
        Side(local.law, *setting.place(gate.x, t, way), state, way)
        for local, state, way in ((before, left, -1), (after, right, 1))
    )
    back, on = solve_interface(next(sides), next(sides), setting.scales.state, setting.scales.speed)
    return [Outflow(before, -1, back, left), Outflow(after, 1, on, on[0].left if on else right)]


def _no_faster_than_critical(setting: Setting, gate: Front, side: int, t: float, outside: Array) -> Array:
    """A young flood is too small for its states to be sharp. Friction that slows it keeps it critical."""
    names, way, law = setting.problem.boundaries[side].names, boundary.INWARD[side], setting.law
    young = (
        law.mirror is not None and law.size == 2 and len(names) == 1 and boundary.leeway(setting, side, t) > 1
    )
    if not (young and outside.any() and (way * law.speeds(outside)).min() > 0):
        return outside
    critical = sonic_inflow(law, names, quantities(law, names, outside), way)
    return critical if critical.any() and gain(setting, gate, t, way, critical, side) < 0 else outside


def resting_family(setting: Setting, gate: Front, t: float, left: Array, right: Array) -> int:
    """The family of a jump that rests on a step in the bed, or -1. Only the discharge carries across it."""
    if not (gate.kind == INTERFACE and setting.law.has_head and left.any() and right.any()):
        return -1
    family = int(left[1] + right[1] < 0)
    upstream, downstream = (
        -way * setting.at(gate.x, t, way).law.speeds(state)[family]
        for way, state in [(-1, left), (1, right)][:: 1 - 2 * family]
    )
    sonic = SONIC * setting.slowest
    fast = upstream > -sonic or (gate.chokes == family and -upstream < downstream)
    return family if fast and downstream > sonic else -1


def choking(setting: Setting, gate: Front, t: float, sides: list[Outflow]) -> tuple[int, int]:
    """The family that stays sonic at the gate, or -1, and the `Front.emits` of what it sheds.

    It stays so if on no side do its characteristics move, or speed up, towards the gate, but into a jump.
    """
    if not (setting.law.forced or gate.kind == INTERFACE):
        return -1, 0
    traces = [side.trace for side in sides]
    if setting.law.can_dry and gate.pinned and not all(trace.any() for trace in traces):
        return -1, 0
    if at_corner := held_at_corner(setting, gate, t, {side.direction: side.trace for side in sides}):
        return at_corner
    speeds = np.array(
        [side.direction * side.setting.law.speeds(u) for side, u in zip(sides, traces, strict=True)]
    )
    sonic = np.abs(speeds) <= SONIC * setting.slowest
    clear = (sonic | (speeds > 0)).all(axis=0)
    if gate.pinned:
        clear |= np.arange(len(clear)) == resting_family(setting, gate, t, *traces)
    for family in np.flatnonzero(sonic.any(axis=0) & clear).tolist():
        gains = np.array([gain(side.setting, gate, t, side.direction, side.trace, family) for side in sides])
        gains = np.where(sonic[:, family], gains, 0)
        least = SONIC * setting.slowest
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
    return any(side.direction * speed < -SONIC * side.setting.slowest for speed in speeds)


def _starved(side: Outflow, t: float) -> bool:
    """Whether the state beyond a scalar law's boundary stays at rest, and so feeds nothing."""
    setting, end = side.setting, int(side.direction < 0)
    if setting.law.size > 1:
        return False
    until = min((change for change in boundary.boundary_changes(setting, end) if change > t), default=None)
    times = np.linspace(t, until or setting.problem.t_end, _DATA_SAMPLES)
    outside = boundary.outside_states(setting, end, t, times, np.tile(side.trace, (len(times), 1)))
    speeds = side.direction * boundary.at_end(setting, end, times).law.speeds(outside)
    return bool((speeds <= SONIC * setting.slowest).all())


def gain(setting: Setting, gate: Front, t: float, way: int, state: Array, family: int) -> float:
    """The speed away from the gate that the forcing would give a characteristic over the whole run."""
    law = setting.law
    _, left, right = law.eigensystem(state)
    turning = gradient(law.speeds, state, setting.scales.state)[family] @ right[:, family]
    push = left[family] @ law.forcing(state, *setting.place(gate.x, t, way))
    return float(way * turning * push * setting.problem.t_end)
