"""How much a wave or a front matters, in scaled units of state."""

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import Boundary
from ndnn_tf.problem.scales import Scales
from ndnn_tf.waves.setting import Setting

# A slope matters by the change of state that it makes over this share of the domain.
REACH = 0.02
# No stronger wave is ever carried as a thin fan.
THIN = 0.05
_GROWTH = 10  # A young subdomain is taken to grow to this many times its width.
_SMOOTH = 1e-12  # One polynomial fits a smooth function across a break to round-off.


def rise(scales: Scales, subdomain: Subdomain) -> float:
    """The total variation across the subdomain."""
    return scales.size(np.abs(np.diff(subdomain.profile.states, axis=0)).sum(axis=0))


def jump(scales: Scales, left: Subdomain, right: Subdomain) -> float:
    return scales.size(right.profile.states[0] - left.profile.states[-1])


def fan_error(setting: Setting, t: float, size: Array | float, spread: Array | float) -> Array:
    """The scaled L1 error of one front in place of a fan of this `size` and `spread`, from `t` on."""
    return np.asarray(size * spread * (setting.problem.t_end - t) / setting.scales.length / 4)


def leak(setting: Setting, left: Array, right: Array, speed: Array | float) -> Array:
    """By how much a front between these states misses Rankine-Hugoniot, over the scale of speed."""
    return (setting.law.flux(right) - setting.law.flux(left) - speed * (right - left)) / setting.scales.speed


def run(scales: Scales, left: Front, right: Front) -> float:
    """The length over which a slope between two fronts acts. A young subdomain has yet to grow."""
    young = left.family != right.family and right.speed > left.speed
    return min((right.x - left.x) * (_GROWTH if young else 1), REACH * scales.length)


def change_near(scales: Scales, subdomain: Subdomain, edges: tuple[Front, Front], end: int) -> float:
    """How much the state changes within reach of one `end` of the subdomain, 0 or -1."""
    profile = subdomain.profile
    if subdomain.opens:
        return rise(scales, subdomain)
    length = run(scales, *edges)
    near = np.abs(profile.x - profile.x[end]) <= length
    near[[1, -2][end]] = True
    growth = max(length / max(profile.width, np.finfo(float).tiny), 1)
    return scales.size(profile.states[near] - profile.states[end]) * min(growth, _GROWTH)


def bend(setting: Setting, left: Subdomain, right: Subdomain, fronts: tuple[Front, Front, Front]) -> float:
    """The change of slope across the middle one of three fronts, times the length over which it acts."""
    (x_left, on_left), (x_right, on_right) = left.profile.samples, right.profile.samples
    steps = x_left[-1] - x_left[-2], x_right[1] - x_right[0]
    if min(steps) <= 0:
        return np.inf
    slopes = (on_left[-1] - on_left[-2]) / steps[0], (on_right[1] - on_right[0]) / steps[1]
    sizes = [setting.scales.size(slope) for slope in slopes]
    steeper = int(sizes[1] > sizes[0])
    # Equal slopes do not make a front weak if both are steep, as just after a birth.
    change = setting.scales.size(slopes[1] - slopes[0]) + sizes[steeper] * setting.thresholds.weakest_wave
    return change * run(setting.scales, *fronts[steeper : steeper + 2])


def smooth_across(scales: Scales, left: Subdomain, right: Subdomain) -> bool:
    """Whether two pieces of data are one smooth function, so that their break needs no front."""
    reach = min(REACH * scales.length, left.profile.width, right.profile.width) / 4
    steps = np.linspace(0, 1, 17)
    before = left.profile.at(1 - steps * reach / left.profile.width)[1]
    after = right.profile.at(steps * reach / right.profile.width)[1]
    basis = np.polynomial.chebyshev.chebvander(np.concatenate([-steps, steps]), 9)
    values = np.concatenate([before, after])
    return scales.size(basis @ np.linalg.lstsq(basis, values)[0] - values) < _SMOOTH


def chord_violation(setting: Setting, left: Array, right: Array) -> Array:
    """How far a scalar flux crosses the chord that Oleinik's condition keeps it from, for rows of states."""
    law, scales, share = setting.law, setting.scales, np.linspace(0, 1, 35)[1:-1, None, None]
    above = law.flux(left + share * (right - left)) - (1 - share) * law.flux(left) - share * law.flux(right)
    crossing = np.maximum(np.sign(left - right) * above, 0).max(axis=(0, 2))
    return np.asarray(crossing / (scales.state[0] * scales.speed))


def data_change(boundary: Boundary, t: float) -> bool:
    """Whether the boundary's data vary in the stretch of time that begins at `t`."""
    return bool(boundary.segments) and boundary.segment_at(t).varies
