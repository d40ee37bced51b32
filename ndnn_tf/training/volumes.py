"""Round the centre of a cylinder or a sphere, losses and errors count by volume rather than by length."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.training.layout import Layout, Start
from ndnn_tf.training.term import Term
from ndnn_tf.waves.setting import Setting

# Nearer points count as if so many blurs away. Else a focusing wave could be lost, and its core left
# in no state to go on from, at an error that the check allows.
_HEEDED = 5
_BLURS = 8  # Further from the centre than so many blurs, the source is all but the true one.


def weigh_by_volume(layout: Layout, term: Term, tau: Array, starts: Sequence[Start | None]) -> None:
    """Changes the `term`, whose points lie at each `tau`, or on a subdomain's start as `TermBuilder` has it.

    The fronts' first speeds place the points well enough for a weight.
    """
    setting, centre = layout.setting, layout.setting.problem.medium.centre
    if centre is None:
        return
    index, inside = divmod(term.block, 2)
    elapsed, xi = layout.clock.elapsed(tau), gauss_nodes(max(len(term.weights) // len(tau), 1))[0]
    if term.kernel == "initial" and (start := starts[index] if starts else layout.cells[index].start):
        elapsed, xi = np.zeros(1), start.xi
    left, right = (
        np.clip(front.x + front.speed * elapsed, *layout.setting.problem.domain)
        for front in (layout.fronts[index], layout.fronts[index + inside])
    )
    areas = layout.setting.area((left + np.outer(xi, right - left)).ravel())
    areas = np.maximum(areas, centre.area(centre.x + _HEEDED * setting.blur, setting.scales.length))
    term.weights, term.measure = term.weights * areas, term.measure * areas


def softening_error(setting: Setting, stage: Stage) -> float:
    """The scaled L1 error of taking the source a little away from its pole."""
    centre, scales = setting.problem.medium.centre, setting.scales
    if centre is None:
        return 0.0
    (nodes, shares), (moments, spans) = gauss_nodes(12), gauss_nodes(4)
    wall, width = setting.problem.domain[centre.way < 0], min(_BLURS * setting.blur, scales.length / 2)
    x, t = np.meshgrid(wall + centre.way * width * nodes, stage.start + (stage.end - stage.start) * moments)
    states = stage.evaluate(x.ravel(), t.ravel()).reshape(*x.shape, -1)
    missed = setting.law.source(states, x, t) - setting.law.source(states, *setting.place(x, t))
    sizes = np.abs(missed / scales.state).max(axis=-1) * centre.area(x, scales.length)
    return float(spans @ sizes @ shares) * (stage.end - stage.start) * width / scales.length
