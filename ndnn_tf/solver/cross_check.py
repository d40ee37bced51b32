"""Measuring how far the errors of a long run cancel, by comparing it with a much looser one.

The ledger adds every stage's error in full. Over hundreds of stages most of them cancel, leave the domain or
run into a shock, but by how much only a second solution can show.
"""

import numpy as np

from ndnn_tf.solution.solution import Solution

LOOSER = 8  # The loose pass's error must dwarf the other's, so that their difference is its own.
_SAFETY = 2  # The share of its ledger that comes true differs by about this factor from pass to pass.
LEAST_SHARE = 0.2  # Two passes may agree by chance, so less than this is not believed.
_LEAST_GAP = 2  # Ledgers that are closer than this factor belong to passes that may share their errors.
_TIMES, _POINTS = 60, 4000  # Errors last for many stages, and are no finer than the networks.


def share_come_true(fine: Solution, loose: Solution) -> float:
    """The share of the `fine` solution's estimate that can be taken for its error."""
    if loose.error_estimate < _LEAST_GAP * fine.error_estimate:
        return 1.0
    (start, end), differences, norms = fine.domain, [], []
    for t in np.linspace(0, fine.t_end, _TIMES + 1)[1:]:
        x = np.linspace(start, end, _POINTS + 1)
        # Cells that end on the fronts of both see a misplaced jump, however near it is.
        x = np.unique([*x, *fine.fronts(t).x, *loose.fronts(t).x])
        middles, widths = (x[1:] + x[:-1]) / 2, np.diff(x)
        states = fine(middles, t)
        differences.append(widths @ np.abs(states - loose(middles, t)))
        norms.append(widths @ np.abs(states))
    error = np.max(np.max(differences, axis=0) / np.maximum(np.max(norms, axis=0), np.finfo(float).tiny))
    return float(np.clip(_SAFETY * error / loose.error_estimate, LEAST_SHARE, 1))
