"""Telling the user of a variable that the estimate takes for zero, though it is not."""

from itertools import pairwise

import numpy as np

from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.unrest import unrest

_ROUND_OFF = 1e-10  # The networks leave a scaled variable this far from a true zero.
_CLEARLY = 3  # A variable so many times the size of the error is more than that error.
_STIRRING = 1e-5  # Less unrest may be the round-off in a steady state's data.
_NOTICEABLE = 1e-2  # A smaller relative error would not show in a picture.
_FINEST = 1e-6  # With a smaller tol, a faint wave is lost in the noise of the state that it rides on.


def faint_remarks(goal: Setting, aim: Setting, ledger: Ledger) -> list[str]:
    """A sentence for each such variable. The `ledger` is in the scales of the `aim`."""
    if ledger.sizes is None:
        return []
    sizes, error = ledger.sizes, ledger.come_true * ledger.used
    faint = ledger.taken_for_zero(goal) & (sizes > _ROUND_OFF)
    faint &= error > max(_NOTICEABLE, goal.tol) * sizes
    if faint.any() and not _starts_out_of_balance(goal):
        faint &= sizes > _CLEARLY * error
    return [
        f"{goal.law.variables[k]} is so small, about {sizes[k] * aim.scales.state[k]:.1g} on average, that "
        f"tol = {goal.tol:g} cannot tell it from zero. The estimate is not relative to it, and its own error "
        f"may be {error / sizes[k]:.0%}. To resolve it better, {_advice(goal, sizes[k])}."
        for k in np.flatnonzero(faint)
    ]


def _advice(goal: Setting, size: float) -> str:
    """Without a source or a medium, the scale of so faint a variable is already down to round-off."""
    tol = 10 ** np.ceil(np.log10(size / 10))
    helps = goal.law.forced and _FINEST <= tol < goal.tol
    return f"use tol = {tol:g}, or " * bool(helps) + "state the linearized equations"


def _starts_out_of_balance(setting: Setting) -> bool:
    if not setting.law.scatters:
        return False
    start = first_decomposition(setting.with_silent(()))  # Waves of no strength stir nothing.
    parts = zip(start.subdomains, pairwise(start.fronts), strict=True)
    return any(unrest(setting, subdomain, edges, 0.0) > _STIRRING for subdomain, edges in parts)
