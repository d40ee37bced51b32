"""The caps that end a solve which runs away or stalls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.errors import SolveError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.waves.setting import Setting

SMALLEST_TOL = 1e-11  # Round-off in the networks leaves no more to gain below this.
_MOST_FRONTS = 1000  # Unless the user sets a cap.
_STALL_STAGES = 100  # The pace of a solve is taken over so many stages.
_HOPELESS = 20_000  # It has stalled if at that pace it would need so many more, and the pace has collapsed:
_SHARE_OF_PACE, _SHARE_OF_TIME = 0.1, 0.05  # to such shares of its mean and of the time reached,
_LEAST_TRAVEL = 1e-4  # or to where waves cross only this share of the domain.


class CapReached(SolveError):
    """A cap that the user set is reached."""


@dataclass(frozen=True)
class Limits:
    epochs: int
    max_fronts: int | None
    max_stages: int | None


def require_room(limits: Limits, decomposition: Decomposition, stages: Sequence[Stage]) -> None:
    """Raise if training this `decomposition` after the finished `stages` would pass a cap."""
    fronts, t = len(decomposition.fronts) - 2, decomposition.t
    require_within(limits, "max_fronts", fronts, t)
    require_within(limits, "max_stages", len(stages) + 1, t)
    if limits.max_fronts is None and fronts > _MOST_FRONTS:
        raise SolveError(
            f"At t = {t:.6g} the solve needs more than {_MOST_FRONTS} fronts. "
            "Use a larger tol, an earlier t_end, or a larger max_fronts."
        )


def require_within(limits: Limits, name: str, count: int, t: float) -> None:
    if (limit := getattr(limits, name)) is not None and count > limit:
        raise CapReached(
            f"At t = {t:.6g} the solve needs more than {limit} {name[4:]}. "
            f"Use a larger tol, an earlier t_end, or a larger {name}."
        )


def require_progress(setting: Setting, decomposition: Decomposition, stages: Sequence[Stage]) -> None:
    if len(stages) < _STALL_STAGES:
        return
    t, gained = decomposition.t, decomposition.t - stages[-_STALL_STAGES].start
    slowed = gained < t * min(_SHARE_OF_PACE * _STALL_STAGES / len(stages), _SHARE_OF_TIME)
    hopeless = gained * _HOPELESS < (setting.problem.t_end - t) * _STALL_STAGES
    if hopeless and (slowed or setting.scales.travel(gained) < _LEAST_TRAVEL):
        edges = np.array([front.x for front in decomposition.fronts])
        x = setting.places.wrapped(edges[np.argmin(np.diff(edges))])
        raise SolveError(
            f"The solve has stalled at t = {t:.6g}: its last {_STALL_STAGES} stages gained only "
            f"{gained:.1e}. The solution turns singular, most likely near x = {x:.6g}. "
            "Use a larger tol or an earlier t_end."
        )
