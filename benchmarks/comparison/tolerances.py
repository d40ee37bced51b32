"""Error against time from a loose tol down, where the solver chooses between networks and cells."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from comparison.cases import CASES
from comparison.quadrature import Mesh
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solver.driver import solve

Result = TypeVar("Result")

_CELLS = 250 * 2 ** np.arange(7)
_PEER_SECONDS = 4  # Past this, PyClaw's time is extrapolated.
_POINTS = 16000


def _timed(function: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def against_pyclaw(
    name: str, problem: Problem, tols: list[float], truth_tol: float
) -> Iterator[dict[str, Any]]:
    """The error is that of the first variable at the end, against its size. The truth is a tracked solve."""
    # PyClaw writes a log into the working folder as it is imported.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        from comparison.pyclaw_peer import classic
    logging.disable()
    t, truth = problem.t_end, solve(problem, tol=truth_tol, capture=False, verbose=0)
    mesh = Mesh.around(problem.domain, _POINTS, truth.fronts(t)["x"].to_numpy(float))
    exact = truth(mesh.points, t)[:, 0]

    def error(values: Any) -> float:
        return float(mesh.integral(np.abs(values - exact)) / mesh.integral(exact))

    peer: list[tuple[float, float]] = []
    for cells in _CELLS:
        if not peer or peer[-1][1] < _PEER_SECONDS / 4:
            answer, seconds = _timed(classic, replace(CASES["tank"], problem=problem), int(cells), seed=0)
            peer.append((error(answer.scored(mesh.points, t)), seconds))
            yield {
                "problem": name,
                "solver": "PyClaw",
                "setting": cells,
                "error": peer[-1][0],
                "seconds": seconds,
            }
    errors, times = np.log(peer[::-1]).T
    slope = (times[1] - times[0]) / (errors[1] - errors[0])
    for tol in tols:
        first = _timed(solve, problem, tol=tol, verbose=0)[1]
        solution, seconds = _timed(solve, problem, tol=tol, verbose=0)
        ours = error(solution(mesh.points, t)[:, 0])
        theirs = np.exp(np.interp(np.log(ours), errors, times) + slope * min(np.log(ours) - errors[0], 0))
        row = {"problem": name, "solver": "ours", "setting": tol, "error": ours, "seconds": seconds}
        yield row | {"first_seconds": first, "pyclaw_seconds": theirs, "captured": bool(solution.captured)}
