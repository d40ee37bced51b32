"""The Riemann problem at a front that stands still: a boundary, an interface, or a post of the medium."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.fronts import INTERFACE, Front
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.interface import Side, solve_interface
from ndnn_tf.riemann.jumps import Wave, sample_waves
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves import boundary
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.singular_edges import stirred

DIRECTIONS = (-1, 1)
_SPEED_NOISE = 0.3  # Of tol: a slower shock would leave its post and come back, by noise alone.
_HELD_BACK = 0.1  # Of tol: what a shock that rests on a post may cost.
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
    """The greatest speed at which a shock of this scaled `size` stays on the gate.

    On a post, holding it back costs its speed times its size, for as long as the run lasts.
    """
    if not gate.pinned or gate.kind == INTERFACE or not setting.law.breeds_waves:
        return setting.thresholds.slowest
    whole = _HELD_BACK * setting.tol * setting.scales.length / setting.problem.t_end
    noise = _SPEED_NOISE * min(setting.thresholds.budget, 1) * setting.tol * setting.scales.speed
    return min(setting.thresholds.slowest, max(whole / max(size, setting.tol), noise))


def outflows(
    setting: Setting, gate: Front, since: float, t: float, left: Array | None, right: Array | None
) -> list[Outflow]:
    """The Riemann solution on each side that has a state, at time `t` of a stage that began at `since`."""
    if left is None or right is None:
        side, inside = (0, right) if left is None else (1, left)
        assert inside is not None
        local = boundary.at_end(setting, side, t)
        outside = boundary.outside_states(local, side, since, np.array([t]), inside[None])[0]
        waves = (
            boundary.boundary_waves(local.law, side, outside, inside) if np.isfinite(outside).all() else []
        )
        return [Outflow(local, boundary.INWARD[side], waves, outside if waves and not side else inside)]
    before, after = (setting.at(gate.x, t, direction) for direction in DIRECTIONS)
    if gate.kind != INTERFACE:
        left, right = stirred(setting, gate, t, left, right)
        waves = setting.riemann(after.law, left, right)
        return [Outflow(after, direction, waves, left) for direction in DIRECTIONS]
    sides = (
        Side(local.law, *setting.places.at(gate.x, t, way), state, way)
        for local, state, way in ((before, left, -1), (after, right, 1))
    )
    back, on = solve_interface(next(sides), next(sides), setting.scales.state, setting.scales.speed)
    return [Outflow(before, -1, back, left), Outflow(after, 1, on, on[0].left if on else right)]


def resting_family(setting: Setting, gate: Front, t: float, left: Array, right: Array) -> int:
    """The family of a jump that rests on a step in the bed, or -1. Only the discharge carries across it."""
    if not (gate.kind == INTERFACE and setting.law.has_head and left.any() and right.any()):
        return -1
    family = int(left[1] + right[1] < 0)
    upstream, downstream = (
        -way * setting.at(gate.x, t, way).law.speeds(state)[family]
        for way, state in [(-1, left), (1, right)][:: 1 - 2 * family]
    )
    sonic = SONIC * setting.thresholds.slowest
    fast = upstream > -sonic or (gate.chokes == family and -upstream < downstream)
    return family if fast and downstream > sonic else -1


@np.errstate(invalid="ignore")  # A vacuum has no eigenvectors, and so no gain.
def gain(setting: Setting, gate: Front, t: float, way: int, state: Array, family: int) -> float:
    """The speed away from the gate that the forcing would give a characteristic over the whole run."""
    law = setting.law
    if not law.forced:
        return 0.0
    _, left, right = law.eigensystem(state)
    turning = gradient(law.speeds, state, setting.scales.state)[family] @ right[:, family]
    push = left[family] @ law.forcing(state, *setting.places.at(gate.x, t, way))
    return float(way * turning * push * setting.problem.t_end)
