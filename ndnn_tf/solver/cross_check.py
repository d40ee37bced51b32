"""Measuring how far the errors of a long pass cancel, by comparing it with a much looser one.

The ledger adds every stage's error in full. Over hundreds of stages most of them cancel, leave the domain or
run into a shock. Without this measurement, a system with many collisions would start again, several times
tighter and with several times the fronts.
"""

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.passes import Pass

# The loose pass's error must dwarf the other's, so that their difference is its own. A looser one is cheaper,
# but above this tol it is also less like the other.
_LOOSER, _LOOSE_ENOUGH = (8, 16), 2e-3
_LEAST_SHARE = 0.2  # Two passes may agree by chance, so it is not believed that less of a sum comes true.
# The share that comes true differs by about this factor from pass to pass. Passes whose sums are closer than
# it may share their errors.
_SAFETY = 2
_TIMES, _POINTS = 60, 2000  # Errors last for many stages, and are no finer than the networks.


def loose_tol(tol: float) -> float:
    return float(np.clip(_LOOSE_ENOUGH, _LOOSER[0] * tol, _LOOSER[1] * tol))


def may_vouch(fine: Pass) -> bool:
    """Whether a second solution could bring the estimate of this finished pass within tol."""
    return fine.ledger.cancels(fine.aim) and _LEAST_SHARE * fine.estimate <= fine.goal.tol


def share_come_true(fine: Pass, loose: Pass) -> float:
    """The share of the `fine` pass's summed errors that is in its solution."""
    if loose.ledger.errors < _SAFETY * fine.ledger.errors:
        return 1.0
    ends, solutions = _ends(loose), (fine.solution().end_to_end, loose.solution().end_to_end)
    # The stages crowd where most happens.
    times = np.interp(np.linspace(0, len(ends) - 1, _TIMES + 1)[1:], range(len(ends)), ends)
    measures = fine.ledger.measures(fine.goal)
    weights = measures.min() / measures  # The ledger counts every error as if in the smallest variable.
    differences = [fine.aim.scales.size(weights * _mean_difference(*solutions, t)) for t in times]
    # The difference is the loose pass's error, and the fine one's is less as its sum is.
    errors = differences * _sums(fine, times) / _sums(loose, times)
    return float(np.clip(_SAFETY * errors.max() / fine.ledger.errors, _LEAST_SHARE, 1))


def _mean_difference(first: Solution, second: Solution, t: float) -> Array:
    """By variable. Cells that end on the fronts of both see a misplaced jump, however near it is."""
    x = np.linspace(*first.domain, _POINTS + 1)
    x = np.unique(np.clip([*x, *first.fronts(t).x, *second.fronts(t).x], *first.domain))
    middles = (x[1:] + x[:-1]) / 2
    return np.asarray(np.diff(x) @ np.abs(first(middles, t) - second(middles, t)) / np.ptp(x))


def _ends(run: Pass) -> list[float]:
    return [0.0, *(stage.end for stage in run.stages)]


def _sums(run: Pass, times: Array) -> Array:
    """The sum of its errors at these times."""
    return np.maximum(np.interp(times, _ends(run), [0.0, *run.sums]), np.finfo(float).tiny)
