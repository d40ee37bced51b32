"""Checking a trained stage on points that it was not trained on."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import CONTACT, SHOCK
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array, made_finite
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.training.branches import off_branch
from ndnn_tf.training.layout import Layout, sample_start
from ndnn_tf.training.objective import evaluate
from ndnn_tf.training.term import Jets
from ndnn_tf.training.terms import TermBuilder
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import chord_violation
from ndnn_tf.waves.triggers import lax_margins

_EXTRA_POINTS = 3
_TREND = 0.25  # An event at the very start rests on the networks' trend, so they are checked up to this τ.
_LEAST_POINTS = 16  # In each direction, however coarse a grid the user trains on.
_ALONG_XI = np.array([[0, 1, 0]] * 3)  # Cells that are neighbours at one τ belong to one fold.
_MOST_MAGNIFIED = 4  # Thinner water has waves too slow to part. Less left true errors above the estimate.
_HUGE = 1e30  # Stands for a residual that is not finite, and can still be summed.
_MARGIN_NOISE = 100  # In tolerances: on a strong jump, so slight a negative margin is noise in the states.


@dataclass(frozen=True, eq=False)
class Assessment:
    """Scaled L1 errors that a stage adds, by subdomain.

    `residual` comes from the law, the fronts and the boundaries, and `initial` from refitting the state.
    `drift` is how far a front may have strayed. A `fault` is a reason to reject the stage outright:
    the subdomain, and the cause. `rates` has, for each network that was looked at, the most that its error
    and drift grow in a unit of time; that is infinite if it is unsound.
    """

    residual: Array
    initial: Array
    drift: Array
    rates: Array
    fault: tuple[int, str] | None = None

    @property
    def error(self) -> float:
        return float(self.residual.sum() + self.initial.sum())


def assess(layout: Layout, decomposition: Decomposition, stage: Stage) -> Assessment:
    """The errors that the stage adds. A scalar law contracts in L1, so there their sum is a bound."""
    setting, count = layout.setting, len(layout.regions)
    jets = Jets(
        lambda i, xi, tau: stage.patches[i].on_grid(xi, tau), lambda j, tau: stage.paths[j].along(tau)
    )
    starts = [sample_start(setting, decomposition, i, unseen=True) for i in range(count)]
    until = stage.last_tau if stage.end > stage.start else _TREND
    extra = _EXTRA_POINTS + (max(0, _LEAST_POINTS - min(layout.grid)) if layout.grid else 0)
    builder = TermBuilder(layout, jets, until, extra)
    terms = builder.terms(starts)
    residual, initial, drift = np.zeros(count), np.zeros(count), np.zeros(count)
    size, by_node = setting.law.size, np.zeros((2 * count + 1, len(builder.tau)))
    for term, values in zip(terms, evaluate(setting, terms).residuals, strict=True):
        sizes = made_finite(np.abs(values), nan=_HUGE, posinf=_HUGE)
        index = term.block // 2
        if term.kernel in ("initial", "interior") and layout.regions[index].thin:
            sizes *= _magnification(setting.at(*layout.regions[index].middle), term.inputs()[:, :size])[
                :, None
            ]
        if term.kernel == "initial":
            initial[index] += term.measure @ (sizes[:, :size].max(axis=1) + sizes[:, size])
        elif term.kernel in ("front", "interface", "wet_edge"):
            rows = 0 if term.kernel == "wet_edge" else size
            errors = term.measure * sizes[:, :rows].max(axis=1, initial=0)
            strays = (
                term.measure * sizes[:, rows:].sum(axis=1) * layout.fronts[index].physical / layout.amplitude
            )
            by_node[term.block] += errors + strays
            for i in ((index - 1) % count, index % count):
                residual[i] += errors.sum() / 2
                drift[i] = np.maximum(drift[i], strays.sum())
        else:
            errors = (term.measure * sizes.max(axis=1)).reshape(-1, len(builder.tau)).sum(axis=0)
            by_node[term.block] += errors
            residual[index] += errors.sum()
    rates = (by_node / (layout.clock.rate(builder.tau) * builder.tau_shares)).max(axis=1)
    fault = None
    for j in reversed(_entropy_faults(layout, stage)):
        fault, rates[2 * j] = (j, f"a {stage.fronts[j].kind} breaks the entropy condition"), np.inf
    for i, region in enumerate(layout.regions):
        if not (region.dry or region.rest) and (region.widths != (1, 1) or layout.grid):
            amiss = _overturned_area(setting, stage, i, until)
            if np.isnan(amiss):
                fault = i, "the state leaves the law's admissible range"
            elif stage.end > stage.start:
                amiss += off_branch(setting, stage, i, region.span)
                residual[i] += amiss
            rates[2 * i + 1] = np.inf if amiss else rates[2 * i + 1]
    residual += _errors_at_rest(layout, stage)
    return Assessment(residual, initial, drift, rates, fault)


def _errors_at_rest(layout: Layout, stage: Stage) -> Array:
    """The errors of the resting subdomains, at the rates that their last check found."""
    errors = np.zeros(len(layout.regions))
    for i, region in enumerate(layout.regions):
        if rest := region.rest:
            fronts = rest.left * layout.is_idle(i) + rest.right * layout.is_idle(i + 1)
            errors[i] = (rest.itself + fronts / 2) * (stage.end - stage.start) + rest.refit
    return errors


def _magnification(setting: Setting, scaled: Array) -> Array:
    """The factor on a film's residuals: where wave speeds all but meet, one makes two larger waves."""
    with np.errstate(all="ignore"):
        spread = np.ptp(setting.law.speeds(scaled * setting.scales.state), axis=1) / setting.scales.speed
        return np.clip(made_finite(1 / spread, nan=_HUGE, posinf=_HUGE), 1, _MOST_MAGNIFIED)


