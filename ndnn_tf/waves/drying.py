"""Water that has drained to a film, and is taken for dry land from then on.

A film weighs nothing in the loss, so its networks drift into noise whose waves would stall the solve.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ndnn_tf.geometry.decomposition import INTERFACE, JUMPS, WET_EDGE, Decomposition, Event, Front, Subdomain
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.waves.collisions import Change, open_junctions
from ndnn_tf.waves.junction import as_posted
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough
from ndnn_tf.waves.tapers import tapered

_FILMS = (10, 3, 1, 0.3)  # In tolerances, as scaled states: the deepest that can be afforded is dried.
_EMPTY = 1  # In tolerances: a whole subdomain at the tip of a flood is deeper than this.
_DRAINED = 0.1  # Somewhere the depth must have fallen to this share of the film's greatest.
_AFFORDABLE = 8  # In spare errors: a run dries only a few films, and each saves many stages.
_TIP = 0.25  # A wet edge whose film is less than this share of its subdomain is still a plain one.
_TAPER = 0.4  # The share of the land dried that each new shore may take back.
_LAST = len(NODES) - 1


@dataclass(frozen=True)
class _End:
    """A film's first or last sample. `way` leads from it into the film."""

    subdomain: int
    node: int
    way: int

    @property
    def front(self) -> int | None:
        """The front at which the film ends, unless it does so inside the subdomain."""
        return self.subdomain + (self.way < 0) if self.node == _LAST * (self.way < 0) else None


def dry_out(setting: Setting, old: Decomposition) -> Change:
    """Replace each film by dry land. Where a source adds mass, dry land would be wetted again at once."""
    law = setting.law
    drains = law.can_dry and law.has_source and setting.spare_error and not law.adds_mass
    choices = [
        _specks(old),
        _empty_tips(setting, old),
        *(_films(setting, old, deepest * setting.tol) for deepest in _FILMS),
    ]
    for stretches in choices if drains else ():
        if (change := _dry_out(setting, old, stretches)).decomposition is not old:
            return change
    return Change(old)


def _dry_out(setting: Setting, old: Decomposition, stretches: Iterator[tuple[_End, _End]]) -> Change:
    new, events, error = old, [], 0.0
    breaks: list[Front] = []
    for ends in reversed([*stretches]):
        dried, jumps, cost = _dried(setting, new, *ends)
        if cost < _AFFORDABLE * setting.spare_error:
            span = new.subdomains[ends[0].subdomain : ends[1].subdomain + 1]
            place = (span[0].profile.x[ends[0].node] + span[-1].profile.x[ends[1].node]) / 2
            events += [Event(old.t, float(place), "drying")] * (not any(s.dry for s in span))
            new, breaks, error = dried, breaks + jumps, error + cost
    if breaks:
        new = open_junctions(setting, new, set(), {id(front) for front in breaks}).decomposition
    return Change(new, tuple(events), error)


def _specks(old: Decomposition) -> Iterator[tuple[_End, _End]]:
    """Water with dry land on both sides, however deep, as noise can tear a speck off a thin tongue."""
    lands, free = [i for i, subdomain in enumerate(old.subdomains) if subdomain.dry], 0
    for first, last in pairwise(lands):
        if free <= first < last - 1 and not any(s.opens for s in old.subdomains[first : last + 1]):
            free = last + 1
            yield _End(first, 0, 1), _End(last, _LAST, -1)


def _empty_tips(setting: Setting, old: Decomposition) -> Iterator[tuple[_End, _End]]:
    """The first tip that noise has drawn out ahead of its water. Only friction would hold its edge back."""
    for i, subdomain in enumerate(old.subdomains[1:-1], 1):
        edges = old.fronts[i : i + 2]
        if subdomain.dry or setting.scales.size(subdomain.profile.states) > _EMPTY * setting.tol:
            continue
        for side in (side for side in (0, 1) if edges[side].kind == WET_EDGE and edges[1 - side].cut):
            young = any(s.opens for s in old.subdomains[i - 1 : i + 2])
            if not (young or is_rough(setting, edges[side].x, old.t)):
                yield _End(i + side - 1, 0, 1), _End(i + side, _LAST, -1)
                return


def _films(setting: Setting, old: Decomposition, deepest: float) -> Iterator[tuple[_End, _End]]:
    """The stretches of next to no water, which may hold dry land too. No two share a subdomain."""
    states = np.concatenate([subdomain.profile.states for subdomain in old.subdomains])
    thin, free = np.abs(states / setting.scales.state).max(axis=1) < deepest, 0
    for is_thin, group in groupby(range(len(thin)), key=thin.__getitem__):
        run = list(group)
        if not is_thin or states[run, 0].min() > _DRAINED * states[run, 0].max():
            continue
        first, last = (
            _past_tip(setting, old, _End(*divmod(run[k], len(NODES)), way)) for k, way in ((0, 1), (-1, -1))
        )
        inside = old.subdomains[first.subdomain : last.subdomain + 1]
        if first.subdomain >= free and not all(s.dry for s in inside) and _may_dry(setting, old, first, last):
            free = last.subdomain + 1
            yield first, last


