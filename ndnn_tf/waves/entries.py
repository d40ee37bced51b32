"""Finding when a wave starts to leave a gate, or the flow through it turns."""

from collections.abc import Iterable, Iterator

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import INTERFACE, JUMPS
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves import boundary
from ndnn_tf.waves.branching import in_range, on_plateau
from ndnn_tf.waves.choking import release
from ndnn_tf.waves.crossings import held_on_branch, own_branch
from ndnn_tf.waves.gates import outflows, resting_family, resting_speed
from ndnn_tf.waves.setting import Setting

_TAU = np.linspace(0, 1, 25)
_CLEARLY = 2  # An entering wave must pass the junction's thresholds by this factor, to get its front.
_BISECTIONS = 24  # These place an entry to about 1e-9 of the stage.
_FAR_FROM_SONIC = 0.5  # While no speed loses this share of itself, an interface keeps its regime.


def find_entries(setting: Setting, decomposition: Decomposition, stage: Stage) -> Iterator[tuple[float, int]]:
    """The τ of the first such change at each gate, and the gate's index."""
    for j, front in enumerate(stage.fronts[: len(stage.patches) + (stage.period is None)]):
        if front.gate and not (decomposition.is_idle(j) or setting.places.has_node(front)):
            changes = _Gate(setting, decomposition, stage, j).first_change(), release(setting, stage, j)
            if found := [tau for tau in changes if tau is not None]:
                yield min(found), j


