"""How the conditions on a shared front are divided between its two subdomains.

If both neighbours try to meet every condition, each undoes the other's work, and the iteration crawls.
So a subdomain leaves to its neighbour whatever a wave running into the neighbour would put right.
"""

from collections.abc import Mapping

import numpy as np

from ndnn_tf.geometry.fronts import INTERFACE, JUMPS, Front
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.layout import Layout, Region
from ndnn_tf.training.objective import evaluate
from ndnn_tf.training.term import Term

# A condition that is the neighbour's keeps one part in this many of its weight.
_YIELD = 1e6
# A wave whose scaled speed is within about this of the front's runs along it.
_GRAZING = 0.003


def firmness(region: Region, left: Front, right: Front) -> tuple[bool, bool, int]:
    """A sort key: higher for a subdomain that depends less on its neighbours. A centred fan is lowest."""
    fan = region.start is None and left.family == right.family
    return not fan, region.start is not None, -region.widths[0]


def upwind_rows(layout: Layout, term: Term, weights: Mapping[int, Array], leads: bool) -> Array | None:
    """Matrices (points, rows, rows) that shrink the part of a front's residual that is the neighbour's.

    A wave that runs along the front is the neighbour's if this subdomain `leads`.
    """
    setting, side = layout.setting, term.block // 2
    front, scales, size, outward = layout.fronts[side], setting.scales, setting.law.size, 2 * side - 1
    if size == 1 and front.kind in JUMPS and front.emits != outward:
        return None
    inputs, ghost = term.inputs(weights), slice(side * size, (side + 1) * size)
    with np.errstate(all="ignore"):
        speeds, _, waves = setting.at(front.x, layout.clock.start, outward).law.eigensystem(
            inputs[:, ghost] * scales.state
        )
    waves = waves / scales.state[:, None]
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    own_speed = 0.0 if front.kind == INTERFACE else inputs[:, 2 * size, None]
    leaving = outward * (speeds / scales.speed - own_speed) / _GRAZING
    leaving += 3 if leads else -3
    if front.free:
        theirs = front.emits == outward if front.kind in JUMPS else leads
        leaving[:, front.family] = np.inf if theirs else -np.inf
    effects = evaluate(setting, [term], weights).derivatives[0][:, :, ghost] @ waves
    effects = np.nan_to_num(effects * np.sqrt(_YIELD ** np.tanh(leaving))[:, None], posinf=0, neginf=0)
    # Minimizing over the strengths of those waves leaves this weight on the rows.
    directions, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    removed = directions * (1 - 1 / np.hypot(1, sizes))[:, None]
    return np.asarray(np.eye(effects.shape[1]) - removed @ directions.swapaxes(1, 2))
