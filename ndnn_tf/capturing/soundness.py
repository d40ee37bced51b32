"""Whether the cells' states are still ones for which the problem means something."""

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.errors import IllPosed, ProblemError
from ndnn_tf.messages import within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.end_faults import NOTICEABLE, piles_up, too_few, too_many, unstoppable
from ndnn_tf.problem.segments import values_at

_SLACK = 0.01  # Of a table's span: a state at its end may overshoot by this much.
_NEAR = 4  # Cells that tell the state at an end.
_CLEARLY = 0.1  # Of the fastest wave: a slower one may seem to enter by the error of a cell.
_TIMES = 2  # Of those given, at which the law is asked.


class Unsound(ProblemError):
    """The cells' states have left the law's range."""


def require_sound(cells: Cells, frames: Array, times: Array) -> None:
    """Raise ProblemError unless these states (times, variables, cells of the domain) are."""
    scheme, x = cells.scheme, cells.grid.centres[cells.inside]
    law, every = scheme.problem.law, max(len(times) // _TIMES, 1)
    for states, t in zip(
        frames[every - 1 :: every].transpose(0, 2, 1), times[every - 1 :: every], strict=True
    ):
        law.require_within_limits(states, x, t, _SLACK)
        with within("The solution leaves a table"):
            law.functions.require_tables_hold(states, x, np.full(len(x), t), _SLACK)
        if (unsound := scheme.unsound(states, x, t)).any():
            k = int(unsound.argmax())
            raise Unsound(
                f"By t = {t:.6g} the state at x = {x[k]:.6g} ({law.format_state(states[k])}) has left the "
                f"law's range: {law.at(x[k], t).fault(states[k])}. Check the law and the data, or use an "
                "earlier t_end."
            )
    for side, edge in enumerate((frames[-1].T[:_NEAR], frames[-1].T[: -_NEAR - 1 : -1])):
        if fault := _fault_at_end(cells, side, edge, float(times[-1])):
            raise IllPosed(f"At t = {times[-1]:.6g}, {fault}")


def _fault_at_end(cells: Cells, side: int, edge: Array, t: float) -> str:
    """Why an end's data cannot govern a flow with these states, from the end inwards. Empty if they can."""
    scheme, state, inward = cells.scheme, edge[0], 1 - 2 * side
    problem, units = scheme.problem, scheme.scales.state
    law, end = problem.law.at(problem.domain[side], t), problem.boundaries[side]
    if end.kind == "wall" and scheme.mirror is None and piles_up(law, state, inward, units[0]):
        return unstoppable(law, side, state)
    speeds = np.nan_to_num(inward * law.speeds(state))
    entering, leaving = (int(np.sum(way * speeds > _CLEARLY * np.abs(speeds).max())) for way in (1, -1))
    # Water that began dry there enters at the critical speed, and a slope may at once make it faster.
    floods = scheme.drains and scheme.size == 2 and not problem.segments[-side].sample(2)[1][-side].any()
    if end.kind == "partial" and entering > len(end.names) and not floods:
        return too_few(law, side, state, end.names, entering)
    if end.holds_all and entering and leaving:
        # The cells lag behind the data, and their means are not quite the values at the end.
        lag = _NEAR * cells.grid.widths[cells.inside][-side] / (_CLEARLY * np.abs(speeds).max())
        given = values_at(end.segments, np.linspace(max(t - lag, 0), t, _NEAR))
        misses = np.abs(given[-1] - state) - _NEAR * (np.ptp(edge, axis=0) + np.ptp(given, axis=0))
        if t > lag and given.any() and (misses > NOTICEABLE * units).any():
            return too_many(law, side, state, given[-1])
    return ""
