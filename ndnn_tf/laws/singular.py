"""A scalar flux at the states where its formula fails: a fractional power of zero, or 0/0."""

from collections.abc import Callable

import numpy as np
import sympy

from ndnn_tf.numerics.arrays import ROUND_OFF, Array

ULPS = 32  # A state is within so many round-offs of the end of a range that a formula computes.
NEXT_TO_ZERO = 1e-24  # Far below any state, while its tenth power is still a number.
_RUNGS = 4.0 ** np.arange(-20, 1)  # Shares of the slack to try, so that the first to work is not far off.
_FARTHER = 100.0 ** np.arange(11)  # Multiples of the first step, along which a value must near its limit,
_NEAR = 1e-3  # as far as this share of the state, or of 1 next to zero.
_SETTLING = 0.9  # Each change is below this share of the next one out,
_NOISE = 1e-5  # or of this share of the values, which is all that cancelling terms may lose.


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
    """The values of `function`, with each NaN or infinity replaced by the value at a nearby state.

    That state is within round-off or `slack`. A flux with no finite limit stays NaN; a derivative is always
    replaced.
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
        ladder = u + steps[first][:, None] * _FARTHER
        along = function(ladder[..., None], *where).reshape(ladder.shape)
        flat[rows[(first[1] < 2) & ~_has_limit(along, ladder - u, u)]] = np.nan
    return flat.reshape(values.shape)


@np.errstate(invalid="ignore")
def _has_limit(values: Array, steps: Array, state: Array) -> Array:
    """Whether each row of values converges towards its first column, as a pole or noise would not."""
    near = (np.abs(steps) <= _NEAR * np.where(state == 0, 1, np.abs(state))) & np.isfinite(values)
    changes, size = np.abs(np.diff(values)), np.abs(values).max(axis=1, where=near, initial=0, keepdims=True)
    grows = changes[:, :-1] > _SETTLING * changes[:, 1:] + _NOISE * size
    return np.asarray(~(grows & near[:, 2:]).any(axis=1))
