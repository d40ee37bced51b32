"""Moving a state along wave curves, for the Riemann problems at a boundary and at an interface.

A step along the eigenvectors leaves the curves only to second order, and the law's own Riemann solver
puts the state back on them. Together they make Newton's method.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.jumps import solve_riemann

MOST_STEPS = 60  # Strong shocks converge only linearly.
CONVERGED = 1e-13  # A step this small, in scaled units, is round-off.
_DIFFERENCE = 1e-6  # Of a state's scale: balances round-off and truncation in a central difference.
_MOST_HALVINGS = 30


def gradient(function: Callable[[Array], Array], states: Array, units: Array) -> Array:
    """The Jacobian (..., values, m) of the function at the states, by central differences."""
    steps = np.diag(_DIFFERENCE * units)
    return np.stack(
        [(function(states + step) - function(states - step)) / (2 * step.sum()) for step in steps], -1
    )


def reachable(
    law: Law, own: Array, trial: Array, families: Sequence[int], direction: int
) -> tuple[Array, list[Wave]]:
    """The state near `trial` that waves of these `families` alone join to `own`, and those waves.

    `own` lies to the left (-1) or right (1), as `direction` says.
    """
    waves = solve_riemann(law, *((trial, own) if direction > 0 else (own, trial)))
    waves = [wave for wave in waves if wave.family in families]
    return own if not waves else waves[0].left if direction > 0 else waves[-1].right, waves


def stepped(
    law: Law, own: Array, state: Array, step: Array, families: Sequence[int], direction: int
) -> tuple[Array, list[Wave]]:
    """`reachable` from `state + step`, with the step halved until the state is admissible."""
    for _ in range(_MOST_HALVINGS):
        # Twice the step must be possible too, as the rim of the admissible states is singular.
        if law.admissible(state + 2 * step) or not state.any():
            try:
                return reachable(law, own, state + step, families, direction)
            except ProblemError:
                pass
        step = step / 2
    return reachable(law, own, state, families, direction)
