"""What a solve must reach, by which means, and within what time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.solver.limits import SMALLEST_TOL

DEFAULT_AIM = 1e-6


@dataclass(frozen=True)
class Goal:
    """Without a `tol`, a solve settles for what its work gives. `capture` is True, False or "always"."""

    tol: float | None
    capture: bool | str
    max_seconds: float | None

    @property
    def aim(self) -> float:
        return self.tol or DEFAULT_AIM


def read_goal(tol: Any, capture: Any, max_seconds: Any, of_networks: Sequence[str]) -> Goal:
    """The checked options. `of_networks` names those given that mean nothing to finite volumes."""
    if tol is not None and not (isinstance(tol, Real) and SMALLEST_TOL <= float(tol) < 1):
        raise ProblemError(
            f"tol is a relative error from {SMALLEST_TOL:g} to below 1, such as 1e-6, but it is {tol!r}."
        )
    if not (isinstance(capture, bool) or (isinstance(capture, str) and capture == "always")):
        raise ProblemError(f'capture must be True, False or "always", but it is {capture!r}.')
    if max_seconds is not None and not (isinstance(max_seconds, Real) and 0 < float(max_seconds) < math.inf):
        raise ProblemError(f"max_seconds must be a positive number, such as 60, but it is {max_seconds!r}.")
    if of_networks and capture == "always":
        names = " and ".join(of_networks)
        raise ProblemError(f'capture="always" uses no networks, but {names} as given needs them. Drop one.')
    capture = False if of_networks else capture
    tol = float(tol) if tol is not None else None if capture else DEFAULT_AIM
    return Goal(tol, capture, None if max_seconds is None else float(max_seconds))
