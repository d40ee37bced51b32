"""The first decomposition of a problem, and the one that follows each stage."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from numbers import Real

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition, Rest, Subdomain
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.fronts import ARTIFICIAL, BOUNDARY, JUMPS, SEAM, SHOCK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.waves import strength
from ndnn_tf.waves.boundary import boundary_changes
from ndnn_tf.waves.collisions import Change, open_junctions
from ndnn_tf.waves.landings import land
from ndnn_tf.waves.nodes import changing_at
from ndnn_tf.waves.onsets import apply_onsets
from ndnn_tf.waves.openings import with_openings_settled
from ndnn_tf.waves.rounding import round_off_fronts
from ndnn_tf.waves.scope import require_no_rain_on_land, require_trackable_medium
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.settling import settle
from ndnn_tf.waves.sonic_points import snap_sonic_points
from ndnn_tf.waves.thinning import as_good_as_closed, drop_weak_fronts, overloaded_fronts
from ndnn_tf.waves.thresholds import Thresholds


def first_decomposition(setting: Setting, lines: Sequence[float] = ()) -> Decomposition:
    """Every break in the data is opened as a Riemann problem; `lines` are artificial fronts."""
    problem = setting.problem
    start, end = problem.domain
    if np.ndim(lines) != 1 or not all(isinstance(line, Real) for line in lines):
        raise ProblemError(f"lines must be a list of places x, such as [0.5], but it is {lines!r}.")
    for line in lines:
        if not start < line < end:
            raise ProblemError(f"The line at x = {line} is outside the domain; place it in ({start}, {end}).")
    require_trackable_medium(problem)
    posts = {post.x: Front(post.kind, post.x, pinned=True) for post in problem.medium.posts}
    breaks = _moved_onto(setting.thresholds, [segment.end for segment in problem.segments[:-1]], list(posts))
    marks = [mark for segment in problem.segments for mark in segment.marks]
    marks = [
        x
        for x in marks
        if np.abs(np.array([*posts, *breaks, *lines, start, end]) - x).min() > setting.thresholds.narrowest
    ]
    cuts = {x: Front(ARTIFICIAL, x) for x in _moved_onto(setting.thresholds, lines, list(posts))}
    cuts |= {x: Front(SEAM, x) for x in (*marks, *breaks, *setting.silent) if start < x < end}
    cuts |= {start: Front(SEAM if problem.periodic else BOUNDARY, start)} | posts
    fronts = [*(cuts[x] for x in sorted(cuts)), replace(cuts[start], x=end)]
    subdomains = []
    for left, right in pairwise(fronts):
        profile = Profile.of(problem.segments[bisect_right(breaks, left.x)].values, left.x, right.x)
        subdomains.append(Subdomain(profile, dry=problem.law.can_dry and not profile.states.any()))
    unopened = Decomposition(0.0, tuple(fronts), tuple(subdomains), end - start if problem.periodic else None)
    require_no_rain_on_land(problem, unopened)
    breaking = [
        Trigger("enter", 0.0, front.x, j)
        for j, front in enumerate(fronts)
        if front.gate
        or front.x in setting.silent
        or (
            front.x not in marks
            and not strength.smooth_across(setting.scales, subdomains[j - 1], subdomains[j % len(subdomains)])
        )
    ]
    unopened, breaking = settle(setting, unopened, breaking)
    fresh = {id(unopened.fronts[trigger.index]) for trigger in breaking}
    return with_openings_settled(setting, open_junctions(setting, unopened, set(), fresh).decomposition)


def _moved_onto(thresholds: Thresholds, places: Sequence[float], posts: list[float]) -> list[float]:
    """The places, with those that differ from a post by next to nothing put on it."""
    return [next((post for post in posts if abs(post - x) <= thresholds.narrowest), x) for x in places]


def state_at_end(stage: Stage, can_dry: bool, rests: Sequence[Rest | None] = ()) -> Decomposition:
    """The stage's fronts and subdomains as they stand when it ends."""
    tau = np.array([stage.last_tau])
    count, places, speeds = (
        len(stage.patches),
        stage.positions(tau)[:, 0].tolist(),
        stage.speeds(tau)[:, 0].tolist(),
    )
    fronts = tuple(
        replace(
            front,
            x=places[j],
            speed=speeds[j] if front.free else front.speed,
            previous=j if stage.period is None else j % count,
        )
        for j, front in enumerate(stage.fronts)
    )
    subdomains = tuple(
        Subdomain(
            profile,
            dry=can_dry and not stage.patches[i].weights.any(),
            chart=stage.charts[i].later(stage.end - stage.start),
            previous=i,
            rest=rests[i] if rests else None,
        )
        for i, profile in enumerate(stage.profiles(stage.last_tau))
    )
    return Decomposition(stage.end, fronts, subdomains, stage.period, stage.last_birth, stage)


