"""SciPy's least squares with finite differences, on PyClaw's second-order method with the MC limiter."""

import numpy as np
import pandas as pd
from clawpack import pyclaw, riemann
from scipy.optimize import least_squares

from ndnn_tf.numerics.arrays import Array
from recovery.road import BREAKS, PIECES, PROBLEM, START

_STEP = 1e-6  # Relative, for the differences.


def recover(data: pd.DataFrame, cells: int) -> list[float]:
    data = data.sort_values("t")

    def residuals(values: Array) -> Array:
        return np.asarray(_sampled(data, cells, values[0], values[1]) - data.u)

    # The soft loss keeps the few readings within a smeared shock from biasing the fit.
    found = least_squares(
        residuals,
        list(START.values()),
        bounds=(0.1, 10),
        diff_step=_STEP,
        xtol=1e-6,
        loss="soft_l1",
        f_scale=0.01,
    )
    return list(found.x)


def _sampled(data: pd.DataFrame, cells: int, speed: float, jam: float) -> Array:
    """PyClaw's traffic law has a jam density of 1, so it solves for the density over `jam`."""
    solver = pyclaw.ClawSolver1D(riemann.traffic_1D)
    solver.limiters, solver.max_steps = pyclaw.limiters.tvd.MC, 10**9
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
    domain = pyclaw.Domain(pyclaw.Dimension(*PROBLEM.domain, cells, name="x"))
    state = pyclaw.State(domain, 1)
    state.problem_data.update(umax=speed, efix=True)
    centres = state.grid.x.centers
    state.q[0] = np.array(PIECES)[np.searchsorted(BREAKS, centres)] / jam
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt, values = 0.5 * (centres[1] - centres[0]) / speed, []
    for t, x in zip(data.t, data.x, strict=True):
        solver.evolve_to_time(solution, t)
        values.append(jam * np.interp(x, centres, solution.state.q[0]))
    return np.array(values)
