"""The better plan that follows a fit which missed its accuracy: wider, split or shorter."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.planning.cuts import steer_cuts
from ndnn_tf.planning.horizon import OVERSHOOT, plan_clock
from ndnn_tf.planning.mesh import SPLITTABLE, Widths, halves
from ndnn_tf.planning.plan import Plan, plan_stage
from ndnn_tf.waves.boundary import INWARD

_OVERSHOT = 0.8  # Ending near an event is worth a new fit if it leaves less than this share of the span.
_LOST_ERROR = 1e-3  # Above this error, training has lost the solution and width will not help,
_LOST_TOLERANCES = 30  # unless the error is within so many tolerances.
_COMPARABLE = 0.2  # A direction is widened unless its last weights are below this share of the other's.
_RETREAT = 0.4  # The share of its span that a lost stage tries next.
_ORDERS = (1, 5)  # The error falls as a power of the span: the first at a singular start, else the second.
_SHORTER = (0.4, 0.7)  # A span is cut to such a share, or to less if a lower power has been seen.
_SHORTEST = 0.15
_TAILS = (1e-14, 0.1)  # Outside this range, the last weights say nothing of the rate of decay.
_SAFETY = 10  # Widening aims this far below the allowance, so that once is enough.
_ADDED = (3, 30)  # Features to add: enough to be worth a fit, and finitely many.
_JUST_PAST = 1.1  # An event that training has placed needs less overshoot than a predicted one.
_LEAST_KEPT = 0.2  # Of the span, as an event found very early may be noise.
_NEXT_STEP = 2.5  # In spans: the step after a stage that could not be trained far past its event.
_NO_GAIN, _IN_VAIN = 0.9, 2  # After so many splits that each keep this share of the error, start anew.
_LAST = 2  # The last weights are those of one even and one odd feature.


class Miss(NamedTuple):
    """A fit's span, and its worst excess."""

    span: float
    excess: float


def refine(
    plan: Plan, trained: Stage, errors: Array, excess: Array, broken: bool, before: Miss | None = None
) -> Plan:
    """Widen the networks of the subdomains whose `excess` is above 1, or split them, or shorten the stage.

    `before` is the stage's previous fit, if it had one.
    """
    plan = replace(plan, unmeshed=plan.unmeshed.woken(), decomposition=plan.decomposition.woken())
    misses, clock = (*plan.misses, float(errors.sum())), plan.clock
    overshot = clock.start < trained.end and OVERSHOOT * (trained.end - clock.start) < _OVERSHOT * clock.span
    if plan.architecture.seamed and not (overshot or broken):
        span = _SHORTER[1] * clock.span
        shorter = replace(plan, clock=plan_clock(plan.setting, plan.decomposition, span), step=span)
        if crowded := [i for i in np.flatnonzero(excess > 1).tolist() if _has_width(plan, i)]:
            return _split(shorter, crowded)
    if not plan.architecture.adaptive:
        return _ending_near(plan, trained) if overshot else _shortened(plan, 0.5)
    limits = Widths.suiting(plan.setting)
    subdomains, crowded = list(plan.decomposition.subdomains), []
    lost, hurried = broken or _is_stuck(misses), False
    # In a short stage, even a small error is far from the solution.
    lost_above = max(_LOST_ERROR, _LOST_TOLERANCES * plan.setting.tol) * min(
        plan.setting.scales.travel(clock.span), 1
    )
    blamed = [i for i in np.flatnonzero(excess > 1).tolist() if not subdomains[i].dry]
    tails = {i: _last_weights(trained.modes(i)) for i in blamed if subdomains[i].widths[1] > 1}
    for i in blamed:
        in_space, in_time = subdomains[i].widths
        if in_time == 1:
            widths = min(max(in_space + 2, limits.least_in_space), limits.most_in_space), limits.usual_in_time
            subdomains[i] = replace(subdomains[i], widths=widths)
            continue
        lost |= errors[i] > lost_above
        falls = tails[i] / max(_variation(trained.modes(i)), plan.setting.tol)
        wanted = [
            _wider(width, fall, excess[i]) if fall > _COMPARABLE * falls.max() else width
            for width, fall in zip((in_space, in_time), falls, strict=True)
        ]
        # A network shares the blame for its fronts, so one that merely borders the fault forces nothing.
        at_fault = tails[i] > _COMPARABLE * max(tails[k].max() for k in (i - 1, i, i + 1) if k in tails)
        if at_fault[0] and _outgrows(in_space, wanted[0], limits.most_in_space):
            crowded.append(i)
        hurried |= at_fault[1] and _outgrows(in_time, wanted[1], limits.most_in_time)
        widths = min(wanted[0], limits.most_in_space), min(wanted[1], limits.most_in_time)
        subdomains[i] = replace(subdomains[i], widths=widths)
    wider = replace(plan, decomposition=replace(plan.decomposition, subdomains=tuple(subdomains)))
    if any(i not in tails and excess[i] > _COMPARABLE * excess.max() for i in blamed):
        # A network that was wrongly held steady spoils its neighbours, whose faults then say nothing.
        return wider if lost else _continuing(wider, trained)
    if lost:
        return _shortened(plan, _RETREAT)
    if overshot:
        return _ending_near(wider, trained)
    splittable = [i for i in crowded if _has_width(plan, i)]
    wider = _continuing(wider, trained)
    if splittable and not hurried:
        return _split(replace(wider, misses=misses), splittable)
    unchanged = all(
        a.widths == b.widths for a, b in zip(subdomains, plan.decomposition.subdomains, strict=True)
    )
    if hurried or crowded or unchanged:
        span = _shortening(Miss(clock.span, float(excess.max())), before) * clock.span
        return replace(wider, clock=plan_clock(plan.setting, wider.decomposition, span), step=span)
    return wider


