"""The running account of a solve: the error spent so far, and what has been conserved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ndnn_tf.geometry.decomposition import INTERFACE, THIN_FAN, zone
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.segments import values_at
from ndnn_tf.training.volumes import softening_error
from ndnn_tf.waves.boundary import INWARD, at_end
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.steadiness import starts_steady
from ndnn_tf.waves.strength import leak

# The stages together aim at this share of the tolerance, which leaves room for fronts and events,
# whose errors the L1 norm understates.
_AIM = 0.4
_SURELY_NONZERO = 1e-2  # A variable of this scaled size is not zero, however loose the tolerance.
_RESOLVED = 5  # A change of so many times the error is more than that error.
_FINEST = 1e-10  # Of a variable's scale: no smaller error is ever asked for.
_LEAST_ESTIMATE = 10  # In round-offs: evaluating a network loses this much.
_LEAST_THRIFT = 0.3  # The root of the least thrift. With less, fronts breed without end.
_LARGESSE = 2  # That root may exceed 1 by this much of the budget left, so that noise breeds no fronts.
_LEAST_AIM = 0.05  # The share of the aim that is kept, however small a variable is so far.
_RESERVE = 0.25  # The share of the aim that counts as left, however much was spent.
USABLE, _AMPLE = 0.9, 0.6  # Of tol: stages get stricter once less than the second is left of the first,
LEAST_RIGOUR = 0.05  # but not so strict that they must follow the noise of the waves left out.
_LENIENT, UNDER_WAY = 3, 20  # Most fits that miss do so by less; a system reaches this after so many stages.
_MOST_HEADROOM = 4  # Beyond this, the networks' noise would pass for waves.
_RELAXED = 0.3  # The rigour of a run that will overrun.
_HALF_SPENT = 0.45  # Of tol: waves that nothing holds may yet leave, so their run is not judged before this.
MANY_STAGES = 60  # So many show a run's pace, and their errors have begun to cancel.
_HOPELESS = 1.2  # In tolerances: tightening can win back no more than this.
_BY_DURATION = 0.8  # The share of what is left that is handed out by duration.
_BY_STAGE = 0.04  # The share that any stage may add, however short.


@dataclass(frozen=True, eq=False)
class Ledger:
    """All entries are scaled, and those by variable are means over the domain.

    `spent` is the networks' error, and `spared` that of the waves left out or merged.
    `expected` is the first total plus all that boundaries and sources have added since; `sizes` are
    the largest L1 norms so far, and `changes` those of the change since t = 0.
    A share of the errors `come_true`, if a second solution has measured it.
    That also sets the `pace`, which then stands for both `thrift` and `rigour`.
    """

    spent: float = 0.0
    sizes: Array | None = None
    expected: Array | None = None
    total: Array | None = None
    spared: float = 0.0
    stages: int = 0
    come_true: float = 1.0
    pace: float | None = None
    changes: Array | None = None

    @property
    def used(self) -> float:
        return self.spent + self.spared

    def saved(self) -> dict[str, Any]:
        """Its entries in a checkpoint."""
        arrays = (np.asarray(array).tolist() for array in (self.sizes, self.expected, self.total))
        more = {"come_true": self.come_true, "pace": self.pace, "changes": np.asarray(self.changes).tolist()}
        return {"ledger": [self.spent, *arrays, self.spared], **more}

    @staticmethod
    def restored(saved: Mapping[str, Any]) -> "Ledger":
        spent, sizes, expected, total, spared = saved["ledger"]
        arrays, changes = (np.array(sizes), np.array(expected), np.array(total)), np.array(saved["changes"])
        return Ledger(spent, *arrays, spared, saved["stages"], saved["come_true"], saved["pace"], changes)

    def plus(self, error: float) -> "Ledger":
        return replace(self, spared=self.spared + error)

    def after(self, setting: Setting, stage: Stage, error: float) -> "Ledger":
        totals, norms, changes, gained = _balance(setting, stage)
        changes = changes if self.changes is None else np.maximum(self.changes, changes)
        sizes = norms if self.sizes is None else np.maximum(self.sizes, norms)
        expected = (totals[0] if self.expected is None else self.expected) + gained
        spared = self.spared + _spared(setting, stage) + softening_error(setting, stage)
        balance = sizes, expected, totals[-1]
        return Ledger(
            self.spent + error, *balance, spared, self.stages + 1, self.come_true, self.pace, changes
        )

    def rescaled(self, old: Setting, new: Setting) -> "Ledger":
        """In the `new` scales round a centre. The errors so far are relative, and stay as they are."""
        centre, arrays = old.problem.medium.centre, (self.sizes, self.expected, self.total, self.changes)
        if centre is None or new.scales is old.scales:
            return self
        factor = old.scales.state / new.scales.state
        factor *= (old.scales.length / new.scales.length) ** (centre.power + 1)
        sizes, expected, total, changes = (None if array is None else array * factor for array in arrays)
        return replace(self, sizes=sizes, expected=expected, total=total, changes=changes)

    def taken_for_zero(self, setting: Setting) -> Array:
        """A variable that is zero within the tolerance has no relative error but that against its scale."""
        assert self.sizes is not None
        return ~(self.sizes > min(setting.state_noise, _SURELY_NONZERO))

    def _yardsticks(self, setting: Setting) -> Array:
        assert self.sizes is not None
        return np.where(self.taken_for_zero(setting), 1.0, self.sizes)

    def yardstick(self, setting: Setting) -> float:
        """The size of the smallest variable, which makes an error relative."""
        return float(self._yardsticks(setting).min())

    def measure(self, setting: Setting) -> float:
        """What tol is a share of: the least of the variables' sizes and their changes.

        A change that the error could explain counts only if there is no other, and the start was not steady.
        """
        if self.changes is None:
            return self.yardstick(setting)
        real = self.changes[self.changes > _RESOLVED * self.come_true * self.used]
        if not len(real) and starts_steady(setting):
            return self.yardstick(setting)
        change = float(real.min() if len(real) else self.changes.max())
        return min(self.yardstick(setting), max(change, _FINEST / setting.tol))

    def conservation_defect(self, setting: Setting) -> float:
        if self.total is None or self.expected is None:
            return 0.0
        return float(np.max(np.abs(self.total - self.expected) / self._yardsticks(setting)))

    def estimate(self, setting: Setting) -> float:
        """The relative L1 error of the worst variable."""
        if self.sizes is None:
            return 0.0
        relative = self.come_true * self.used / self.measure(setting)
        return max(relative, self.conservation_defect(setting), _LEAST_ESTIMATE * ROUND_OFF)

    def thrift(self, setting: Setting, t: float) -> float:
        """The factor on `Setting.spare_error` that keeps the waves left out within their budget."""
        if self.sizes is None or t >= setting.problem.t_end:
            return 1.0
        if self.pace is not None:
            return max(self.pace, _LEAST_THRIFT**2)
        if is_closed(setting) and self.will_overrun(setting, t):
            return 1.0
        whole = setting.tol * self.yardstick(setting)
        left = (whole - max(self.spent, _AIM * whole) - self.spared) / ((1 - _AIM) * whole)
        # A forced run has other uses for what it has saved, and a short one gains nothing by spending it.
        most = 1 + _LARGESSE * max(left, 0) * (
            self.stages >= UNDER_WAY and not (setting.law.forced and is_closed(setting))
        )
        root = np.clip(left / (1 - t / setting.problem.t_end), _LEAST_THRIFT, most)
        return float(root**2) * self._headroom(setting)

    def rigour(self, setting: Setting, t: float) -> float:
        """The factor on `Setting.fit_error` that lets any number of stages share what is left of tol."""
        if self.pace is not None:
            return self.pace
        if is_closed(setting) and self.will_overrun(setting, t):  # To tighten would only breed fronts.
            return _RELAXED
        whole, used = self._outlook(setting, t), self.used / setting.tol
        if used > whole:  # The solve will start again, and this pass need only measure by how much it misses.
            return 1.0
        most = 1.0 if is_closed(setting) else self.leniency(setting)
        return float(np.clip((USABLE * whole - used) / _AMPLE, LEAST_RIGOUR, most * self._headroom(setting)))

    def leniency(self, setting: Setting) -> float:
        """The factor by which a stage may exceed its allowance, if the next one is shorter for it.

        Only a forced system misses often. In another, the added noise would breed more fronts than it saves.
        """
        return 1 + (_LENIENT - 1) * min(self.stages / UNDER_WAY, 1) * setting.law.scatters

    def _headroom(self, setting: Setting) -> float:
        """The factor by which a system has outgrown its scales, so that its scaled errors may be larger.

        A forced one has its `leniency` instead.
        """
        if self.sizes is None or setting.law.forced or not setting.law.breeds_waves:
            return 1.0
        return float(np.clip(self.yardstick(setting), 1, _MOST_HEADROOM))

    def will_overrun(self, setting: Setting, t: float) -> bool:
        """Whether a long run of a system spends tol too fast for its stages to go on as they are."""
        if not (setting.spare_error and self.stages >= MANY_STAGES):
            return False
        whole = setting.tol * self._outlook(setting, t)
        judged = is_closed(setting) or self.used > _HALF_SPENT * whole
        return judged and self.used * setting.problem.t_end / t > _HOPELESS * whole

    def unbudgeted(self, setting: Setting, t: float) -> "Ledger":
        """With the pace of a run that has all of its tolerance left."""
        return replace(self, pace=Ledger(sizes=self.sizes).rigour(setting, t))

    def _outlook(self, setting: Setting, t: float) -> float:
        """The size that the smallest variable may yet reach. One below its scale needs more accuracy."""
        if self.sizes is None:
            return 1.0
        smallest = self.yardstick(setting)
        return max(smallest, float(np.clip(smallest * (setting.problem.t_end / t) ** 2, _LEAST_AIM, 1)))

    def allowance(self, setting: Setting, stage: Stage) -> float:
        """The error that `stage` may add: its share, by duration, of what is left."""
        size = min(self._outlook(setting, stage.start), self._headroom(setting))
        t_end, aim = setting.problem.t_end, _AIM * setting.tol * size
        left = max(aim - self.spent, _RESERVE * setting.rigour * aim)
        share = _BY_DURATION * (stage.end - stage.start) / (t_end - stage.start)
        return left * share + max(_BY_STAGE * left, 2 * setting.fit_error)


def is_closed(setting: Setting) -> bool:
    """Where waves cannot leave, the rest of the run will be as busy as its beginning."""
    return setting.problem.periodic or all(end.kind == "wall" for end in setting.problem.boundaries)


def _spared(setting: Setting, stage: Stage) -> float:
    """The error of the fronts that carry weak waves along, or that stand for a whole fan."""
    scales, tau = setting.scales, np.array([stage.last_tau / 2])
    loaded = [j for j in stage.inner_fronts() if stage.fronts[j].slack or stage.fronts[j].kind == THIN_FAN]
    if not loaded:
        return 0.0
    x, speeds = stage.positions(tau)[loaded, 0], stage.speeds(tau)[loaded]
    left, right = map(np.concatenate, zip(*(stage.sides(j, tau) for j in loaded), strict=True))
    local, area = setting.on_fronts(stage, loaded, x, tau), setting.area(x)
    slack = area * scales.speed * np.abs(leak(local, left, right, speeds) / scales.state).max(axis=1)
    fans = [k for k, j in enumerate(loaded) if stage.fronts[j].kind == THIN_FAN]
    families = [stage.fronts[loaded[k]].family for k in fans]
    spreads = (
        np.abs(local.law.speeds(right) - local.law.speeds(left))[fans, families] if fans else np.zeros(0)
    )
    thin = float((area * np.abs((right - left) / scales.state).max(axis=1))[fans] @ spreads) / 4
    # The waves left out have either sign and overlap, so they add like independent errors.
    return (float(np.linalg.norm(slack)) + thin) * (stage.end - stage.start) / scales.length


def _balance(setting: Setting, stage: Stage) -> tuple[Array, Array, Array, Array]:
    """The totals at the stage's start and end, its largest norms and changes, and what came in during it."""
    law, scales = setting.law, setting.scales
    centre = setting.problem.medium.centre

    def area(x: Array | float) -> Array | float:
        return centre.area(x, scales.length) if centre else 1.0

    nodes, shares = gauss_nodes(24)
    inner = stage.last_tau * nodes
    tau = np.concatenate([[0], inner if law.has_source else inner[[11]], [stage.last_tau]])
    durations = stage.last_tau * shares * stage.clock.rate(inner)
    totals, norms, gained = np.zeros((len(tau), law.size)), np.zeros((len(tau), law.size)), np.zeros(law.size)
    places, changes, seen = stage.positions(tau), np.zeros((2, law.size)), [len(tau) // 2, -1]
    for group in stage.alike():
        xi, xi_shares = gauss_nodes(max(32, *(_points_to_see(setting, stage, i, places) for i in group)))
        x, stretch, states = (part.reshape(-1, *part.shape[2:]) for part in stage.on_grids(group, xi, tau))
        lengths = (np.tile(xi_shares, len(group))[:, None] * stretch * area(x))[:, :, None]
        totals += (lengths * states).sum(axis=0)
        norms += np.abs(lengths * states).sum(axis=0)
        first = _initial_states(setting, x[:, seen])
        changes += np.abs(lengths[:, seen] * (states[:, seen] - first)).sum(axis=0)
        if law.has_source:
            times = np.broadcast_to(setting.times(stage.clock, tau), x.shape)
            x = x if centre is None else x + centre.way * setting.hair[0]
            source = law.source(states, setting.wrapped(x), times)
            if centre is not None:  # The flux through a growing area undoes the geometric source.
                source += law.at(x, times).flux(states) * (centre.power / (x - centre.x))[:, :, None]
            gained += durations @ (lengths * source).sum(axis=0)[1:-1]
    times = setting.times(stage.clock, inner)
    for side in (0, 1) if stage.period is None else ():
        states = stage.trace(side * (len(stage.patches) - 1), side, inner)
        flux = at_end(setting, side, times).law.flux(states)
        gained += INWARD[side] * area(setting.problem.domain[side]) * durations @ flux
    for j in () if law.carries_flux else stage.inner_fronts():
        if stage.fronts[j].kind == INTERFACE:
            gained += area(stage.fronts[j].x) * durations @ _given_by_step(setting, stage, j, inner)
    unit = scales.length * scales.state
    return totals[[0, -1]] / unit, norms.max(axis=0) / unit, changes.max(axis=0) / unit, gained / unit


def _initial_states(setting: Setting, x: Array) -> Array:
    places, order = np.unique(setting.wrapped(x).clip(*setting.problem.domain), return_inverse=True)
    return values_at(setting.problem.segments, places)[order.reshape(x.shape)]


def _points_to_see(setting: Setting, stage: Stage, i: int, places: Array) -> int:
    if setting.problem.medium.in_space is None:
        return 0
    low, high = places[i].min() + setting.hair[0], places[i + 1].max() - setting.hair[0]
    return setting.points_to_see(low, high, zone(stage.fronts, i, stage.period))


def _given_by_step(setting: Setting, stage: Stage, front: int, tau: Array) -> Array:
    """The jump at an interface in each flux that it does not carry, as a step in the bed pushes on water."""
    times, jump = setting.times(stage.clock, tau), np.zeros((len(tau), setting.law.size))
    carries = np.ones(setting.law.size, dtype=bool)
    for direction, states in zip((-1, 1), stage.sides(front, tau), strict=True):
        place = setting.place(stage.fronts[front].x, times, direction)
        flux = setting.law.at(*place).flux(states)
        jump += direction * flux
        carries &= np.isclose(flux, setting.law.carried(states, *place), atol=0).all(axis=0)
    return np.where(carries, 0.0, jump)