def _overturned_area(setting: Setting, stage: Stage, subdomain: int, until: float) -> float:
    """How much further the profile turns over without a shock; NaN if the state is not admissible."""
    scales = setting.scales
    tau = np.linspace(0, until, 13)
    x, stretch, states = stage.on_grid(subdomain, np.linspace(0, 1, 33), tau)
    shallow = (
        setting.law.can_dry and np.abs(states / scales.state).max(axis=-1) < setting.thresholds.state_noise
    )
    if not np.all(setting.within(stage, [subdomain], x, tau).law.admissible(states) | shallow):
        return np.nan
    if (stretch >= 0).all():
        return 0.0
    # Each fold counts by its own depth and its own rise.
    folds, _ = label(np.minimum(stretch[1:], stretch[:-1]) < 0, _ALONG_XI)
    rises = np.abs(np.diff(states / scales.state, axis=0)).max(axis=-1)
    backwards = np.maximum(-stretch, 0) / len(stretch) / scales.length
    backwards[[0, -1]] *= 2  # The others are shared by two cells.
    depths = np.bincount(folds.ravel(), (backwards[1:] + backwards[:-1]).ravel() / 2)
    areas = (depths[folds] * rises).sum(axis=0)
    return float(areas.max() - areas[0])  # The stage before has paid for the first.


def _entropy_faults(layout: Layout, stage: Stage) -> list[int]:
    """The fronts that break the entropy condition."""
    if stage.end == stage.start:
        return []
    setting, faults = layout.setting, []
    tau, shares = (stage.last_tau * part for part in gauss_nodes(12))
    times = setting.scales.travel(stage.clock.rate(tau)) * shares
    for j in stage.inner_fronts():
        if stage.fronts[j].kind not in (SHOCK, CONTACT) or not stage.fronts[j].free or layout.is_idle(j):
            continue
        sides = stage.sides(j, tau)
        if not setting.law.can_dry or all(side[0].any() for side in sides):
            wrong = _entropy_violation(setting, stage, j, tau, *sides)
            if not times @ wrong <= setting.thresholds.entropy_error:
                faults.append(j)
    return faults


def _entropy_violation(
    setting: Setting, stage: Stage, front: int, tau: Array, left: Array, right: Array
) -> Array:
    """The scaled rate at which a jump that should have split up builds an L1 error."""
    scales = setting.scales
    if setting.law.composite_waves:
        return chord_violation(setting.along(stage, front, tau), left, right)
    jumps = np.abs((right - left) / scales.state).max(axis=1)
    expansion = np.maximum(-lax_margins(setting, stage, front, tau).min(axis=1), 0) / scales.speed
    return np.asarray(jumps * expansion * np.minimum(1, expansion / (_MARGIN_NOISE * setting.tol)) / 4)
