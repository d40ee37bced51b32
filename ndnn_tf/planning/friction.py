"""Water so thin that friction kills its waves, as in runoff. Its characteristics then say nothing."""

from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import BOTH_SIDES, Array, made_finite
from ndnn_tf.waves.setting import Setting

_NUDGE = 1e-4  # Of the mass, for a central difference of the source.
_TELLING, _PLAINLY = 6, 3  # So many last weights show a layer, if they favour one end by this factor.
_LAYER = 0.1  # The share of a subdomain that is split off for a layer at its end.
_UNFELT = 0.01  # A wave that loses only this share in the whole run is not damped.
_DAMPED = 3  # A wave that falls by so many factors e across a profile never gets to its other end.


@lru_cache(maxsize=512)
def damping(setting: Setting, profile: Profile) -> Array:
    """The rate at which the source wears down each family's slope, (samples - 1, m)."""
    if not (law := setting.law).damps:
        return np.zeros_like(profile.states[1:])
    x, states = ((part[1:] + part[:-1]) / 2 for part in profile.samples)
    _, left, right = law.eigensystem(states)
    with np.errstate(all="ignore"):
        steps = np.swapaxes(right / right[:, :1], 1, 2) * (_NUDGE * states[:, None, :1])
        place = setting.place(x[:, None], 0.0)
        # Per unit of mass, as a force in proportion to it, like that of a slope, damps nothing.
        less, more = law.source(states[:, None] + BOTH_SIDES * steps, *place) / (1 + BOTH_SIDES * _NUDGE)
        rates = (left * (less - more)).sum(axis=2) / (2 * (left * steps).sum(axis=2))
    rates = made_finite(rates, posinf=0)
    return np.where(rates * setting.problem.t_end > _UNFELT, rates, 0)


@lru_cache(maxsize=512)
def mean_damping(setting: Setting, profile: Profile) -> float:
    """That of the most damped family, over the profile's mass."""
    if not setting.law.damps:
        return 0.0
    rates = damping(setting, profile).max(axis=1)
    masses = np.abs(np.diff(profile.x) * (profile.states[1:, 0] + profile.states[:-1, 0]))
    return float(rates @ masses / masses.sum()) if rates.any() and masses.any() else 0.0


def is_damped(setting: Setting, profile: Profile) -> bool:
    """Whether waves die long before they have crossed the profile."""
    rate = mean_damping(setting, profile)
    return bool(
        rate and rate * profile.width > _DAMPED * np.ptp(setting.law.speeds(profile.states), axis=1).mean()
    )


def flood_speed(setting: Setting, state: Array, x: float, t: float) -> float:
    """The speed of a change of depth whose discharge keeps the forces in balance: a kinematic wave's."""
    speeds = setting.law.speeds(state)
    steps = np.eye(2, setting.law.size) * (_NUDGE * state[0] * np.array([[1], [np.ptp(speeds)]]))
    less, more = (setting.law.source(state + way * steps, *setting.place(x, t))[:, 1] for way in (-1, 1))
    by_mass, by_momentum = more - less
    speed = -by_mass / by_momentum * np.ptp(speeds) if by_momentum < 0 else 0.0
    return float(np.clip(speed, min(speeds[0], 0), max(speeds[-1], 0)))


def layer_share(modes: Array) -> float:
    """Where to split a network with these weights. Damped water has thin layers at gates and shores.

    The last weights in ξ keep their sign for a layer at the right end, and alternate for one at the left.
    """
    last = modes[-_TELLING:].sum(axis=1)
    left, right = np.abs((-1.0) ** np.arange(len(last)) @ last).max(), np.abs(last.sum(axis=0)).max()
    return _LAYER if left > _PLAINLY * right else 1 - _LAYER if right > _PLAINLY * left else 0.5
