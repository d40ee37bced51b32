"""The arguments at which a solution needs a table or a network.

Any formula or Python function may call it, so a copy of the problem is built in which it notes each call.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.smooth import Applied, Smooth
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.segments import sample_all, values_at
from ndnn_tf.solution.solution import Solution

_ACROSS, _THROUGH = clustered_nodes(17), np.linspace(0, 1, 5)  # A subdomain, and its stage.
_PLACES = 17  # In each snapshot of cells, besides those of the extremes.
_DATA_POINTS = 257
_INSIDE = 1e-9  # Of the domain: where a port is read.


@dataclass(eq=False, repr=False)
class _Notes:
    """The `constants` are met once, as the problem is built."""

    constants: list[float] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)


class _Listener(Smooth):
    """Zero. Its shape holds the notes."""

    __slots__ = ()

    def at(self, argument: float) -> float:
        self.shape[0].constants.append(argument)
        return 0.0

    def values(self, ops: Any, argument: Any, numbers: Any) -> Any:
        self.shape[0].arrays.append(argument.ravel())
        return np.zeros(argument.shape)


def states_reached(solution: Solution) -> tuple[Array, Array, Array]:
    """States (n, m) with their x and t, from every part of the solution, its extremes among them."""
    states, x, t = (np.concatenate(part) for part in zip(*_samples(solution.end_to_end), strict=True))
    return states, x, t


def _samples(solution: Solution) -> Iterator[tuple[Array, Array, Array]]:
    start, end = solution.domain
    for stage in solution.stages:
        if isinstance(stage, CapturedStage):
            for each in stage.snapshots:
                extremes = np.concatenate([each.means.argmin(axis=0), each.means.argmax(axis=0)])
                x = np.append(np.linspace(start, end, _PLACES), each.edges[np.append(extremes, extremes + 1)])
                yield each.values(x, stage.bed), x, np.full(len(x), each.t)
            continue
        tau = stage.last_tau * _THROUGH
        for subdomain in range(len(stage.patches)):
            x, _, states = stage.on_grid(subdomain, _ACROSS, tau)
            x = x.clip(start, end) if stage.period is None else start + (x - start) % stage.period
            t = np.broadcast_to(stage.start + stage.clock.elapsed(tau), x.shape)
            yield states.reshape(x.size, -1), x.ravel(), t.ravel()


def arguments_reached(
    problem: Problem, solution: Solution, name: str, read_at: tuple[Array, Array] | None = None
) -> Array:
    """Samples of the arguments of the function `name`, in rising order. None, if no formula calls it.

    If the solution is only `read_at` some x and t, an argument of the law that depends on the state counts
    only there, and any other until the last of those times.
    """
    notes, solution = _Notes(), solution.end_to_end
    listening = problem.parameters.tables[name].plus(_Listener((notes,), np.ones(1)))
    problem, until = problem.with_parameters(**{name: listening}), solution.t_end
    notes.arrays.clear()  # Building a problem also tries states that no solution has.
    states, x, t = everywhere = where_read = states_reached(solution)
    if read_at is not None:
        until, where_read = read_at[1].max(), (solution(*read_at).reshape(len(read_at[0]), -1), *read_at)
        everywhere = states, x, t.clip(max=until)
    variables, law = symbols_of(problem.law.variables), problem.law
    calls = {call for each in (*law.expressions, *law.quantities.values()) for call in each.atoms(Applied)}
    for call in (call for call in calls if isinstance(call.args[0], _Listener)):
        points = where_read if call.has(*variables) else everywhere
        Compiled([call], [*variables, *symbols_of(["x", "t"])], ())(*points)
    _sample_data(problem, solution, np.linspace(0, until, _DATA_POINTS))
    found = np.concatenate([notes.constants, *notes.arrays])
    notes.arrays.clear()
    return np.unique(found[np.isfinite(found)])


def _sample_data(problem: Problem, solution: Solution, times: Array) -> None:
    sample_all(problem.segments, _DATA_POINTS)
    for end in problem.ends:
        if end.boundary.kind in ("given", "partial"):
            values_at(end.boundary.segments, times)
    for node in problem.all_nodes:
        x = np.array([port.x + port.way * _INSIDE * np.ptp(problem.domain) for port in node.ports])
        states = solution(x, times[:, None]).reshape(len(times), len(x), -1)
        names = [f"{node.name}.{state}" for state in node.states]
        own = solution.states(times)[names].to_numpy() if names else np.empty((len(times), 0))
        node.formulas(states, own, node.slots_at(times))
