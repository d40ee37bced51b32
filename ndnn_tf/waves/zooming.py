"""New scales for a blast that has outgrown its old ones, as its mean energy falls by decades."""

from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import Scales, scales_round_centre
from ndnn_tf.waves.setting import Setting

_OUTGROWN = 1.4  # By then, a sphere's volume has nearly tripled.


def zoomed_out(setting: Setting, decomposition: Decomposition) -> tuple[Setting, Decomposition]:
    """Both in scales that suit how far from the centre the flow has spread, if the problem has one."""
    centre, old, before = setting.problem.medium.centre, setting.scales, decomposition.before
    if centre is None or before is None:
        return setting, decomposition
    samples = [part.profile.samples for part in decomposition.subdomains if not part.opens]
    x, states = (np.concatenate(parts) for parts in zip(*samples, strict=True))
    fresh = scales_round_centre(setting.problem, setting.tol, x, states)
    if fresh is None or fresh.length < _OUTGROWN * old.length:
        return setting, decomposition
    # An error is relative to the largest total that a variable has had.
    state = np.maximum(fresh.state, old.state * (old.length / fresh.length) ** (centre.power + 1))
    speed = float(_nearest(old.speed, fresh.speed))
    new = Scales(fresh.length, speed, _nearest(old.state, state))
    subdomains = tuple(replace(part, chart=_chart(part.chart, old, new)) for part in decomposition.subdomains)
    return setting.with_scales(new), replace(decomposition, subdomains=subdomains, before=_stage(before, new))


def _nearest(old: Array | float, wanted: Array | float) -> Array:
    """A change by a power of two leaves the networks' values exactly as they were."""
    return np.asarray(old * 2 ** np.round(np.log2(wanted / old)))


def _guide_factor(chart: Chart, old: Scales, new: Scales) -> float:
    return float(old.speed / new.speed if chart.rides else (old.state / new.state)[chart.variable])


def _chart(chart: Chart, old: Scales, new: Scales) -> Chart:
    factor = _guide_factor(chart, old, new)
    return replace(chart, offset=chart.offset / factor, rate=chart.rate / factor)


def _stage(stage: Stage, new: Scales) -> Stage:
    """The same solution, by networks whose outputs are in the `new` scales."""
    old, patches = stage.scales, []
    for chart, patch in zip(stage.charts, stage.patches, strict=True):
        factors = old.state / new.state
        factors[1:] /= factors[0] if chart.specific else 1
        factors = np.append(factors, _guide_factor(chart, old, new))[: patch.weights.shape[1]]
        patches.append(replace(patch, weights=patch.weights * factors))
    return replace(
        stage,
        scales=new,
        paths=tuple(replace(path, weights=path.weights * old.speed / new.speed) for path in stage.paths),
        charts=tuple(_chart(chart, old, new) for chart in stage.charts),
        patches=tuple(patches),
    )
