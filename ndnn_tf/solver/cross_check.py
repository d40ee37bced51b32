"""Measuring how far the errors of a long run cancel, by comparing it with a much looser one.

The ledger adds every stage's error in full. Over hundreds of stages most of them cancel, leave the domain or
run into a shock, but by how much only a second solution can show. That also shows how much of the work is
still ahead, and so how fast the run can afford to spend its tolerance.
"""

from dataclasses import replace

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.training.ledger import LEAST_RIGOUR, MANY_STAGES, USABLE, Ledger, is_closed
from ndnn_tf.waves.setting import Setting

# The loose pass's error must dwarf the other's, so that their difference is its own. A looser one is cheaper,
# but above this tol it is also less like the other.
_LOOSER, _LOOSE_ENOUGH = (8, 16), 2e-3
_LEAST_SHARE = 0.2  # Two passes may agree by chance, so less than this is not believed.
_SAFETY = 2  # The share of its ledger that comes true differs by about this factor from pass to pass.
_LEAST_GAP = 2  # Ledgers that are closer than this factor belong to passes that may share their errors.
_TIMES, _POINTS = 60, 2000  # Errors last for many stages, and are no finer than the networks.
_POWER = 0.75  # A run's sum grows as this power of its pace, as looser stages are also fewer.
_MOST_PACE = 3.0  # A faster run would come too close to the loose one.
# A much slower pace chases the noise of the stages before. So it waits until the estimate is this near tol.
_LEAST_FORECAST, _IN_HAND = 0.4, 0.8
_UNFORESEEN = 0.1  # Of the loose sum: a finer run follows weak waves for longer.
_TINY = 1e-100  # Stands for a sum or a norm of zero.


def loose_tol(tol: float) -> float:
    return float(np.clip(_LOOSE_ENOUGH, _LOOSER[0] * tol, _LOOSER[1] * tol))


def is_needed(goal: Setting, aim: Setting, ledger: Ledger, t: float) -> bool:
    """Whether a run has been paced before, will overrun, or has ended where a second solution may save it."""
    if ledger.pace is not None:
        return True
    if t < goal.problem.t_end:
        return ledger.will_overrun(aim, t)
    at_best = replace(ledger, come_true=_LEAST_SHARE).estimate(goal)
    return ledger.stages >= MANY_STAGES and at_best <= goal.tol < ledger.estimate(goal)


class CrossCheck:
    """A `loose` solution that has reached `t_end`, with its last `ledger`, to hold a finer one against."""

    def __init__(self, loose: Solution, ledger: Ledger) -> None:
        self.loose, self.ledger, self._whole = loose, ledger, max(ledger.used, _TINY)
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
        share = float(np.clip(_SAFETY * errors.max(initial=0) * yardstick / used, _LEAST_SHARE, 1))
        so_far = float(_sums(self.loose, np.asarray(fine.t_end)))
        leaked = ledger.conservation_defect(setting) * ledger.yardstick(setting) / used
        come_true = share if so_far >= _LEAST_GAP * used else 1.0
        if max(share, leaked) * used > setting.tol * yardstick:
            # The solve will start again, and need only measure by how much it misses.
            return replace(ledger, come_true=come_true, pace=self.ledger.pace)
        # Errors that cancel grow with the root of their sum, so the share will fall.
        last_share = max(share * np.sqrt(so_far / self._whole), _LEAST_SHARE, leaked)
        pace = self._pace(setting, used, so_far, last_share)
        if share * used < _IN_HAND * setting.tol * yardstick:
            pace = max(pace, _LEAST_FORECAST * (self.ledger.pace or 1))
        return replace(ledger, come_true=come_true, pace=pace)

    def _pace(self, setting: Setting, used: float, so_far: float, last_share: float) -> float:
        """For a run that has `used` this much where the loose one had used `so_far`."""
        assert self.ledger.pace is not None
        unchecked = setting.tol * self.ledger.yardstick(setting)
        budget = USABLE * max(min(unchecked / last_share, self._whole / _LEAST_GAP), unchecked)
        affordable = max(budget - used, 0) / ((1 + _UNFORESEEN) * self._whole - so_far)
        theirs = self.ledger.pace * loose_tol(setting.tol) / setting.tol
        most = 1.0 if is_closed(setting) else _MOST_PACE  # What a looser stage leaves out would stay.
        return float(np.clip(theirs * affordable ** (1 / _POWER), LEAST_RIGOUR, most))

    def _difference(self, fine: Solution, t: float) -> float:
        """In L1, relative, for the worst variable."""
        # Cells that end on the fronts of both see a misplaced jump, however near it is.
        x = np.linspace(*fine.domain, _POINTS + 1)
        x = np.unique([*x, *fine.fronts(t).x, *self.loose.fronts(t).x])
        middles = (x[1:] + x[:-1]) / 2
        return float(np.max(np.diff(x) @ np.abs(fine(middles, t) - self.loose(middles, t)) / self._norms))


def _ends(solution: Solution) -> list[float]:
    return [0.0, *(stage.end for stage in solution.stages)]


def _sums(solution: Solution, times: Array) -> Array:
    """What its ledger had `used` at these times."""
    assert solution.checkpoint is not None
    return np.maximum(np.interp(times, _ends(solution), [0.0, *solution.checkpoint["sums"]]), _TINY)
