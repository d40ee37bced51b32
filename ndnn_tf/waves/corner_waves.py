"""Waves of no strength at a corner of a scalar flux. They part its branches, so none is dropped."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, INTERFACE, KINK, Front
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import Scales
from ndnn_tf.waves.branching import branches_beside, drift, zone_at
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.singular_edges import singular_edge, spills

_NEARBY = 1e-4  # Of a subdomain's width: the distance over which its slope is taken.
_LEAST_SHARE = 0.01  # A newborn shock's first guess stays this far from the speed of either side.
_FASTEST = 1e4  # In fastest waves: the first guess for a crossing that runs along a flat profile.

Sides = tuple[Subdomain | None, Subdomain | None]


def weak_wave(setting: Setting, x: float, t: float, sides: Sides, wave: Wave) -> list[Wave]:
    """What stands for a wave too weak to matter: a kink from a corner, a shock across one, or nothing."""
    if not setting.law.has_branches:
        return []
    speed = (wave.left_speed + wave.right_speed) / 2
    place = setting.places.at(x, t, int(np.sign(speed)))
    branches, ends = zone_at(setting, *place).branches, np.array([wave.left[0], wave.right[0]])
    first, last = branches.index(ends).tolist()
    touched = [corner for end in ends if (corner := branches.at(end)) is not None]
    if any(np.isfinite(branches.speeds[corner]).all() for corner in touched):
        return [_kink(wave.left, wave.right, speed)]
    if first == last:
        return []
    corner, way = min(first, last), 1 if first < last else -1
    if not branches.sharp[corner]:
        return [_kink(wave.left, wave.right, speed)]
    speeds, slopes = branches.speeds[corner, ::way], [slope(sides[0], 1), slope(sides[1], 0)]
    if push := drift(setting, *place, branches.states[corner]):
        # The side that the forcing takes across may get there before the other's characteristics do.
        fed = int(push * way > 0)
        crossing = crossing_speed(setting.scales, speeds[1 - fed], push, slopes[1 - fed])
        if slopes[1 - fed] and (2 * fed - 1) * (speeds[fed] - crossing) > setting.thresholds.slowest:
            between, pair = (wave.left, wave.right)[fed], (crossing, speeds[fed])[:: 2 * fed - 1]
            return [_kink(wave.left, between, pair[0]), _kink(between, wave.right, pair[1])]
    # Where ramps run into each other, the shock weighs their speeds by the roots of their slopes.
    roots = np.sqrt(np.abs(slopes))
    share = np.clip(roots[0] / roots.sum(), _LEAST_SHARE, 1 - _LEAST_SHARE) if roots.all() else 0.5
    speed = float(speeds[1] + share * (speeds[0] - speeds[1]))
    return [replace(wave, kind="shock", left_speed=speed, right_speed=speed)]


def has_no_speed(setting: Setting, x: float, t: float, waves: list[Wave], state: Array) -> bool:
    """Whether the state lies on a corner with no wave to take it off, so that no kink can travel in it."""
    if waves or not setting.law.has_branches:
        return False
    beside = [branches_beside(setting, x, t, way) for way in (-1, 1)]
    return any((corner := branches.at(state)) is not None and branches.sharp[corner] for branches in beside)


def _kink(left: Array, right: Array, speed: float) -> Wave:
    return Wave(KINK, 0, left, right, speed, speed)  # type: ignore[arg-type]


def slope(subdomain: Subdomain | None, end: int) -> float:
    """The slope of the state at one `end`, 0 or 1, or 0 if there is none to tell."""
    if subdomain is None or subdomain.opens:
        return 0.0
    x, states = subdomain.profile.at(np.abs(end - np.array([0, _NEARBY])))
    return float((states[1, 0] - states[0, 0]) / (x[1] - x[0])) if x[1] != x[0] else 0.0


def crossing_speed(scales: Scales, speed: float, push: float, slope: float) -> float:
    """The speed of the place where a profile of this `speed` and `slope` passes a level, when pushed."""
    most = _FASTEST * scales.speed
    return float(np.clip(speed - push / slope, -most, most)) if slope else speed


def held_at_corner(
    setting: Setting, gate: Front, t: float, traces: dict[int, Array]
) -> tuple[int, int] | None:
    """The result of `choking` if the state to either side of the gate is at a corner, and else None.

    The gate holds it there if a forcing takes it onto a branch whose characteristics leave.
    """
    found = None
    for way, trace in traces.items() if setting.law.has_branches else ():
        if gate.kind != INTERFACE and spills(setting, gate, t, way, trace):
            return 0, way
        place = setting.places.at(gate.x, t, way)
        branches = zone_at(setting, *place).branches
        if singular_edge(setting, branches, trace) is not None:
            found = -1, 0
        elif (corner := branches.plateau(trace)) is not None:
            push, found = drift(setting, *place, float(trace[0])), (-1, 0)
            leaves = way * branches.speeds[corner, int(push > 0)] > setting.thresholds.slowest
            if push and leaves and gate.kind in (BOUNDARY, INTERFACE):
                return 0, 0
    return found
