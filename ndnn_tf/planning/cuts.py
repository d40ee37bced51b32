"""How the cuts in smooth data move: with a wave, with the fluid, or at a fixed speed."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import WET_EDGE, Front, zone
from ndnn_tf.planning.charts import dominant_family, family_steps
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import rise
from ndnn_tf.waves.unrest import HELD, travelling

_NARROW = 0.05  # Of the domain: between nearer posts, a cut that moved would soon end the stage on one.


def steer_cuts(setting: Setting, decomposition: Decomposition) -> Decomposition:
    """Send each cut along a characteristic where one suits, and else keep it between its neighbours."""
    fronts, subdomains = list(decomposition.fronts), decomposition.subdomains
    for j, front in enumerate(fronts):
        if front.cut and not (front.free and subdomains[j % len(subdomains)].opens):
            fronts[j] = _steered(setting.at(front.x, decomposition.t), decomposition, j)
    for j, (steered, front) in enumerate(zip(fronts, decomposition.fronts, strict=True)):
        same = (steered.family, steered.drifts) == (front.family, front.drifts)
        if not (same and (steered.free or steered.speed == front.speed)):
            fronts[j] = replace(steered, previous=None)
    if decomposition.period is not None:
        fronts[-1] = replace(fronts[0], x=fronts[-1].x)
    return replace(decomposition, fronts=tuple(fronts))


def _steered(setting: Setting, decomposition: Decomposition, j: int) -> Front:
    front, subdomains = decomposition.fronts[j], decomposition.subdomains
    beside = subdomains[j - 1], subdomains[j % len(subdomains)]
    state, plain = beside[1].profile.states[0], not any(s.opens or s.dry for s in beside)
    family, front = -1 if front.drifts else front.family, replace(front, drifts=False)
    if _stands(setting, decomposition, j):
        return replace(front, family=-1, speed=0.0)
    if plain and state.any() and _borders_tip(decomposition, j):
        return replace(front, family=0, speed=float(setting.law.velocity(state)), drifts=True)
    riding = {subdomain.chart.family for subdomain in beside if subdomain.chart.rides}
    family = 0 if setting.law.carries_state else riding.pop() if len(riding) == 1 else family
    if family < 0 and plain:
        family = dominant_family(*(family_steps(setting, subdomain.profile) for subdomain in beside))
    if family >= 0 and np.isfinite(setting.law.speeds(state)[family]):  # Noise may spoil a thin state.
        return replace(front, family=family, speed=float(setting.law.speeds(state)[family]))
    anchors = [other for other in decomposition.fronts if not other.cut]
    speed = np.interp(front.x, [a.x for a in anchors], [a.speed for a in anchors]) if anchors else 0.0
    if state.any() and np.isfinite(waves := setting.law.speeds(state)).all():
        # In a flow far faster than its waves, a cut that lagged would sweep through the whole profile.
        speed = np.clip(speed, waves[0] - np.ptp(waves), waves[-1] + np.ptp(waves))
    return replace(front, family=-1, speed=float(speed))


def _stands(setting: Setting, decomposition: Decomposition, j: int) -> bool:
    """Whether the pattern round a cut is held in place by the medium, more than it travels."""
    if not setting.law.forced:
        return False
    fronts, subdomains, count = decomposition.fronts, decomposition.subdomains, len(decomposition.subdomains)
    low, high = zone(fronts, j % count, decomposition.period)
    if high - low < _NARROW * setting.scales.length and not any(
        subdomains[i % count].chart.rides for i in (j - 1, j)
    ):
        return True
    sides = [
        (subdomains[i], (fronts[i], fronts[i + 1]), decomposition.t) for i in ((j - 1) % count, j % count)
    ]
    held = [travelling(setting, *side, drifting=False) < HELD for side in sides]
    # A flat side, whose slopes are mere noise, goes along with the other.
    return any(held) and all(
        stands or rise(setting.scales, side[0]) < setting.tol
        for stands, side in zip(held, sides, strict=True)
    )


def _borders_tip(decomposition: Decomposition, j: int) -> bool:
    """Whether the next front to either side is a wet edge."""
    return any(front.kind == WET_EDGE for front in decomposition.fronts[max(j - 1, 0) : j + 2])
