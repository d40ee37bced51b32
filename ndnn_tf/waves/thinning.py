"""Getting rid of fronts that do not matter at the tolerance."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.fronts import JUMPS, KINK, SEAM, THIN_FAN, WET_EDGE
from ndnn_tf.waves import strength
from ndnn_tf.waves.branching import parts_branches
from ndnn_tf.waves.setting import Setting

_EARLY_CROSSING = 0.5  # Of the spare error: about what the stage that a crossing saves is worth.
_OVERLOAD = 1.0  # In tolerances: so strong a load would leak the whole budget in one crossing.


def as_good_as_closed(setting: Setting, decomposition: Decomposition, closed: set[int]) -> set[int]:
    """`closed`, and the ids of a system's subdomains that can be closed now at a negligible error.

    They are weak waves about to cross, which would each cost a stage, and ramps between two fronts of
    their own family, so narrow that one front can stand for them.
    """
    fronts, subdomains, closed = decomposition.fronts, decomposition.subdomains, set(closed)
    length, remaining = setting.scales.length, setting.problem.t_end - decomposition.t
    for i, subdomain in enumerate(
        subdomains if setting.thresholds.spare_error and len(subdomains) > 2 else ()
    ):
        left, right = fronts[i : i + 2]
        before, after = subdomains[i - 1], subdomains[(i + 1) % len(subdomains)]
        width, growth = right.x - left.x, right.speed - left.speed
        if subdomain.opens or subdomain.dry or width > strength.REACH * length:
            continue
        ramp = left.family == right.family and left.physical and right.physical
        if not (width < -growth * remaining or (ramp and not subdomain.rest)):
            continue
        if WET_EDGE in (left.kind, right.kind) and not {left.kind, right.kind} & set(JUMPS):
            continue
        # Beside a collision, the fronts that would have to move are not just these two.
        if any(
            id(s) in closed or s.opens or s.profile.width < setting.thresholds.narrowest
            for s in (before, after)
        ):
            continue
        rise = strength.rise(setting.scales, subdomain)
        # The cheaper of the two fronts moves across, and stretches the subdomain behind it.
        load = rise / 2 + min(
            np.inf if front.gate else jump + strength.rise(setting.scales, behind) / 2
            for front, jump, behind in (
                (left, strength.jump(setting.scales, before, subdomain), before),
                (right, strength.jump(setting.scales, subdomain, after), after),
            )
        )
        if ramp:
            error = (load * width + rise * max(growth, 0) * remaining / 3) / length
            negligible = error < setting.thresholds.spare_error and (growth < 0 or rise < strength.THIN)
        else:
            negligible = load * width < _EARLY_CROSSING * setting.thresholds.spare_error * length
        if negligible:
            closed.add(id(subdomain))
    return closed


def drop_weak_fronts(setting: Setting, decomposition: Decomposition) -> tuple[Decomposition, list[Event]]:
    """Turn weak fronts into seams, which shed no waves and end at the first front they meet."""
    fronts, subdomains = list(decomposition.fronts), decomposition.subdomains
    count, events = len(subdomains), []
    for j in range(1, count + (decomposition.period is not None)):
        front, left, right = fronts[j], subdomains[j - 1], subdomains[j % count]
        if (
            front.previous is None
            or setting.silent
            or front.gate
            or decomposition.is_idle(j)
            or left.opens
            or right.opens
            or front.kind not in (*JUMPS, KINK)
            or parts_branches(setting, decomposition, j)
        ):
            continue
        jump = strength.jump(setting.scales, left, right)
        beyond = fronts[j + 1] if j < count else replace(fronts[1], x=fronts[1].x + front.x - fronts[0].x)
        around = fronts[j - 1], front, beyond
        if jump + strength.bend(setting, left, right, around) < setting.thresholds.spare_wave(
            decomposition.t
        ):
            fronts[j] = replace(
                front, kind=SEAM, emits=0, slack=front.slack or jump > setting.thresholds.weakest_wave
            )
            events.append(Event(decomposition.t, front.x, "drop"))
    if decomposition.period is not None:
        fronts[0] = replace(fronts[-1], x=fronts[0].x)
    return replace(decomposition, fronts=tuple(fronts)), events


def overloaded_fronts(setting: Setting, decomposition: Decomposition) -> Iterator[int]:
    """Slack fronts whose load is no longer weak, and thin fans that have grown. Both must leave as waves.

    Each stage takes whatever its conditions miss by for that load, so noise and swallowed seams add to it.
    """
    t, fronts = decomposition.t, decomposition.fronts
    if slack := [j for j, front in enumerate(fronts[:-1]) if front.slack and not front.gate]:
        x, speeds = np.transpose([(fronts[j].x, fronts[j].speed) for j in slack])
        leaks = strength.leak(setting.at(x, t), *decomposition.sides(slack), speeds[:, None])
        loads = np.abs(leaks / setting.scales.state).max(axis=1)
        yield from compress(slack, loads > max(_OVERLOAD * setting.tol, setting.thresholds.spare_wave(t)))
    if fans := [j for j, front in enumerate(fronts[:-1]) if front.kind == THIN_FAN and not front.gate]:
        left, right = decomposition.sides(fans)
        law = setting.at(np.array([fronts[j].x for j in fans]), t).law
        spreads = (law.speeds(right) - law.speeds(left))[range(len(fans)), [fronts[j].family for j in fans]]
        sizes = np.abs((right - left) / setting.scales.state).max(axis=1)
        yield from compress(fans, strength.fan_error(setting, t, sizes, spreads) > _OVERLOAD * setting.tol)
