"""Whether a trained stage stays within the tables of its law, beyond which their values are made up."""

import numpy as np

from ndnn_tf.formulas.lookup import ROUNDED_END
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.messages import within
from ndnn_tf.waves.setting import Setting

_POINTS = 33
_POINTWISE = 30  # A state at a table's end may overshoot by this many times tol, which bounds only a mean.
_MOST_SLACK = 0.01


def require_tabulated(setting: Setting, stage: Stage) -> None:
    """Raise ProblemError at the first time at which a state needs a table beyond its ends."""
    functions = setting.law.functions
    if not functions.tabulates_state:
        return
    xi, tau = np.linspace(0, 1, _POINTS), np.linspace(0, stage.last_tau, _POINTS)
    x, _, states = map(
        np.concatenate, zip(*(stage.on_grid(i, xi, tau) for i in range(len(stage.patches))), strict=True)
    )
    start = setting.problem.domain[0]
    x = x if stage.period is None else start + (x - start) % stage.period
    slack = float(np.clip(_POINTWISE * setting.tol, ROUNDED_END, _MOST_SLACK))
    with within("The solution leaves a table"):
        for k, t in enumerate(stage.start + stage.clock.elapsed(tau)):
            functions.require_tables_hold(states[:, k], x[:, k], np.full(len(x), t), slack)
