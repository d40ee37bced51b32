"""The problems that networks do not follow. Cells solve them, unless capturing is off."""

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.problem.problem import Problem

LEAVE_TO_CELLS = "Leave capture=True, so that cells solve it."


def require_trackable_medium(problem: Problem) -> None:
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
    for front, subdomain in zip(decomposition.fronts, decomposition.subdomains, strict=False):
        if subdomain.dry and problem.law.adds_mass:
            raise ProblemError(
                f"Networks do not follow a source of {problem.law.variables[0]} on dry land, as from x = "
                f"{front.x:.6g} at t = {decomposition.t:.6g}. {LEAVE_TO_CELLS}"
            )
