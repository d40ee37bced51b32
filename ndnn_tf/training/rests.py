"""Which networks of a checked stage may serve later ones as they are, and at what error."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition, Rest
from ndnn_tf.geometry.features import Network
from ndnn_tf.geometry.fronts import SHOCK, Front
from ndnn_tf.geometry.remainder import refit_error
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.planning.resting import CROWD
from ndnn_tf.training.assessment import Assessment, assess
from ndnn_tf.training.layout import Layout
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.triggers import lax_margins

_SHARE = 0.1  # Of tol: what all subdomains together may add if they rest for a whole run.
_REFITS = 10  # A clock serves about so many stages.
_WORTH_KEEPING = 0.7  # A stage that has used more of its clock leaves too little to be worth another check.


def grant_rests(
    layout: Layout, decomposition: Decomposition, stage: Stage, assessment: Assessment
) -> tuple[Rest | None, ...]:
    """Each subdomain's `Rest`, or None. A steady one may rest for ever, another to its clock's end."""
    setting, regions = layout.setting, layout.regions
    if len(regions) < CROWD or stage.end == stage.start or any(region.chart.specific for region in regions):
        return ()
    lasting = [_lasts(layout, stage, i) for i in range(len(regions))]
    rates, ahead = assessment.rates, stage.last_tau < _WORTH_KEEPING and stage.clock.linear == 1
    # In a system, an event sends its waves on through the subdomains that change.
    if ahead := ahead and not (setting.law.breeds_waves or setting.law.forced or all(lasting)):
        rates = np.maximum(rates, _rates_to_horizon(layout, decomposition, stage))
    most, rests = _SHARE * min(setting.thresholds.budget, 1) * setting.tol / len(regions), []
    for i, region in enumerate(regions):
        plain = not region.dry and all(_is_plain(setting, front) for front in layout.fronts[i : i + 2])
        rest = (
            _rest(layout, stage, i, rates, lasting[i])
            if plain and (lasting[i] or ahead or region.rest)
            else None
        )
        rests.append(rest if rest and _whole_error(rest, setting.problem.t_end) < most else None)
    return tuple(rests)


def _is_plain(setting: Setting, front: Front) -> bool:
    """Whether a subdomain may rest beside it. A source or a medium would bend a front that moves."""
    post = front.pinned and front.chokes < 0 and not setting.places.has_node(front)
    return (post if setting.law.forced else front.physical) and not front.emits


def _rest(layout: Layout, stage: Stage, i: int, rates: Array, lasts: bool) -> Rest:
    """The `Rest` of subdomain i. A network that was not checked keeps its old rate."""
    left, itself, right = (float(rates[block]) for block in (2 * i, 2 * i + 1, layout.front_block(i + 1)))
    until = None if lasts else stage.clock.horizon
    if old := layout.regions[i].rest:
        return Rest(until, max(left, old.left), old.itself, max(right, old.right), old.refit)
    if lasts:
        return Rest(until, left, itself, right, 0.0)
    way = float(stage.scales.travel(stage.clock.span))
    refit = layout.regions[i].extent * refit_error(stage.patches[i]) + way * sum(
        map(refit_error, stage.paths[i : i + 2])
    )
    return Rest(until, left, itself, right, refit)


def _whole_error(rest: Rest, t_end: float) -> float:
    return (rest.left + rest.itself + rest.right) * t_end + _REFITS * rest.refit


def _lasts(layout: Layout, stage: Stage, i: int) -> bool:
    """Whether subdomain i solves the law as well at any later time."""
    region, medium = layout.regions[i], layout.setting.problem.medium
    if region.rest:
        return region.rest.until is None
    if medium.in_time or medium.changes or region.chart.moves or region.widths[1] > 1:
        return False
    return region.widths[0] == 1 or all(path.bases[0].width == 1 for path in stage.paths[i : i + 2])


def _rates_to_horizon(layout: Layout, decomposition: Decomposition, stage: Stage) -> Array:
    whole = replace(stage, end=stage.clock.horizon)
    rates = assess(layout, decomposition, whole).rates
    tau = np.linspace(0, 1, layout.times)
    for j in stage.inner_fronts():
        # Nobody will watch whether it starts to shed characteristics.
        watched = stage.fronts[j].kind == SHOCK and stage.fronts[j].free and not layout.is_idle(j)
        if watched and not lax_margins(layout.setting, whole, j, tau).min() > 0:
            rates[2 * j] = np.inf
    return rates


def disturbed(layout: Layout, guess: Stage, stage: Stage) -> bool:
    """Whether a callback or a trainer has changed a network at rest, which must then be checked anew."""
    patches = ((guess.patches[i], stage.patches[i]) for i, region in enumerate(layout.regions) if region.rest)
    paths = ((guess.paths[j], stage.paths[j]) for j in layout.held)
    return not all(_same(*pair) for pair in (*patches, *paths))


def _same(first: Network, second: Network) -> bool:
    equal = first.weights is second.weights or np.array_equal(first.weights, second.weights)
    return equal and first.bases == second.bases
