"""What a tracked stage must satisfy beyond its losses: the ends as they were stated, and the law's ranges."""

import numpy as np

from ndnn_tf.errors import IllPosed, SolveError
from ndnn_tf.formulas.lookup import ROUNDED_END
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.messages import within
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.end_faults import NOTICEABLE, SIDES, too_many
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.boundary import INWARD, at_end, boundary_values
from ndnn_tf.waves.setting import Setting

_POINTS, _TIMES = 33, 8
_POINTWISE = 30  # A state at a range's end may overshoot by this many times tol, which bounds only a mean.
_MOST_SLACK = 0.01


def require_in_range(setting: Setting, stage: Stage) -> None:
    """Raise when a state first needs a table beyond its ends, or passes a limit of the law."""
    law, functions = setting.problem.law, setting.law.functions
    if not (functions.tabulates_state or law.has_limits):
        return
    xi, tau = np.linspace(0, 1, _POINTS), np.linspace(0, stage.last_tau, _POINTS)
    xi[[0, -1]] += 1e-6, -1e-6  # A limit may jump at a front.
    x, _, states = map(
        np.concatenate, zip(*(stage.on_grid(i, xi, tau) for i in range(len(stage.patches))), strict=True)
    )
    start = setting.problem.domain[0]
    x = x if stage.period is None else start + (x - start) % stage.period
    slack = float(np.clip(_POINTWISE * setting.tol, ROUNDED_END, _MOST_SLACK))
    for k, t in enumerate(setting.places.times(stage.clock, tau)):
        law.require_within_limits(states[:, k], x[:, k], t, slack)
        with within("The solution leaves a table"):
            functions.require_tables_hold(states[:, k], x[:, k], np.full(len(x), t), slack)


def require_values_taken(setting: Setting, stage: Stage) -> None:
    """Raise if a system has all its values at an end, and the waves that enter cannot bring them all."""
    tau, shares = gauss_nodes(_TIMES)
    times = setting.places.times(stage.clock, stage.last_tau * tau)
    for side, boundary in enumerate(setting.problem.boundaries):
        if boundary.holds_all and not setting.law.carries_state:
            law, given = (
                at_end(setting, side, times).law,
                boundary_values(setting.problem, side, stage.start, times),
            )
            taken = stage.trace(side * (len(stage.patches) - 1), side, stage.last_tau * tau)
            inward, noise = (
                INWARD[side] * law.speeds(taken),
                setting.thresholds.state_noise * setting.scales.speed,
            )
            acts = given.any(axis=1) & (inward.max(axis=1) > noise) & (inward.min(axis=1) <= noise)
            misses = acts * (np.abs(taken - given) / setting.scales.state).max(axis=1)
            if (
                shares @ misses > setting.thresholds.state_noise
                and misses[row := misses.argmax()] > NOTICEABLE
            ):
                raise IllPosed(f"At t = {times[row]:.6g}, {too_many(law, side, taken[row], given[row])}")


def require_no_echo(goal: Setting, ledger: Ledger, t: float) -> None:
    """Raise if what an open end would send back exceeds tol, in the stage from time `t`."""
    for side, echo in enumerate(ledger.echoes):
        if echo.error > goal.tol * ledger.yardstick(goal):
            raise SolveError(
                f"After t = {t:.6g}, waves that have left by the open {SIDES[side]} end would send others "
                "back, and networks do not follow them past it. Move that end out of their reach, or let "
                "cells finish the solve: capture=True, and a tol that they can meet."
            )
