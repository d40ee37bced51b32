"""How wide a network must be to follow what the medium does to its subdomain."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.waves.setting import Setting

_LEAST_POINTS = 64  # Well above the widest network, so that a misfit shows.
_LOOSER = 30  # The state is an integral of the forcing, and so is smoother.
_TIMES = np.array([0.03, 0.5, 0.97])  # Shares of the stage at which to look.


def forcing_fit(
    setting: Setting, profile: Profile, times: tuple[float, float], widest: int
) -> tuple[int, float]:
    """The fewest features that fit the change that the forcing makes, or `widest` and the L1 error left."""
    scales, (low, high) = setting.scales, profile.x[[0, -1]]
    nodes, shares = gauss_nodes(
        max(setting.points_to_see(low + setting.hair[0], high - setting.hair[0]), _LEAST_POINTS)
    )
    # One state serves, as the state's own variation is fitted elsewhere, and friction is singular in it.
    x, state = profile.at(nodes)[0], profile.states.mean(axis=0)
    place = setting.place(x[:, None], times[0] + _TIMES * (times[1] - times[0]))
    # Waves carry the change away once they have crossed the subdomain.
    acting = min(times[1] - times[0], profile.width / scales.speed)
    change = np.nan_to_num(setting.law.forcing(state, *place)) * acting / scales.state
    weights = np.sqrt(shares)[:, None]
    basis, values = (
        np.linalg.qr(weights * chebvander(2 * nodes - 1, widest - 1))[0],
        weights * change.reshape(len(x), -1),
    )
    parts = basis.T @ values
    beyond = np.sum((values - basis @ parts) ** 2, axis=0)
    errors = np.sqrt(np.vstack([np.cumsum(parts[:0:-1] ** 2, axis=0)[::-1] + beyond, beyond]).max(axis=1))
    enough = errors <= _LOOSER * setting.fit_error
    return (
        (int(np.argmax(enough)) + 1, 0.0)
        if enough[-1]
        else (widest, float(errors[-1] * profile.width / scales.length))
    )
