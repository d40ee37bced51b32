"""Messages about boundary data that cannot be met, shared by tracked and captured stages."""

from collections.abc import Sequence

from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.walls import stopping_states

SIDES = ("left", "right")
NOTICEABLE = 1e-3  # Of a variable's scale: a smaller miss of a given value would not show in a picture.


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


def piles_up(law: Law, state: Array, inward: int, unit: float) -> bool:
    """Whether a scalar state at a wall would rise or fall for ever, as its flux never turns zero."""
    return not stopping_states(law, state[None], inward, unit)[1][0]
