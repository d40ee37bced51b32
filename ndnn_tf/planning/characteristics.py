"""A sketch of a stage from straight characteristics. It only places first guesses."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import BOUNDARY, SHOCK
from ndnn_tf.geometry.profile import NODES
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.planning.charts import guide, labels
from ndnn_tf.problem.scales import Scales
from ndnn_tf.waves import boundary
from ndnn_tf.waves.setting import Setting

# In steps between the last two samples: about twenty widths of the subdomain.
_FAR = 3e4
_INFLOW_TIMES = np.linspace(0, 1, 81)[1:] ** 2


@dataclass(frozen=True, eq=False)
class Rays:
    """Samples of a subdomain, from left to right, that keep their state and their speed.

    Sample k is at x[k] + elapsed × speeds[k]. One that comes in through a boundary exists only from
    `since[k]` on. `outputs` are what the subdomain's network should give for it.
    """

    x: Array
    speeds: Array
    since: Array
    guide: Array
    outputs: Array

    def at(self, elapsed: float) -> "Rays":
        """The samples that exist after `elapsed`, moved to where they then are."""
        moved = self.x + elapsed * self.speeds
        if max(self.since[0], self.since[-1]) <= elapsed:  # The latest to come in are at the ends.
            return Rays(moved, self.speeds, self.since, self.guide, self.outputs)
        alive = self.since <= elapsed
        return Rays(*(part[alive] for part in (moved, self.speeds, self.since, self.guide, self.outputs)))

    def met(self, values: Array, position: float, side: int) -> float:
        """`values` where a front on this `side` meets the samples, past any that it has swallowed."""
        reach = np.maximum.accumulate(self.x) if side else np.minimum.accumulate(self.x[::-1])[::-1]
        if (position >= reach[-1]) if side else (position <= reach[0]):
            return float(values[np.argmax(self.x) if side else np.argmin(self.x)])
        return float(np.interp(position, reach, values))


def outputs_for(scales: Scales, chart: Chart, states: Array) -> Array:
    """What a network must give for a profile's samples, but for the guide."""
    outputs = states / scales.state
    if chart.specific and (wet := outputs[:, 0] > 0).sum() > 1:
        outputs[wet, 1:] /= outputs[wet, :1]
        if not wet.all():  # At a wet edge they are 0/0.
            outputs[~wet, 1:] = make_interp_spline(NODES[wet], outputs[wet, 1:], k=1)(NODES[~wet])
    return outputs


def first_outputs(setting: Setting, decomposition: Decomposition, i: int) -> tuple[Array, Array]:
    """The ξ of the subdomain's samples, and its network's outputs there."""
    subdomain = decomposition.subdomains[i]
    setting = setting.between(decomposition.fronts[i], decomposition.fronts[i + 1], decomposition.t)
    x, states = subdomain.profile.samples
    xi, q = labels(setting, subdomain, x, states)
    outputs = outputs_for(setting.scales, subdomain.chart, states)
    return xi, np.column_stack([outputs, q]) if subdomain.chart.moves else outputs


def trace_rays(setting: Setting, decomposition: Decomposition, clock: Clock, i: int) -> Rays | None:
    """The straight characteristics of subdomain i, or None if it is better guessed as frozen in ξ."""
    setting = setting.between(decomposition.fronts[i], decomposition.fronts[i + 1], decomposition.t)
    law, subdomain = setting.law, decomposition.subdomains[i]
    chart, edges = subdomain.chart, decomposition.fronts[i : i + 2]
    if chart.halted or not (chart.rides or (law.carries_state and subdomain.widths[1] > 1)):
        return None
    x, states = subdomain.profile.samples
    inflows = [
        side
        for side, edge in enumerate(edges)
        if law.carries_state
        and edge.kind == BOUNDARY
        and edge.chokes < 0
        and not setting.places.has_node(edge)
        and boundary.entering_families(setting, side, clock.start, states[-side])[0]
    ]
    if subdomain.opens and (not inflows or np.ptp(states) > 0):
        return None
    x, since = edges[0].x + (x - x[0]) * (not subdomain.opens), np.zeros(len(x))
    for side in inflows:
        later = clock.span * _INFLOW_TIMES[:: 1 if side else -1]
        entering = boundary.outside_states(
            setting, side, clock.start, clock.start + later, states[[-side] * len(later)]
        )
        origins = edges[side].x - later * law.speeds(entering)[:, 0]
        x, states, since = (
            np.concatenate([old, new] if side else [new, old])
            for old, new in ((x, origins), (states, entering), (since, later))
        )
    q, outputs = guide(setting, chart, states), outputs_for(setting.scales, chart, states)
    speeds = law.speeds(states)[:, max(chart.family, 0)]
    parts = [x, speeds, since, q, np.column_stack([outputs, q]) if chart.moves else outputs]
    if all(edge.kind == SHOCK for edge in edges) and np.diff(speeds).min() >= 0:
        # Training goes on past the point where the two shocks meet, so they need something to run into.
        parts = [
            np.concatenate([[p[0] + _FAR * (p[0] - p[1])], p, [p[-1] + _FAR * (p[-1] - p[-2])]])
            for p in parts
        ]
    return Rays(*parts)
