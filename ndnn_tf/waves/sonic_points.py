"""A sonic point that has all but reached a post, where the flow is about to choke.

Networks shun the vertical slope that choking needs. So the state on the post itself may never turn sonic,
while ever more of the profile piles up beside it. Without this, a flow that starts from rest over a bump
fails as it chokes, and cells do not reach tol = 1e-4 at the jump that follows.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import JUMPS
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.gates import DIRECTIONS, gain
from ndnn_tf.waves.setting import Setting

_AFFORDABLE = 0.3  # Of the spare error. Much less, and a long stage would step over the moment.


def snap_sonic_points(setting: Setting, old: Decomposition) -> tuple[Change, list[int]]:
    """The change that puts each such sonic point on its post, and the indices of those posts."""
    subdomains, posts, error = list(old.subdomains), [], 0.0
    for j, post in enumerate(old.fronts[:-1] if setting.law.scatters else ()):
        for way in DIRECTIONS if post.pinned and post.chokes < 0 and post.kind not in JUMPS else ():
            i = j - (way < 0)
            if subdomains[i].dry or subdomains[i].opens or subdomains[i].rest:
                continue
            outwards = subdomains[i].profile if way > 0 else subdomains[i].profile.part(1, 0)
            local = setting.at(post.x, old.t, way)
            if (found := _sonic_point(local, outwards, way)) is None:
                continue
            share, family = found
            (x,), (state,) = outwards.at(np.array([share]))
            if not gain(local, post, old.t, way, state, family) > 0:  # The point is leaving the post.
                continue
            moved = setting.scales.size(outwards.states - state) * max(way * (x - outwards.x[0]), 0)
            cost = moved / 2 / setting.scales.length
            if cost < max(_AFFORDABLE * setting.thresholds.spare_error, setting.thresholds.unseen_error):
                rest = subdomains[i].profile.part(*((share, 1) if way > 0 else (0, 1 - share)))
                subdomains[i] = replace(subdomains[i], profile=rest, previous=None)
                posts.append(j)
                error += cost
    return Change(replace(old, subdomains=tuple(subdomains)), error=error), posts


def _sonic_point(setting: Setting, outwards: Profile, way: int) -> tuple[float, int] | None:
    """Where, going this `way` from the post, a family first stops moving towards it, and that family."""
    away = way * setting.law.speeds(outwards.states)
    turned = (away > 0) & (away[0] < 0)
    if not turned[: len(away) // 2].any():
        return None
    node, family = np.argwhere(turned)[0]

    def speed(share: float) -> float:
        return float(setting.law.speeds(outwards.at(np.array([share]))[1])[0, family])

    low, high = NODES[node - 1 : node + 1]
    # A speed that is zero but for round-off may change its sign from one evaluation to the next.
    return float(brentq(speed, low, high) if speed(low) * speed(high) < 0 else low), int(family)
