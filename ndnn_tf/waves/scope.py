"""The problems that networks do not follow. Cells solve them, unless capturing is off."""

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import clearance
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.laws.functions import T
from ndnn_tf.nodes.node import Node
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.rain import rainfall
from ndnn_tf.problem.segments import sample_all

LEAVE_TO_CELLS = "Leave capture=True, so that cells solve it."


def require_trackable_medium(problem: Problem) -> None:
    if problem.law.untracked:
        raise ProblemError(f"Networks do not follow {problem.law.untracked}. {LEAVE_TO_CELLS}")
    for node in problem.all_nodes:
        if cause := _untrackable(problem, node):
            raise ProblemError(f"Networks do not follow {cause}, as at {node.title}. {LEAVE_TO_CELLS}")
    if (step := problem.medium.moving_step) is not None:
        raise ProblemError(
            f"The source or a coefficient has a step that moves, as at x = {step[0]:.6g}, t = {step[1]:.6g}. "
            "Networks follow only steps at a fixed x or at a fixed t: smooth this one, as with tanh."
        )
    if (centre := problem.medium.centre) is not None:
        raise ProblemError(
            f"Networks do not follow waves that focus on the centre at x = {centre.x:.6g}. {LEAVE_TO_CELLS}"
        )


def _untrackable(problem: Problem, node: Node) -> str:
    law, form = problem.law, node.form
    ends = [end for end in problem.ends if end.node == node.title]
    if "rates" in form.places or "jets" in form.places or problem.periodic:
        return "a node with states of its own, with a jet, or on a periodic domain"
    if law.size > 1:
        mixes = law.can_dry and law.size > 2 and len(node.ports) > 1
        whole = form.rule == "open" or law.size in form.waves
        return "flows that mix" if mixes else "a link's end that is open or has all its values" * whole
    if law.functions.flux[0].has(T) or (form.rule == "relations" and not ends):
        return "relations for a scalar law, or a node on a flux that changes with time"
    if form.rule == "open":
        inside = ends[0].x + (1 - 2 * ends[0].side) * clearance(*problem.domain)
        if law.has_source or not law.at(inside).speeds(ends[0].first_state)[0] >= 0:
            return "an open end of a link with a source or a queue"
    return "a flow below zero" * bool(sample_all(problem.segments, 33)[1].min() < 0)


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
