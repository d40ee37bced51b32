"""The work of tracking, in seconds on the machine of docs/benchmarks.md.

It is counted and not timed, so that every choice that rests on it is the same in every run.
"""

import time
from collections.abc import Sequence

from ndnn_tf.planning.plan import Plan
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solver.limits import CapReached

_A_FIT, _A_SUBDOMAIN, _AN_INTERFACE = 0.02, 0.002, 0.01  # For planning, checking and decomposing anew.
_AN_EPOCH, _A_PRODUCT = 0.003, 2e-10  # The second is for each multiplication in a subdomain's least squares.
_A_BREAK = 0.02  # The first stage's work for each break in the data or the medium.


class Meter:
    """`earlier` is the work of the passes before this one. Below `allowed`, no other method is considered."""

    def __init__(self, max_seconds: float | None) -> None:
        self.work = self.earlier = self.allowed = 0.0
        self._max_seconds, self._began = max_seconds, time.perf_counter()

    def charge_fit(self, plan: Plan) -> None:
        decomposition = plan.decomposition
        interfaces = sum(front.kind == "interface" for front in decomposition.fronts)
        self.work += _A_FIT + _A_SUBDOMAIN * len(decomposition.subdomains) + _AN_INTERFACE * interfaces
        self.require_time()

    def charge_epoch(self, plan: Plan) -> None:
        self.work += _AN_EPOCH
        self.require_time()

    def begin_pass(self) -> None:
        self.earlier = self.work

    def require_time(self) -> None:
        if self._max_seconds is not None and time.perf_counter() - self._began > self._max_seconds:
            raise CapReached(
                f"The solve has run for max_seconds = {self._max_seconds:g}. Use a larger tol, an earlier "
                "t_end, or a larger max_seconds."
            )

    def saved(self) -> list[float]:
        return [self.work, self.earlier, self.allowed]

    def restore(self, saved: Sequence[float]) -> None:
        self.work, self.earlier, self.allowed = saved


def first_stage_work(problem: Problem) -> float:
    """Known before anything is planned, which for thousands of breaks would itself take minutes."""
    return _A_BREAK * (len(problem.segments) + len(problem.medium.posts))
