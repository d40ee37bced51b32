"""Water that ends at some depth, continued along its slope to none, so that its edge sends no waves back."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ndnn_tf.geometry.decomposition import WET_EDGE, Decomposition, Front, Subdomain
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

_LEAST_SHARE = 0.1  # Of the parameter, so that both the water and its taper get samples.
_CUT_OFF = 0.03  # Of its greatest depth: a tip that ends deeper has lost a part, and is not just noisy.
_LEANING = 3e-3  # Of tol: every stage would be charged for an overhang, and can afford little more than this.


def tapered(setting: Setting, profile: Profile, way: int, room: float) -> tuple[Subdomain, Front, float]:
    """The profile continued this `way` for at most `room`, its wet edge, and the scaled L1 norm added."""
    x, states = (part[::-way] for part in profile.samples)
    near = max(int(np.argmax(states[:, 0] > 2 * states[0, 0])), 1)
    rise, run = states[near, 0] - states[0, 0], abs(x[near] - x[0])
    length = min(room, states[0, 0] * run / rise) if rise > 0 else room

    def taper(s: Array) -> tuple[Array, Array]:
        outwards = s if way > 0 else 1 - s
        return x[0] + way * length * outwards, np.outer(1 - outwards, states[0])

    share = float(np.clip(length / (length + abs(profile.width)), _LEAST_SHARE, 1 - _LEAST_SHARE))
    whole = profile.joined(Profile(taper), 1 - share) if way > 0 else Profile(taper).joined(profile, share)
    speed, family = float(setting.at(x[0], 0.0).law.velocity(states[0])), (setting.law.size - 1) * (way > 0)
    edge = Front(WET_EDGE, float(x[0] + way * length), speed, family)
    return Subdomain(whole), edge, setting.scales.size(states[0]) * length / 2 / setting.scales.length


def mend_tips(setting: Setting, old: Decomposition) -> Change:
    """Give a wet edge again to each blunt tip that ends at some depth, or that has overturned.

    Such a tip is so steep that a front which catches up with its edge cuts a part of it off.
    """
    fronts, subdomains, error = list(old.fronts), list(old.subdomains), 0.0
    for j, edge in enumerate(old.fronts[1:-1], 1):
        if edge.kind != WET_EDGE or not is_rough(setting, edge.x, old.t):
            continue
        way = 1 if subdomains[j].dry else -1
        water = subdomains[j - (way > 0)]
        if water.opens:
            continue
        ahead = max(way * (fronts[j + way].x - edge.x), 0)
        profile, gained, moved = _upright(setting, water.profile, way, ahead / 2)
        depths = profile.states[::-way, 0]
        if gained or depths[0] > _CUT_OFF * depths.max():
            room = min(setting.narrowest, max(ahead - gained, 0) / 2)
            subdomains[j - (way > 0)], mended, added = tapered(setting, profile, way, room)
            fronts[j], error = replace(mended, x=edge.x + way * (gained + room)), error + added + moved
    return Change(replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains)), error=error)


def _upright(setting: Setting, profile: Profile, way: int, room: float) -> tuple[Profile, float, float]:
    """A tip that leans out over its edge, ended at a vertical face that keeps its mass.

    Also returns how far that face is beyond the edge, which is at most `room`, and the scaled L1 error.
    """
    x, states = (part[::way] for part in profile.samples)
    beyond, sizes = way * (x - x[-1]), np.abs(states / setting.scales.state).max(axis=1)
    nose = int(np.argmax(beyond))
    overhang = beyond[nose] * sizes[nose] / setting.scales.length
    if overhang < _LEANING * setting.tol or beyond[0] >= 0:
        return profile, 0.0, 0.0
    masses = cumulative_trapezoid(states[:, 0], beyond, initial=0)
    rising = np.maximum.accumulate(beyond[: nose + 1])
    face = min(np.interp(masses[-1], masses[: nose + 1], rising), room)
    share = float(np.interp(face, rising, NODES[::way][: nose + 1]))
    body = profile.part(*((0, share) if way > 0 else (share, 1)))
    gained = float(way * (body.x[::way][-1] - x[-1]))
    return (body, gained, float(overhang) / 2) if gained > 0 else (profile, 0.0, 0.0)
