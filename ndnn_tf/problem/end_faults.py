"""What can be wrong with the data at an end, in the words of both kinds of stage."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array

SIDES = ("left", "right")
NOTICEABLE = 1e-3  # Of a variable's scale: a smaller miss of a given value would not show in a picture.
_SEARCHED = np.geomspace(1e-4, 1e4, 800)  # In scales of the state.
_STOPPED = 1e-3  # Of the largest flux on the way: one that only touches zero is seen to come so near.


def too_few(law: Law, side: int, state: Array, names: Sequence[str], needed: int) -> str:
    return (
        f"{needed} waves enter at the {SIDES[side]} end, where the state is ({law.format_state(state)}), so "
        f"{needed} values are needed there, but only {' and '.join(names)} is given. "
        f"Give {needed} of {', '.join(law.primitives)}."
    )


def too_many(law: Law, side: int, taken: Array, given: Array) -> str:
    end, values = SIDES[side], {name: float(f"{u:.6g}") for name, u in zip(law.variables, given, strict=True)}
    return (
        f"the {end} end is given more values than it can take on: the state there is "
        f"({law.format_state(taken)}) and not ({law.format_state(given)}). Give only as many as waves enter, "
        f"as in {end}={{{law.variables[-1]!r}: ...}}. Or, for a body of fluid beyond the end, use "
        f"{end}={{'outside': {values}}}."
    )


def unstoppable(law: Law, side: int, state: Array) -> str:
    return (
        f"the {SIDES[side]} wall cannot stop the flux at {law.format_state(state)}: no wave leads from there "
        'to a state without flux, so it would pile up without limit. Use "open".'
    )


@np.errstate(all="ignore")
def piles_up(law: Law, state: Array, inward: int, unit: float) -> bool:
    """Whether a scalar state at a wall would rise or fall for ever, as its flux never turns zero."""
    flux = float(law.flux(state)[0])
    way = -inward * np.sign(flux)
    if not way or (way * state[0] <= 0 and not law.flux(0 * state)[0] * flux > 0):
        return False
    ahead = np.sign(flux) * law.flux(state + way * unit * _SEARCHED[:, None])[:, 0]
    return bool(np.all(ahead > _STOPPED * np.maximum.accumulate(ahead)))
