"""Waves of no strength at a corner of a scalar flux. They part its branches, so none is dropped."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.decomposition import BOUNDARY, INTERFACE, KINK, Decomposition, Front, Subdomain
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.branching import branch_of, branches_in, confined, drift, patch_at, resting_span
from ndnn_tf.waves.setting import Setting

_NEARBY = 1e-4  # Of the narrower side: the distance over which slopes are compared.
_LEAST_SHARE = 0.01  # A newborn shock's first guess stays this far from the speed of either side.


def weak_wave(
    setting: Setting, x: float, t: float, sides: tuple[Subdomain | None, Subdomain | None], wave: Wave
) -> list[Wave]:
    """What stands for a wave too weak to matter: a kink from a corner, a shock across one, or nothing."""
    if not setting.law.has_branches:
        return []
    speed = (wave.left_speed + wave.right_speed) / 2
    branches = patch_at(setting, *setting.place(x, t, int(np.sign(speed)))).branches
    ends = np.array([wave.left[0], wave.right[0]])
    touched = [branches.at(end) for end in ends]
    first, last = branches.index(ends)
    if any(corner is not None and np.isfinite(branches.speeds[corner]).all() for corner in touched):
        return [Wave(KINK, 0, wave.left, wave.right, speed, speed)]  # type: ignore[arg-type]
    if first == last:
        return []
    if not branches.sharp[min(first, last)]:
        return [Wave(KINK, 0, wave.left, wave.right, speed, speed)]  # type: ignore[arg-type]
    before, after = branches.speeds[min(first, last), :: 1 if first < last else -1]
    speed = after + _steeper_share(*sides) * (before - after)
    return [replace(wave, kind="shock", left_speed=speed, right_speed=speed)]


def _steeper_share(left: Subdomain | None, right: Subdomain | None) -> float:
    """Where ramps run into each other, the shock weighs their speeds by the roots of their slopes."""
    if left is None or right is None or not min(left.profile.width, right.profile.width) > 0:
        return 0.5
    reach = _NEARBY * min(left.profile.width, right.profile.width)
    roots = [np.sqrt(abs(slope(side, end, reach))) for side, end in ((left, 1), (right, 0))]
    return float(np.clip(roots[0] / sum(roots), _LEAST_SHARE, 1 - _LEAST_SHARE)) if sum(roots) else 0.5


def slope(subdomain: Subdomain, end: int, reach: float) -> float:
    """The slope of the state over about `reach` from one `end`, 0 or 1."""
    x, states = subdomain.profile.at(np.abs(end - np.array([0, reach / subdomain.profile.width])))
    return float((states[1, 0] - states[0, 0]) / (x[1] - x[0])) if x[1] != x[0] else 0.0


def held_at_corner(
    setting: Setting, gate: Front, t: float, traces: dict[int, Array]
) -> tuple[int, int] | None:
    """As `gates.choking`, if the state to either side of the gate is at a corner, and else None.

    The gate holds it there if a forcing takes it onto a branch whose characteristics leave.
    """
    found = None
    for way, trace in traces.items() if setting.law.has_branches else ():
        place = setting.place(gate.x, t, way)
        branches = patch_at(setting, *place).branches
        if (corner := branches.plateau(trace)) is not None:
            push, found = drift(setting, *place, float(trace[0])), (-1, 0)
            if (
                push
                and gate.kind in (BOUNDARY, INTERFACE)
                and way * branches.speeds[corner, int(push > 0)] > setting.slowest
            ):
                return 0, 0
    return found


def with_openings_settled(setting: Setting, decomposition: Decomposition) -> Decomposition:
    """The subdomains that have just opened, each put on its branch or on its corner."""
    if not setting.law.has_branches:
        return decomposition
    fronts, subdomains = list(decomposition.fronts), list(decomposition.subdomains)
    for i, subdomain in enumerate(subdomains):
        if subdomain.opens:
            branches, edges = branches_in(setting, decomposition, i), (fronts[i], fronts[i + 1])
            corner = branches.at(subdomain.profile.states)
            span = (
                branches.spans[branch_of(branches, subdomain)]
                if corner is None
                else resting_span(setting, edges, decomposition.t, corner)
            )
            subdomains[i] = confined(subdomain, *span)
    for j, front in enumerate(fronts):
        if front.kind == KINK and front.previous is None and not front.gate:
            jump = subdomains[j % len(subdomains)].profile.states[0] - subdomains[j - 1].profile.states[-1]
            fronts[j] = replace(front, slack=setting.scales.size(jump) > setting.unseen_error)
    return replace(decomposition, fronts=tuple(fronts), subdomains=tuple(subdomains))
