"""Choosing the coordinates in which a subdomain's state is smoothest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import BOTH_SIDES, Array, made_finite
from ndnn_tf.numerics.misfits import misfits
from ndnn_tf.numerics.quadrature import clustered_nodes, spacings
from ndnn_tf.planning.grading import calmed_at_ends, graded
from ndnn_tf.problem.scales import Scales
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import has_tip, is_rough, is_steep

_DENSE_NODES = clustered_nodes(1025)
# Points ride the characteristics if, over a stage, these would change a slope by more than this share.
_RIDE_ABOVE = 0.25
# Riding suits a simple wave. Where another family is nearly as steep, the chart itself may turn singular.
_DOMINANCE = 4
_SHORTEST_RUN = 1e-15  # Of the domain: keeps the slope of a vertical profile finite.
_WIDE = 0.1  # A subdomain below this share of the domain may be fitted more loosely in proportion,
# but by no more than this factor. In a forced system, a closer fit would chase the noise of the last stage.
_LOOSEST_FIT = {False: 10, True: 1000}
_FORESEEN = 10  # In widths: how far a subdomain of a forced flow is taken to spread.
_LEAST_SHARE = 1e-9  # Keeps a subdomain of no width from dividing by zero.
_NARROW_ENOUGH = 0.6  # Of the widest network: a chart that needs no more ends the search.
_EVEN = 1e-3  # A profile whose strain varies by less than this share is a ramp.
_FLAT = 1e-12  # A guide that varies less than this is constant.
_MOST_SHEAR = 3  # In reaches of the stage. More would magnify what a forcing adds to a nearly flat guide.
_NOISY = 3e-3  # Above this tol, the networks' own error in a guide needs the same limit.
_NOISY_SPREAD = 0.03  # So it does above this share of the guide's range, or a pulse's tail folds by noise.
_OFFSETS = (0.25, 1, 4, -0.25, -1, -4)  # Shears to try, in widths of the profile over its guide's range.
_LEAST_SHEAR = 0.03  # In those units: a slighter one hardly changes a fit, and is not tried.
_TIP_SHEAR = 2.0  # In widths over the range of depth: a blunt tip then gets most of its subdomain's points.
_LEAST_RISE = 1e-4  # A graph chart needs a range of states, even before its fan has one.
_COLLAPSE = 0.9  # A shear that takes up more of the width than this leaves the labels no room.
_DISORDER = 1e-6  # Labels may run backwards by this much noise.
_TIP_DISORDER = 0.01  # At a wet edge they do by more, where the depth touches zero just inside.
_WIDEST_GAP = 0.1  # Samples further apart in ξ than this say too little about a fit.


@dataclass(frozen=True)
class Fit:
    """A chart, the width in ξ that the profile needs in it, and the error left at that width."""

    chart: Chart
    width: int
    error: float


def guide(setting: Setting, chart: Chart, states: Array) -> Array:
    """The quantity q of `Chart`."""
    if chart.rides:
        return setting.law.speeds(states)[..., chart.family] / setting.scales.speed
    return states[..., chart.variable] / setting.scales.state[chart.variable] * chart.moves


def labels(setting: Setting, subdomain: Subdomain, x: Array, states: Array) -> tuple[Array, Array]:
    """The ξ and the guide of samples that run from one end of the subdomain's profile to the other."""
    chart = subdomain.chart
    q = guide(setting, chart, states)
    y = x - (chart.rate if subdomain.opens else chart.offset) * q
    if y[-1] == y[0]:  # No width yet, as between the characteristics that a shock is about to shed.
        return clustered_nodes(len(x)), q
    return chart.label((y - y[0]) / (y[-1] - y[0])), q


@lru_cache(maxsize=512)
def _family_steps(setting: Setting, profile: Profile) -> tuple[Array, Array]:
    """The states between samples, and each family's part of the step there, (samples - 1, m, m)."""
    steps = np.diff(profile.states, axis=0)
    middle = profile.states[:-1] + steps / 2
    _, left, right = setting.law.eigensystem(middle)
    return middle, np.swapaxes(right, 1, 2) * (left @ steps[:, :, None])


def family_steps(setting: Setting, profile: Profile) -> Array:
    """The scaled size of each family's part of each step between samples, (samples - 1, m)."""
    return made_finite(np.abs(_family_steps(setting, profile)[1] / setting.scales.state).max(axis=2))


