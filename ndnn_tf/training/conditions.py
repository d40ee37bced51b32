"""Which equations hold on a front, and how much they weigh."""

from functools import partial

import numpy as np

from ndnn_tf.geometry.fronts import INTERFACE, JUMPS, Front
from ndnn_tf.laws import Law
from ndnn_tf.laws.spectrum import repeats
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.steering import gradient
from ndnn_tf.waves.gates import resting_family
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import leak

_SONIC_FLUX = 1e-6  # Of the flux's scale: keeps a ratio of slopes near 1 where both vanish.
_FLAGS = 6  # So many of a front's conditions come before its slack.
_WEAK_JUMP = 0.15  # Across a weak jump, speeds change by less than this share of the gap between families.


def _carried_scales(setting: Setting, t: float, front: Front, left: Array, right: Array) -> Array:
    """Factors that turn a mismatch in what an interface carries into about one of scaled flux."""
    law, scales, fluxes, carried = setting.law, setting.scales, 0.0, 0.0
    for direction, state in ((-1, left), (1, right)):
        place = setting.places.at(front.x, t, direction)
        fluxes += np.abs(law.at(*place).jacobian(state)) @ scales.state
        carried += (
            np.abs(gradient(partial(law.carried, x=place[0], t=place[1]), state, scales.state)) @ scales.state
        )
    unit = scales.state * scales.speed
    # A dry step stops the water at any head, and a jump that rests on one loses any.
    dry = law.can_dry and not (left.any() and right.any())
    if dry or resting_family(setting, front, t, left, right) >= 0:
        return (np.arange(law.size) == 0) / unit
    return np.asarray((fluxes + _SONIC_FLUX * unit) / (carried + _SONIC_FLUX * unit) / unit)


def sweeping_side(setting: Setting, t: float, front: Front, left: Array, right: Array) -> int:
    """The side of an interface, -1 or 1, on which all of a system's waves run into it; or else 0."""
    if front.kind != INTERFACE or not setting.law.breeds_waves:
        return 0
    sides = ((-1, left), (1, right))
    return sum(way for way, state in sides if (way * setting.at(front.x, t, way).law.speeds(state) < 0).all())


def no_conditions(law: Law) -> Array:
    """Stands for those of a front that has no terms."""
    return np.zeros(_FLAGS + law.size)


def conditions_on(
    setting: Setting, t: float, amplitude: float, front: Front, left: Array, right: Array
) -> Array:
    """The data of `residuals.front` or `residuals.interface`, for a front between these states."""
    if front.kind == INTERFACE:
        return _carried_scales(setting, t, front, left, right)
    setting = setting.at(front.x, t, int(np.sign(front.speed)))
    jumps = front.kind in JUMPS
    follows = front.free and not front.material
    if jumps and setting.law.can_dry:  # A vacuum has no speeds.
        follows = follows and bool(left.any() and right.any())
    if jumps and follows and not setting.law.carries_state:
        # Rankine-Hugoniot places a strong jump by itself, and its mean Jacobian may not be hyperbolic.
        both = np.stack([left, right])
        speeds = setting.law.speeds(both)
        again = repeats(speeds[0])[1:]
        gap = np.diff(speeds, axis=1)[:, ~again].min(initial=np.inf)
        follows = np.ptp(speeds, axis=0).max() < _WEAK_JUMP * gap
        if again[front.family : front.family + 1].any():
            # The mean Jacobian splits a repeated speed, by about the square of the jump.
            follows = setting.scales.size(right - left) ** 2 < setting.thresholds.unseen_error
    slack = np.zeros(len(left))
    if front.slack:
        slack = leak(setting, left, right, front.speed) if jumps else right - left
    flags = [
        jumps,
        not jumps,
        amplitude * follows,
        front.family,
        amplitude * (front.emits < 0) * front.free,
        amplitude * (front.emits > 0) * front.free,
    ]
    return np.concatenate([flags, slack / setting.scales.state])
