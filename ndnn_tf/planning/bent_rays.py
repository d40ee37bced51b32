"""A scalar law's characteristics, where a source or the medium bends them. They only place first guesses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import BOUNDARY, INTERFACE, zone
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.planning.characteristics import Rays
from ndnn_tf.planning.charts import guide
from ndnn_tf.waves import boundary
from ndnn_tf.waves.setting import Setting

_TAU = np.linspace(0, 1, 25)  # Finer steps would cost more than the Gauss-Newton step that they save.
_SONIC_SPEED = 1e-6  # Of the speed scale: keeps a step towards a given flux finite.

# The state just beyond a post, on the given side of the subdomain, after the given time.
Upstream = Callable[[int, float], float | None]


@dataclass(frozen=True, eq=False)
class BentRays:
    """`x`, `speeds`, `guides` and `outputs` are by time, at `elapsed`, and by ray, from left to right."""

    elapsed: Array
    since: Array
    x: Array
    speeds: Array
    guides: Array
    outputs: Array

    def at(self, elapsed: float) -> Rays:
        step = int(np.clip(np.searchsorted(self.elapsed, elapsed) - 1, 0, len(self.elapsed) - 2))
        length = self.elapsed[step + 1] - self.elapsed[step]
        share, alive = (elapsed - self.elapsed[step]) / length, self.since <= self.elapsed[step + 1]
        x, speeds, guides, outputs = (
            (1 - share) * table[step, alive] + share * table[step + 1, alive]
            for table in (self.x, self.speeds, self.guides, self.outputs)
        )
        x -= np.diff(self.speeds[step : step + 2, alive], axis=0)[0] * length * share * (1 - share) / 2
        return Rays(x, speeds, self.since[alive], guides, outputs)

    def mean_speed(self, side: int, elapsed: Array) -> Array:
        """The mean speed, after each time, of the ray that starts at one end of the subdomain."""
        speeds = self.speeds[:, np.flatnonzero(self.since == 0)[-side]]
        moved = np.cumsum(np.diff(self.elapsed) * (speeds[1:] + speeds[:-1]) / 2)
        return np.interp(elapsed, self.elapsed, [speeds[0], *(moved / self.elapsed[1:])])


def bend_rays(
    setting: Setting, decomposition: Decomposition, clock: Clock, i: int, upstream: Upstream
) -> BentRays | None:
    """The characteristics of subdomain i over the stage, or None if they leave the law's range."""
    subdomain, edges = decomposition.subdomains[i], decomposition.fronts[i : i + 2]
    low, high = zone(decomposition.fronts, i, decomposition.period)
    if decomposition.period is None:
        low, high = max(low, setting.problem.domain[0]), min(high, setting.problem.domain[1])
    elapsed, times = clock.elapsed(_TAU), setting.places.times(clock, _TAU)

    def place(x: Array, t: Array | float) -> tuple[Array, Array]:
        return setting.places.at(setting.places.inside(x, low, high), t)

    def rates(rays: Array, t: float) -> Array:
        here, states = place(rays[:, 0], t), rays[:, 1:]
        return np.column_stack(
            [setting.law.at(*here).jacobian(states)[:, 0], setting.law.forcing(states, *here)]
        )

    x, states = subdomain.profile.samples
    rays = np.column_stack([edges[0].x + (x - x[0]) * (not subdomain.opens), states])
    since = np.zeros(len(rays))
    for side, edge in enumerate(edges):
        entering = _entering(setting, decomposition, i, side, clock, upstream) if edge.gate else None
        if entering is not None:
            new, order = np.column_stack([np.full(len(entering), edge.x), entering])[1:], 2 * side - 1
            rays = np.vstack([rays, new] if side else [new[::-1], rays])
            since = np.concatenate([since, elapsed[1:]] if side else [elapsed[1:][::order], since])
    table = np.empty((len(_TAU), *rays.shape))
    table[0] = rays
    with np.errstate(all="ignore"):
        for k, step in enumerate(np.diff(elapsed)):  # Kutta's rule of third order.
            first = rates(table[k], times[k])
            second = rates(table[k] + step / 2 * first, (times[k] + times[k + 1]) / 2)
            third = rates(table[k] + step * (2 * second - first), times[k + 1])
            table[k + 1] = table[k] + step * (since <= elapsed[k])[:, None] * (first + 4 * second + third) / 6
        x, states = table[..., 0], table[..., 1:]
        speeds = setting.law.at(*place(x, times[:, None])).jacobian(states)[..., 0, 0]
    if not np.isfinite(speeds + x).all():
        return None
    # A ray that has yet to come in waits outside, so that the first to enter has a neighbour.
    x = x + np.minimum(elapsed[:, None] - since, 0) * speeds
    guides = (
        speeds / setting.scales.speed if subdomain.chart.rides else guide(setting, subdomain.chart, states)
    )
    outputs = np.concatenate([states / setting.scales.state, guides[..., None]], axis=-1)
    return BentRays(elapsed, since, x, speeds, guides, outputs[..., : 1 + subdomain.chart.moves])


def _entering(
    setting: Setting, decomposition: Decomposition, i: int, side: int, clock: Clock, upstream: Upstream
) -> Array | None:
    """The states that come in through the gate on one side, at each time, or None if none do."""
    gate, inward = decomposition.fronts[i + side], boundary.INWARD[side]
    first, times = decomposition.subdomains[i].profile.states[-side], setting.places.times(clock, _TAU)
    held, local = np.tile(first, (len(_TAU), 1)), setting.at(gate.x, clock.start, inward)
    if gate.chokes >= 0:
        return held if gate.sheds_to(inward) else None
    speed = float(local.law.speeds(first)[0])
    if not inward * speed > setting.thresholds.slowest / 2:
        return None
    if setting.places.has_node(gate):
        return held
    if gate.kind == BOUNDARY:
        return boundary.outside_states(setting, side, clock.start, times, held)
    beyond = [upstream(side, float(elapsed)) for elapsed in clock.elapsed(_TAU)]
    if None in beyond:
        return held
    states = np.array(beyond)[:, None]
    if gate.kind != INTERFACE:
        return states
    fluxes = setting.at(gate.x, times, -inward).law.flux(states)
    return np.asarray(
        held + (fluxes - fluxes[0]) * inward / max(abs(speed), _SONIC_SPEED * setting.scales.speed)
    )