@lru_cache(maxsize=512)
def compression(setting: Setting, profile: Profile) -> Array:
    """-dλ/dx along each family's part of the profile, (samples - 1, m): one over a breaking time."""
    law, (x, states) = setting.law, profile.samples
    content = setting.scales.size(np.ptp(states, axis=0)) * profile.width / setting.scales.length
    if not content > max(setting.thresholds.unseen_error, setting.thresholds.spare_error * law.forced):
        return np.zeros((len(x) - 1, law.size))
    if law.carries_state:
        change = np.diff(law.speeds(states), axis=0)
    else:
        middle, parts = _family_steps(setting, profile)
        behind, ahead = law.speeds(middle[:, None] + BOTH_SIDES / 2 * parts)
        change = np.diagonal(ahead - behind, axis1=1, axis2=2)
    # A wave too weak to matter makes no shock that does.
    matters = np.abs(change).sum(axis=0) > setting.thresholds.weakest_wave * setting.scales.speed
    runs = np.maximum(np.diff(x), _SHORTEST_RUN * setting.scales.length)
    rates = np.asarray(made_finite(-change * matters) / runs[:, None])
    return calmed_at_ends(profile, rates) if law.has_branches else rates


def dominant_family(*rates: Array) -> int:
    """The family that is much the largest in these `rates`, or -1 if waves overlap."""
    steepness = np.abs(np.concatenate(rates)).max(axis=0)
    family = int(np.argmax(steepness))
    rival = np.sort(steepness)[:-1].max(initial=0)
    return family if steepness[family] > _DOMINANCE * rival else -1


def fit_target(setting: Setting, share: float) -> float:
    """The misfit that suits a subdomain of this share of the domain."""
    loosest = _LOOSEST_FIT[setting.law.scatters]
    return setting.thresholds.fit_error * float(np.clip(_WIDE / max(share, _LEAST_SHARE), 1, loosest))


def best_fit(
    setting: Setting,
    subdomain: Subdomain,
    edges: tuple[Front, Front],
    times: tuple[float, float],
    widest: int,
    finer: float = 1.0,
    vertical: bool = False,
) -> Fit:
    """The chart that needs the narrowest network, for a stage over about these `times`.

    Errors count `finer` times. The profile may be known to turn `vertical` at an end.
    """
    profile, span = subdomain.profile, times[1] - times[0]
    x, states = profile.at(_DENSE_NODES) if profile.raw else profile.samples
    # An error matters by the width it will spread over.
    spreading = max(edges[1].speed - edges[0].speed, 0) * setting.problem.t_end
    if setting.law.forced and not subdomain.opens:  # A source will change those speeds.
        spreading = min(spreading, _FORESEEN * profile.width)
    share = (edges[1].x - edges[0].x + spreading) / setting.scales.length
    target = fit_target(setting, share) / finer
    shedding = edges[0].sheds_to(1) or edges[1].sheds_to(-1)
    tip = not subdomain.dry and any(edge.kind == WET_EDGE for edge in edges)
    if not (shedding or tip) and setting.scales.size(states - states[0]) <= target * finer:
        return Fit(Chart(), 1, 0.0)
    best = None
    for chart in graded(
        setting,
        subdomain,
        edges,
        times[0],
        _candidates(setting, subdomain, edges, span, shedding or vertical),
    ):
        width, error = _needed_width(setting, replace(subdomain, chart=chart), x, states, target, widest)
        fit = Fit(chart, width, error * share * finer)
        if best is None or width < best.width - 1 or (fit.error < best.error and best.error > 0):
            best = fit
        if best.width <= _NARROW_ENOUGH * widest:
            break
    assert best is not None
    # However ill a chart suits, no fit can miss by more than the profile holds.
    return replace(best, error=min(best.error, setting.scales.size(np.ptp(states, axis=0)) * share * finer))


def halted(setting: Setting, chart: Chart, profile: Profile, span: float) -> Chart:
    """The chart for a pattern that the forcing holds, which points that rode on would make unsteady.

    Friction damps that noise, and its steep fronts need a chart that rides.
    """
    gentle = chart.rides and compression(setting, profile)[:, chart.family].max() * span <= _RIDE_ABOVE
    return replace(chart, rate=0.0) if gentle and not is_rough(setting, profile.x.mean(), 0.0) else chart


