"""How far a forced flow is from balance. A steady flow has slopes, and yet sends out no waves.

Without this, a lake or a river that starts steady would be tracked as if all its slopes travelled, in many
times the stages.
"""

from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.profile import NODES, Profile
from ndnn_tf.numerics.arrays import Array, made_finite
from ndnn_tf.numerics.quadrature import differentiation_matrix
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import REACH

_INNER = slice(2, -2)  # At the very ends, a derivative magnifies a network's noise most.
_DIFFERENTIATE = differentiation_matrix(len(NODES))[_INNER]
_STEP = 1e-6  # Of a subdomain, for a central difference of the user's data.
_TIMES = 8  # At which a medium that changes is looked at.
_NO_SLOPE = 1e-100  # Keeps a ratio finite where the state is uniform.
HELD = 0.3  # A pattern stands if it changes by less than this share of what travelling would make it.
Edges = tuple[Front, Front]


@lru_cache(maxsize=512)
def _rates(
    setting: Setting, profile: Profile, low: float, high: float, t: float
) -> tuple[Array, Array, Array]:
    """x, and there the sizes of U_t and of f'(U) U_x, as changes over the time that crossing REACH takes.

    Each has a row for one who stands, and if the law is a fluid's, a row for one who drifts with it.
    """
    law, scales, (x, states) = setting.problem.law, setting.scales, profile.samples
    runs, rises = _DIFFERENTIATE @ (x - x[0]), _DIFFERENTIATE @ (states - states[0])
    if profile.raw:  # One polynomial may not fit the data, and would ripple where they are flat.
        ahead, behind = (profile.at(NODES[_INNER] + step) for step in (_STEP, -_STEP))
        runs, rises = ((after - before) / (2 * _STEP) for after, before in zip(ahead, behind, strict=True))
    slopes, states = rises / np.maximum(runs, setting.places.hair[0])[:, None], states[_INNER]
    x = setting.places.inside(x[_INNER], low, high)
    panels, times = setting.problem.medium.in_time, np.array([t])
    if panels is not None:
        times = np.linspace(t, panels.edges[panels.edges > t][0], _TIMES, endpoint=False)
    place = setting.places.at(x, times[:, None])
    carried = np.einsum("...ij,...j->...i", law.at(*place).jacobian(states), slopes).reshape(
        1, -1, *states.shape
    )
    if law.can_dry:
        carried = np.concatenate([carried, carried - law.at(x, t).velocity(states)[:, None] * slopes])
    unit = scales.state * scales.speed / (REACH * scales.length)
    change = made_finite(np.abs(law.forcing(states, *place) - carried) / unit).max(axis=(1, 3))
    return x, change, made_finite(np.abs(carried) / unit).max(axis=(1, 3))


def unrest(setting: Setting, subdomain: Subdomain, edges: Edges, t: float, end: int | None = None) -> float:
    """How much the state changes while a wave crosses the REACH: anywhere, or near one `end`, 0 or -1."""
    if not setting.law.forced or subdomain.dry:
        return 0.0
    if subdomain.opens or subdomain.profile.width < setting.thresholds.narrowest:
        return REACH
    x, (change, *_), _ = _rates(setting, subdomain.profile, edges[0].x, edges[1].x, t)
    return float(
        change.max() if end is None else change[np.abs(x - x[end]) <= REACH * setting.scales.length].max()
    )


def travelling(
    setting: Setting, subdomain: Subdomain, edges: Edges, t: float, drifting: bool = True
) -> float:
    """The share of the profile's slope that travels, from 1 down to 0 for one that the forcing holds.

    It may be held in place, or, unless `drifting` is off, in the fluid, as friction holds a flood's tip.
    """
    if (
        not setting.law.forced
        or subdomain.opens
        or subdomain.dry
        or subdomain.profile.width < setting.thresholds.narrowest
    ):
        return 1.0
    _, changes, slopes = _rates(setting, subdomain.profile, edges[0].x, edges[1].x, t)
    change, carried = changes[0], slopes[0]
    if drifting and setting.law.can_dry:
        change = np.minimum(change, carried * changes[1] / np.maximum(slopes[1], changes[1] + _NO_SLOPE))
    # A change below tol may be noise, and is no reason to follow a pattern.
    return float(change.max() / max(carried.max(), change.max(), setting.tol, _NO_SLOPE))
