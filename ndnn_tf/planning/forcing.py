"""What the medium will do to a subdomain, and how wide a network must be to follow that."""

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import JUMPS, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import made_finite
from ndnn_tf.numerics.misfits import misfits
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.waves.setting import Setting

_LEAST_POINTS = 64  # Well above the widest network, so that a misfit shows.
_LOOSER = 30  # The state is an integral of the forcing, and so is smoother.
_SLOWED = 0.4  # Characteristics that lose this share of their speed in a stage are about to stop.
_LEAST_RISE = 1e-3  # A flatter profile has no slope to speak of.
_TIMES = np.array([0.03, 0.5, 0.97])  # Shares of the stage at which to look.


def forcing_fit(
    setting: Setting, profile: Profile, times: tuple[float, float], widest: int
) -> tuple[int, float]:
    """The fewest features that fit the change that the forcing makes, or `widest` and the L1 error left."""
    scales, (low, high) = setting.scales, profile.x[[0, -1]]
    nodes, shares = gauss_nodes(
        max(
            setting.places.points_to_see(low + setting.places.hair[0], high - setting.places.hair[0]),
            _LEAST_POINTS,
        )
    )
    # One state serves, as the state's own variation is fitted elsewhere, and friction is singular in it.
    x, state = profile.at(nodes)[0], profile.states.mean(axis=0)
    x = setting.places.inside(x, low, high)  # Graded samples reach a post.
    place = setting.places.at(x[:, None], times[0] + _TIMES * (times[1] - times[0]))
    # Waves carry the change away once they have crossed the subdomain.
    acting = min(times[1] - times[0], profile.width / scales.speed)
    change = made_finite(setting.law.forcing(state, *place)) * acting / scales.state
    if not np.ptp(change, axis=0).any():
        return 1, 0.0
    errors = misfits(nodes, shares, change.reshape(len(x), -1), widest)
    enough = errors <= _LOOSER * setting.thresholds.fit_error
    return (
        (int(np.argmax(enough)) + 1, 0.0)
        if enough[-1]
        else (widest, float(errors[-1] * profile.width / scales.length))
    )


def turns_sonic(
    setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], times: tuple[float, float]
) -> bool:
    """Whether a scalar flow beside a gate is coming to a stop at one end, where it then turns vertical."""
    law, (x, states) = setting.law, subdomain.profile.samples
    if not (law.carries_state and law.forced and any(edge.gate for edge in edges)) or subdomain.opens:
        return False
    steps, rise = np.diff(states[:, 0]), states[-1] - states[0]
    if setting.scales.size(rise) < _LEAST_RISE or np.abs(steps).sum() > (1 + _LEAST_RISE) * abs(rise[0]):
        return False
    for end, edge in zip((0, -1), edges, strict=True):
        place = setting.places.at(edge.x, times[0], 1 + 2 * end)
        local, state, run = law.at(*place), states[end], np.diff(x)[end]
        speed, change = local.speeds(state)[0], law.forcing(state, *place)[0]
        if edge.gate and run > 0:
            change -= speed * steps[end] / run
        loss = -np.sign(speed) * local.hessian(state).item() * change * (times[1] - times[0])
        if edge.kind not in JUMPS and loss > _SLOWED * abs(speed):
            return True
    return False
