"""A wet edge that reaches the far side of dry land: a boundary, a post or other water.

At the edge itself there is no mass, and so no Riemann problem. The event therefore waits until a tip of
negligible mass has passed that place, and the water is cut there, where it has some depth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from ndnn_tf.geometry.decomposition import KINK, SEAM, WET_EDGE, Decomposition, Event, Front, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import FINEST_ROOT, Setting

_TIP_MASS = 0.01  # Of tol: leaves room for some tens of landings.
_INWARDS = np.concatenate([[0], np.geomspace(1e-7, 1, 57)])  # Shares of a profile, from its wet edge.
_LONGEST_TIP = 0.3  # Of its subdomain, which must keep some of its width.


def overlap(setting: Setting, edges: Sequence[Front], beside: Sequence[Profile]) -> float:
    """How far the `edges` of a dry subdomain may pass each other, given the profiles `beside` it."""
    if any(edge.cut for edge in edges):
        return 0.0
    return sum(
        _tip_length(setting, profile, 1 - side)
        for side, (edge, profile) in enumerate(zip(edges, beside, strict=True))
        if edge.kind == WET_EDGE
    )


def _masses(setting: Setting, profile: Profile, end: int) -> tuple[Array, Array]:
    """Distances from one end of the profile, 0 or 1, and the scaled L1 norm of the state within each."""
    x, states = profile.at(np.abs(end - _INWARDS))
    distances = np.maximum.accumulate(np.abs(x - x[0]))
    sizes = np.abs(states / setting.scales.state).max(axis=1)
    return distances, cumulative_trapezoid(sizes, distances, initial=0) / setting.scales.length


def _tip_length(setting: Setting, profile: Profile, end: int) -> float:
    distances, masses = _masses(setting, profile, end)
    return float(min(np.interp(_TIP_MASS * setting.tol, masses, distances), _LONGEST_TIP * distances[-1]))


def land(setting: Setting, old: Decomposition, closed: Sequence[int]) -> tuple[Change, list[int]]:
    """The water cut where it has overrun `closed` dry subdomains, and those that remain closed."""
    fronts, subdomains, count = list(old.fronts), list(old.subdomains), len(old.subdomains)
    remaining, events, error = list(closed), [], 0.0
    for i in closed:
        edges, excess = fronts[i : i + 2], fronts[i].x - fronts[i + 1].x
        wet = {side: (i + 2 * side - 1) % count for side in (0, 1) if edges[side].kind == WET_EDGE}
        if not (subdomains[i].dry and wet and excess > 0) or any(edge.cut for edge in edges):
            continue
        lengths = {side: _tip_length(setting, subdomains[k].profile, 1 - side) for side, k in wet.items()}
        for side, k in wet.items():
            length, way = excess * lengths[side] / sum(lengths.values()), 1 - 2 * side
            error += float(np.interp(length, *_masses(setting, subdomains[k].profile, 1 - side)))
            body, tip = _cut(subdomains[k].profile, 1 - side, length)
            subdomains[k] = replace(subdomains[k], profile=body, previous=None)
            edge, other = edges[side], edges[1 - side]
            fronts[i + side] = replace(edge, x=edge.x - way * length)
            if other.pinned and other.kind in (KINK, SEAM):  # The tip runs on beyond it.
                fronts[i + side], fronts[i + 1 - side] = (replace(f, previous=None) for f in (other, edge))
                subdomains[i] = Subdomain(tip.shifted(edge.x - tip.x[side - 1]))
                events += [Event(old.t, other.x, "crossing")] * (other.kind == KINK)
                remaining.remove(i)
        if old.period is not None and i in (0, count - 1):
            source, turn = (0, old.period) if i == 0 else (-1, -old.period)
            fronts[-1 - source] = replace(fronts[source], x=fronts[source].x + turn)
    landed = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    return Change(landed, tuple(events), error), remaining


def _cut(profile: Profile, end: int, length: float) -> tuple[Profile, Profile]:
    """The profile without this `length` at one end, and that part."""
    x = profile.x[-end] + (1 - 2 * end) * length
    share = brentq(lambda s: profile.at(np.array([s]))[0][0] - x, 0, 1, xtol=FINEST_ROOT)
    first, second = profile.part(0, share), profile.part(share, 1)
    return (first, second) if end else (second, first)
