"""Profiles that have turned over, where a birth was found late or not at all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.decomposition import SEAM, SHOCK, WET_EDGE, Decomposition, Front, Subdomain
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.waves.collisions import Change, open_junctions
from ndnn_tf.waves.setting import Setting

_OVERHANG = 1e-4  # In tolerances: a smaller overhang is not worth losing the trained network for.
_BURDEN = 2e-3  # In tolerances: every stage is charged for an overhang, and can afford little more.
_FINE_NODES = clustered_nodes(257)


def swallow_overhangs(setting: Setting, decomposition: Decomposition) -> Decomposition:
    """Cut off what leans past a shock, as it does where a birth was found a little late."""
    subdomains = list(decomposition.subdomains)
    for i, subdomain in enumerate(subdomains):
        edges = decomposition.fronts[i : i + 2]
        if subdomain.chart.moves and not subdomain.opens:
            start, end = (
                _clear_of_overhang(setting, subdomain.profile, side)
                if edge.kind == SHOCK and edge.free
                else float(side)
                for side, edge in enumerate(edges)
            )
            if start < end and (start, end) != (0, 1):
                subdomains[i] = replace(subdomain, profile=subdomain.profile.part(start, end), previous=None)
    return replace(decomposition, subdomains=tuple(subdomains))


def _clear_of_overhang(setting: Setting, profile: Profile, side: int) -> float:
    """The parameter at which the profile, followed from its other end, first reaches this end's x."""
    order = slice(None, None, 1 if side else -1)
    beyond, states, nodes = (
        (2 * side - 1) * (profile.x - profile.x[-side])[order],
        profile.states[order],
        NODES[order],
    )
    first = int(np.argmax(beyond > 0))
    area = beyond.max() * setting.scales.size(states[-1] - states[first]) / setting.scales.length
    if first == 0 or area < _OVERHANG * setting.tol:
        return float(side)
    return float(
        brentq(lambda s: profile.at(np.array([s]))[0][0] - profile.x[-side], nodes[first - 1], nodes[first])
    )


def straightened(setting: Setting, profile: Profile) -> Profile | None:
    """The profile without its overhangs, if it has any and they hold too little to matter.

    A chart leaves those where the state is all but level. No other chart can fit them, however it is split.
    """
    if np.diff(profile.x).min() >= 0 or profile.width <= 0:
        return None
    x, states = profile.at(_FINE_NODES)
    onward = np.minimum(np.maximum.accumulate(x), x[-1])
    sizes = np.abs(np.diff(states, axis=0) / setting.scales.state).max(axis=1)
    if sizes @ (setting.area(x) * np.abs(onward - x))[1:] > setting.unseen_error * setting.scales.length:
        return None

    def at(s: Array) -> tuple[Array, Array]:
        places, values = profile.at(np.interp(x[0] + s * (x[-1] - x[0]), onward, _FINE_NODES))
        return np.clip(places, x[0], x[-1]), values

    return Profile(at)


def break_overhangs(setting: Setting, old: Decomposition) -> Change:
    """Put a jump in place of each large overhang of a system, and open it as a Riemann problem.

    No birth is sought in a flood's tip, whose chart is all but folded by nature. So waves break there unseen.
    """
    fronts, subdomains, breaks, error = list(old.fronts), list(old.subdomains), [], 0.0
    for i, subdomain in reversed([*enumerate(old.subdomains)] if setting.smooths else []):
        may_fold = subdomain.chart.moves and not subdomain.opens
        if not (may_fold and (found := _fold(setting, subdomain.profile, old.fronts[i : i + 2]))):
            continue
        first, last, area = found
        parts = [subdomain.profile.part(*ends) for ends in ((0, first), (last, 1)) if ends[0] < ends[1]]
        subdomains[i : i + 1] = [Subdomain(part, chart=subdomain.chart) for part in parts]
        if len(parts) == 2:
            fronts.insert(i + 1, Front(SEAM, float(parts[1].x[0])))
        breaks.append(fronts[i + (first > 0)])
        error += area
    if not breaks:
        return Change(old)
    cut = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    opened = open_junctions(setting, cut, set(), {id(front) for front in breaks})
    return replace(opened, error=opened.error + error)


def _fold(setting: Setting, profile: Profile, edges: Sequence[Front]) -> tuple[float, float, float] | None:
    """The parameters between which to cut the deepest overhang out, and its scaled area, if that is large."""
    if np.diff(profile.x).min() >= 0:
        return None
    x, states = profile.at(_FINE_NODES)
    furthest, nearest = np.maximum.accumulate(x), np.minimum.accumulate(x[::-1])[::-1]
    deepest = int(np.argmax(furthest - nearest))
    place = (furthest[deepest] + nearest[deepest]) / 2
    ends = [side for side in (0, 1) if (nearest, furthest)[side][deepest] == (nearest[0], furthest[-1])[side]]
    if len(ends) == 2 or any(edges[side].gate or edges[side].kind == WET_EDGE for side in ends):
        return None
    place = x[-ends[0]] if ends else place
    nodes = int(np.argmax(furthest >= place)), len(x) - 1 - int(np.argmax(nearest[::-1] <= place))
    inside = slice(nodes[0], nodes[1] + 1)
    sizes = np.abs(np.diff(states[inside], axis=0) / setting.scales.state).max(axis=1, initial=0)
    area = float(sizes @ (setting.area(x) * np.abs(x - place))[inside][1:]) / setting.scales.length
    if area < _BURDEN * setting.tol:
        return None

    def crossing(low: int) -> float:
        return float(brentq(lambda s: profile.at(np.array([s]))[0][0] - place, *_FINE_NODES[low : low + 2]))

    return (
        crossing(nodes[0] - 1) if nodes[0] else 0.0,
        crossing(nodes[1]) if nodes[1] < len(x) - 1 else 1.0,
        area,
    )
