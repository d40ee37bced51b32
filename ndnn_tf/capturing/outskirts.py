"""The cells that carry a solution on past each open end.

An interval's lie beyond its ends. A graph's follow one another after its last link, and their nodes join them
to their ports.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Outskirt:
    """It lies on the line from `near`, which stands for the `end`, to `far`."""

    end: End
    near: float
    far: float


def outskirts(problem: Problem, reach: float) -> list[Outskirt]:
    """Each is as long as `reach`."""
    high, found = problem.domain[1], []
    for number, end in enumerate(problem.open_ends):
        own = (high + number * reach, high + (number + 1) * reach)[:: 2 * end.side - 1]
        found.append(Outskirt(end, *(own if end.node else (end.x, end.x + (2 * end.side - 1) * reach))))
    return found


def outskirts_on(problem: Problem, edges: Array) -> list[Outskirt]:
    """Those of a grid with these edges."""
    if not (ends := problem.open_ends):
        return []
    if not ends[0].node:
        return [Outskirt(end, end.x, edges[-end.side]) for end in ends]
    found = outskirts(problem, (edges[-1] - problem.domain[1]) / len(ends))
    middles = (edges[1:] + edges[:-1]) / 2
    return [Outskirt(each.end, *edges[np.searchsorted(middles, [each.near, each.far])]) for each in found]


def located(parts: Sequence[Outskirt], x: Array) -> tuple[Array, Array]:
    """Which of the `parts` each outer place lies in, and how far to the right of that part's end."""
    order = np.argsort([min(part.near, part.far) for part in parts])
    lows = np.array([min(parts[k].near, parts[k].far) for k in order])
    numbers = order[(np.searchsorted(lows, x, side="right") - 1).clip(min=0)]
    return numbers, x - np.array([part.near for part in parts])[numbers]
