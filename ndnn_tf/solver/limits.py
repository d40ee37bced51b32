"""The caps that end a solve which runs away or stalls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.errors import SolveError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.waves.setting import Setting

# A solve has stalled if this many stages gain less than both these shares, of the time reached and of t_end.
_STALL_STAGES = 100
_STALL_SHARE_OF_TIME, _STALL_SHARE_OF_RUN = 0.05, 0.005


@dataclass(frozen=True)
class Limits:
    epochs: int
    max_fronts: int
    max_stages: int


def require_room(limits: Limits, decomposition: Decomposition, stages: Sequence[Stage]) -> None:
    """`decomposition` is about to be trained, after the finished `stages`."""
    counts = {"max_fronts": len(decomposition.fronts) - 2, "max_stages": len(stages) + 1}
    for name, count in counts.items():
        if count > (limit := getattr(limits, name)):
            raise SolveError(
                f"At t = {decomposition.t:.6g} the solve needs more than {limit} {name[4:]}. "
                f"Use a larger tol, an earlier t_end, or a larger {name}."
            )


def require_progress(setting: Setting, decomposition: Decomposition, stages: Sequence[Stage]) -> None:
    if len(stages) < _STALL_STAGES:
        return
    t, gained = decomposition.t, decomposition.t - stages[-_STALL_STAGES].start
    if gained < min(_STALL_SHARE_OF_TIME * t, _STALL_SHARE_OF_RUN * setting.problem.t_end):
        edges = np.array([front.x for front in decomposition.fronts])
        x = setting.wrapped(edges[np.argmin(np.diff(edges))])
        raise SolveError(
            f"The solve has stalled at t = {t:.6g}: its last {_STALL_STAGES} stages gained only "
            f"{gained:.1e}. The solution turns singular, most likely near x = {x:.6g}. "
            "Use a larger tol or an earlier t_end."
        )
