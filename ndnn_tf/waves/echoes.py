"""What the land past an open end would send back, which tracked stages do not follow.

They keep one state out there. That is exact while the waves that have left only part from each other.
"""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.boundary import INWARD, at_end, boundary_values, boundary_waves
from ndnn_tf.waves.setting import Setting

_STEP = 1e-6  # Of a state, for the slope of its source.
_E_FOLDS = 2  # A backwater reaches about so many times as far as a wave does.
_TIMES = 9  # In each stage.
_UNFELT = 0.01  # Of tol: a smaller reflection is not looked for. One is at most the product of two waves.


@dataclass(frozen=True, eq=False)
class Echo:
    """At one end. `gap` is the last state there less that outside, and `error` the scaled L1 error so far.

    `sent` is the change of state that would have come back; for a scalar law, the amount that has left.
    `strongest` is the largest gap, scaled.
    """

    gap: Array
    sent: Array
    error: float = 0.0
    strongest: float = 0.0

    def after(self, setting: Setting, side: int, stage: Stage) -> "Echo":
        if setting.problem.boundaries[side].kind != "open":
            return self
        scales, tau = setting.scales, np.linspace(0, stage.last_tau, _TIMES)
        times = setting.places.times(stage.clock, tau)
        outside = boundary_values(setting.problem, side, stage.start, times)
        inside = stage.trace(side * (len(stage.patches) - 1), side, tau)
        if setting.law.can_dry:
            inside = np.where(inside[:, :1] > 0, inside, 0.0)
        gaps, durations = inside - outside, np.diff(times, prepend=times[0])[:, None]
        law = at_end(setting, side, times).law
        entering = np.nan_to_num(INWARD[side] * law.speeds(inside)).max(axis=1)
        if setting.law.carries_state:
            # At a corner of the flux, the two sides' speeds differ.
            beside = inside + setting.thresholds.state_noise * scales.state * np.array([-1, 1])[:, None, None]
            entering = np.nan_to_num(INWARD[side] * law.speeds(beside)).min(axis=0)[:, 0]
            left = np.nan_to_num(np.abs(law.flux(inside) - law.flux(outside)))
            left *= (entering <= setting.thresholds.slowest)[:, None]
            sent = self.sent + np.cumsum(durations * left, axis=0) / scales.length
            errors = sent[:, 0] / scales.state[0] * (entering > setting.thresholds.slowest)
            return Echo(gaps[-1], sent[-1], max(self.error, float(errors.max())))
        sent, error, strongest = self.sent, self.error, self.strongest
        for k, t in enumerate(times):
            # A critical outflow lets nothing in, unless a source slows what has left.
            if (
                entering[k]
                > (-1 if setting.law.forced else 1) * setting.thresholds.state_noise * scales.speed
                and inside[k].any()
            ):
                before = outside[k] + (gaps[k - 1] if k else self.gap)
                sent = sent + _sent_back(setting, side, t, outside[k], before, inside[k], durations[k, 0])
                # No more can come back than has left.
                strongest = max(strongest, scales.size(gaps[k]))
                sent = sent * min(strongest / (scales.size(sent) or 1), 1)
                error = max(error, _reach(setting, side, t, inside[k]) * scales.size(sent))
        return Echo(gaps[-1], sent, error, strongest)


def _reach(setting: Setting, side: int, t: float, state: Array) -> float:
    """The share of the domain that a wave from this end crosses, before the run ends or friction damps it."""
    scales, x = setting.scales, setting.problem.domain[side] + INWARD[side] * setting.places.hair[0]
    reach = min(float(scales.travel(setting.problem.t_end - t)), 1)
    steps = _STEP * np.where(state == 0, scales.state, np.abs(state))
    rates = setting.law.source(state + np.vstack([0 * steps, np.diag(steps)]), x, t)
    damping = -np.nansum(np.diag(rates[1:] - rates[0]) / steps)
    speed = np.nan_to_num(np.abs(at_end(setting, side, t).law.speeds(state))).max()
    return min(reach, float(_E_FOLDS * speed / damping / scales.length)) if damping > 0 else reach


def _sent_back(
    setting: Setting, side: int, t: float, outside: Array, before: Array, inside: Array, duration: float
) -> Array:
    """While the state at the end goes from `before` to `inside`: by waves that meet, and by the source."""
    local, scales, sent = at_end(setting, side, t), setting.scales, np.zeros(len(inside))
    strength = max(scales.size(state - outside) for state in (before, inside))
    if strength * scales.size(inside - before) > _UNFELT * setting.tol and local.law.admissible(before):
        waves = boundary_waves(local.law, side, before, inside)
        entering = (wave for wave in waves if INWARD[side] * (wave.left_speed + wave.right_speed) > 0)
        sent += sum((wave.right - wave.left for wave in entering), sent)
    if setting.law.has_source and strength > _UNFELT * setting.tol:
        x = setting.problem.domain[side] + INWARD[side] * setting.places.hair[0]
        rate = setting.law.source(inside, x, t) - setting.law.source(outside, x, t)
        speeds, left, right = local.law.eigensystem(inside)
        turned = INWARD[side] * speeds > -setting.thresholds.state_noise * scales.speed
        # What comes back passes the outgoing wave in about half the time that this took to leave.
        sent += np.nan_to_num(right @ (turned * (left @ rate))) * duration / 2
    return sent
