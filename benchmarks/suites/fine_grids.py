"""PyClaw's classic solver on a fine grid, as the truth of problems that have no closed form."""

from collections.abc import Callable, Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from suites.runner import LOGS, relative_l1

COARSENING = 20  # Means over so many cells are compared, as finite volumes smear each jump over a few.


@dataclass(frozen=True)
class FineGrid:
    """`riemann` names one of Clawpack's solvers, which needs the `constants` and the `medium` at each x.

    It may have more variables than the problem, and `widen` adds them. A left wall may move at `wall(t)`.
    """

    name: str
    problem: Callable[[], nd.Problem]
    riemann: str
    cells: int
    constants: Mapping[str, float] = field(default_factory=dict)
    medium: Callable[[Array], Array] | None = None
    widen: Callable[[Array], Array] = np.asarray
    wall: Callable[[float], float] | None = None

    def error(self, solution: nd.Solution) -> float:
        count = self.cells // COARSENING
        means = solution.cell_averages(solution.t_end, count).iloc[:, 2].to_numpy()
        return relative_l1(means, self.means(self.cells).reshape(count, -1).mean(axis=1))

    def uncertainty(self) -> float:
        """By how much the truth differs from that on half as many cells."""
        coarse, fine = (
            self.means(cells).reshape(self.cells // COARSENING, -1).mean(axis=1)
            for cells in (self.cells // 2, self.cells)
        )
        return relative_l1(coarse, fine)

    def means(self, cells: int) -> Array:
        """The first variable at the end. It is kept in the logs, as it takes up to a minute."""
        problem = self.problem()
        path = LOGS / f"{self.name}-{cells}-{problem.fingerprint()[:12]}.npy"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with chdir(path.parent):  # PyClaw opens a log where it is imported.
                np.save(path, self._solve(problem, cells))
        return np.asarray(np.load(path))

    def _solve(self, problem: nd.Problem, cells: int) -> Array:
        from clawpack import pyclaw, riemann

        solver = pyclaw.ClawSolver1D(getattr(riemann, self.riemann))
        solver.limiters, solver.max_steps, solver.dt_initial = pyclaw.limiters.tvd.MC, 10**9, 1e-9
        solver.fwave = "fwave" in self.riemann
        ends = {"open": pyclaw.BC.extrap, "wall": pyclaw.BC.wall, "partial": pyclaw.BC.custom}
        solver.bc_lower[0], solver.bc_upper[0] = (ends[end.kind] for end in problem.boundaries)
        solver.aux_bc_lower[0] = solver.aux_bc_upper[0] = pyclaw.BC.extrap
        solver.user_bc_lower = self._moving_wall
        domain = pyclaw.Domain(pyclaw.Dimension(*problem.domain, cells, name="x"))
        x = domain.grid.x.centers
        parts = [part.values(x[(part.start <= x) & (x < part.end)]) for part in problem.segments]
        values, medium = self.widen(np.concatenate(parts)).T, self.medium(x) if self.medium else np.empty(0)
        solver.num_eqn, solver.num_waves = len(values), solver.num_waves or len(values)
        state = pyclaw.State(domain, len(values), len(medium))
        state.q[:] = values
        if self.medium:
            state.aux[:] = medium
        state.problem_data.update(self.constants)
        solution = pyclaw.Solution(state, domain)
        solver.setup(solution)
        solver.dt = solver.dt_initial
        solver.evolve_to_time(solution, problem.t_end)
        return np.array(solution.q[0])

    def _moving_wall(self, state: Any, dimension: Any, t: float, q: Array, aux: Array, ghosts: int) -> None:
        assert self.wall is not None
        mirrored = q[:, 2 * ghosts - 1 : ghosts - 1 : -1]
        q[0, :ghosts], q[1, :ghosts] = mirrored[0], 2 * self.wall(t) - mirrored[1]
