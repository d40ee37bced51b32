"""The much looser solve against which a long run is checked. No callback sees it."""

from collections import deque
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


def loose_pass(fine: March) -> CrossCheck | None:
    """None if it cannot reach `t_end`."""
    setting = replace(fine.goal, tol=loose_tol(fine.setting.tol)).with_scales(fine.setting.scales)
    try:
        model = NDNN(fine.first_plan(setting), pool=NetPool(private=True))
        model.compile()
        loose = March(model, fine.limits, [], fine.first_plan)
        _march(loose)
    except (SolveError, ProblemError):
        return None
    return CrossCheck(loose.solution("running"), loose.check.ledger)


def _march(loose: March) -> None:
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
