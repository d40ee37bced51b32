"""How fast a long run can afford to spend its tolerance, given the work that a looser one found ahead."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.training.ledger import LEAST_RIGOUR, USABLE, Ledger, is_closed
from ndnn_tf.waves.setting import Setting

LEAST_SHARE = 0.2  # Two passes may agree by chance, so it is not believed that less of a sum comes true.
LEAST_GAP = 2  # Ledgers that are closer than this factor belong to passes that may share their errors.
# However low the share is on the way, it may end this high: in an open domain, and where errors cannot leave.
_OPEN_SHARE, _CLOSED_SHARE = 0.35, 0.5
_POWER = 0.75  # A run's sum grows as this power of its pace, as looser stages are also fewer.
_MOST_PACE = 3.0  # A faster run would come too close to the loose one.
# A much slower pace chases the noise of the stages before. So it waits until the estimate is this near tol.
_LEAST_FORECAST, _IN_HAND = 0.4, 0.8
_UNFORESEEN = 0.1  # Of the loose sum: a finer run follows weak waves for longer.


@dataclass(frozen=True)
class Progress:
    """A run has `used` this much where one whose tol is so many times `looser` had used `theirs`.

    A `share` of that has come true, and one has `leaked` from what should be conserved.
    """

    used: float
    theirs: float
    share: float
    leaked: float
    looser: float


def affordable_pace(setting: Setting, loose: Ledger, run: Progress) -> float:
    """The factor on the thresholds with which the `run` should end just within tol."""
    assert loose.pace is not None
    whole, unchecked = max(loose.used, run.theirs), setting.tol * loose.yardstick(setting)
    # In a closed domain, what a looser stage leaves out would stay.
    least_share, most = (_CLOSED_SHARE, 1.0) if is_closed(setting) else (_OPEN_SHARE, _MOST_PACE)
    # Errors that cancel grow with the root of their sum, so the share will fall.
    last_share = max(run.share * np.sqrt(run.theirs / whole), least_share, run.leaked)
    budget = USABLE * max(min(unchecked / last_share, whole / LEAST_GAP), unchecked)
    affordable = max(budget - run.used, 0) / ((1 + _UNFORESEEN) * whole - run.theirs)
    least = _LEAST_FORECAST * loose.pace if run.share * run.used < _IN_HAND * unchecked else 0
    pace = loose.pace * run.looser * affordable ** (1 / _POWER)
    return float(np.clip(pace, max(least, LEAST_RIGOUR), most))
