"""Whether the cells' states are still ones for which the problem means something."""

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.errors import IllPosed, ProblemError
from ndnn_tf.messages import within
from ndnn_tf.numerics.arrays import Array

_SLACK = 0.01  # Of a table's span: a state at its end may overshoot by this much.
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
        with within("The solution leaves a table"):
            law.functions.require_tables_hold(states, x, np.full(len(x), t), _SLACK)
        if (unsound := scheme.unsound(states, x, t)).any():
            k = int(unsound.argmax())
            raise Unsound(
                f"By t = {t:.6g} the state at x = {x[k]:.6g} ({law.format_state(states[k])}) has left the "
                f"law's range: {law.at(x[k], t).fault(states[k])}. Check the law and the data, or use an "
                "earlier t_end."
            )
    for side, state in enumerate(frames[-1].T[[0, -1]]):
        if fault := scheme.fault_at_end(side, state, times[-1]):
            raise IllPosed(f"At t = {times[-1]:.6g}, {fault}")
