"""Going back from a dead end, which is mostly the fault of a stage that passed just before."""

from collections import deque
from dataclasses import replace

from ndnn_tf.solution.solution import Solution

_STAGES_BACK, _MOST_RETREATS = 3, 3
_CAUTION = 0.3  # The share of its step and of its rigour with which a run goes on.


class Retreats:
    """For a run that no callback of the user's watches. It takes so many `stages` to be worth it."""

    def __init__(self, stages: int = 0) -> None:
        self._least, self._count = stages, 0
        self._recent: deque[Solution] = deque(maxlen=_STAGES_BACK)

    def passed(self, solution: Solution) -> None:
        self._recent.append(solution)

    def forget(self) -> None:
        self._recent.clear()

    def next(self) -> Solution | None:
        """The solution to resume from, if there is one."""
        if self._count == _MOST_RETREATS or not self._recent or len(self._recent[-1].stages) < self._least:
            return None
        earlier, self._count = self._recent[0], self._count + 1
        self._recent = deque([earlier], _STAGES_BACK)
        saved = dict(earlier.checkpoint or {})
        saved |= {"step": _CAUTION**self._count * saved["step"], "rigour": _CAUTION * saved["rigour"]}
        return replace(earlier, checkpoint=saved)
