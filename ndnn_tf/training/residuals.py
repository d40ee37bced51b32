"""The residuals of the method, in scaled units.

Each function takes a law, inputs and data, and returns its rows, all as `Entries` over a batch of points.
None knows the decomposition, so each is traced once for a form of law and serves every stage.
"""

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.training.eigenvalues import eigenvalue
from ndnn_tf.training.scaled_law import Entries, ScaledLaw, entries, unstacked

_NO_JUMP = 1e-10  # A jump whose square is below this has no direction but that of its round-off.
# Scaled: the equations per unit mass weigh as if there were this much, down to a mass that is noise.
_LEAST_MASS, _NO_MASS = 0.03, 1e-5


def _split(whole: Entries, *sizes: int) -> list[Entries]:
    """Parts of these sizes, and then the rest."""
    return np.split(whole, np.cumsum(sizes))


def interior(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """x_ξ (U_τ - t_τ S) + (t_τ f'(U) - x_τ) U_ξ: the law in (ξ, τ), not divided by x_ξ."""
    state, along_xi, along_tau, x, stretch, drift = _split(inputs, *[law.law.size] * 3, 1, 1)
    (law, data), rate = law.on_branches(data), data[:1]
    if law.law.forced or law.law.varies:
        law = law.placed(x, data[1:])
    if law.law.forced:
        along_tau = along_tau - rate * law.forcing(state)
    return stretch * along_tau + rate * law.flux_slope(state, along_xi) - drift * along_xi


def thin(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """`interior`, in which the equations per unit mass go on counting where the mass runs out."""
    rows, (mass, *carried) = interior(law, inputs, data), inputs[: law.law.size]
    shares = entries(tf.math.divide_no_nan(variable, mass) for variable in (mass, *carried))
    return rows + (rows - rows[:1] * shares) * entries([_LEAST_MASS / (mass + _NO_MASS)])


def chart(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """A moving chart's guide against the wave speed or the variable that it follows."""
    (state, guide), (family, variable) = _split(inputs, law.law.size), data[:2]
    followed = entries(tf.cast(variable == k, tf.float64) for k in range(law.law.size)) @ state
    speed = eigenvalue(law.on_branches(data)[0].fixed(data[2:]).jacobian(state), family)
    return guide - entries([tf.where(family >= 0, speed, followed)])


def front(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """m rows of Rankine-Hugoniot or continuity, a row for the speed, and for a scalar law one for tangency.

    The speed is an eigenvalue of the mean Jacobian across the front. That is Rankine-Hugoniot divided
    by the jump, so it also places kinks and shocks of no strength.
    """
    size = law.law.size
    left, right, speed, x = _split(inputs, size, size, 1)
    if law.law.varies:
        law, data = law.placed(x, data[-3:]), data[:-3]
    law, data = law.on_branches(data)
    jumps, joins, follows, family, emits, slack = _split(data, 1, 1, 1, 1, 2)
    jump = right - left
    fluxes = law.repeated(2).flux(entries(tf.concat(list(pair), 0) for pair in zip(left, right, strict=True)))
    flux_jump = entries(after - before for before, after in (tf.split(flux, 2) for flux in fluxes))
    mean, ends = _mean_jacobian(law, left, jump)
    # A rank-one correction makes the quadrature exact along the jump.
    mean = mean + np.outer(flux_jump - mean @ jump, jump * entries([1 / (jump @ jump + _NO_JUMP)]))
    rows = [
        jumps * flux_jump + (joins - jumps * speed) * jump - slack,
        follows * (speed - entries([eigenvalue(mean, family[0])])),
    ]
    return np.concatenate([*rows, entries([emits @ (speed - ends)] if size == 1 else [])])


def _mean_jacobian(law: ScaledLaw, left: Entries, jump: Entries) -> tuple[Entries, Entries]:
    """Along a straight line across the jump; and for a scalar law, the wave speeds at its two ends."""
    size, (nodes, weights) = law.law.size, gauss_nodes(3)
    ends = [0, 1] * (size == 1)
    nodes, weights = np.append(nodes, ends), np.append(weights, [0] * len(ends))
    between = left + entries([tf.constant(nodes[:, None])]) * jump
    values = law.repeated(len(nodes)).jacobian(entries(tf.reshape(part, [-1]) for part in between))
    by_node = tf.reshape(tf.stack(list(values.flat)), [size * size, len(nodes), -1])
    mean = unstacked(tf.reduce_sum(weights[:, None] * by_node, axis=1)).reshape(size, size)
    return mean, unstacked(by_node[0, -2:]) if ends else entries([])


def interface(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """What the law carries across, right less left. `data` hold the two places and the scales."""
    left, right = _split(inputs, law.law.size)
    law, data = law.on_branches(data)
    return (law.second.fixed(data[2:]).carried(right) - law.fixed(data).carried(left)) * data[4:]


def sonic(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """The speed of a family that a gate chokes."""
    return entries([eigenvalue(law.on_branches(data)[0].fixed(data[1:]).jacobian(inputs), data[0])])


def corner(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """A state against that at which two branches of the flux cross, so that it follows the law's numbers."""
    law = law.on_branches(data)[0].fixed(data)
    near = entries([law.spans[1] + law.spans[2]]) / (2 * law.state)
    turn, gap = law.second.jacobian(near) - law.jacobian(near), law.second.flux(near) - law.flux(near)
    return inputs - near + entries([tf.math.divide_no_nan(gap[0], turn[0, 0])])


def wet_edge(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """The edge moves with the fluid, whose velocity is extrapolated from two points just inside."""
    *inside, speed = _split(inputs, law.law.size, law.law.size)
    # The first of the `data` thins the states out, if they are given per unit of mass. The others place them.
    law, states = law.fixed(data[1:]), [data[:1] * state for state in inside]
    near, far = (tf.math.divide_no_nan(law.flux(state)[0], state[0]) for state in states)
    return speed - entries([2 * near - far])


def initial(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    return inputs - data


def boundary(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """L (U - U*), as `waves.boundary.imposed_condition` gives them."""
    size, miss = law.law.size, inputs - data[: law.law.size]
    return np.sum([data[size + k :: size] * miss[k : k + 1] for k in range(size)], axis=0)


def node(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """b + M U for the states U at all of a node's ports: its formulas, linearized about the present ones."""
    size = len(inputs)
    return data[:size] + np.sum([data[size + k :: size] * inputs[k : k + 1] for k in range(size)], axis=0)


def mismatch(law: ScaledLaw, inputs: Entries, data: Entries) -> Entries:
    """The gap between two neighbours' copies of a front."""
    return inputs - data


KERNELS = {
    kernel.__name__: kernel
    for kernel in (
        interior,
        thin,
        chart,
        front,
        interface,
        sonic,
        corner,
        wet_edge,
        initial,
        boundary,
        node,
        mismatch,
    )
}
