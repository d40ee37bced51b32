"""Finishing what the Riemann problems of a scalar flux with branches have just opened."""

from dataclasses import replace

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import KINK, SHOCK, Front
from ndnn_tf.waves.branching import (
    branch_of,
    branches_in,
    confined,
    drained_ends,
    drift,
    resting_span,
    zone_at,
)
from ndnn_tf.waves.corner_waves import crossing_speed, slope
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.singular_edges import (
    breaks_at_once,
    clock_power,
    crowded,
    require_finite_speed,
    singular_edge,
)


def with_openings_settled(setting: Setting, decomposition: Decomposition) -> Decomposition:
    """The decomposition with each new subdomain kept on its branch or corner, and new kinks to match."""
    if not setting.law.has_branches:
        return decomposition
    t, fronts, subdomains = decomposition.t, decomposition.fronts, list(decomposition.subdomains)
    for i, subdomain in enumerate(subdomains):
        branches = branches_in(setting, decomposition, i)
        if subdomain.opens:
            corner, span = (
                branches.at(subdomain.profile.states),
                branches.spans[branch_of(branches, subdomain)],
            )
            low, high = (
                span if corner is None else resting_span(setting, (fronts[i], fronts[i + 1]), t, corner)
            )
            subdomains[i] = crowded(branches, confined(subdomain, low, high))
            if (
                edge := singular_edge(setting, branches, subdomain.profile.states)
            ) is not None and low < high:
                # It grows as a fractional power of time.
                power = clock_power(float(np.nanmin(branches.orders[edge])))
                decomposition = replace(decomposition, last_birth=t, birth_power=power)
        require_finite_speed(setting, branches, subdomains[i], fronts[i].x, t)
        _require_clear_of_moving_corners(setting, decomposition, i)
        _require_something_left(setting, decomposition, i)
    decomposition = replace(decomposition, subdomains=tuple(subdomains))
    return replace(decomposition, fronts=tuple(_front(setting, decomposition, j) for j in range(len(fronts))))


def _front(setting: Setting, decomposition: Decomposition, j: int) -> Front:
    front, count, t = decomposition.fronts[j], len(decomposition.subdomains), decomposition.t
    if front.kind != KINK or front.previous is not None or front.gate:
        return front
    branches, local = branches_in(setting, decomposition, j % count), setting.at(front.x, t)
    left, right = decomposition.subdomains[j - 1], decomposition.subdomains[j % count]
    if breaks_at_once(local, branches, left, 1) or breaks_at_once(local, branches, right, 0):
        return replace(front, kind=SHOCK)
    first, last = branch_of(branches, left), branch_of(branches, right)
    place = setting.places.at(front.x, t, int(np.sign(front.speed)))
    if first != last and (push := drift(setting, *place, branches.states[min(first, last)])):
        # The front is where the forcing takes one side across the corner.
        rise = slope(left, 1) if push * (last - first) > 0 else slope(right, 0)
        speed = branches.speeds[min(first, last), int(push < 0)]
        return replace(
            front, speed=crossing_speed(setting.scales, speed, push, rise) if rise else front.speed
        )
    jump = setting.scales.size(right.profile.states[0] - left.profile.states[-1])
    return replace(front, slack=jump > setting.thresholds.unseen_error)


def _require_something_left(setting: Setting, decomposition: Decomposition, i: int) -> None:
    subdomain, branches = decomposition.subdomains[i], branches_in(setting, decomposition, i)
    (x, states), t = subdomain.profile.samples, decomposition.t
    drained = drained_ends(setting, decomposition, i) & (not subdomain.opens)
    span = branches.spans[branch_of(branches, subdomain)]
    for way, edge in zip(np.array([-1, 1])[drained], span[drained], strict=True):
        pushes = setting.law.forcing(states, *setting.places.at(x, t))[:, 0]
        leaving = (np.abs(states[:, 0] - edge) < setting.tol * setting.scales.state[0]) & (way * pushes > 0)
        if leaving.any():
            place = setting.places.wrapped(float(x[leaving.argmax()]))
            raise ProblemError(
                f"At x = {place:.6g}, t = {t:.6g} the source takes "
                f"{setting.law.variables[0]} out of the range in which the flux is defined. Let it vanish at "
                "the edge of that range, or end the run before then."
            )


def _require_clear_of_moving_corners(setting: Setting, decomposition: Decomposition, i: int) -> None:
    (left, right), t = decomposition.fronts[i : i + 2], decomposition.t
    subdomain, zone = decomposition.subdomains[i], zone_at(setting, *setting.places.between(left, right, t))
    if not zone.moving:
        return
    x = setting.places.inside(subdomain.profile.x, left.x, right.x)
    law = (setting.between(left, right, t) if subdomain.opens else setting.at(x, t)).law
    states, reach = subdomain.profile.states, setting.thresholds.state_noise * setting.scales.state
    signs = np.sign([law.switches(states - reach), law.switches(states + reach)])
    fixed = (np.abs(states - zone.branches.states) <= 2 * reach).any(axis=1)
    crossed = (signs != signs[:1, np.argmin(fixed), None]).any(axis=(0, 2)) & ~fixed
    if crossed.any():
        place = setting.places.wrapped(float(x[crossed.argmax()]))
        raise ProblemError(
            f"Near x = {place:.6g}, t = {t:.6g} the solution reaches a "
            "corner of the flux that moves smoothly with x or t, which is not supported. Let the coefficient "
            "that moves it change in steps."
        )
