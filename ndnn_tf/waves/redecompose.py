"""The first decomposition of a problem, and the one that follows each stage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import (
    ARTIFICIAL,
    BOUNDARY,
    SEAM,
    SHOCK,
    Decomposition,
    Front,
    Subdomain,
    Trigger,
)
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.waves import strength
from ndnn_tf.waves.boundary import boundary_changes
from ndnn_tf.waves.collisions import Change, open_junctions
from ndnn_tf.waves.onsets import apply_onsets, swallow_overhangs
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thinning import as_good_as_closed, drop_weak_fronts

_SHORE = 1e-9  # A depth below this share of the greatest is zero but for round-off.


def first_decomposition(setting: Setting, lines: Sequence[float] = ()) -> Decomposition:
    """Every break in the data is opened as a Riemann problem; `lines` are artificial fronts."""
    problem = setting.problem
    start, end = problem.domain
    if np.ndim(lines) != 1 or not all(isinstance(line, Real) for line in lines):
        raise ProblemError(f"lines must be a list of places x, such as [0.5], but it is {lines!r}.")
    for line in lines:
        if not start < line < end:
            raise ProblemError(f"The line at x = {line} is outside the domain; place it in ({start}, {end}).")
    fronts, subdomains = [Front(SEAM if problem.periodic else BOUNDARY, start)], []
    for segment in problem.segments:
        for right in [*sorted({x for x in lines if segment.start < x < segment.end}), segment.end]:
            profile = Profile.of(segment.values, fronts[-1].x, right)
            subdomains.append(Subdomain(profile, dry=problem.law.can_dry and not profile.states.any()))
            fronts.append(Front(SEAM if right == segment.end else ARTIFICIAL, right))
    fronts[-1] = replace(fronts[0], x=end)
    if problem.law.can_dry:
        _require_no_shore(subdomains)
    unopened = Decomposition(0.0, tuple(fronts), tuple(subdomains), end - start if problem.periodic else None)
    fresh = {
        id(front)
        for j, front in enumerate(fronts)
        if front.kind == BOUNDARY
        or not strength.smooth_across(setting, subdomains[j - 1], subdomains[j % len(subdomains)])
    }
    return open_junctions(setting, unopened, set(), fresh).decomposition


def _require_no_shore(subdomains: Sequence[Subdomain]) -> None:
    for subdomain in subdomains:
        x, depth = subdomain.profile.x, subdomain.profile.states[:, 0]
        if not subdomain.dry and depth.min() < _SHORE * depth.max():
            raise ProblemError(
                f"At x = {x[np.argmin(depth)]:.6g} the initial depth falls gradually to zero. Such a "
                "shoreline is not supported: end the water in a jump, or cover the bed with a thin layer."
            )


def state_at_end(stage: Stage, can_dry: bool) -> Decomposition:
    """The stage's fronts and subdomains as they stand when it ends."""
    tau = np.array([stage.last_tau])
    count = len(stage.patches)
    fronts = tuple(
        replace(
            front,
            x=float(stage.position(j, tau)[0]),
            speed=float(stage.speed(j, tau)[0]) if front.free else front.speed,
            previous=j if stage.period is None else j % count,
        )
        for j, front in enumerate(stage.fronts)
    )
    subdomains = tuple(
        Subdomain(
            stage.profile(i, stage.last_tau),
            dry=can_dry and not stage.patches[i].weights.any(),
            chart=stage.charts[i].later(stage.end - stage.start),
            previous=i,
        )
        for i in range(count)
    )
    return Decomposition(stage.end, fronts, subdomains, stage.period, stage.last_birth, stage)


def next_decomposition(setting: Setting, ending: Decomposition, triggers: Sequence[Trigger]) -> Change:
    """What follows `ending`, the state in which `triggers` ended a stage."""
    entries = {trigger.index for trigger in triggers if trigger.kind == "enter"}
    for side, index in enumerate((0, len(ending.subdomains))):
        if ending.t in boundary_changes(setting, side) and ending.before and ending.before.end == ending.t:
            entries.add(index)
    fresh = {id(ending.fronts[index]) for index in (*entries, *_unstable_shocks(setting, ending))}
    closed = {id(ending.subdomains[trigger.index]) for trigger in triggers if trigger.kind == "close"}
    begun, onsets = apply_onsets(setting, ending, [t for t in triggers if not _closes(ending, t, closed)])
    change = open_junctions(setting, begun, as_good_as_closed(setting, begun, closed), fresh)
    if _shedding_shocks(change.decomposition) < _shedding_shocks(ending):
        # A shock that stops shedding runs into a vertical profile, just as a newborn one does.
        change = replace(change, decomposition=replace(change.decomposition, last_birth=ending.t))
    thinned, drops = drop_weak_fronts(setting, swallow_overhangs(setting, change.decomposition))
    events = tuple(replace(event, x=setting.wrapped(event.x)) for event in (*onsets, *change.events, *drops))
    return Change(thinned, events, change.error)


def _shedding_shocks(decomposition: Decomposition) -> int:
    return sum(front.emits != 0 for front in decomposition.fronts)


def _unstable_shocks(setting: Setting, decomposition: Decomposition) -> Iterator[int]:
    """Shocks of a non-convex flux that have begun to break Oleinik's condition, and must split."""
    subdomains = decomposition.subdomains
    for j, front in enumerate(decomposition.fronts[:-1] if setting.law.composite_waves else ()):
        if front.kind == SHOCK and not front.emits and front.previous is not None:
            sides = subdomains[j - 1].profile.states[-1:], subdomains[j].profile.states[:1]
            if strength.chord_violation(setting, *sides)[0] > setting.entropy_error:
                yield j


def _closes(decomposition: Decomposition, trigger: Trigger, closed: set[int]) -> bool:
    return trigger.kind == "fold" and id(decomposition.subdomains[trigger.index]) in closed