def _candidates(
    setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], span: float, vertical: bool
) -> Iterator[Chart]:
    law, profile = setting.law, subdomain.profile
    if vertical:
        outlet = law.breeds_waves and any(edge.kind == BOUNDARY and edge.chokes >= 0 for edge in edges)
        chart = _graph_chart(setting, subdomain, max(0, *(edge.chokes for edge in edges)), outlet)
        if not outlet:
            yield chart
            return
        # What an outlet has only begun to shed may have too little rise to show any chart but its own.
        charts = [chart, *[subdomain.chart] * (subdomain.chart.variable >= 0)]
        yield from (_in_step_with_width(each, subdomain, edges) for each in charts)
        return
    if blunt := [
        end for end in (0, 1) if edges[end].kind == WET_EDGE and is_rough(setting, edges[end].x, 0.0)
    ]:
        yield _tip_chart(setting.scales, subdomain, edges, blunt[-1])
        return
    tip = not subdomain.dry and has_tip(setting, subdomain, edges)
    if tip and law.mirror is None and is_steep(profile, edges):
        yield _tip_chart(setting.scales, subdomain, edges, int(edges[1].kind == WET_EDGE))
    if subdomain.opens or tip:
        yield from [Chart(), *([_graph_chart(setting, subdomain)] if law.carries_state else [])]
        return
    strain = compression(setting, profile) * span
    family = dominant_family(strain)
    if family < 0:
        yield from [Chart(), *([subdomain.chart] if subdomain.chart.moves else [])]
        return
    # A scalar ramp stays a ramp, and a scalar wave keeps its first labels, unless something feeds it.
    fed = law.forced or not law.carries_state or any(edge.gate for edge in edges)
    even = np.ptp(strain) < _EVEN * np.abs(strain).max()
    must_ride = strain[:, family].max() > _RIDE_ABOVE and (fed or not even)
    spreads = law.carries_state and not even and strain.min() < -_RIDE_ABOVE
    if not must_ride and not spreads:
        yield Chart()
    riding = Chart(family, rate=setting.scales.speed)
    earlier = [replace(subdomain.chart, rate=riding.rate)] * (subdomain.chart.family == family)
    yield from [riding, *earlier] if fed else [*earlier, riding]
    spread = max(float(np.ptp(guide(setting, riding, profile.states))), _FLAT)
    natural = shear = profile.width / spread
    if law.forced or setting.tol > min(_NOISY, _NOISY_SPREAD * spread):
        shear = min(natural, _MOST_SHEAR * (profile.width + setting.scales.speed * span))
    yield from (
        replace(riding, offset=k * shear) for k in _OFFSETS if abs(k) * shear > _LEAST_SHEAR * natural
    )
    if not must_ride and law.carries_state:
        yield _graph_chart(setting, subdomain)


def _graph_chart(setting: Setting, subdomain: Subdomain, family: int = 0, outlet: bool = False) -> Chart:
    """ξ close to linear in a scalar state, for a fan whose edge is vertical."""
    states, scale = subdomain.profile.states, setting.scales.state
    first, last = states[0], states[-1]
    if abs(last - first)[0] < _LEAST_RISE * scale[0]:
        along = setting.law.eigensystem(first)[2][:, family]
        first, last = first + np.outer([-1, 1], along * _LEAST_RISE * scale[0] / along[0])
        if outlet and np.diff(setting.law.speeds(np.stack([first, last]))[:, family]) < 0:
            first, last = last, first  # The waves that it sheds spread out.
    rise = float(((last - first) / scale)[0])
    spreading = float((setting.law.speeds(last) - setting.law.speeds(first))[family])
    width = 0.0 if subdomain.opens else subdomain.profile.width
    rate = -2 * abs(spreading) / rise
    return Chart(variable=0, offset=float(np.copysign(2 * width / rise, rate)), rate=rate)


def _in_step_with_width(chart: Chart, subdomain: Subdomain, edges: tuple[Front, Front]) -> Chart:
    """The shear grows no faster than the subdomain does, so that a steady overfall is steady in τ too."""
    if subdomain.opens or not subdomain.profile.width > 0 or not chart.offset:
        return chart
    growth = max(edges[1].speed - edges[0].speed, 0) / subdomain.profile.width
    return replace(chart, rate=chart.offset * min(growth, chart.rate / chart.offset))


def _tip_chart(scales: Scales, subdomain: Subdomain, edges: tuple[Front, Front], end: int) -> Chart:
    """ξ close to linear in the depth, for water that friction makes vertical at this `end`."""
    rise = np.ptp(subdomain.profile.states[:, 0]) / scales.state[0]
    width, growth = subdomain.profile.width * (not subdomain.opens), max(edges[1].speed - edges[0].speed, 0)
    shear = _TIP_SHEAR / float(rise) * (2 * end - 1)
    return Chart(variable=0, offset=shear * width, rate=shear * growth)


def _needed_width(
    setting: Setting, subdomain: Subdomain, x: Array, states: Array, target: float, widest: int
) -> tuple[int, float]:
    """The fewest features that fit the samples to `target`, or `widest` and the error left."""
    xi, q = labels(setting, subdomain, x, states)
    gaps = np.diff(xi)
    shear = subdomain.chart.rate if subdomain.opens else subdomain.chart.offset
    collapses = _COLLAPSE * (x[-1] - x[0]) < shear * (q[-1] - q[0])
    disorder = _TIP_DISORDER if setting.law.can_dry and subdomain.chart.variable >= 0 else _DISORDER
    if collapses or not (gaps.min() > -disorder and gaps.max() < _WIDEST_GAP):
        return widest + 1, np.inf
    values = states / setting.scales.state
    if subdomain.chart.offset or (subdomain.chart.rides and setting.law.has_branches):
        values = np.column_stack([values, q * min(1, np.ptp(values) / max(np.ptp(q), _FLAT))])
    errors = misfits(xi, np.abs(spacings(subdomain.chart.share(xi))), values, widest)
    if errors[-1] > target:
        return widest, float(errors[-1])
    return int(np.argmax(errors <= target)) + 1, 0.0
