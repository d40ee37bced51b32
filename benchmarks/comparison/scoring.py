"""The truth for each case, and the two errors of a run."""

import numpy as np

from comparison.cases import CASES, Answer, Case
from comparison.worker import Run, run_apart
from ndnn_tf.errors import SolveError

# How much tighter than its target a case with no closed form is solved, to serve as the truth.
_TIGHTER = 30
_TRUTH_SECONDS = 60


def truth_of(name: str) -> Answer:
    """The exact solution, or else a tighter solve of ours. PyClaw's convergence is the check on that."""
    case = CASES[name]
    if case.exact is not None:
        return case.exact(case.problem)
    tol, no_fronts = case.target / _TIGHTER, [np.empty(0)] * len(case.times)
    run = run_apart(name, "gauss-newton", [tol], no_fronts, _TRUTH_SECONDS)[0]
    if run.failure:
        raise SolveError(f"{case.title} has no truth, as the solve at tol = {tol:.1e} failed: {run.failure}")
    # The mesh closes in on each front, so interpolation keeps the jumps sharp.
    at = dict(zip(case.times, run.snapshots, strict=True))
    return Answer(lambda x, t: np.interp(x, at[t].mesh.points, at[t].values), lambda t: at[t].fronts)


def errors_of(run: Run, case: Case, truth: Answer) -> tuple[float, float]:
    """The relative L1 errors of the function and of its cell averages, each at its worst output time."""
    if run.failure:
        return np.nan, np.nan
    errors = []
    for t, snapshot in zip(case.times, run.snapshots, strict=True):
        mesh = snapshot.mesh
        exact = truth.scored(mesh.points, t)
        difference = snapshot.values - exact
        absolute = [mesh.integral(np.abs(difference)), np.abs(mesh.cell_integrals(difference)).sum()]
        errors.append(np.array(absolute) / mesh.integral(np.abs(exact)))
    function, averages = np.max(errors, axis=0)
    return function, averages
