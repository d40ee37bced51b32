"""Finding the first event in a stage's trained networks."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.fronts import SHOCK
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import FINEST_ROOT, Array
from ndnn_tf.waves.crossings import facing, watches
from ndnn_tf.waves.entries import find_entries
from ndnn_tf.waves.folds import find_births
from ndnn_tf.waves.landings import overlap, overrunning
from ndnn_tf.waves.nodes import joints
from ndnn_tf.waves.setting import Setting

_TAU = np.linspace(0, 1, 49)

# When something happens, in τ, and what, with its time and place still to be filled in.
_Finding = tuple[float, str, int, float]

_WIDTH_NOISE = 10  # A subdomain that opens slowly may dip below zero width by tol over this.
_MOST_CUT_OFF = 0.6  # Of a tip's subdomain: it lands before more of it has passed the end of dry land.
_SPEED_NOISE = 30  # In tolerances: the noise in a shock's speed against its characteristics'.
_STEP = 1e-4  # In τ, for a central difference of a shock's speed.
_PULL_NOISE = 10  # Differentiating a speed magnifies its noise by this factor.
_PULLING = 0.3  # The share of a lost margin that the shock's own change of speed must explain.


def find_triggers(
    setting: Setting, decomposition: Decomposition, stage: Stage
) -> tuple[Stage, tuple[Trigger, ...]]:
    """The stage cut off at its first event, and what happens then."""
    entries = find_entries(setting, decomposition, stage)
    findings = [*_closures(setting, stage), *((tau, "enter", j, 0.0) for tau, j in entries)]
    if setting.law.composite_waves:
        findings += _tangencies(setting, decomposition, stage)
    at_nodes = [
        (f, "enter", each.gates[0]) for each in joints(setting, decomposition) for f in each.watched(stage)
    ]
    for watched, kind, index in (*watches(setting, decomposition, stage), *at_nodes):
        if (tau := _last_root_before_dip(watched, 0.0)) is not None:
            findings.append((tau, kind, index, 0.0))
    limit = min((finding[0] for finding in findings), default=1.0)
    first, births = find_births(setting, stage, limit)
    if not findings and not births and first == limit:
        return stage, ()
    end = stage.clock.time(first)
    instant = setting.thresholds.instant
    triggers = [
        Trigger(kind, end, float(stage.position(index, np.array([first]))[0]), index, where)
        for tau, kind, index, where in findings
        if stage.clock.time(tau) - end <= instant
    ]
    triggers += births
    if end - stage.start <= instant:
        end = stage.start
    elif stage.clock.horizon - end <= instant <= stage.clock.span:  # The data may break there.
        end = stage.clock.horizon
    return replace(stage, end=end), tuple(triggers)


def _last_root_before_dip(function: Callable[[Array], Array], depth: float) -> float | None:
    """Where `function` last crosses zero before it first falls below -depth."""
    values = function(_TAU)
    below = np.flatnonzero(values < -depth)
    if not len(below):
        return None
    above = np.flatnonzero(values[: below[0]] > 0)
    if not len(above):
        return 0.0
    low, high = _TAU[above[-1]], _TAU[above[-1] + 1]
    ends = function(np.array([low]))[0], function(np.array([high]))[0]
    if ends[0] * ends[1] >= 0:  # The root is on a node, to round-off.
        return float(low if abs(ends[0]) < abs(ends[1]) else high)
    return float(brentq(lambda tau: function(np.array([tau]))[0], low, high, xtol=FINEST_ROOT))


def _closures(setting: Setting, stage: Stage) -> Iterator[_Finding]:
    widths = np.diff(stage.positions(_TAU), axis=0)
    for i in np.flatnonzero(widths.min(axis=1) < 0).tolist():
        allowed = 0.0
        if setting.law.can_dry and not stage.patches[i].weights.any():
            touching = _TAU[np.argmax(widths[i] < 0)]
            beside = [stage.profile(k % len(widths), touching) for k in (i - 1, i + 1)]
            allowed = overlap(setting, stage.fronts[i : i + 2], beside)

        def width(tau: Array, i: int = i, allowed: float = allowed) -> Array:
            passing = np.minimum(allowed, _MOST_CUT_OFF * _tip_width(stage, i, tau)) if allowed else 0.0
            return _width(stage, i, tau) + passing

        noise = (
            0.0
            if widths[i, 0] + allowed > 0
            else max(setting.thresholds.narrowest, setting.tol * setting.scales.length / _WIDTH_NOISE)
        )
        if (tau := _last_root_before_dip(width, noise)) is not None:
            yield tau, "close", i, 0.0


def _width(stage: Stage, subdomain: int, tau: Array) -> Array:
    return stage.position(subdomain + 1, tau) - stage.position(subdomain, tau)


def _tip_width(stage: Stage, dry: int, tau: Array) -> Array:
    """The width of the narrowest water that can overrun this `dry` subdomain."""
    tips = [(dry - 1 + 2 * side) % len(stage.patches) for side in overrunning(stage.fronts[dry : dry + 2])]
    return np.maximum(np.min([_width(stage, i, tau) for i in tips], axis=0), 0)


def _tangencies(setting: Setting, decomposition: Decomposition, stage: Stage) -> Iterator[_Finding]:
    """Shocks of a non-convex flux that start or stop moving with the characteristics on one side."""
    depth = _SPEED_NOISE * setting.tol * setting.scales.speed
    for j in stage.inner_fronts():
        front = stage.fronts[j]
        if front.kind != SHOCK or front.pinned or decomposition.is_idle(j):
            continue
        if front.emits:
            # Shed characteristics fall behind only while the shock pulls away from them.
            def pull(tau: Array, j: int = j, side: int = front.emits) -> Array:
                return -side * (stage.speed(j, tau + _STEP) - stage.speed(j, tau - _STEP)) / (2 * _STEP)

            if (tau := _last_root_before_dip(pull, _PULL_NOISE * depth)) is not None:
                yield tau, "attach", j, 0.0
            continue
        margins = lax_margins(setting, stage, j, _TAU)
        for column, side in enumerate((-1, 1)):
            dips = np.flatnonzero(margins[:, column] < -depth)
            if not len(dips) or not _spans_inflection(setting, stage, j, _TAU[dips[0]]):
                continue

            def margin(tau: Array, j: int = j, column: int = column) -> Array:
                return lax_margins(setting, stage, j, tau)[:, column]

            if margins[: dips[0] + 1, column].max() > depth:
                yield _last_root_before_dip(margin, depth) or 0.0, "detach", j, side
            # A shock that starts tangent sheds at once if it pulls away, which its speed shows best.
            elif any(
                -side * np.diff(stage.speed(j, _TAU[[0, dip]]))[0] > -_PULLING * margins[dip, column]
                for dip in (dips[0], dips[len(dips) // 3])
            ):
                yield 0.0, "detach", j, side


def _spans_inflection(setting: Setting, stage: Stage, front: int, tau: float) -> bool:
    """Whether the shock's states lie round an inflection, so that it can be tangent on one side."""
    left, right = facing(setting, stage, front, *stage.sides(front, np.array([tau])))
    changes = np.diff(
        setting.along(stage, front, np.array([tau])).law.speeds(np.linspace(left[0], right[0], 33))[:, 0]
    )
    return bool(changes.min() < 0 < changes.max())


def lax_margins(setting: Setting, stage: Stage, front: int, tau: Array) -> Array:
    """How fast the characteristics run into a shock from its left and right, (len(tau), 2)."""
    speed, family = stage.speed(front, tau), stage.fronts[front].family
    law = setting.along(stage, front, tau).law
    left, right = (
        law.speeds(states)[:, family] for states in facing(setting, stage, front, *stage.sides(front, tau))
    )
    margins = np.column_stack([left - speed, speed - right])
    # A shock of no strength at a corner of the flux has no side to shed to.
    return np.nan_to_num(margins, nan=setting.scales.speed) if law.has_branches else margins