class _Gate:
    def __init__(self, setting: Setting, decomposition: Decomposition, stage: Stage, index: int) -> None:
        self.setting, self.stage, self.front = setting, stage, stage.fronts[index]
        count = len(stage.patches)
        self.side = None if self.front.pinned else int(index > 0)
        # Each side's subdomain, by the direction in which it lies.
        self.beside = {
            way: i % count for way, i in ((-1, index - 1), (1, index)) if self.front.pinned or 0 <= i < count
        }
        self.branches = {way: own_branch(setting, decomposition, i) for way, i in self.beside.items()}
        self.firsts = {
            way: decomposition.subdomains[i].profile.states[-(way < 0)] for way, i in self.beside.items()
        }
        self.moving = {
            way: not on_plateau(setting, self.front.x, stage.start, way, first)
            for way, first in self.firsts.items()
        }
        self.speeds = {way: self._away(way, first, stage.start) for way, first in self.firsts.items()}
        self.leaving = {way: speeds > setting.thresholds.slowest / 2 for way, speeds in self.speeds.items()}
        if self.side is not None:
            way = boundary.INWARD[self.side]
            local = boundary.at_end(setting, self.side, stage.start)
            self.leaving[way] = boundary.entering_families(local, self.side, stage.start, self.firsts[way])
        self.choked = np.arange(setting.law.size) == self.front.chokes

    def _away(self, way: int, states: Array, t: Array | float) -> Array:
        return way * self.moving[way] * self.setting.at(self.front.x, t, way).law.speeds(states)

    def _traces(self, tau: Array) -> dict[int, Array]:
        traces = {}
        for way, i in self.beside.items():
            states = self.stage.trace(i, way < 0, tau)
            if branch := self.branches[way]:
                states = held_on_branch(self.setting, *branch, states)
            traces[way] = in_range(self.setting, self.front.x, self.stage.start, way, states)
        return traces

    def first_change(self) -> float | None:
        setting, stage, side = self.setting, self.stage, self.side
        if side is not None and (boundary.mirrors(setting, side) or self._runs_free(side)):
            return None
        traces, times = self._traces(_TAU), setting.places.times(stage.clock, _TAU)
        speeds = {way: self._away(way, states, times) for way, states in traces.items()}
        if not all(np.isfinite(values).all() for values in speeds.values()):
            return None  # Badly trained; the check will say so.
        turned = np.flatnonzero(self._turned(speeds, times))
        last = turned[0] if len(turned) else len(_TAU)
        hit = next(
            (k for k in self._suspects(traces, speeds, times) if k < last and self._sends(_TAU[k])), last
        )
        if hit == len(_TAU):
            return None
        low, high = _TAU[max(hit - 1, 0)], _TAU[hit]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._has_changed(middle, sends=hit < last) else (middle, high)
        return float(high)

    def _runs_free(self, side: int) -> bool:
        """Whether there is dry land on both sides of the end."""
        setting, inside = self.setting, self.firsts[boundary.INWARD[side]]
        return not inside.any() and boundary.facing_dry_land(setting, side, self.stage.start, inside)

    def _has_changed(self, tau: float, sends: bool) -> bool:
        moment = np.array([tau])
        times = self.setting.places.times(self.stage.clock, moment)
        speeds = {way: self._away(way, states, times) for way, states in self._traces(moment).items()}
        return bool(self._turned(speeds, times)[0]) or (sends and self._sends(tau))

    def _turned(self, speeds: dict[int, Array], times: Array) -> Array:
        """At each time, whether characteristics leave the gate in a family that took no data from it."""
        setting, watched = self.setting, ~self.choked
        kind = None if self.side is None else setting.problem.boundaries[self.side].kind
        if kind is None:
            watched[1:-1] = False  # A contact turns with no front.
        elif kind != "partial" and not setting.law.forced:
            watched[:] = False  # Only a wave can turn the flow, and that is found as such.
        limit = _CLEARLY * setting.thresholds.slowest
        inward: Array | float = limit
        if self.side is not None:
            leeway = boundary.leeway(setting, self.side, times)[:, None]
            inward = limit * np.where(boundary.unsteered(setting, self.side), leeway, 1)
        turned = [(values > inward) & ~self.leaving[way] for way, values in speeds.items()]
        if kind is not None and (kind == "partial" or setting.law.carries_state):
            # Here the condition would go on acting where no wave enters.
            turned += [(values < -limit) & self.leaving[way] for way, values in speeds.items()]
        return np.asarray((np.any(turned, axis=0) & watched).any(axis=1))

    def _suspects(self, traces: dict[int, Array], speeds: dict[int, Array], times: Array) -> Iterable[int]:
        """The nodes at which to solve the gate's Riemann problem, which is costly."""
        setting, side, front = self.setting, self.side, self.front
        series = list(traces.values())
        if side is None:
            near_sonic = any(
                (values / (self.speeds[way] + 1e-300) < _FAR_FROM_SONIC).any()
                for way, values in speeds.items()
            )
            if not (
                front.kind in JUMPS
                or resting_family(setting, front, self.stage.start, self.firsts[-1], self.firsts[1]) >= 0
                or (front.kind == INTERFACE and (near_sonic or front.chokes >= 0 or self._may_block()))
            ):
                return range(0)
        elif (self.leaving[boundary.INWARD[side]] & ~self.choked).all():
            return range(0)
        elif boundary.facing_dry_land(setting, side, self.stage.start, self.firsts[boundary.INWARD[side]]):
            # Only the head of a fan can enter, and that has the speed of the state inside.
            return (
                1 + np.flatnonzero(speeds[boundary.INWARD[side]][1:].max(axis=1) > setting.thresholds.slowest)
            ).tolist()
        elif setting.problem.boundaries[side].segments:
            names = setting.problem.boundaries[side].names
            if names and self.leaving[boundary.INWARD[side]].sum() == len(names) and front.chokes < 0:
                return range(0)
            data = boundary.boundary_values(setting.problem, side, self.stage.start, times)
            if len(names) == 1 and boundary.draws_out(setting, side, times, data, series[0]).all():
                return range(0)
            if names and np.ptp(data, axis=0).any():
                return range(1, len(_TAU))
            series += [] if names else [data]
        still = setting.scales.size(np.ptp(series, axis=1).sum(axis=0)) < setting.thresholds.fit_error
        return range(
            1, 2 if still and not (setting.law.varies and setting.problem.medium.in_time) else len(_TAU)
        )

    def _may_block(self) -> bool:
        """Whether a scalar interface may send a wave far from sonic. A smooth flux that passes it cannot."""
        law = self.setting.law
        return law.composite_waves and (law.has_branches or not self.speeds[-1][0] * self.speeds[1][0] < 0)

    def _sends(self, tau: float) -> bool:
        """Whether a wave of some size leaves in a family that took no data from the gate."""
        setting, moment = self.setting, np.array([tau])
        traces = {way: states[0] for way, states in self._traces(moment).items()}
        t = float(setting.places.times(self.stage.clock, moment)[0])
        try:
            sides = outflows(setting, self.front, self.stage.start, t, traces.get(-1), traces.get(1))
        except ProblemError:  # The junction will say why, if the stage passes its check.
            return True
        if self.side is not None and boundary.leaks(sides[0].setting, self.side, sides[0].trace):
            return True
        return any(
            not (self.leaving[side.direction] & ~self.choked)[wave.family]
            and (size := setting.scales.size(wave.right - wave.left))
            > max(_CLEARLY * setting.thresholds.weakest_wave, setting.tol)
            and side.leaving_speed(wave)
            > _CLEARLY * resting_speed(setting, self.front, size) * (1 + 3 * self.choked[wave.family])
            for side in sides
            for wave in side.waves
        )
