"""In a flow that is driven far faster than its waves, the loss counts a residual by the waves that it makes.

The eigenvectors are then all but parallel, so a small residual across them is the difference of two large
waves. Those part, the next stage must follow them, and its own residual feeds them again.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.term import Term
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import is_rough

_SHOOTING = 5  # A Froude number, below which those waves are too small to feed themselves.
_UNSKEWED = 0.5  # Unit eigenvectors that span each direction by so much leave a residual as it is.
_MOST_GAIN = 30  # The first guess shows the direction no better than to one part in so many.


def weigh_by_waves(layout: Layout, terms: Sequence[Term], weights: Mapping[int, Array]) -> None:
    """Sets the `blend` of the terms in and beside such a flow, by the states that these `weights` give.

    A stage with a frictionless film changes too much for that, and weighs its velocities in its own way.
    """
    setting, cells, size = layout.setting, layout.cells, layout.setting.law.size
    if not (setting.law.can_dry and setting.law.forced) or any(cell.thin for cell in cells):
        return
    local = {
        2 * i + 1: setting.at(*cell.middle)
        for i, cell in enumerate(cells)
        if not (cell.rest or cell.chart.specific or is_rough(setting, *cell.middle))  # Friction kills them.
    }
    fast = {block for block in local if _shoots(local[block], cells[block // 2].edge_states)}
    for term in terms if fast else ():
        block = next((tap.block for tap in term.taps if tap.block in fast), None)
        if block is not None and term.kernel in ("interior", "initial", "front"):
            states, rows = term.inputs(weights)[:, :size], size + (term.kernel != "interior")
            term.blend = np.tile(np.eye(rows), (len(states), 1, 1))
            term.blend[:, :size, :size] = _gains(local[block], states)


def _shoots(setting: Setting, states: Array) -> bool:
    speeds = setting.law.speeds(states)
    return bool((np.abs(speeds.mean(axis=1)) > _SHOOTING * np.ptp(speeds, axis=1) / 2).any())


@np.errstate(all="ignore")
def _gains(setting: Setting, states: Array) -> Array:
    """For each scaled state, the matrix that stretches the directions which its eigenvectors hardly span."""
    units = setting.scales.state
    vectors = setting.law.eigensystem(states * units)[2] / units[:, None]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sound = np.isfinite(vectors).all(axis=(1, 2), keepdims=True)
    directions, spans, _ = np.linalg.svd(np.where(sound, vectors, np.eye(len(units))))
    return np.asarray(
        directions * np.clip(_UNSKEWED / spans, 1, _MOST_GAIN)[:, None] @ directions.swapaxes(1, 2)
    )
