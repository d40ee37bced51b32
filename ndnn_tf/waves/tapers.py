"""Water that ends at some depth, continued along its slope to none, so that its edge sends no waves back."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.decomposition import WET_EDGE, Decomposition, Front, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

_LEAST_SHARE = 0.1  # Of the parameter, so that both the water and its taper get samples.
_CUT_OFF = 0.03  # Of its greatest depth: a tip that ends deeper has lost a part, and is not just noisy.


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
    speed, family = float(setting.law.velocity(states[0])), (setting.law.size - 1) * (way > 0)
    edge = Front(WET_EDGE, float(x[0] + way * length), speed, family)
    return Subdomain(whole), edge, setting.scales.size(states[0]) * length / 2 / setting.scales.length


def mend_tips(setting: Setting, old: Decomposition) -> Change:
    """A blunt tip is so steep that a front which catches up with its edge leaves it at some depth."""
    fronts, subdomains, error = list(old.fronts), list(old.subdomains), 0.0
    for j, edge in enumerate(old.fronts[1:-1], 1):
        if edge.kind != WET_EDGE or not is_rough(setting, edge.x, old.t):
            continue
        way = 1 if subdomains[j].dry else -1
        water = subdomains[j - (way > 0)]
        depths = water.profile.states[::-way, 0]
        if not water.opens and depths[0] > _CUT_OFF * depths.max():
            ahead = max(way * (fronts[j + way].x - edge.x), 0)
            room = min(setting.narrowest, ahead / 2)
            subdomains[j - (way > 0)], mended, added = tapered(setting, water.profile, way, room)
            fronts[j], error = replace(mended, x=edge.x + way * room), error + added
    return Change(replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains)), error=error)
