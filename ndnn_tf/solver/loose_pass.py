"""The much looser solve against which a long run is checked. No callback sees it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.models.networks import NetPool
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.cross_check import CrossCheck, loose_tol
from ndnn_tf.solver.march import March

# A dead end is mostly the fault of a stage that passed just before. So this pass goes back by so many stages,
_STAGES_BACK, _MOST_RETREATS = 3, 3  # at most so often,
_CAUTION = 0.3  # and goes on with this share of its step and its rigour.
_LEAD = 5  # Times the stages of the fine run. A callback may stop that early, and so must get its turns.


def loose_pass(fine: March) -> Iterator[CrossCheck | None]:
    """Yields None whenever it is far enough ahead, and last the result, unless it cannot reach `t_end`."""
    fine.tell("_on_cross_check", fine.solution("running"))
    setting = replace(fine.goal, tol=loose_tol(fine.setting.tol)).with_scales(fine.setting.scales)
    try:
        model = NDNN(fine.first_plan(setting), pool=NetPool(private=True))
        model.compile()
        loose = March(model, fine.limits, [], fine.first_plan)
        for _ in _stages(loose):
            while not (fine.finished or loose.finished) and len(loose.stages) >= _LEAD * len(fine.stages):
                yield None
    except (SolveError, ProblemError):
        return
    yield CrossCheck(loose.solution("running"), loose.check.ledger)


def _stages(loose: March) -> Iterator[None]:
    recent: deque[Solution] = deque(maxlen=_STAGES_BACK)
    retreats = 0
    while not loose.finished:
        loose.check.ledger = loose.check.ledger.unbudgeted(loose.setting, loose.plan.clock.start)
        try:
            loose.solve_stage()
            recent.append(loose.solution("running"))
        except (SolveError, ProblemError):
            if (retreats := retreats + 1) > _MOST_RETREATS or not recent:
                raise
            saved = dict(recent[0].checkpoint or {})
            saved |= {"step": _CAUTION**retreats * saved["step"], "rigour": _CAUTION * saved["rigour"]}
            loose.resume(replace(recent[0], checkpoint=saved))
            recent = deque([recent[0]], _STAGES_BACK)
        yield
