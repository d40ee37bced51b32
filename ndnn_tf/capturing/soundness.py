"""Whether the cells' states are still ones for which the problem means something."""

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.errors import IllPosed, ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.messages import within
from ndnn_tf.nodes.checks import no_solution
from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.end_faults import NOTICEABLE, piles_up, too_few, too_many, unstoppable
from ndnn_tf.problem.segments import values_at

_SLACK = 0.01  # Of a table's span: a state at its end may overshoot by this much.
_NEAR = 4  # Cells that tell the state at an end.
_CLEARLY = 0.1  # Of the fastest wave: a slower one may seem to enter by the error of a cell.
_TIMES = 2  # Of those given, at which the law is asked.


class Unsound(ProblemError):
    """The cells' states have left the law's range."""


def require_sound(cells: Cells, frames: Array, times: Array, own: Array) -> None:
    """Raise ProblemError unless these states (times, variables, cells of the domain) are.

    The nodes' `own` states are those at the last of the times.
    """
    scheme, x = cells.scheme, cells.grid.centres[cells.inside]
    law, every = scheme.problem.law, max(len(times) // _TIMES, 1)
    for frame, t in zip(frames, times, strict=True) if law.has_limits else ():  # It may pass in a moment.
        law.require_within_limits(frame.T, x, t, _SLACK)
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
    problem, edges, last, t = scheme.problem, cells.grid.edges[cells.inside.start :], frames[-1].T, times[-1]

    def near(x: float, way: int) -> Array:
        """The cells from a port inwards."""
        return np.asarray(np.searchsorted(edges, x) - (way < 0) + way * np.arange(_NEAR))

    for end in problem.ends:
        own_cells = near(end.x, 1 - 2 * end.side)
        width = cells.grid.widths[cells.inside][own_cells[0]]
        if fault := _fault_at_end(scheme, end, last[own_cells], x[own_cells[0]], width, t):
            raise IllPosed(f"At t = {t:.6g}, {f'at {end.node}, ' * bool(end.node)}{fault}")
    for node, first in zip(problem.all_nodes, scheme.ports.first_states, strict=False):
        if node.form.tables or (node.form.rule == "relations" and scheme.size > 2):
            at_ports = [near(port.x, port.way)[0] for port in node.ports]
            with within(f"At t = {t:.6g}, {node.title}"):
                node.require_tables_hold(last[at_ports], own[first:], t, _SLACK)
                _require_enough_relations(law.at(x[at_ports[0]], t), node, last[at_ports[0]])


def require_nodes_met(scheme: Scheme, memory: Array) -> None:
    if failure := scheme.ports.failure(memory):
        raise Unsound(no_solution(*failure))


def _require_enough_relations(law: Law, node: Node, state: Array) -> None:
    """Where a gas flows in at an end, its relations must also say how hot it is."""
    speeds = np.nan_to_num(node.ports[0].way * law.speeds(state))
    entering = int(np.sum(speeds > _CLEARLY * np.abs(speeds).max()))
    if len(node.ports) == 1 and law.size > 2 and entering > node.form.waves[0]:
        raise IllPosed(
            f"{entering} waves now leave it, where the state is ({law.format_state(state)}), but it has only "
            f"{node.form.waves[0]} relation(s). Give one for each."
        )


def _fault_at_end(scheme: Scheme, at: End, edge: Array, x: float, width: float, t: float) -> str:
    """Why an end's data cannot govern a flow with these states, from the end inwards. Empty if they can.

    The first is that of the cell with this `width` at `x`.
    """
    side, end, state, inward = at.side, at.boundary, edge[0], 1 - 2 * at.side
    law, units = scheme.problem.law.at(x if at.node else at.x, t), scheme.scales.state
    if end.kind == "wall" and scheme.mirror is None and piles_up(law, state, inward, units[0]):
        return unstoppable(law, side, state)
    speeds = np.nan_to_num(inward * law.speeds(state))
    entering, leaving = (int(np.sum(way * speeds > _CLEARLY * np.abs(speeds).max())) for way in (1, -1))
    # Water that began dry there enters at the critical speed, and a slope may at once make it faster.
    floods = scheme.drains and scheme.size == 2 and not at.first_state.any()
    if end.kind == "partial" and entering > len(end.names) and not floods:
        return too_few(law, side, state, end.names, entering)
    if end.holds_all and entering and leaving:
        # The cells lag behind the data, and their means are not quite the values at the end.
        lag = _NEAR * width / (_CLEARLY * np.abs(speeds).max())
        given = values_at(end.segments, np.linspace(max(t - lag, 0), t, _NEAR))
        misses = np.abs(given[-1] - state) - _NEAR * (np.ptp(edge, axis=0) + np.ptp(given, axis=0))
        if t > lag and given.any() and (misses > NOTICEABLE * units).any():
            return too_many(law, side, state, given[-1])
    return ""