def next_decomposition(setting: Setting, ending: Decomposition, triggers: Sequence[Trigger]) -> Change:
    """The decomposition after the events that `triggers` found, from the state `ending` of a stage."""
    ending, triggers = settle(setting, ending, triggers)
    landed, shut = land(setting, ending, [trigger.index for trigger in triggers if trigger.kind == "close"])
    snapped, posts = snap_sonic_points(setting, landed.decomposition)
    ending, entries = snapped.decomposition, {*posts, *(t.index for t in triggers if t.kind == "enter")}
    for side, index in enumerate((0, len(ending.subdomains))):
        if (
            ending.t in boundary_changes(setting.problem, side)
            and ending.before
            and ending.before.end == ending.t
        ):
            entries.add(index)
    if ending.t in setting.problem.medium.changes and ending.before and ending.before.end == ending.t:
        ports, of_law = changing_at(setting, ending.t), setting.problem.medium.in_time is not None
        entries.update(
            j
            for j, front in enumerate(ending.fronts)
            if (of_law and _feels_change(setting, front)) or (front.gate and front.x in ports)
        )
    entries.update(_unstable_shocks(setting, ending), overloaded_fronts(setting, ending))
    fresh = {id(ending.fronts[index]) for index in entries}
    closed = {id(ending.subdomains[index]) for index in shut}
    begun, onsets = apply_onsets(setting, ending, [t for t in triggers if not _closes(ending, t, closed)])
    change = open_junctions(setting, begun, as_good_as_closed(setting, begun, closed), fresh)
    change = replace(change, decomposition=with_openings_settled(setting, change.decomposition))
    if _meets_vertical_profile(ending, change.decomposition):
        change = replace(change, decomposition=replace(change.decomposition, last_birth=ending.t))
    thinned, drops = drop_weak_fronts(setting, change.decomposition)
    rounded = round_off_fronts(setting, thinned)
    require_no_rain_on_land(setting.problem, rounded.decomposition)
    events = (*landed.events, *onsets, *change.events, *drops, *rounded.events)
    wrapped = tuple(map(setting.places.located, events))
    return Change(rounded.decomposition, wrapped, landed.error + snapped.error + change.error + rounded.error)


def _feels_change(setting: Setting, front: Front) -> bool:
    """Whether a front sends out new waves when the source or the flux steps in time."""
    law = setting.law
    return front.gate or (
        front.physical and (law.varies or law.has_branches or (front.kind in JUMPS and law.breeds_waves))
    )


def _meets_vertical_profile(old: Decomposition, new: Decomposition) -> bool:
    """Whether a shock now runs into what it or a sonic gate has shed, and so grows as a newborn one does."""
    new_shock = any(front.kind == SHOCK and front.free and front.previous is None for front in new.fronts)
    before, after = (
        sum(front.emits != 0 and (front.free or new_shock) for front in each.fronts) for each in (old, new)
    )
    return after < before


def _unstable_shocks(setting: Setting, decomposition: Decomposition) -> Iterator[int]:
    """Shocks of a non-convex flux that have begun to break Oleinik's condition, and must split."""
    fronts = decomposition.fronts[:-1] if setting.law.composite_waves else ()
    old = [
        j
        for j, f in enumerate(fronts)
        if f.kind == SHOCK and f.free and not f.emits and f.previous is not None
    ]
    if old:
        local = setting.at(np.array([fronts[j].x for j in old]), decomposition.t)
        violations = strength.chord_violation(local, *decomposition.sides(old))
        yield from compress(old, violations > setting.thresholds.entropy_error)


def _closes(decomposition: Decomposition, trigger: Trigger, closed: set[int]) -> bool:
    return trigger.kind == "fold" and id(decomposition.subdomains[trigger.index]) in closed
