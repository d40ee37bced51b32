"""The exact solution of a problem with two constant states."""

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem, require_no_nodes
from ndnn_tf.reference.numerics import Field, evaluate
from ndnn_tf.riemann.jumps import sample_waves, solve_riemann


def exact_riemann(problem: Problem) -> Field:
    """The solution as a function of (x, t), for any law without a source, between open boundaries."""
    law = problem.law
    samples = [segment.sample(257)[1] for segment in problem.segments]
    if len(samples) != 2 or any(np.ptp(values, axis=0).any() for values in samples):
        raise ProblemError("exact_riemann needs two constant states and one jump between them. Use godunov.")
    kinds = [boundary.kind for boundary in problem.boundaries]
    require_no_nodes(problem, "exact_riemann")
    if kinds != ["open", "open"]:
        raise ProblemError(f"exact_riemann needs open boundaries, got {' and '.join(kinds)}. Use godunov.")
    if law.has_source:
        raise ProblemError(f"exact_riemann needs a law with no source, got {law}. Use godunov.")
    if law.varies:
        raise ProblemError(f"exact_riemann needs a flux that depends on neither x nor t, got {law}.")
    left, right, jump = samples[0][0], samples[1][0], problem.segments[0].end
    waves = solve_riemann(law, left, right)

    def profile(x: Array, t: float) -> Array:
        if t == 0:
            return np.where((x < jump)[:, None], left, right)
        return np.array([sample_waves(law, waves, left, speed, 1) for speed in (x - jump) / t])

    return lambda x, t: evaluate(problem, profile, x, t)
