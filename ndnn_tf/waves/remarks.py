"""What a user should be told about a finished solve."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.waves.boundary import SIDES, at_end, boundary_values
from ndnn_tf.waves.setting import Setting

_NOTICEABLE = 1e-3  # Of a variable's scale: a smaller miss would not show in a picture.
_TIMES_A_STAGE = 8


def boundary_remarks(setting: Setting, stages: Sequence[Stage]) -> list[str]:
    """A sentence for each end of a system that did not govern the flow as it was stated."""
    remarks, law = [], setting.law
    for side, boundary in enumerate(setting.problem.boundaries):
        given = boundary.kind == "given" and not law.carries_state
        drains = boundary.kind == "open" and law.can_dry
        if watched := [stage for stage in stages if given or (drains and stage.fronts[-side].chokes >= 0)]:
            parts = zip(*(_at_end(setting, side, stage) for stage in watched), strict=True)
            remarks.append((_unmet if given else _overfall)(setting, side, *map(np.concatenate, parts)))
    return [remark for remark in remarks if remark]


def _unmet(setting: Setting, side: int, times: Array, durations: Array, given: Array, taken: Array) -> str:
    """If all the values were given, and were not taken on."""
    misses = np.abs(taken - given) / setting.scales.state * given.any(axis=1, keepdims=True)
    row, column = np.unravel_index(misses.argmax(), misses.shape)
    lasting = durations @ misses[:, column] / durations.sum() > setting.state_noise
    if not (lasting and misses[row, column] > _NOTICEABLE):
        return ""
    name = setting.law.variables[column]
    return (
        f"The solution does not take on the values given at the {SIDES[side]} end: at "
        f"t = {times[row]:.6g}, {name} is {taken[row, column]:.6g} there and not "
        f"{given[row, column]:.6g}, a difference of {abs(taken - given)[row, column]:.3g}. All the "
        "variables together set only the state outside. To hold values at the end itself, give "
        f"only as many as waves enter there, as in {SIDES[side]}={{{name!r}: ...}}."
    )


def _overfall(setting: Setting, side: int, times: Array, durations: Array, given: Array, taken: Array) -> str:
    """If dry land beyond an open end drew the flow down, which one who meant an endless channel must know."""
    scales, rows = setting.scales, ~given.any(axis=1) & (taken[:, 0] > 0)
    if not rows.any():
        return ""
    times, law = times[rows], at_end(setting, side, times[rows]).law
    outflows = durations[rows] * np.abs(law.flux(taken[rows])[:, 0])
    shares = np.cumsum(outflows) / (scales.length * scales.state[0])
    if shares[-1] <= setting.tol:
        return ""
    return (
        f"From about t = {times[np.argmax(shares > setting.tol)]:.3g}, the open {SIDES[side]} end acts as a "
        "free overfall and draws the flow down, as the land beyond it began dry and stays so. If the channel "
        "goes on, move that end out of the flow's reach. If an overfall is meant, give the dry state there, "
        f"as in {SIDES[side]}={dict.fromkeys(setting.law.variables, 0)}."
    )


def _at_end(setting: Setting, side: int, stage: Stage) -> tuple[Array, Array, Array, Array]:
    tau, shares = (stage.last_tau * part for part in gauss_nodes(_TIMES_A_STAGE))
    times = setting.times(stage.clock, tau)
    taken = stage.trace(side * (len(stage.patches) - 1), side, tau)
    return times, shares * stage.clock.rate(tau), boundary_values(setting, side, stage.start, times), taken
