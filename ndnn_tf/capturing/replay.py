"""A finished run's grids, marched again for a problem that differs a little."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.kernel import FRAMES
from ndnn_tf.capturing.run import Job, Run
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem


class Frame(NamedTuple):
    """The means (cells, m) at one time: of the `fine` cells between `edges`, and of the `medium` ones.

    The fine cells' `volumes` differ from their widths only round a centre.
    """

    edges: Array
    volumes: Array
    fine: Array
    medium: Array


def interfaces(problem: Problem) -> Array:
    return np.array([post.x for post in problem.medium.posts if post.kind == "interface"])


def replayed(run: Run, job: Job, times: Array) -> Iterator[Frame]:
    """The solution of another `job` on the cells of `run`, at `times` that rise from its start to its end.

    Interfaces must lie on edges, so the cells are stretched to follow any that have moved.
    """
    low, high = job.scheme.problem.domain
    old, new = (np.array([low, *interfaces(each.scheme.problem), high]) for each in (run.job, job))

    @cache
    def stretched(grid: Grid) -> Grid:
        inside = (grid.edges > low) & (grid.edges < high) & (old != new).any()
        return Grid(np.where(inside, np.interp(grid.edges, old, new), grid.edges), grid.domain)

    again = Run(job, [stretched(period.grid) for period in run.periods])

    def frames(states: list[Array]) -> Iterator[Frame]:
        """From the two finer levels' states (times, m, cells)."""
        means = []
        for level, own in zip(again.levels[1:], states, strict=True):
            grid = level.cells.grid
            edges, own = grid.edges[grid.inside.start : grid.inside.stop + 1], own[..., grid.inside]
            if (old != new).any():
                edges, own = np.interp(edges, new, old), _averaged(own, edges, np.interp(edges, new, old))
            means.append(own.swapaxes(1, 2))
        volumes = again.fine.cells.volumes[grid.inside]
        return (Frame(edges, volumes, fine, medium) for medium, fine in zip(*means, strict=True))

    yield from frames([level.state.T[None] for level in again.levels[1:]])
    for start, end in pairwise(job.bounds):
        again.regrid()
        stops = np.append(times[(times > start) & (times < end)], end)
        for first in range(0, len(stops), FRAMES):
            block = stops[first : first + FRAMES]
            wanted = np.isin(block, times)
            yield from frames([level.advance(block, job.pulse)[wanted] for level in again.levels[1:]])


def _averaged(means: Array, edges: Array, others: Array) -> Array:
    """The means between `others`, from those on the last axis between `edges`."""
    totals = np.cumsum(np.insert(means * np.diff(edges), 0, 0, axis=-1), axis=-1)
    cells = np.searchsorted(edges[1:-1], others, side="right")
    return np.asarray(
        np.diff(totals[..., cells] + means[..., cells] * (others - edges[cells])) / np.diff(others)
    )
