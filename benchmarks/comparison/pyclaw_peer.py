"""PyClaw with its Fortran kernels and Roe solvers, writing no files while it is timed."""

from typing import Any

import numpy as np
from clawpack import pyclaw, riemann

from comparison.cases import Answer, Case
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import godunov

# Each law's Riemann solver, and PyClaw's names for its parameters.
_RIEMANN_SOLVERS = {
    "burgers": (riemann.burgers_1D, {}),
    "euler": (riemann.euler_with_efix_1D, {"gamma": "gamma"}),
    "shallow-water": (riemann.shallow_roe_with_efix_1D, {"grav": "g"}),
}
# No wave reaches an open end in these cases, so extrapolation is exact there.
_BOUNDARIES = {"open": pyclaw.BC.extrap, "wall": pyclaw.BC.wall, "periodic": pyclaw.BC.periodic}


def classic(case: Case, cells: int, seed: int) -> Answer:
    """Second-order wave propagation with the MC limiter, at a Courant number of 0.9."""
    solver = pyclaw.ClawSolver1D(_RIEMANN_SOLVERS[case.problem.law.name][0])
    solver.limiters = pyclaw.limiters.tvd.MC
    return _run(solver, case, cells)


def sharpclaw(case: Case, cells: int, seed: int) -> Answer:
    """Fifth-order WENO with the ten-stage, fourth-order SSP Runge-Kutta method."""
    return _run(pyclaw.SharpClawSolver1D(_RIEMANN_SOLVERS[case.problem.law.name][0]), case, cells)


def _run(solver: Any, case: Case, cells: int) -> Answer:
    problem, law = case.problem, case.problem.law
    solver.bc_lower[0], solver.bc_upper[0] = (_BOUNDARIES[boundary.kind] for boundary in problem.boundaries)
    solver.max_steps = 10**9
    domain = pyclaw.Domain(pyclaw.Dimension(*problem.domain, cells, name="x"))
    state = pyclaw.State(domain, law.size)
    names = _RIEMANN_SOLVERS[law.name][1]
    state.problem_data.update({theirs: law.parameters[ours] for theirs, ours in names.items()}, efix=True)
    averages = godunov(problem, cells, times=[0]).values.reshape(cells, law.size)
    state.q[:] = averages.T
    edges = state.grid.x.nodes
    solver.dt_initial = 0.5 * (edges[1] - edges[0]) / np.abs(law.speeds(averages)).max()

    controller = pyclaw.Controller()
    controller.solution, controller.solver = pyclaw.Solution(state, domain), solver
    controller.tfinal, controller.num_output_times = problem.t_end, len(case.times)
    controller.keep_copy, controller.output_format, controller.verbosity = True, None, 0
    controller.run()
    frames = dict(zip(case.times, controller.frames[1:], strict=True))

    def values(x: Array, t: float) -> Array:
        return frames[t].q.T[np.searchsorted(edges[1:-1], x)]

    return Answer(values, cells=cells)
