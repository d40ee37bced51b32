"""Rain, or any source of mass, on dry land.

Dry land has no waves to tell where its fronts go. It therefore stays dry until the rain on it is about to
matter, and then becomes a wet subdomain that holds just what has fallen.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import (
    BOUNDARY,
    INTERFACE,
    KINK,
    SEAM,
    WET_EDGE,
    Decomposition,
    Front,
    Subdomain,
)
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.rain import film, rainfall
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.landings import Tip, close_ring
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

_HELD_BACK = 0.02  # Of tol: the most rain that waits. Much less would be lost in the networks' noise.
_WORTH_WETTING = 0.01  # Of that: less is only counted as error, as when the first drops fall.
_GROWTH = 3  # Over a stage, rain may make thin water deeper by so many times its depth.
_BORE = 3  # An edge that would raise the water less than this is a shore, and makes no bore.
# Without friction, a higher bore is a slug so thin that its place magnifies errors far beyond the estimate.
_SLUG = 30
_POINTS = 16  # In x and in t, where the medium has no finer features.
_ROUGHLY = 0.01  # How closely a wait is timed.


def _fallen(setting: Setting, x: Array, start: float, end: float) -> Array:
    nodes, shares = gauss_nodes(_POINTS)
    rates = rainfall(setting.law, *setting.place(x, (start + (end - start) * nodes)[:, None]))
    return np.asarray((end - start) * np.tensordot(shares, rates, 1))


def _amount(setting: Setting, low: float, high: float, start: float, end: float) -> float:
    """The scaled L1 norm of the rain on a stretch of dry land between two times."""
    nodes, shares = gauss_nodes(max(_POINTS, setting.points_to_see(low, high)))
    fallen = _fallen(setting, low + (high - low) * nodes, start, end)
    return setting.scales.size(shares @ fallen) * max(high - low, 0) / setting.scales.length


def rain_horizon(setting: Setting, decomposition: Decomposition, horizon: float) -> float:
    """`horizon`, unless rain wets dry land sooner, or changes thin water out of recognition."""
    if not setting.law.adds_mass:
        return horizon
    t, fronts, scales = decomposition.t, decomposition.fronts, setting.scales
    growth = 1 if any(_holds_back(decomposition, j) for j in range(len(fronts))) else _GROWTH

    def excess(wait: float, left: Front, right: Front, dry: bool, most: float) -> float:
        low, high = left.x + min(left.speed, 0) * wait * dry, right.x + max(right.speed, 0) * wait * dry
        return _amount(setting, low, high, t, t + wait) - most

    for subdomain, edges in zip(decomposition.subdomains, pairwise(fronts), strict=True):
        depth = max(subdomain.profile.states[:, 0].max() / scales.state[0], setting.unseen_error)
        held = 0.0 if subdomain.opens else depth * subdomain.profile.width / scales.length
        most = _HELD_BACK * setting.tol if subdomain.dry else growth * held
        given = (*edges, subdomain.dry, most)
        if most > 0 and excess(horizon - t, *given) > 0:
            horizon = t + brentq(excess, 0, horizon - t, given, xtol=setting.hair[1], rtol=_ROUGHLY)
    return horizon


def wet(setting: Setting, old: Decomposition) -> tuple[Change, list[int]]:
    """The dry land wetted by the rain of the stage before, and the fronts from which waves then leave."""
    if not setting.law.adds_mass or old.before is None or old.before.end != old.t:
        return Change(old), []
    fronts, subdomains, times = list(old.fronts), list(old.subdomains), (old.before.start, old.t)
    amounts = {
        i: _amount(setting, fronts[i].x, fronts[i + 1].x, *times) for i, s in enumerate(subdomains) if s.dry
    }
    error = sum(amounts.values())
    rained_on = [i for i in amounts if amounts[i] and error > _WORTH_WETTING * _HELD_BACK * setting.tol]
    for i in rained_on:
        ahead = _film(setting, fronts[i].x, fronts[i + 1].x, *times).states
        for side, k in enumerate((i - 1, (i + 1) % len(subdomains))):
            if fronts[i + side].kind == WET_EDGE:
                tip = Tip.of(setting, subdomains[k].profile, 1 - side)
                fronts[i + side], length = _drowned(setting, old.t, fronts[i + side], tip, ahead[-side])
                subdomains[k] = replace(subdomains[k], profile=tip.cut(length)[0], previous=None)
                error += tip.mass(length)
            fronts[i + side] = replace(fronts[i + side], previous=None)
        subdomains[i] = Subdomain(_film(setting, fronts[i].x, fronts[i + 1].x, *times))
        close_ring(fronts, i, old.period)
    new = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    ends = {j for i in rained_on for j in (i, i + 1)}
    breaks = [j for j in range(len(fronts)) if (_stirs if j in ends else _spills)(setting, new, j)]
    return Change(new, error=error), breaks


def _film(setting: Setting, low: float, high: float, start: float, end: float) -> Profile:
    def at(s: Array) -> tuple[Array, Array]:
        x = low + s * (high - low)
        inside = np.clip(x, low + setting.hair[0], high - setting.hair[0])
        fallen = _fallen(setting, inside, start, end)
        return x, film(setting.law, fallen, setting.wrapped(inside), end - setting.hair[1], end - start)

    return Profile(at)


def _drowned(setting: Setting, t: float, edge: Front, tip: Tip, ahead: Array) -> tuple[Front, float]:
    """What takes the place of a wet edge with the thin water `ahead`, and how far back that is.

    The tip is cut at about the depth of the bore that it drives. A shore with friction drives none.
    """
    slow, *_, fast = setting.at(edge.x, t).law.speeds(ahead)
    rise = 1 + np.sqrt(2) * abs(2 * edge.speed - slow - fast) / max(
        fast - slow, np.finfo(float).eps * setting.slowest
    )
    rough = is_rough(setting, edge.x, t)
    if rise > _SLUG and not rough:
        raise ProblemError(
            f"At x = {setting.wrapped(edge.x):.6g}, t = {t:.6g} a flood with no friction runs into what the "
            "source has left on dry land, which is not supported. Give the bed friction, as with manning."
        )
    still = rise < _BORE and rough
    length = min(tip.length, tip.reach(ahead[0] * (1 if still else rise)))
    return replace(edge, kind=SEAM if still else KINK, x=edge.x + (1 - 2 * tip.end) * length), length


def _stirs(setting: Setting, decomposition: Decomposition, j: int) -> bool:
    """Whether waves leave front j, at an end of land that has just been wetted."""
    front, subdomains = decomposition.fronts[j], decomposition.subdomains
    damped = is_rough(setting, front.x, decomposition.t)  # Friction kills a kink in so little water at once.
    if front.kind == BOUNDARY:
        kind, states = setting.problem.boundaries[j > 0].kind, subdomains[-(j > 0)].profile.states
        if kind == "wall":
            return not damped and bool(states[:, 1].any() or np.ptp(states[:, 0]))
        return kind != "open"
    if front.cut or _holds_back(decomposition, j):
        return False
    return front.kind == INTERFACE or not (damped and front.pinned)


def _holds_back(decomposition: Decomposition, j: int) -> bool:
    """Whether front j is a post at which the rain ends, and over which it has yet to spill."""
    front, subdomains = decomposition.fronts[j], decomposition.subdomains
    one_side = subdomains[j - 1].dry != subdomains[j % len(subdomains)].dry
    return one_side and front.pinned and front.kind != INTERFACE


def _spills(setting: Setting, decomposition: Decomposition, j: int) -> bool:
    """Whether a post has held back the rain for as long as that costs next to nothing."""
    subdomains, before = decomposition.subdomains, decomposition.before
    if before is None or not _holds_back(decomposition, j):
        return False
    state = subdomains[j - 1].profile.states[-1] + subdomains[j % len(subdomains)].profile.states[0]
    flux = setting.at(decomposition.fronts[j].x, decomposition.t).law.flux(state)
    return (
        setting.scales.size(flux) * (before.end - before.start) > setting.unseen_error * setting.scales.length
    )
