"""The entropy solution of a single jump, for every law."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Euler, Law, ShallowWater
from ndnn_tf.laws.wave import Wave
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.riemann.fluids import solve_euler, solve_shallow_water
from ndnn_tf.riemann.general import solve_general
from ndnn_tf.riemann.scalar import solve_scalar
from ndnn_tf.riemann.vacuum import into_vacuum

__all__ = ["Wave", "checked_states", "sample_waves", "solve_riemann"]


def solve_riemann(law: Law, left: Array, right: Array) -> list[Wave]:
    """The waves from left to right, without those of round-off strength.

    Raises ProblemError, naming the cause, for a bad state or a jump that has no supported solution.
    """
    left, right = checked_states(law, left, right)
    if left.tolist() == right.tolist():
        return []
    if isinstance(law, ShallowWater):
        return solve_shallow_water(law, left, right)
    if isinstance(law, Euler):
        return solve_euler(law, left, right)
    if law.can_dry and (waves := into_vacuum(law, left, right)) is not None:
        return waves
    return (solve_scalar if law.size == 1 else solve_general)(law, left, right)


def checked_states(law: Law, left: Array, right: Array) -> tuple[Array, Array]:
    """Copies of the two states of a jump, which must be admissible."""
    if np.size(left) != law.size or np.size(right) != law.size:
        raise ProblemError(
            f"Each side of a jump needs one value for each of {', '.join(law.variables)}, "
            f"but they are {left} and {right}."
        )
    states = np.empty((2, law.size))
    states[0], states[1] = left, right
    law.require_admissible(states, ("left of the jump", "right of the jump").__getitem__)
    return states[0], states[1]


def sample_waves(law: Law, waves: Sequence[Wave], left: Array, speed: float, side: int) -> Array:
    """The state at x / t = `speed`. At a jump just there, `side` picks the left (-1) or right (1)."""
    for wave in waves:
        if speed < wave.left_speed or (speed == wave.left_speed and side < 0):
            return wave.left
        if speed < wave.right_speed:
            return _sample_fan(law, wave, speed)
    return waves[-1].right if waves else np.asarray(left, dtype=float)


def _sample_fan(law: Law, fan: Wave, speed: float) -> Array:
    curve = fan.curve
    assert curve is not None

    def excess(position: float) -> float:
        # The law's own speed is ambiguous at a dry edge and at a corner of the flux.
        if position in (0, 1):
            return (fan.right_speed if position else fan.left_speed) - speed
        return float(law.speeds(curve(np.array([position]))[0])[fan.family]) - speed

    position = (speed - fan.left_speed) / (fan.right_speed - fan.left_speed)
    if abs(excess(position)) > 8 * ROUND_OFF * max(abs(fan.left_speed), abs(fan.right_speed)):
        position = brentq(excess, 0, 1, xtol=ROUND_OFF, maxiter=500)
    return curve(np.array([position]))[0]