def _shortening(now: Miss, before: Miss | None) -> float:
    """The share of the span that should pass, by what the last shortening gained if there was one."""
    if before is None or not (before.span > now.span and before.excess > now.excess):
        return float(np.clip(now.excess ** (-1 / _ORDERS[1]), *_SHORTER))
    order = np.clip(np.log(before.excess / now.excess) / np.log(before.span / now.span), *_ORDERS)
    return float(np.clip(now.excess ** (-1 / order), _SHORTEST, _SHORTER[1]))


def _variation(modes: Array) -> float:
    """The largest weight but that of the constant, from which the others fall."""
    return float(np.abs(modes.reshape(-1, modes.shape[2])[1:]).max(initial=0))


def _last_weights(modes: Array) -> Array:
    """The size of the last weights in ξ and in τ."""
    return np.array([np.abs(modes[-_LAST:]).max(), np.abs(modes[:, -_LAST:]).max()])


def _is_stuck(misses: tuple[float, ...]) -> bool:
    """Whether splitting has stopped helping. Each fit starts from the last, so all share a false minimum."""
    gains = [later < _NO_GAIN * earlier for earlier, later in pairwise(misses)]
    return len(gains) >= _IN_VAIN and not any(gains[-_IN_VAIN:])


def _outgrows(width: int, wanted: int, most: int) -> bool:
    return width == most or wanted > most + _ADDED[0]


def _wider(width: int, tail: float, excess: float) -> int:
    """Weights fall geometrically by the factor `tail`, which says how many more features are needed."""
    digits_each = -np.log10(np.clip(tail, *_TAILS)) / width
    return width + int(np.clip(np.ceil(np.log10(_SAFETY * excess) / digits_each), *_ADDED))


def _has_width(plan: Plan, i: int) -> bool:
    """Whether the subdomain's intricacy can be halved: it is not just what will flow in later."""
    subdomain = plan.decomposition.subdomains[i]
    varies = (
        plan.setting.scales.size(np.ptp(subdomain.profile.states, axis=0))
        > plan.setting.thresholds.weakest_wave
    )
    left, right = plan.decomposition.fronts[i : i + 2]
    if subdomain.opens:
        return varies
    for side, edge in enumerate((left, right)):
        inflow = (
            INWARD[side]
            * plan.setting.at(edge.x, plan.clock.start, INWARD[side]).law.speeds(
                subdomain.profile.states[-side]
            )
        ).max()
        if edge.gate and inflow * plan.clock.span > (right.x - left.x) / 2:
            return False
    return right.x - left.x > max(
        abs(right.speed - left.speed) * plan.clock.span / 2, SPLITTABLE * plan.setting.thresholds.narrowest
    )


def _shortened(plan: Plan, factor: float) -> Plan:
    return plan_stage(plan.setting, plan.architecture, plan.unmeshed, factor * plan.clock.span)


def _ending_near(plan: Plan, trained: Stage) -> Plan:
    """Train less far past the event, where the networks have nothing real to follow."""
    horizon = plan.clock.start + max(
        _JUST_PAST * (trained.end - trained.start), _LEAST_KEPT * plan.clock.span
    )
    clock = Clock.after_birth(
        plan.clock.start, horizon, plan.decomposition.last_birth, plan.decomposition.birth_power
    )
    return replace(_continuing(plan, trained), clock=clock, step=min(plan.step, _NEXT_STEP * clock.span))


def _continuing(plan: Plan, trained: Stage) -> Plan:
    """The same plan, starting from the networks just trained."""
    old = plan.decomposition
    count = len(old.subdomains) + (old.period is None)
    fronts = tuple(replace(front, previous=j % count) for j, front in enumerate(old.fronts))
    subdomains = tuple(replace(subdomain, previous=i) for i, subdomain in enumerate(old.subdomains))
    return replace(plan, decomposition=replace(old, fronts=fronts, subdomains=subdomains, before=trained))


def _split(plan: Plan, crowded: list[int]) -> Plan:
    old, most = plan.decomposition, Widths.suiting(plan.setting).most_in_space
    fronts: list[Front] = [old.fronts[0]]
    subdomains: list[Subdomain] = []
    for i, subdomain in enumerate(old.subdomains):
        if i in crowded:
            narrower = replace(subdomain, widths=(most - 2, subdomain.widths[1]))
            first, seam, second = halves(narrower, fronts[-1])
            subdomains += [first, second]
            fronts.append(seam)
        else:
            subdomains.append(subdomain)
        fronts.append(old.fronts[i + 1])
    split = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    split = steer_cuts(plan.setting, split)
    return replace(plan, decomposition=split, clock=plan_clock(plan.setting, split, plan.clock.span))
