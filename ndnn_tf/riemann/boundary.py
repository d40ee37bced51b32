"""The ghost state beyond an end at which only some values, or zero flux, are given.

`inward` is 1 at the left end and -1 at the right. The Riemann problem between that state and the one
inside then sends in just the waves that meet the condition.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.inflow import quantities, sonic_inflow
from ndnn_tf.problem.walls import stopping_states
from ndnn_tf.riemann.steering import CONVERGED, MOST_STEPS, gradient, stepped

_FIRST_PUSH = 0.05  # In scaled units: the first try at a wave strong enough to enter against the flow.
_MET = 1e-9  # Values that are this close, in scaled units, are attained.
_ILL_POSED = 1e-9  # Waves that change the given values less than this cannot set them.


def steered_families(law: Law, count: int, inward: int) -> list[int]:
    """The `count` wave families that so many boundary values control: the fastest inwards."""
    return list(range(law.size - count, law.size) if inward > 0 else range(count))


def sensitivity(
    law: Law, names: Sequence[str], states: Array, inward: int, units: Array
) -> tuple[Array, Array, Array]:
    """The steered families' speeds, their eigenvectors as columns, and the gradients of the named values."""
    (speeds, _, vectors), families = law.eigensystem(states), steered_families(law, len(names), inward)
    vectors = vectors[..., families]
    vectors = vectors / np.abs(vectors / units[:, None]).max(axis=-2, keepdims=True)
    if set(names) <= set(law.variables):
        slopes = np.eye(law.size)[[law.variables.index(name) for name in names]]
    else:
        slopes = gradient(partial(quantities, law, names), states, units)
    return speeds[..., families], vectors, slopes


def state_meeting(
    law: Law, names: Sequence[str], values: Array, inside: Array, inward: int, units: Array
) -> Array:
    """The ghost state that has the named `values` and is joined to `inside` by entering waves alone.

    If there is none, as when more is drawn than can flow out, it is a state past the sonic one, so that the
    flow chokes.
    """
    if law.can_dry and not inside.any():
        return sonic_inflow(law, names, values, inward)
    families = steered_families(law, len(names), inward)
    state, first_sign = _entering_start(law, inside, families, inward, units), 0.0
    for _ in range(MOST_STEPS):
        _, vectors, slopes = sensitivity(law, names, state, inward, units)
        effects, sizes = slopes @ vectors, np.abs(slopes * units).sum(axis=1)
        miss, determinant = values - quantities(law, names, state), np.linalg.det(effects / sizes[:, None])
        if np.abs(miss / sizes).max() < CONVERGED:
            return state
        if not determinant * (first_sign := first_sign or np.sign(determinant)) > _ILL_POSED:
            break
        state = stepped(law, inside, state, vectors @ np.linalg.solve(effects, miss), families, inward)[0]
    if np.abs(miss / sizes).max() < _MET or (inward * law.speeds(state)).max() <= np.sqrt(
        _ILL_POSED
    ) * np.ptp(law.speeds(state)):
        return state
    given = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
    raise ProblemError(
        f"No wave that enters can bring the state there ({law.format_state(inside)}) to {given}. "
        "Check the value, or give other variables, such as a pressure or a velocity."
    )


def _entering_start(law: Law, inside: Array, families: list[int], inward: int, units: Array) -> Array:
    """A first guess: `inside`, or in supersonic outflow the state behind a shock that can enter."""
    family, state, push = families[-1 if inward > 0 else 0], inside, _FIRST_PUSH
    if inward * law.speeds(inside)[family] > 0:
        return inside
    for _ in range(MOST_STEPS // 4):
        vector = law.eigensystem(state)[2][:, family]
        vector = vector / np.abs(vector / units).max()
        turn = inward * gradient(law.speeds, state, units)[family] @ vector
        state, waves = stepped(law, inside, state, push * np.sign(turn) * vector, [family], inward)
        if waves and inward * waves[0].left_speed > 0:
            return state
        push *= 2
    return inside


def states_behind_wall(law: Law, inside: Array, inward: int, unit: float) -> Array:
    """The state of zero flux beyond a wall for each scalar state (n, 1) inside; see `stopping_states`."""
    return stopping_states(law, inside, inward, unit)[0]
