"""Going back from a dead end, which is mostly the fault of a stage that passed just before."""

from collections import deque
from dataclasses import replace

from ndnn_tf.solution.solution import Solution

_STAGES_BACK = (3, 3, 6)  # At each attempt to get past one dead end, from wherever the last one ended.
_CAUTION = 0.3  # The share of its step and of its rigour with which a run goes on.
_LEAST_STAGES = 10  # Until then, a dead end is the problem's own, and no noise has built up.
_PAST = 20  # So many stages further on, a dead end is a new one.


class Retreats:
    """Remembers a run's last stages."""

    def __init__(self) -> None:
        self._recent: deque[Solution] = deque(maxlen=sum(_STAGES_BACK))
        self._attempts = self._furthest = 0

    def passed(self, solution: Solution) -> None:
        self._recent.append(solution)

    def next(self) -> Solution | None:
        """The solution to resume from, if there is one."""
        reached = len(self._recent[-1].stages) if self._recent else 0
        if reached >= self._furthest + _PAST:
            self._attempts = 0
        self._furthest = max(self._furthest, reached)
        if self._attempts == len(_STAGES_BACK) or self._furthest < _LEAST_STAGES:
            return None
        for _ in range(min(_STAGES_BACK[self._attempts], len(self._recent)) - 1):
            self._recent.pop()
        earlier, self._attempts = self._recent[-1], self._attempts + 1
        saved = dict(earlier.checkpoint or {})
        saved |= {"step": _CAUTION**self._attempts * saved["step"], "rigour": _CAUTION * saved["rigour"]}
        return replace(earlier, checkpoint=saved)
