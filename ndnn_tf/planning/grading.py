"""Charts that crowd towards the edge of a scalar flux's range, where the speed is a fractional power."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import Scales
from ndnn_tf.waves.branching import drift, zone_at
from ndnn_tf.waves.setting import Setting

_POWERS = np.array([3, 2, 1, 4])  # Of ξ, that the state may be. A cube makes thirds whole, as Manning's are.
_STEEPEST = 5.5  # A steeper grade leaves the points near the edge too little weight to be trained.
_GENTLEST = 1.2  # A gentler one is no better than none.
_NEAR = 0.05  # Of the profile's range: an end this near the edge may still be best served by a grade.
_CLEAR_IN_X, _CLEAR_IN_STATE = 1e-4, 1e-4  # Of the profile's ranges.
_SHEAR = 4  # In widths of the profile over its rise: enough for the state to lead the labels.
_SAME = 1e-3  # Grades that differ by less are one.


def graded(
    setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], t: float, charts: Iterable[Chart]
) -> Iterator[Chart]:
    """`charts`, among the graded ones that suit if the subdomain ends at or near a singular edge."""
    if not setting.law.has_branches:
        yield from charts
        return
    charts, earlier = list(charts), subdomain.chart
    if (found := _singular_end(setting, subdomain, edges, t)) is None:
        # A characteristic that left the edge keeps a trace of it.
        yield from [
            *charts,
            *([earlier, *(replace(c, grade=earlier.grade) for c in charts)] * bool(earlier.grade)),
        ]
        return
    end, order, exact = found
    way, held = 1 - 2 * end, edges[end].chokes >= 0
    if (
        exact
        and not held
        and drift(setting, *setting.places.between(*edges, t), subdomain.profile.states[-end, 0])
    ):
        yield from [*_by_state(setting.scales, subdomain, way * float(_POWERS[0]))] or [
            Chart(grade=way * float(_POWERS[0]))
        ]
        return
    # A fan's x/t is the speed, and a steady flow's x is the flux. Elsewhere the data set the power.
    suited = _POWERS * (order + 1) if held else [*(_POWERS * order), *(_POWERS * (order + 1)), _POWERS[0]]
    grades = [earlier.grade] * (earlier.grade * way > 0 and not held)
    for grade in way * np.array(suited):
        if _GENTLEST < abs(grade) < _STEEPEST and all(abs(grade - other) > _SAME for other in grades):
            grades.append(float(grade))
    if exact and charts[0].variable >= 0:  # The edge's power is what makes this profile vertical.
        charts = [Chart(0, rate=setting.scales.speed), *charts]
    for chart in [Chart()] if held else charts:
        for grade in [*grades, 0.0] if exact else [0.0, *grades]:
            if not (grade and chart.variable >= 0):
                yield replace(chart, grade=grade)


def _by_state(scales: Scales, subdomain: Subdomain, grade: float) -> Iterator[Chart]:
    """A chart that follows the state, which leaves or reaches the edge linearly while x does as a power."""
    states = subdomain.profile.states[:, 0] / scales.state[0]
    if not subdomain.opens and abs(rise := states[-1] - states[0]) > np.ptp(states) / 2:
        yield Chart(variable=0, offset=float(-_SHEAR * subdomain.profile.width / rise), grade=grade)


def calmed_at_ends(profile: Profile, rates: Array) -> Array:
    """`rates` for the steps between samples, carried on to each end from where slopes are more than noise."""
    clear = np.ones(len(profile.x), dtype=bool)
    for values, share in ((profile.x, _CLEAR_IN_X), (profile.states[:, 0], _CLEAR_IN_STATE)):
        for order in (1, -1):
            reach = np.maximum.accumulate(np.abs(values[::order] - values[::order][0]))
            clear &= (reach >= share * np.ptp(values))[::order]
    steps, trusted = np.arange(len(rates)), np.flatnonzero(clear[1:] & clear[:-1])
    if not len(trusted):
        return rates
    nearest = np.clip(steps, trusted[0], trusted[-1])
    return np.asarray(rates[nearest] * (1 + _SAME * np.abs(steps - nearest))[:, None])  # No peak on the way.


def _singular_end(
    setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], t: float
) -> tuple[int, float, bool] | None:
    """The end, 0 or 1, that is nearest to such an edge, the speed's order there, and whether it is on it."""
    branches, states = (
        zone_at(setting, *setting.places.between(*edges, t)).branches,
        subdomain.profile.states[:, 0],
    )
    noise, found = setting.thresholds.state_noise * setting.scales.state[0], []
    for end in (0, 1):
        corner = branches.at(states[-end], max(noise, _NEAR * np.ptp(states)))
        if corner is not None:
            edge = branches.states[corner]
            order, gap = (
                branches.orders[corner, branches.index(states.mean()) - corner],
                abs(states[-end] - edge),
            )
            # Flat tails need no grade, and would hide the end that does.
            steep = (
                edges[end].chokes >= 0
                or np.abs(states[:: 1 - 2 * end][: len(states) // 4] - edge).max() > noise
            )
            if order != 1 and steep:
                found.append((max(gap - noise, 0), -edges[end].chokes, end, float(order)))
    return (min(found)[2], min(found)[3], min(found)[0] == 0) if found else None
