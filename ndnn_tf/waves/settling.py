"""Putting each subdomain on one branch of a scalar flux, and cutting those that cross a corner."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.fronts import KINK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import FINEST_ROOT
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.riemann.branches import Branches
from ndnn_tf.waves.branching import branch_of, branches_in, confined, is_driven, resting_span
from ndnn_tf.waves.crossings import OVERSHOOT
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.singular_edges import crowded, dried_up, touches

_DENSE_NODES = clustered_nodes(2049)
_FLAT = 2  # In weakest waves: states that all stay so near a corner are at it.
_FLAT_TOP = 0.6  # An eighth of the way along a parabola, it has less than this share of its height.
_SLIVER = 100  # In tolerances of the domain: an end this short has only just crossed, and is not cut off.


def settle(
    setting: Setting, decomposition: Decomposition, triggers: Sequence[Trigger]
) -> tuple[Decomposition, list[Trigger]]:
    """The triggers are numbered anew, and each front that must be opened as a Riemann problem gets one."""
    if not setting.law.has_branches:
        return decomposition, list(triggers)
    cut, triggers = _cut(setting, decomposition, triggers)
    count, fronts = len(cut.subdomains), cut.fronts
    opened = {trigger.index for trigger in triggers if trigger.kind == "enter"}
    joined = [front.cut and j % count not in opened for j, front in enumerate(fronts)]
    every = [branches_in(setting, cut, i) for i in range(count)]
    noise = _FLAT * setting.thresholds.weakest_wave * setting.scales.state[0]
    corners = [
        None if s.opens else b.at(s.profile.states, noise) for b, s in zip(every, cut.subdomains, strict=True)
    ]
    spans = {
        i: tuple(every[i].spans[branch_of(every[i], subdomain)])
        for i, subdomain in enumerate(cut.subdomains)
        if corners[i] is None
    }
    # The far tail of a bump belongs with the bump.
    for i, step in [*((i, -1) for i in range(count)), *((i, 1) for i in reversed(range(count)))] * 2:
        if i not in spans and joined[i + (step > 0)] and (i + step) % count in spans:
            spans[i] = spans[(i + step) % count]
    for i, corner in enumerate(corners):
        if i not in spans and corner is not None:
            spans[i] = resting_span(setting, (fronts[i], fronts[i + 1]), cut.t, corner)
    triggers += [
        Trigger("enter", cut.t, fronts[j].x, j)
        for j in range(count)
        if joined[j] and spans[(j - 1) % count] != spans[j]
    ]
    subdomains = (s if s.opens else _on_span(every[i], s, spans[i]) for i, s in enumerate(cut.subdomains))
    return replace(cut, subdomains=tuple(subdomains)), triggers


def _on_span(branches: Branches, subdomain: Subdomain, span: tuple[float, float]) -> Subdomain:
    subdomain = confined(subdomain, *span)
    return crowded(branches, subdomain) if subdomain.profile.raw else subdomain


def _cut(
    setting: Setting, old: Decomposition, triggers: Sequence[Trigger]
) -> tuple[Decomposition, list[Trigger]]:
    fronts: list[Front] = []
    subdomains: list[Subdomain] = []
    numbers, added = [], []
    for i, subdomain in enumerate(old.subdomains):
        numbers.append(len(fronts))
        fronts.append(old.fronts[i])
        parts = _parts(setting, old, i)
        for k, part in enumerate(parts):
            if k:
                added.append(Trigger("enter", old.t, float(part.x[0]), len(fronts)))
                speed = np.interp(k, [0, len(parts)], [front.speed for front in old.fronts[i : i + 2]])
                fronts.append(Front(KINK, added[-1].x, float(speed), 0))
            subdomains.append(Subdomain(part) if len(parts) > 1 else subdomain)
    numbers.append(len(fronts))
    kept = [
        replace(trigger, index=numbers[trigger.index])
        for trigger in triggers
        if trigger.kind != "fold" or numbers[trigger.index + 1] == numbers[trigger.index] + 1
    ]
    return replace(old, fronts=(*fronts, old.fronts[-1]), subdomains=tuple(subdomains)), kept + added


def _parts(setting: Setting, decomposition: Decomposition, i: int) -> list[Profile]:
    subdomain, branches = decomposition.subdomains[i], branches_in(setting, decomposition, i)
    profile = subdomain.profile
    if subdomain.opens:
        return [profile]
    for end in (0, 1):
        if (
            len(
                parts := dried_up(
                    setting, branches, decomposition.fronts[i + end], profile, end, decomposition.t
                )
            )
            > 1
        ):
            return parts
    # Only a forcing takes a trained state across a corner away from the fronts.
    places = (
        _crossings(setting, branches, profile) if profile.raw or is_driven(setting, decomposition, i) else []
    )
    if not profile.raw:
        _require_no_crest(setting, profile, places, decomposition.t)
    places = sorted({*places, *(touches(setting, branches, profile) if profile.raw else ())})
    return [profile.part(*ends) for ends in pairwise([0.0, *places, 1.0])]


def _require_no_crest(setting: Setting, profile: Profile, places: list[float], t: float) -> None:
    """Raise if a smooth crest crosses a corner, as it would part into fronts of infinite speed."""
    for ends in pairwise(places):
        x, states = profile.at(np.linspace(*ends, 9))
        heights = np.abs(states - states[0])[1:-1]
        if heights.min() < _FLAT_TOP * heights.max() and heights.argmax() in (2, 3, 4):
            place = setting.places.wrapped(float(x[4]))
            raise ProblemError(
                f"At x = {place:.6g}, t = {t:.6g} a source or a coefficient lifts "
                f"a crest of the solution across the flux's corner at {setting.law.format_state(states[0])}, "
                "which is not supported. Round the corner off, or end the run before then."
            )


def _crossings(setting: Setting, branches: Branches, profile: Profile) -> list[float]:
    """The parameters at which the profile passes from one branch to the next."""
    nodes = _DENSE_NODES
    x, states = profile.at(nodes)
    noise = _FLAT * setting.thresholds.weakest_wave if profile.raw else OVERSHOOT * setting.tol / 2
    gaps = np.abs(states - branches.states).min(axis=1, initial=np.inf)
    sure, labels = np.flatnonzero(gaps > noise * setting.scales.state[0]), branches.index(states[:, 0])
    runs = [list(run) for _, run in groupby(sure, key=labels.__getitem__)]

    def beyond(s: float, corner: int) -> float:
        return float(profile.at(np.array([s]))[1][0, 0] - branches.states[corner])

    places = sorted(
        brentq(beyond, nodes[before[-1]], nodes[after[0]], (corner,), xtol=FINEST_ROOT)
        for before, after in pairwise(runs)
        for corner in range(*sorted((labels[before[0]], labels[after[0]])))
    )
    least = setting.thresholds.narrowest if profile.raw else _SLIVER * setting.tol * setting.scales.length
    return [s for s in places if x[0] + least < profile.at(np.array([s]))[0][0] < x[-1] - least]
