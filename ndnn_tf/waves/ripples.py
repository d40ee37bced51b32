"""Smoothing away the ripples in a system, and its crowds of weak fronts.

Nothing damps the noise that a hard stage leaves, and a jump can magnify it. Networks would then follow it
faithfully for hundreds of short stages, whose errors add up to far more than the ripples hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.geometry.decomposition import JUMPS, KINK, SEAM, WET_EDGE, Decomposition, Event, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves import strength
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import runs_thin
from ndnn_tf.waves.smooth_fits import fit_films, fit_states

_TERMS = range(4, 17)  # Of the smooth profile, which must leave a network room to spare.
# The misfit to ripples falls by less than this factor over so many more terms. That to a kink falls faster,
# and a polynomial in its place would leave ripples of its own.
_PLATEAU, _MORE = 1.3, 8
_FELT = 3  # In fit errors: the networks do not follow lower ripples anyway.
_PRICE = 0.05  # In spare errors: about what a feature adds to the error, over the stages that ripples last.
_FILM_PRICE = 0.1  # In a film the least noise grows, so any feature that can be spared is worth more.
_DEAREST = 3  # In spare errors, as a run may need tens of these.
_SEAM = 6  # In features: what a stage spends on a network, however narrow.
_SPARE = 2  # So many of a network's features are only there to show that it has enough.
_LEAST_SAVING = 15  # In features. For fewer, seams would come and go at every stage, and each time at a cost.
_WAVE = 20  # In features: a front ends a stage at each other one that it meets.
_CROWD = 5  # One collision sheds fewer fronts, and those are cheaper to follow than a steep profile.
_CROWDED = 0.05  # Of the domain: fronts that are further apart seldom meet.
_LONGEST = 12  # In subdomains, as the search grows with the square of this.


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """One `profile` for these subdomains. It is worth the `gain`, once its L1 `error` is paid."""

    subdomains: range
    profile: Profile
    error: float
    gain: float


def smooth_ripples(setting: Setting, old: Decomposition) -> Change:
    """Join subdomains whose networks follow only ripples into one that is without them."""
    if not setting.smooths:
        return Change(old)
    chosen: list[_Smoothed] = []
    for offer in sorted(_offers(setting, old), key=lambda offer: -offer.gain):
        if all(set(offer.subdomains).isdisjoint(other.subdomains) for other in chosen):
            chosen.append(offer)
    fronts, subdomains, events = list(old.fronts), list(old.subdomains), []
    for each in sorted(chosen, key=lambda each: -each.subdomains.start):
        first, stop = each.subdomains.start, each.subdomains.stop
        events += [Event(old.t, front.x, "drop") for front in fronts[first + 1 : stop] if front.physical]
        subdomains[first:stop], fronts[first + 1 : stop] = [Subdomain(each.profile)], []
    smoothed = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    return Change(smoothed, tuple(events), sum(each.error for each in chosen))


def _offers(setting: Setting, old: Decomposition) -> Iterator[_Smoothed]:
    """For each stretch that only seams divide, or that is narrow and is thin or crowded with weak fronts."""
    for first in range(len(old.subdomains)):
        features, waves, thin = -_SEAM, 0, True
        for last in range(first, min(first + _LONGEST, len(old.subdomains))):
            if not _is_plain(setting, old.subdomains[last]):
                break
            if last > first and not _is_weak(setting, old, last):
                break
            waves += last > first and old.fronts[last].physical
            if waves and old.fronts[last + 1].x - old.fronts[first].x > _CROWDED * setting.scales.length:
                break
            had = old.features_before(old.subdomains[last])
            features += (had - _SPARE if had else _TERMS[0]) + _SEAM
            stretch = range(first, last + 1)
            thin = thin and runs_thin(setting, old.subdomains[last])
            if thin or not 0 < waves < _CROWD:
                yield from _stretch_offers(setting, old, stretch, features + _WAVE * waves, bool(waves))


def _is_weak(setting: Setting, old: Decomposition, j: int) -> bool:
    """Whether front j may be smoothed over. Unless waves fill the domain, one is cheaper to follow."""
    front = old.fronts[j]
    if front.gate or front.emits or front.kind not in (SEAM, *(KINK, *JUMPS) * setting.law.scatters):
        return False
    return strength.jump(setting, *old.subdomains[j - 1 : j + 1]) < strength.THIN


def _is_plain(setting: Setting, subdomain: Subdomain) -> bool:
    """Whether it has a width and a depth, and no vertical end."""
    empty = subdomain.dry or subdomain.profile.width < setting.narrowest
    return not (subdomain.opens or empty or subdomain.chart.variable >= 0)


def _stretch_offers(
    setting: Setting, old: Decomposition, stretch: range, features: int, crowded: bool
) -> Iterator[_Smoothed]:
    terms = np.arange(_TERMS.start, min(_TERMS.stop, features - _LEAST_SAVING + 1))
    if not len(terms):
        return
    samples = [old.subdomains[i].profile.samples for i in stretch]
    x, states = (np.concatenate(part) for part in zip(*samples, strict=True))
    most, film = terms[-1] + _MORE, any(runs_thin(setting, old.subdomains[i]) for i in stretch)
    dry_ends = [old.fronts[j].kind == WET_EDGE for j in (stretch.start, stretch.stop)]
    worth = (_FILM_PRICE if film else _PRICE) * setting.spare_error * (features - terms)
    for fits in (
        fit_films(setting, x, states, most, dry_ends) if film else [fit_states(setting, x, states, most)]
    ):
        ripples, finer = (fits.misfits[terms - 1 + more] for more in (0, _MORE))
        rippled = (ripples > _FELT * setting.fit_error) & (ripples < _PLATEAU * finer)
        errors = ripples * (x[-1] - x[0]) / setting.scales.length * setting.wave_area(x[[0, -1]])
        gains = ((rippled | crowded) & (errors < _DEAREST * setting.spare_error)) * (worth - errors)
        if gains[best := int(np.argmax(gains))] > 0:
            yield _Smoothed(stretch, fits.profile(terms[best]), float(errors[best]), float(gains[best]))
