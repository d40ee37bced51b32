"""The problems that networks do not follow. Cells solve them, unless capturing is off."""

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.rain import rainfall

LEAVE_TO_CELLS = "Leave capture=True, so that cells solve it."


def require_trackable_medium(problem: Problem) -> None:
    if problem.all_nodes:
        raise ProblemError("todo")
    if (step := problem.medium.moving_step) is not None:
        raise ProblemError(
            f"The source or a coefficient has a step that moves, as at x = {step[0]:.6g}, t = {step[1]:.6g}. "
            "Networks follow only steps at a fixed x or at a fixed t: smooth this one, as with tanh."
        )
    if (centre := problem.medium.centre) is not None:
        raise ProblemError(
            f"Networks do not follow waves that focus on the centre at x = {centre.x:.6g}. {LEAVE_TO_CELLS}"
        )


def require_no_rain_on_land(problem: Problem, decomposition: Decomposition) -> None:
    """Dry land has no waves that could tell where the fronts of a film go."""
    law, medium = problem.law, problem.medium
    if not law.adds_mass:
        return
    panels = medium.in_time
    marks = np.unique([0, *medium.changes, *(() if panels is None else panels.edges), problem.t_end])
    times = ((marks[1:] + marks[:-1]) / 2)[marks[1:] > decomposition.t, None]
    for front, subdomain in zip(decomposition.fronts, decomposition.subdomains, strict=False):
        x = np.full(1, front.x) if subdomain.opens else subdomain.profile.x[1:-1]
        if subdomain.dry and (rainfall(law, x, times)[..., 0] > 0).any():
            raise ProblemError(
                f"Networks do not follow a source of {law.variables[0]} on dry land, as from x = "
                f"{front.x:.6g} at t = {decomposition.t:.6g}. {LEAVE_TO_CELLS}"
            )
