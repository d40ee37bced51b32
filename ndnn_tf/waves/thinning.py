"""Getting rid of fronts that do not matter at the tolerance."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import JUMPS, KINK, SEAM, WET_EDGE, Decomposition, Event, Front
from ndnn_tf.waves import strength
from ndnn_tf.waves.branching import parts_branches
from ndnn_tf.waves.collisions import Change, open_junctions
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

_EARLY_CROSSING = 0.5  # Of the spare error: about what the stage that a crossing saves is worth.
_OVERLOAD = 1.0  # In tolerances: so strong a load would leak the whole budget in one crossing.
_WAY_OUT = 5  # In spare errors: the other choice is to give up.


def as_good_as_closed(setting: Setting, decomposition: Decomposition, closed: set[int]) -> set[int]:
    """`closed`, and the ids of a system's subdomains that can be closed now at a negligible error.

    They are weak waves about to cross, which would each cost a stage, and ramps between two fronts of
    their own family, so narrow that one front can stand for them.
    """
    fronts, subdomains, closed = decomposition.fronts, decomposition.subdomains, set(closed)
    length, remaining = setting.scales.length, setting.problem.t_end - decomposition.t
    for i, subdomain in enumerate(subdomains if setting.spare_error and len(subdomains) > 2 else ()):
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
        if any(id(s) in closed or s.opens or s.profile.width < setting.narrowest for s in (before, after)):
            continue
        rise = strength.rise(setting, subdomain)
        # The cheaper of the two fronts moves across, and stretches the subdomain behind it.
        load = rise / 2 + min(
            np.inf if front.gate else jump + strength.rise(setting, behind) / 2
            for front, jump, behind in (
                (left, strength.jump(setting, before, subdomain), before),
                (right, strength.jump(setting, subdomain, after), after),
            )
        )
        area = float(max(setting.area(left.x), setting.area(right.x)))
        load *= area
        if ramp:
            error = (load * width + rise * max(growth, 0) * remaining / 3) / length
            negligible = error < setting.spare_error and (growth < 0 or rise < strength.THIN)
        else:
            negligible = load * width < _EARLY_CROSSING * setting.spare_error * length
        if negligible:
            closed.add(id(subdomain))
    return closed


def without_sliver(setting: Setting, old: Decomposition, x: float) -> Change | None:
    """A way out of a stage that cannot be trained near `x`: a Riemann problem for the subdomain there.

    None unless that subdomain is so narrow that this costs little.
    """
    places = np.array([front.x for front in old.fronts])
    x = places[0] + (x - places[0]) % old.period if old.period else x
    sliver = old.subdomains[int(np.clip(np.searchsorted(places, x) - 1, 0, len(places) - 2))]
    if sliver.opens or sliver.dry or sliver.profile.width > strength.REACH * setting.scales.length:
        return None
    try:
        change = open_junctions(setting, old, {id(sliver)}, set())
    except ProblemError:
        return None
    events = tuple(replace(event, x=setting.wrapped(event.x)) for event in change.events)
    change = replace(change, events=events)
    gates = [sum(front.gate for front in each.fronts) for each in (old, change.decomposition)]
    return change if change.error < _WAY_OUT * setting.spare_error and gates[0] == gates[1] else None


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
        jump = strength.jump(setting, left, right)
        beyond = fronts[j + 1] if j < count else replace(fronts[1], x=fronts[1].x + front.x - fronts[0].x)
        around = fronts[j - 1], front, beyond
        weak = jump + strength.bend(setting, left, right, around) < setting.spare_wave(decomposition.t)
        if weak or _nears_tip(setting, decomposition.t, around):
            fronts[j] = replace(front, kind=SEAM, emits=0, slack=front.slack or jump > setting.weakest_wave)
            events.append(Event(decomposition.t, front.x, "drop"))
    if decomposition.period is not None:
        fronts[0] = replace(fronts[-1], x=fronts[0].x)
    return replace(decomposition, fronts=tuple(fronts)), events


def _nears_tip(setting: Setting, t: float, around: tuple[Front, Front, Front]) -> bool:
    """Whether the middle front is a kink about to catch a blunt tip, where friction all but wipes it out.

    It would squeeze the tip's subdomain to nothing, which takes ever shorter stages.
    """
    kink = around[1]
    return kink.kind == KINK and any(
        edge.kind == WET_EDGE
        and 0 < way * (edge.x - kink.x) < strength.REACH * setting.scales.length
        and way * kink.speed > way * edge.speed > 0
        and is_rough(setting, edge.x, t)
        for way, edge in ((-1, around[0]), (1, around[2]))
    )


def overloaded_fronts(setting: Setting, decomposition: Decomposition) -> Iterator[int]:
    """Slack fronts whose load is no longer weak, and must leave as waves.

    Each stage takes whatever its conditions miss by for that load, so noise and swallowed seams add to it.
    """
    t, fronts = decomposition.t, decomposition.fronts
    if slack := [j for j, front in enumerate(fronts[:-1]) if front.slack and not front.gate]:
        x, speeds = np.transpose([(fronts[j].x, fronts[j].speed) for j in slack])
        leaks = strength.leak(setting.at(x, t), *decomposition.sides(slack), speeds[:, None])
        loads = np.abs(leaks / setting.scales.state).max(axis=1)
        yield from compress(slack, loads > max(_OVERLOAD * setting.tol, setting.spare_wave(t)))
