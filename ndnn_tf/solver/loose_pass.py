"""The much looser solve against which a long run is checked. No callback sees it."""

from collections.abc import Iterator
from dataclasses import replace

from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.models.networks import NetPool
from ndnn_tf.solver.cross_check import CrossCheck, loose_tol
from ndnn_tf.solver.march import March

_LEAD = 5  # Times the stages of the fine run. A callback may stop that early, and so must get its turns.


def loose_pass(fine: March) -> Iterator[CrossCheck | None]:
    """Yields None whenever it is far enough ahead, and last the result, unless it cannot reach `t_end`."""
    fine.tell("_on_cross_check", fine.solution("running"))
    setting = replace(fine.goal, tol=loose_tol(fine.goal.tol)).with_scales(fine.setting.scales)
    try:
        model = NDNN(fine.first_plan(setting), pool=NetPool(private=True))
        model.compile()
        loose = March(model, fine.limits, fine.meter, [], Guests([]), fine.first_plan)
        while not loose.finished:
            loose.check.ledger = loose.check.ledger.unbudgeted(loose.setting, loose.plan.clock.start)
            loose.advance()
            while not (fine.finished or loose.finished) and len(loose.stages) >= _LEAD * len(fine.stages):
                yield None
    except (SolveError, ProblemError):
        return
    yield CrossCheck(loose.solution("running"), loose.check.ledger)
