"""The state beyond an end at which only some values, or no flux, are given.

`inward` is 1 at the left end and -1 at the right. The Riemann problem between that state and the one
inside then sends in just the waves that meet the condition.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.inflow import quantities, sonic_inflow
from ndnn_tf.riemann.branches import zeros_of
from ndnn_tf.riemann.steering import CONVERGED, MOST_STEPS, gradient, stepped

_FIRST_PUSH = 0.05  # In scaled units: the first try at a wave strong enough to enter against the flow.
_MET = 1e-9  # Values that are this close, in scaled units, are attained.
_ILL_POSED = 1e-9  # Waves that change the given values less than this cannot set them.
# States to search for a zero of the flux, in units of the data: close together near them, and far out.
_SEARCH = np.sinh(np.linspace(-14, 14, 5601))
_NO_FLUX = 1e-13  # Of the flux's size at the data.


def steered_families(law: Law, count: int, inward: int) -> list[int]:
    """The families that `count` values set: those that enter first."""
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
    """The state with these values that entering waves join to `inside`.

    If there is none, as when more is drawn than can flow out, a state past the sonic one, which chokes.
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
    """`inside`, or where the flow leaves too fast for any weak wave, the state behind a shock that enters."""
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
    """For each scalar state, the zero of the flux that a wall's waves lead to.

    Where there is none, the flux cannot be stopped, and the nearest zero is given, or else NaN.
    """
    zeros = (_flux_zeros.__wrapped__ if law.varies else _flux_zeros)(
        law, unit
    )  # Equal laws may differ in place.
    if not len(zeros):
        return np.full_like(inside, np.nan)
    gaps = zeros - inside
    wrong_way = gaps * inward * law.flux(inside) > 0
    order = np.abs(gaps) + wrong_way * np.ptp([*zeros, *inside.ravel()]) * (np.abs(gaps) > _MET * unit)
    return np.asarray(zeros[order.argmin(axis=1)][:, None])


@lru_cache(maxsize=16)
def _flux_zeros(law: Law, unit: float) -> Array:
    grid = unit * _SEARCH
    size = np.nanmax(np.abs(law.flux(unit * np.linspace(-2, 2, 41)[:, None])))
    found = [0.0, *zeros_of(law.singular_parts, grid)]
    # The flux may only touch zero, where its slope changes sign.
    for function in (law.flux, law.speeds):
        signs = np.sign(function(grid[:, None])[:, 0])
        for cell in np.flatnonzero((signs[:-1] != signs[1:]) & np.isfinite(signs[:-1] + signs[1:])):
            found.append(
                brentq(
                    lambda u, f=function: f(np.array([u]))[0], *grid[cell : cell + 2], xtol=ROUND_OFF * unit
                )
            )
    states = np.unique(found)
    return states[np.abs(law.flux(states[:, None])[:, 0]) <= _NO_FLUX * size]
