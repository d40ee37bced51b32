"""Rounding off a system's weak fronts, so that networks carry them as smooth waves.

Every front ends a stage at each front that it meets, so the cost of a run grows with the square of their
number. Leaving a wave out costs its size times the way that it would have travelled. Rounding it off costs
only its size times the width that it is given. That pays in a forced flow, whose subdomains all need wide
networks anyway; between constant states, a front is cheaper.

Flows that settle over a bed need it: SWASHES's standing jump takes 275 stages with it, and without it has not
reached a tenth of its run after 800. Cells do not reach tol = 1e-4 at a jump.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.fronts import INTERFACE, JUMPS, KINK, SEAM
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves import strength
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting

_STRONGEST = 0.01  # A stronger jump would soon steepen into a shock again.
_FEATURES = 12  # A wave is about as wide as so many features can show on the two subdomains beside it,
_NARROWEST, _WIDEST = 0.004, 0.02  # within these shares of the domain.
# A narrow wave shortens every stage, which pays only among many fronts. It gets this share over their number.
_ALONE = 0.05
_REACH = 3.5  # In widths: less than a thousandth of the change lies further out.
_COSTS = np.array([0.8, 0.16])  # The L1 norms of what rounding adds to a unit step and to a unit kink.
_AFFORDABLE = 3  # In spare errors: a front that is gone saves a stage for each that it would have met.


def round_off_fronts(setting: Setting, old: Decomposition) -> Change:
    """Spread each weak front over a Gaussian, which keeps every variable's total, and make it a seam."""
    if not (setting.smooths and setting.law.scatters) or old.period is not None:
        return Change(old)
    fronts, subdomains, events, error = list(old.fronts), list(old.subdomains), [], 0.0
    length, x = setting.scales.length, np.array([front.x for front in fronts])
    jumps = np.array(
        [np.inf, *(strength.jump(setting.scales, *pair) for pair in pairwise(subdomains)), np.inf]
    )
    barriers = x[(jumps > strength.THIN) | [_is_delicate(old, j) for j in range(len(fronts))]]
    waves = max(sum(front.physical for front in fronts), 1)
    least = float(np.clip(_ALONE / waves, _NARROWEST, _WIDEST)) * length
    for j, front in enumerate(fronts):
        if front.gate or front.kind not in (*JUMPS, KINK) or jumps[j] > _STRONGEST:
            continue
        width = float(np.clip((x[j + 1] - x[j - 1]) / _FEATURES, least, _WIDEST * length))
        room = np.abs(barriers - front.x).min() / _REACH
        # A kink with no room may be faint enough to go as it is. It would else echo between its barriers.
        cramped, width = room < least, float(np.clip(room, least, width))
        if cramped and not (room and front.kind == KINK):
            continue
        jump, bend = _change_across(subdomains[j - 1].profile, subdomains[j].profile, width)
        sizes = [setting.scales.size(part) for part in (jump, bend)]
        cost = float(_COSTS @ sizes) * width / length
        if cost < (1 if cramped else _AFFORDABLE) * setting.thresholds.spare_error:
            reached = (x[1:] > front.x - _REACH * width) & (x[:-1] < front.x + _REACH * width)
            for i in () if cramped else np.flatnonzero(reached):
                subdomains[i] = _rounded(subdomains[i], front.x, width, 1 if i >= j else -1, jump, bend)
            fronts[j] = replace(front, kind=SEAM, emits=0, slack=False)
            events.append(Event(old.t, front.x, "drop"))
            error += cost
    return Change(replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains)), tuple(events), error)


def _is_delicate(decomposition: Decomposition, j: int) -> bool:
    """Whether the states beside front j must stay just as they are."""
    front, beside = decomposition.fronts[j], decomposition.subdomains[max(j - 1, 0) : j + 1]
    return front.kind == INTERFACE or front.chokes >= 0 or any(s.opens or s.dry for s in beside)


def _change_across(left: Profile, right: Profile, width: float) -> tuple[Array, Array]:
    """The jump in the state, and that in its slope times the `width`."""
    runs = left.x[-1] - left.x[-3], right.x[2] - right.x[0]
    if min(runs) <= 0:
        return left.states[-1], np.full_like(left.states[-1], np.inf)
    slopes = (left.states[-1] - left.states[-3]) / runs[0], (right.states[2] - right.states[0]) / runs[1]
    return right.states[0] - left.states[-1], width * (slopes[1] - slopes[0])


def _rounded(old: Subdomain, place: float, width: float, side: int, jump: Array, bend: Array) -> Subdomain:
    def at(s: Array) -> tuple[Array, Array]:
        x, states = old.profile.at(s)
        z = side * (x[:, None] - place) / width
        tail, bell = ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return x, states - side * tail * jump + (bell / 2 - z * tail) * bend

    return replace(old, profile=Profile(at))
