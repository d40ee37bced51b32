"""The equations that put two states on one wave curve, linearised for Newton's method.

Each function takes a wave's states, of shape (n, m), and returns the residual and its derivative by them.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_ULPS = 64  # The round-offs that a difference of fluxes may gather.
_WEAK = 0.02  # A jump is weak if its nonlinearity is below this share of the gap between speeds.


def hugoniot_equations(law: Law, family: int, states: Array, units: Array) -> tuple[Array, Array]:
    """The Rankine-Hugoniot conditions between two states, less the one that only gives the speed."""
    fluxes = law.flux(states) / units
    jump, flux_jump = (states[1] - states[0]) / units, fluxes[1] - fluxes[0]
    jacobians = law.jacobian(np.array([*states, states.mean(axis=0)])) * units / units[:, None]
    mean = jacobians[2]
    defect = flux_jump - mean @ jump
    if np.abs(defect).max() <= _ULPS * ROUND_OFF * max(np.abs(fluxes).max(), np.abs(mean).max()):
        defect[:] = 0
    elif jump.any():
        mean = mean + np.outer(defect, jump) / (jump @ jump)
    speeds = np.sort(np.linalg.eigvals(mean).real)
    gap = np.abs(np.delete(speeds, family) - speeds[family]).min()
    if np.abs(defect).max() <= _WEAK * gap * np.abs(jump).max():
        # The direction of a weak jump says little, so its family is named.
        speed = speeds[family]
        across = np.linalg.svd(mean - speed * np.eye(law.size))[2][:-1]
    else:
        speed = flux_jump @ jump / (jump @ jump)
        across = np.linalg.svd(jump[None])[2][1:]
    before, after = across @ (jacobians[:2] - speed * np.eye(law.size)) / units
    return across @ (flux_jump - speed * jump), np.hstack([-before, after])


def contact_equations(law: Law, group: range, states: Array) -> tuple[Array, Array]:
    """The jump conditions of a contact whose speed a `group` of families shares."""
    speeds, left, right = law.eigensystem(states[0])
    speed, jump = speeds[group[0]], states[1] - states[0]
    turning = np.einsum("i,ijk,j->k", left[group[0]], law.hessian(states[0]), right[:, group[0]])
    across = np.delete(left, group, axis=0)
    before, after = law.jacobian(states) - speed * np.eye(law.size)
    miss = np.diff(law.flux(states), axis=0)[0] - speed * jump
    return across @ miss, across @ np.hstack([-before - np.outer(jump, turning), after])


def integral_curve_equations(
    law: Law, family: int, states: Array, direction: Array, speed_weight: float
) -> tuple[Array, Array]:
    """Gauss collocation of a fan, given by its first state, its states at the nodes, and its last state.

    The curve's parameter is `direction @ state + speed_weight * speed`. The speed keeps the curve smooth
    near a vacuum, and the direction where the speed hardly changes.
    """
    count, size = states.shape
    nodes = collocation(count - 2)[0]
    differentiate, extrapolate = _operators(count - 2)
    speeds, left, right = law.eigensystem(states)
    # How the Jacobian, in its eigenbasis, changes with each variable.
    coupling = np.einsum("nai,nijk->najk", left, law.hessian(states))
    coupling = np.einsum("najk,njb->nabk", coupling, right)
    inner = np.arange(1, count - 1)
    residual = np.empty((count - 1, size))
    derivative = np.zeros((count - 1, size, count, size))

    # The tangent has no part in any other family.
    parts = np.einsum("nai,ni->na", left[inner], differentiate @ (states[:-1] - states[0]))
    gaps = speeds[inner, :, None] - speeds[inner, None, :]
    gaps[gaps == 0] = np.inf  # Any basis serves among families that share a speed.
    residual[:-1] = parts
    derivative[:-1, :, :-1] = left[inner, :, None, :] * differentiate[:, None, :, None]
    derivative[inner - 1, :, inner] += np.einsum("nabk,nab->nak", coupling[inner], parts[:, None, :] / gaps)

    # The family's own row spaces the nodes instead.
    parameter = states @ direction + speed_weight * speeds[:, family]
    gradient = direction + speed_weight * coupling[:, family, family]
    spacing = np.column_stack([nodes - 1, np.eye(count - 2), -nodes])
    residual[:-1, family] = spacing @ (parameter - parameter[0])
    derivative[:-1, family] = spacing[:, :, None] * gradient

    # The polynomial ends on the family's curve through the last state.
    residual[-1] = left[-1] @ (extrapolate @ (states[:-1] - states[-1]))
    derivative[-1] = left[-1][:, None, :] * np.append(extrapolate, -1)[:, None]
    kept = np.delete(np.arange(residual.size), residual.size - size + family)
    return residual.ravel()[kept], derivative.reshape(residual.size, -1)[kept]


@cache
def collocation(count: int) -> tuple[Array, Array]:
    """Gauss nodes in [0, 1], and the matrix from values at 0 and at the nodes to a Legendre series."""
    nodes = legendre.leggauss(count)[0]
    return (nodes + 1) / 2, np.linalg.inv(legendre.legvander(np.append(-1, nodes), count))


def fan_series(states: Array) -> Array:
    """The Legendre series of a fan, less its first state."""
    return collocation(len(states) - 2)[1] @ (states[:-1] - states[0])


def fan_curve(states: Array, s: Array) -> Array:
    """The states at parameters s in [0, 1] along a fan given by its collocation states."""
    series = fan_series(states)
    values = legendre.legvander(2 * s - 1, len(series) - 1) @ series
    # Truncation would leave the end slightly off its state.
    return states[0] + values + s[..., None] * (states[-1] - states[0] - series.sum(axis=0))


@cache
def _operators(count: int) -> tuple[Array, Array]:
    """From values at 0 and at the nodes to the derivatives at the nodes, and to the value at 1."""
    nodes, to_series = collocation(count)
    return 2 * legendre.legvander(2 * nodes - 1, count - 1) @ legendre.legder(to_series), to_series.sum(
        axis=0
    )
