"""The work of tracking, in seconds on the machine of docs/benchmarks.md.

It is counted and not timed, so that every choice that rests on it is the same in every run.
"""

import time
from math import prod

import numpy as np

from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.geometry.fronts import INTERFACE
from ndnn_tf.planning.plan import Plan
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solver.limits import CapReached

# Fitted to the times of 14 problems, each within a factor of 2.5. A fit includes planning and checking it.
_A_FIT, _A_SUBDOMAIN, _AN_INTERFACE, _A_SQUARED_WEIGHT = 0.016, 0.0025, 0.044, 2e-8
_AN_EPOCH, _A_SUBDOMAIN_IN_IT, _A_CUBED_WEIGHT = 0.012, 0.005, 8e-11
_A_NODE = 0.002
_APART = 1.1  # Marks lie this factor apart in work, so they stay few.
_A_FRONT, _CROWDED = 0.01, 200  # The first stage's work for each front, and how many double it.


class Meter(Resumable):
    """`earlier` is the work of the passes before this one, and `marks` are rows of this one's work and time.

    Tracking is `allowed` so much before cells are looked at again.
    """

    STATE = ("work", "earlier", "marks", "allowed")

    def __init__(self, max_seconds: float | None) -> None:
        self.work = self.earlier = self.allowed = 0.0
        self.marks = np.zeros((1, 2))
        self._max_seconds, self._began = max_seconds, time.perf_counter()

    def charge_fit(self, plan: Plan) -> None:
        fronts, setting = plan.decomposition.fronts, plan.setting
        interfaces = sum(front.kind == INTERFACE and not setting.places.has_node(front) for front in fronts)
        own = sum(_A_SUBDOMAIN + _A_SQUARED_WEIGHT * count**2 for count in _weights(plan))
        self.work += _A_FIT + _AN_INTERFACE * interfaces + _A_NODE * len(setting.problem.all_nodes) + own
        self.require_time()

    def charge_epoch(self, plan: Plan) -> None:
        self.work += _AN_EPOCH + sum(
            _A_SUBDOMAIN_IN_IT + _A_CUBED_WEIGHT * count**3 for count in _weights(plan)
        )
        self.require_time()

    def begin_pass(self) -> None:
        self.earlier, self.marks = self.work, np.zeros((1, 2))

    def mark(self, t: float) -> None:
        if (work := self.work - self.earlier) > _APART * self.marks[-1, 0]:
            self.marks = np.vstack([self.marks, [work, t]])

    def left(self, t: float, t_end: float) -> float:
        """The work still to do. Many runs gather pace as they go, and none is taken to lose it."""
        work = self.work - self.earlier
        before, then = self.marks[self.marks[:, 0] <= work / 2][-1]
        if not (then and t):  # It is too soon to tell.
            return self.work
        power = max(np.log(t / then) / np.log(work / before), 1)
        return min(float(work * ((t_end / t) ** (1 / power) - 1)), self.earlier or np.inf)

    def require_time(self) -> None:
        if self._max_seconds is not None and time.perf_counter() - self._began > self._max_seconds:
            raise CapReached(
                f"The solve has run for max_seconds = {self._max_seconds:g}. Use a larger tol, an earlier "
                "t_end, or a larger max_seconds."
            )


def foreseen_work(problem: Problem) -> tuple[float, float]:
    """The work of the first stage, and of the rest. For thousands of breaks, even planning takes minutes.

    Each break starts a front of every family. Those of a system meet their neighbours', and so end stages.
    """
    breaks, families = len(problem.segments) + len(problem.medium.posts), problem.law.size
    first = _A_FRONT * breaks * families * (1 + (breaks * families / _CROWDED) ** 2)
    return first, first * (breaks if families > 1 else 1)


def _weights(plan: Plan) -> list[int]:
    """Of each subdomain that is trained."""
    trained = (each for each in plan.decomposition.subdomains if each.rest is None)
    return [int(prod(each.widths)) * plan.setting.law.size for each in trained]
