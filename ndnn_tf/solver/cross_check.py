"""Measuring how far the errors of a long run cancel, by comparing it with a much looser one.

The ledger adds every stage's error in full. Over hundreds of stages most of them cancel, leave the domain or
run into a shock, but by how much only a second solution can show.
"""

from dataclasses import replace

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.pacing import LEAST_GAP, LEAST_SHARE, Progress, affordable_pace
from ndnn_tf.training.ledger import UNDER_WAY, Ledger
from ndnn_tf.waves.setting import Setting

# The loose pass's error must dwarf the other's, so that their difference is its own. A looser one is cheaper,
# but above this tol it is also less like the other.
_LOOSER, _LOOSE_ENOUGH = (8, 16), 2e-3
_SAFETY = 2  # The share of its ledger that comes true differs by about this factor from pass to pass.
_TIMES, _POINTS = 60, 2000  # Errors last for many stages, and are no finer than the networks.
_TINY = 1e-100  # Stands for a sum or a norm of zero.


def loose_tol(tol: float) -> float:
    return float(np.clip(_LOOSE_ENOUGH, _LOOSER[0] * tol, _LOOSER[1] * tol))


def is_needed(goal: Setting, aim: Setting, ledger: Ledger, t: float) -> bool:
    """Whether a run has been paced before, will overrun, or has ended where a second solution may save it."""
    if ledger.pace is not None:
        return True
    if t < goal.problem.t_end:
        return ledger.will_overrun(aim, t)
    at_best = replace(ledger, come_true=LEAST_SHARE).estimate(goal)
    return ledger.stages >= UNDER_WAY and at_best <= goal.tol < ledger.estimate(goal)


class CrossCheck:
    """A `loose` solution that has reached `t_end`, with its last `ledger`, to hold a finer one against."""

    def __init__(self, loose: Solution, ledger: Ledger) -> None:
        self.loose, self.ledger = loose, ledger
        # The stages crowd where most happens.
        ends = _ends(loose)
        self.times = np.interp(np.linspace(0, len(ends) - 1, _TIMES + 1)[1:], range(len(ends)), ends)
        x = np.linspace(*loose.domain, _POINTS + 1)[1::2]
        norms = np.max([np.abs(loose(x, t)).mean(axis=0) for t in self.times], axis=0)
        self._norms = np.maximum(np.ptp(loose.domain) * norms, _TINY)
        self._differences: list[float] = []

    def revised(self, setting: Setting, fine: Solution, ledger: Ledger) -> Ledger:
        """The `fine` run's ledger, with the share that has come true, and the pace that it can afford."""
        seen = self.times[self.times <= fine.t_end]
        del self._differences[len(seen) :]  # The run may have gone back.
        self._differences += [self._difference(fine, t) for t in seen[len(self._differences) :]]
        # The difference is the loose run's error, and ours is less as our sum is.
        errors = np.multiply(self._differences, _sums(fine, seen) / _sums(self.loose, seen))
        yardstick, used = self.ledger.yardstick(setting), max(ledger.used, _TINY)
        share = float(np.clip(_SAFETY * errors.max(initial=0) * yardstick / used, LEAST_SHARE, 1))
        so_far = float(_sums(self.loose, np.asarray(fine.t_end)))
        leaked = ledger.conservation_defect(setting) * ledger.yardstick(setting) / used
        come_true = share if so_far >= LEAST_GAP * used else 1.0
        if max(share, leaked) * used > setting.tol * yardstick:
            # The solve will start again, and need only measure by how much it misses.
            return replace(ledger, come_true=come_true, pace=self.ledger.pace)
        assert self.loose.checkpoint is not None
        run = Progress(used, so_far, share, leaked, looser=self.loose.checkpoint["aim"] / setting.tol)
        return replace(ledger, come_true=come_true, pace=affordable_pace(setting, self.ledger, run))

    def _difference(self, fine: Solution, t: float) -> float:
        """In L1, relative, for the worst variable."""
        # Cells that end on the fronts of both see a misplaced jump, however near it is.
        x = np.linspace(*fine.domain, _POINTS + 1)
        x = np.unique(np.clip([*x, *fine.fronts(t).x, *self.loose.fronts(t).x], *fine.domain))
        middles = (x[1:] + x[:-1]) / 2
        return float(np.max(np.diff(x) @ np.abs(fine(middles, t) - self.loose(middles, t)) / self._norms))


def _ends(solution: Solution) -> list[float]:
    return [0.0, *(stage.end for stage in solution.stages)]


def _sums(solution: Solution, times: Array) -> Array:
    """What its ledger had `used` at these times."""
    assert solution.checkpoint is not None
    return np.maximum(np.interp(times, _ends(solution), [0.0, *solution.checkpoint["sums"]]), _TINY)