def _past_tip(setting: Setting, old: Decomposition, end: _End) -> _End:
    """The wet edge beyond this end, if the water up to it is a flood's tip or a plain shore."""
    own, i = old.subdomains[end.subdomain], end.subdomain
    if end.front is not None:
        return end
    x = own.profile.x
    law = setting.at(x[end.node], old.t).law
    advances = own.opens or end.way * law.velocity(own.profile.states[end.node]) > 0
    if advances and old.fronts[i + (end.way > 0)].kind != WET_EDGE and 0 <= i + end.way < len(old.subdomains):
        i += end.way
    if old.fronts[i + (end.way > 0)].kind == WET_EDGE and (
        advances or abs(x[-(end.way > 0)] - x[end.node]) < _TIP * own.profile.width
    ):
        return _End(i + end.way, _LAST * (end.way < 0), end.way)
    return end


def _may_dry(setting: Setting, old: Decomposition, first: _End, last: _End) -> bool:
    if not 0 <= first.subdomain <= last.subdomain < len(old.subdomains):
        return False
    for side, end in enumerate((first, last)):
        own, outermost = old.subdomains[end.subdomain], end.front == side * len(old.subdomains)
        beyond = old.subdomains[(end.subdomain - end.way) % len(old.subdomains)]
        if outermost and setting.problem.boundaries[side].kind not in ("wall", "open") and not own.dry:
            return False  # The film may be the start of an inflow.
        if _spills_in(setting, old, end):
            return False
        if not (own.dry or outermost) and (own.opens or (end.front is not None and beyond.opens)):
            return False
    return _place(old, last) - _place(old, first) > setting.tol * setting.scales.length


def _spills_in(setting: Setting, old: Decomposition, end: _End) -> bool:
    """Whether water comes over a step into the film. If that were dried, it would start again at once."""
    if end.front is None or (step := old.fronts[end.front]).kind != INTERFACE:
        return False
    state = old.subdomains[end.subdomain].profile.states[end.node]
    return bool(state.any() and end.way * setting.at(step.x, old.t, end.way).law.velocity(state) > 0)


def _place(old: Decomposition, end: _End) -> float:
    if end.front is None:
        return float(old.subdomains[end.subdomain].profile.x[end.node])
    return old.fronts[end.front].x


def _dried(
    setting: Setting, old: Decomposition, first: _End, last: _End
) -> tuple[Decomposition, list[Front], float]:
    """The decomposition without the film, the fronts at which water now ends in a jump, and the error."""
    gates = [as_posted(setting, f) for f in old.fronts[first.subdomain + 1 : last.subdomain + 1] if f.gate]
    places = [_place(old, first), *(gate.x for gate in gates), _place(old, last)]
    rooms = _TAPER * (places[1] - places[0]), _TAPER * (places[-1] - places[-2])
    (i, left, left_edge, added), (k, right, right_edge, more) = (
        _shore(setting, old, end, room) for end, room in zip((first, last), rooms, strict=True)
    )
    edges, nothing = [left_edge, *gates, right_edge], np.zeros(setting.law.size)
    land = [Subdomain(Profile.constant(nothing, a.x, b.x), dry=True) for a, b in pairwise(edges)]
    fronts = (*old.fronts[: i + len(left)], *edges, *old.fronts[k + 2 - len(right) :])
    subdomains = (*old.subdomains[:i], *left, *land, *right, *old.subdomains[k + 1 :])
    jumps = [edge for edge in (left_edge, right_edge) if edge.kind != WET_EDGE and edge.previous is None]
    error = added + more + _mass(setting, old, first, last)
    return replace(old, fronts=fronts, subdomains=subdomains), jumps, error


def _shore(
    setting: Setting, old: Decomposition, end: _End, room: float
) -> tuple[int, list[Subdomain], Front, float]:
    """The outermost subdomain that changes, what is left of it, the front that ends it, and the error."""
    i, share = end.subdomain, float(NODES[end.node])
    if end.front is not None:
        front = old.fronts[end.front]
        if old.subdomains[i].dry:
            return i, [], front, 0.0
        if front.gate or front.kind in JUMPS:
            return i, [], replace(front, previous=None), 0.0
        i, share = i - end.way, 1 - share
    profile = old.subdomains[i].profile.part(*((0, share) if end.way > 0 else (share, 1)))
    water, edge, error = tapered(setting, profile, end.way, room)
    return i, [water], edge, error


def _mass(setting: Setting, old: Decomposition, first: _End, last: _End) -> float:
    """The film's scaled L1 norm."""
    inside, total = old.subdomains[first.subdomain : last.subdomain + 1], 0.0
    for k, subdomain in enumerate(inside):
        nodes = slice(first.node * (k == 0), last.node + 1 if k == len(inside) - 1 else None)
        x, states = (part[nodes] for part in subdomain.profile.samples)
        total += (
            0.0 if subdomain.opens else np.trapezoid(np.abs(states / setting.scales.state).max(axis=1), x)
        )
    return float(abs(total)) / setting.scales.length
