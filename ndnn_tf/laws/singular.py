"""A scalar flux at the states where its formula fails: a fractional power of zero, or 0/0."""

from collections.abc import Callable

import numpy as np
import sympy

from ndnn_tf.numerics.arrays import ROUND_OFF, Array

ULPS = 32  # A state is within so many round-offs of the end of a range that a formula computes.
NEXT_TO_ZERO = 1e-24  # Far below any state, while its tenth power is still a number.
_RUNGS = 4.0 ** np.arange(-20, 1)  # Shares of the slack to try, so that the first to work is not far off.
_FARTHER = 1e3  # A value that has a limit is the same so many times farther from it,
_SETTLED = 1.01  # or at least smaller by no more than this factor.


def singular_parts(flux: sympy.Expr, state: sympy.Symbol) -> list[sympy.Expr]:
    """The parts of a flux at whose zeros its formula, or that of a derivative, may fail."""
    parts = {node.args[0] for node in flux.atoms(sympy.log)}
    for base, exponent in (node.args for node in flux.atoms(sympy.Pow)):
        whole = exponent.is_number and float(exponent).is_integer()
        # Any other denominator is taken to stay clear of zero, as Buckley and Leverett's does.
        if not whole or (exponent < 0 and (not base.diff(state).has(state) or base.subs(state, 0).is_zero)):
            parts.add(base)
    return sorted((part for part in parts if part.has(state)), key=str)


def mended(
    function: Callable[..., Array], state: Array, place: tuple[Array | float, ...], slack: float
) -> Array:
    """`function`, taken where it fails from the nearest state within round-off or `slack` where it does not.

    It is left to fail at a pole, unless it is a derivative, which has more axes than a state.
    """
    values = function(state, *place)
    if np.isfinite(values).all():
        return values
    leading = np.broadcast(state[..., 0], *place).shape
    u, *where = (np.broadcast_to(part, leading).reshape(-1, 1) for part in (state[..., 0], *place))
    flat = values.ravel().copy()
    rows = np.flatnonzero(~np.isfinite(flat))
    u, where = u[rows], [part[rows] for part in where]
    steps = np.maximum(ULPS * ROUND_OFF * np.abs(u), NEXT_TO_ZERO) + np.append(
        0, slack * _RUNGS if slack else []
    )
    steps = np.stack([steps, -steps], axis=-1).reshape(len(rows), -1)
    nearby = function((u + steps)[..., None], *where).reshape(steps.shape)
    first = np.arange(len(rows)), np.isfinite(nearby).argmax(axis=1)
    flat[rows] = nearby[first]
    if values.ndim == len(leading) + 1:
        farther = function(u + _FARTHER * steps[first][:, None], *(part[:, 0] for part in where)).ravel()
        flat[rows[(first[1] < 2) & (np.abs(nearby[first]) > _SETTLED * np.abs(farther))]] = np.nan
    return flat.reshape(values.shape)
