"""How a node divides a scalar flow: first in, first out at a fork, and Daganzo's rule at a merge.

It serves arrays and tensors alike: `xp` is NumPy or TensorFlow.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from ndnn_tf.numerics.arrays import Tensor

UNLIMITED = 1e150  # Stands for an infinite demand or supply, and can still be summed and divided.
_LEAST_SHARE = 1e-12  # What has no priority still takes what the others leave.


class Flows(NamedTuple):
    """The flux at each port, what has `joined` from the node's inflow, and what has `left` by its exit."""

    fluxes: list[Tensor]
    joined: Tensor
    left: Tensor


def divided(
    xp: Any,
    ways: Sequence[int],
    limits: Sequence[Tensor],
    parts: Mapping[str, Sequence[Tensor]],
    waiting: Tensor,
) -> Flows:
    """`limits` are the demand of each link that arrives (way -1), and the supply of each that leaves.

    `parts` are the values of the node's formulas, and `waiting` is the demand of its queue.
    """
    zero = 0 * limits[0]
    (joins,), (exits,) = (parts.get(name, [zero]) for name in ("priority", "exit"))
    arriving, leaving = ([k for k, way in enumerate(ways) if way == wanted] for wanted in (-1, 1))
    demands = [xp.maximum(limits[k], zero) for k in arriving]
    priorities = [(1 - joins) * parts["shares"][k] for k in arriving]
    if "inflow" in parts:
        demands, priorities = [*demands, xp.maximum(parts["inflow"][0] + waiting, zero)], [*priorities, joins]
    whole = sum(parts["shares"][k] for k in leaving)
    splits = {k: (1 - exits) * parts["shares"][k] / whole for k in leaving}
    room = [xp.where(share > 0, limits[k] / share, zero + UNLIMITED) for k, share in splits.items()]
    total = xp.maximum(reduce(xp.minimum, [*room, *parts.get("capacity", ())], sum(demands, zero)), zero)
    taken = _by_priority(xp, demands, [xp.maximum(each, zero + _LEAST_SHARE) for each in priorities], total)
    passing = sum(taken, zero)
    fluxes = dict(zip(arriving, taken, strict=False)) | {k: share * passing for k, share in splits.items()}
    return Flows(
        [fluxes[k] for k in range(len(ways))], taken[-1] if "inflow" in parts else zero, exits * passing
    )


def _by_priority(xp: Any, demands: list[Tensor], priorities: list[Tensor], total: Tensor) -> list[Tensor]:
    """Each gets its demand or, if that is less, its priority times a level that all share."""
    if len(demands) < 2:
        return [total] * len(demands)
    level, pairs = total / sum(priorities), list(zip(demands, priorities, strict=True))
    for _ in demands[1:]:
        met = [demand <= level * priority for demand, priority in pairs]
        served = sum(xp.where(done, demand, 0 * total) for done, demand in zip(met, demands, strict=True))
        unmet = sum(xp.where(done, 0 * total, share) for done, share in zip(met, priorities, strict=True))
        level = xp.maximum(level, (total - served) / xp.maximum(unmet, 0 * total + _LEAST_SHARE))
    return [xp.minimum(demand, level * priority) for demand, priority in pairs]
