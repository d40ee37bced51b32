"""What a user should be told about a finished solve."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.waves.boundary import SIDES, boundary_values
from ndnn_tf.waves.setting import Setting

_NOTICEABLE = 1e-3  # Of a variable's scale: a smaller miss would not show in a picture.
_TIMES_A_STAGE = 8


def boundary_remarks(setting: Setting, stages: Sequence[Stage]) -> list[str]:
    """A sentence for each end of a system at which all the values were given, and were not taken on."""
    remarks, law = [], setting.law
    for side, boundary in enumerate(setting.problem.boundaries):
        if boundary.kind != "given" or law.carries_state or not stages:
            continue
        times, durations, given, taken = (
            np.concatenate(part)
            for part in zip(*(_at_end(setting, side, stage) for stage in stages), strict=True)
        )
        misses = np.abs(taken - given) / setting.scales.state * given.any(axis=1, keepdims=True)
        row, column = np.unravel_index(misses.argmax(), misses.shape)
        lasting = durations @ misses[:, column] / stages[-1].end > setting.state_noise
        if lasting and misses[row, column] > _NOTICEABLE:
            name = law.variables[column]
            remarks.append(
                f"The solution does not take on the values given at the {SIDES[side]} end: at "
                f"t = {times[row]:.6g}, {name} is {taken[row, column]:.6g} there and not "
                f"{given[row, column]:.6g}, a difference of {abs(taken - given)[row, column]:.3g}. All the "
                "variables together set only the state outside. To hold values at the end itself, give "
                f"only as many as waves enter there, as in {SIDES[side]}={{{name!r}: ...}}."
            )
    return remarks


def _at_end(setting: Setting, side: int, stage: Stage) -> tuple[Array, Array, Array, Array]:
    tau, shares = (stage.last_tau * part for part in gauss_nodes(_TIMES_A_STAGE))
    times = setting.times(stage.clock, tau)
    taken = stage.trace(side * (len(stage.patches) - 1), side, tau)
    return times, shares * stage.clock.rate(tau), boundary_values(setting, side, stage.start, times), taken
