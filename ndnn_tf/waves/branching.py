"""Which smooth branch of a scalar flux each subdomain lies on.

No field records it: a profile keeps just inside its branch, and a plateau exactly on its corner. So the law
gives every state of a profile the speed of the right side.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.riemann.branches import Branches, find_branches
from ndnn_tf.waves.setting import Setting

_LOOKS = np.array([0.5, 0.013, 0.29, 0.71, 0.987])  # Shares of a zone at which a corner must stay put.
_DRIFT_PLACES, _DRIFT_TIMES = (np.linspace(0, 1, count + 2)[1:-1] for count in (129, 33))


@dataclass(frozen=True, eq=False)
class Zone:
    """A stretch of the medium and of time with no step in it, and the flux's `branches` there.

    Corners that move with x or t within it are left out, and are `moving`.
    """

    places: tuple[float, float]
    times: tuple[float, float]
    branches: Branches
    moving: bool


def zone_at(setting: Setting, x: float, t: float) -> Zone:
    """The zone that holds this x and t, which are as `Places.at` gives them."""
    medium = setting.problem.medium
    post = bisect_right([post.x for post in medium.posts], x)
    return _zone(setting.problem, float(setting.scales.state[0]), post, bisect_right(medium.changes, t))


def branches_in(setting: Setting, decomposition: Decomposition, subdomain: int) -> Branches:
    left, right = decomposition.fronts[subdomain : subdomain + 2]
    return zone_at(setting, *setting.places.between(left, right, decomposition.t)).branches


def branches_beside(setting: Setting, x: float, t: float, direction: int) -> Branches:
    return zone_at(setting, *setting.places.at(x, t, direction)).branches


def on_plateau(setting: Setting, x: float, t: float, direction: int, state: Array) -> bool:
    """Whether this state, to one side of x, is exactly at a corner of the flux, and so has no speed."""
    return setting.law.has_branches and branches_beside(setting, x, t, direction).plateau(state) is not None


def in_range(setting: Setting, x: float, t: float, direction: int, states: Array) -> Array:
    """The states to one side of x, with those that noise has put past the edge of the law's range on it."""
    if not setting.law.has_branches:
        return states
    branches = branches_beside(setting, x, t, direction)
    index = branches.index(states)
    return np.asarray(
        np.clip(
            states,
            *np.where(branches.ends[index], branches.spans[index], [-np.inf, np.inf])[:, 0].T[..., None],
        )
    )


def branch_of(branches: Branches, subdomain: Subdomain) -> int:
    states = subdomain.profile.states
    return int(branches.index((states.min() + states.max()) / 2))


def is_plateau(setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], t: float) -> bool:
    if not setting.law.has_branches:
        return False
    return (
        zone_at(setting, *setting.places.between(*edges, t)).branches.plateau(subdomain.profile.states)
        is not None
    )


def parts_branches(setting: Setting, decomposition: Decomposition, front: int) -> bool:
    """Whether a moving front has a different branch, or a plateau, on one side than on the other."""
    if not setting.law.has_branches:
        return False
    branches = branches_in(setting, decomposition, front - 1)
    left, right = (decomposition.subdomains[i % len(decomposition.subdomains)] for i in (front - 1, front))
    plateaus = [branches.plateau(side.profile.states) for side in (left, right)]
    return plateaus[0] != plateaus[1] or (
        plateaus[0] is None and branch_of(branches, left) != branch_of(branches, right)
    )


def confined(subdomain: Subdomain, low: float, high: float) -> Subdomain:
    """The subdomain with its states kept between these."""
    profile = subdomain.profile

    def at(s: Array) -> tuple[Array, Array]:
        x, states = profile.at(s)
        return x, np.clip(states, low, high)

    if low <= profile.states.min() and profile.states.max() <= high:
        return subdomain
    return replace(subdomain, profile=Profile(at, profile.raw))


