"""A scalar law at a wall, where the state must rise or fall until its flux is zero."""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.numerics.roots import zeros_of

# States to search for a zero of the flux, in units of the data: close together near them, and far out.
_SEARCH = np.sinh(np.linspace(-14, 14, 5601))
_NO_FLUX = 1e-13  # Of the flux's size at the data: what round-off leaves at a root.
_REACHED = 1e-9  # In units of the data: so near a zero, a state may lie on either side of it by noise.


@np.errstate(all="ignore")
def stopping_states(law: Law, inside: Array, inward: int, unit: float) -> tuple[Array, Array]:
    """For states (n, 1) at a wall, the zero of the flux that each moves to, and whether there is one.

    `inward` is 1 at the left end and -1 at the right. A state with no zero in the direction in which it moves
    gets the nearest in the other, or else NaN.
    """
    # Laws that vary compare equal wherever they are taken, so they cannot share a cache.
    zeros = (_flux_zeros.__wrapped__ if law.varies else _flux_zeros)(law, unit)
    if not len(zeros):
        return np.full_like(inside, np.nan), np.zeros(len(inside), dtype=bool)
    gaps = zeros - inside
    wrong_way = (gaps * inward * law.flux(inside) > 0) & (np.abs(gaps) > _REACHED * unit)
    order = np.abs(gaps) + wrong_way * np.ptp([*zeros, *inside.ravel()])
    return zeros[order.argmin(axis=1)][:, None], np.asarray(~wrong_way.all(axis=1))


@lru_cache(maxsize=16)
def _flux_zeros(law: Law, unit: float) -> Array:
    """The states at which a scalar flux is zero, in rising order."""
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