def drift(setting: Setting, x: float, t: float, state: float) -> float:
    """The forcing on this state at the nearest place and later time of the zone where it matters, or 0."""
    if not setting.law.forced:
        return 0.0
    zone, scales = zone_at(setting, x, t), setting.scales
    places = np.append(x, zone.places[0] + np.ptp(zone.places) * _DRIFT_PLACES)
    times = np.append(t, t + (zone.times[1] - t) * _DRIFT_TIMES)[:, None]
    forcing = np.nan_to_num(setting.law.forcing(np.array([state]), places, times)[..., 0])
    matters = np.abs(forcing) * setting.problem.t_end > setting.thresholds.weakest_wave * scales.state[0]
    distance = np.where(matters, np.abs(places - x) + scales.speed * (times - t), np.inf)
    return float((forcing * matters).flat[distance.argmin()])


def is_driven(setting: Setting, decomposition: Decomposition, i: int) -> bool:
    """Whether a forcing acts at either end of the subdomain's branch, and so can take a state across."""
    place = setting.places.between(decomposition.fronts[i], decomposition.fronts[i + 1], decomposition.t)
    branches = zone_at(setting, *place).branches
    branch = branch_of(branches, decomposition.subdomains[i])
    return any(drift(setting, *place, state) for state in branches.states[max(branch - 1, 0) : branch + 1])


def drained_ends(setting: Setting, decomposition: Decomposition, i: int) -> Array:
    """Whether the law's range ends below and above the subdomain's branch, and a forcing points past it."""
    place = setting.places.between(decomposition.fronts[i], decomposition.fronts[i + 1], decomposition.t)
    branches = zone_at(setting, *place).branches
    branch = branch_of(branches, decomposition.subdomains[i])
    ends = zip((-1, 1), branches.ends[branch], branches.spans[branch], strict=True)
    return np.array([is_end and way * drift(setting, *place, state) > 0 for way, is_end, state in ends])


def resting_span(setting: Setting, edges: tuple[Front, Front], t: float, corner: int) -> tuple[float, float]:
    """The states allowed to a subdomain all at one corner: it stays there, unless it is forced off."""
    place = setting.places.between(*edges, t)
    branches = zone_at(setting, *place).branches
    state = float(branches.states[corner])
    push = drift(setting, *place, state)
    if branches.holds[corner] and not push:
        return state, state
    low, high = branches.spans[branches.index(state + (1 if push >= 0 else -1) * branches.insets[corner])]
    return low, high


@lru_cache(maxsize=1024)
def _zone(problem: Problem, unit: float, post: int, period: int) -> Zone:
    posts = [problem.domain[0], *(post.x for post in problem.medium.posts), problem.domain[1]]
    changes = [0.0, *problem.medium.changes, problem.t_end]
    places, times = (posts[post], posts[post + 1]), (changes[period], changes[period + 1])
    ends = [segment for end in problem.boundaries for segment in end.segments]
    data = np.concatenate([segment.sample(65)[1] for segment in (*problem.segments, *ends)])
    low, high, size = data.min(), data.max(), max(np.abs(data).max(), unit)
    law, looks = problem.law, _LOOKS[: len(_LOOKS) if problem.law.varies else 1]
    x, t = (
        places[0] + np.ptp(places) * looks,
        times[0] + np.ptp(times) * looks[[0, *range(len(looks) - 1, 0, -1)]],
    )
    branches = find_branches(law.at(x[0], t[0]), low, high, size)
    stays = np.ones(len(branches.states), dtype=bool)
    if law.varies:
        sides = np.stack([branches.spans[:-1, 1:], branches.spans[1:, :1]])[:, :, None]
        local = law.at(x, t)
        below, above = np.sign(np.concatenate([local.switches(sides), local.singular_parts(sides)], axis=-1))
        stays = ((below != above) >= (below != above)[:, :1]).all(axis=(1, 2))
    return Zone(places, times, branches.only(stays), not stays.all())
