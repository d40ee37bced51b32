"""The residuals of the method at a batch of points, in scaled units.

Each function takes a law, its units, inputs (n, slots) and data (n, any), and returns (n, rows). None
knows the decomposition, so each is traced once for a form of law and serves every stage.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.laws import Law
from ndnn_tf.laws.form import Form, form_of
from ndnn_tf.laws.spectrum import SMALLEST_SPEED_GAP
from ndnn_tf.numerics.arrays import Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.waves.setting import Setting

# A thin layer weighs next to nothing in L1, and yet its velocity moves the wet edge. So it is trained as if
# it had the least mass, down to where its own is noise.
_LEAST_MASS, _NO_MASS = 0.03, 1e-5
_NO_JUMP = 1e-10  # A jump whose square is below this has no direction but that of its round-off.
_GEOMETRY = 7  # The units begin with so many numbers for lengths, speeds, a ring and a centre.
_SHARED = 1e-3  # Of the spread of speeds: a mean Jacobian may split a repeated one by this much.


@dataclass(frozen=True)
class ScaledLaw:
    """A law in scaled units. `units` is a tensor, so that new scales or numbers need no new trace."""

    law: Law
    units: Tensor
    place: tuple[Tensor, ...] = ()
    spans: tuple[Tensor, ...] = ()

    @staticmethod
    def of_form(form: Form, units: Tensor) -> "ScaledLaw":
        """Whichever law of this form has its numbers in `units`."""
        return ScaledLaw(form.with_inputs(tf.unstack(units)[_GEOMETRY + form.law.size :]), units)

    @staticmethod
    def units_of(setting: Setting) -> Tensor:
        scales, problem = setting.scales, setting.problem
        wraps = [problem.domain[0], float(problem.periodic)]
        centre = problem.medium.centre
        wraps += [centre.x, centre.way * setting.blur, 1 / setting.blur] if centre else [0, 0, 0]
        return tf.constant(
            [scales.length, scales.speed, *wraps, *scales.state, *form_of(setting.law).numbers], tf.float64
        )

    @property
    def speed(self) -> Tensor:
        return self.units[1]

    @property
    def state(self) -> Tensor:
        return self.units[_GEOMETRY : _GEOMETRY + self.law.size]

    def placed(self, x: Tensor, data: Tensor) -> "ScaledLaw":
        """The law at scaled places `x`, (n, 1). `data` hold t and the ends of the medium's smooth zone."""
        length, start, periodic = self.units[0], self.units[2], self.units[3]
        anchor = tf.stop_gradient(tf.minimum(tf.maximum(x[:, 0] * length, data[:, 1]), data[:, 2]))
        turns = tf.stop_gradient(periodic * length * tf.floor((anchor - start) / length))
        x = x[:, 0] * length - turns
        x += self.units[5] * tf.exp(-tf.abs(x - self.units[4]) * self.units[6])  # As `Centre.softened`.
        return replace(self, place=(x, data[:, 0], anchor - turns))

    def fixed(self, data: Tensor) -> "ScaledLaw":
        """The law at the x and t in `data`."""
        return replace(self, place=(data[:, 0], data[:, 1]))

    def repeated(self, times: int) -> "ScaledLaw":
        """For so many batches of points. The last lies on the second branch, and the others on the first."""
        spans = [
            tf.concat([*[a] * (times - 1), b], axis=0)
            for a, b in zip(self.spans, self.spans[2:], strict=False)
        ]
        # The gradient of tf.tile transposes integers, at which oneDNN prints an error line.
        return replace(
            self, place=tuple(tf.concat([part] * times, axis=0) for part in self.place), spans=tuple(spans)
        )

    def on_branches(self, data: Tensor) -> tuple["ScaledLaw", Tensor]:
        """The law on the two branches whose spans end the `data`, if it has branches, and the other data."""
        if not self.law.has_branches:
            return self, data
        return replace(self, spans=tuple(tf.split(data[:, -4:], 4, axis=1))), data[:, :-4]

    @property
    def second(self) -> "ScaledLaw":
        return replace(self, spans=self.spans[2:])

    def _continued(self, function: Callable[..., Tensor], state: Tensor, slope: bool = False) -> Tensor:
        """`function`, reflected in the ends of the first branch so that it goes on smoothly beyond them.

        With `slope` it is the flux, whose derivative is what is reflected.
        """
        state = state * self.state
        if not self.spans:
            return function(state, *self.place)
        nearest = tf.minimum(tf.maximum(state, self.spans[0]), self.spans[1])
        image = tf.minimum(tf.maximum(2 * nearest - state, self.spans[0]), self.spans[1])
        if slope:
            return function(image, *self.place) + self.law.tensor_jacobian(nearest, *self.place)[:, 0] * (
                state - image
            )
        return 2 * function(nearest, *self.place) - function(image, *self.place)

    def flux(self, state: Tensor) -> Tensor:
        return self._continued(self.law.tensor_flux, state, slope=True) / (self.state * self.speed)

    def carried(self, state: Tensor) -> Tensor:
        return self._continued(self.law.tensor_carried, state, slope=True)

    def jacobian(self, state: Tensor) -> Tensor:
        matrices = self._continued(self.law.tensor_jacobian, state)
        return matrices * (self.state / (self.state[:, None] * self.speed))

    def forcing(self, state: Tensor) -> Tensor:
        values = self._continued(self.law.tensor_forcing, state)
        return values * (self.units[0] / (self.state * self.speed))


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return tf.reduce_sum(matrices * vectors[:, None, :], axis=2)


def _eigenvalue(matrices: Tensor, family: Tensor) -> Tensor:
    """The `family`-th smallest eigenvalue, (n, 1), differentiable through its spectral projector."""
    size = matrices.shape[-1]
    if size == 1:
        return matrices[:, 0]
    if size == 2:
        return _eigenvalue_of_two(matrices, family)
    fixed = tf.stop_gradient(tf.where(tf.math.is_finite(matrices), matrices, tf.zeros_like(matrices)))
    values = _eigenvalues(fixed)
    index = tf.cast(tf.maximum(family, 0), tf.int32)
    ranked = tf.gather(values, (index[:, None] + tf.range(size)) % size, batch_dims=1)[:, :, None, None]
    projector = identity = tf.eye(size, dtype=tf.float64)
    near = _SHARED * (values[:, -1:] - values[:, :1]) + SMALLEST_SPEED_GAP * tf.abs(values[:, :1])
    for other in range(1, size):
        gap = ranked[:, 0] - ranked[:, other]
        factor = tf.math.divide_no_nan(fixed - ranked[:, other] * identity, gap)
        factor = tf.where(tf.abs(gap) > near[:, :, None], factor, identity)
        projector = factor if other == 1 else factor @ projector
    projector = tf.linalg.matrix_transpose(projector) / tf.linalg.trace(projector)[:, None, None]
    return tf.reduce_sum(tf.stop_gradient(projector) * matrices, axis=[1, 2])[:, None]


def _eigenvalues(matrices: Tensor) -> Tensor:
    """Their real parts, in increasing order. Three cost a fraction by Viète's formula."""
    if matrices.shape[-1] != 3:
        return tf.sort(tf.math.real(tf.linalg.eigvals(matrices)), axis=1)
    a, b, c, d, e, f, g, h, i = tf.unstack(tf.reshape(matrices, [-1, 9]), 9, axis=1)
    mean = (a + e + i) / 3
    a, e, i = a - mean, e - mean, i - mean
    radius = tf.sqrt(tf.nn.relu(b * d + c * g + f * h - a * e - a * i - e * i) / 3)
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    cosine = tf.clip_by_value(tf.math.divide_no_nan(determinant, 2 * radius * radius * radius), -1, 1)
    angles = (tf.acos(cosine)[:, None] + np.array([2, 4, 0]) * np.pi) / 3
    return mean[:, None] + 2 * radius[:, None] * tf.cos(angles)


def _eigenvalue_of_two(matrices: Tensor, family: Tensor) -> Tensor:
    """In closed form, which costs a fraction. Speeds that are complex or repeated give their mean."""
    a, b, c, d = tf.unstack(tf.reshape(matrices, [-1, 4]), 4, axis=1)
    mean, half_gap_squared = (a + d) / 2, tf.square(a - d) / 4 + b * c
    distinct = tf.cast(half_gap_squared > tf.square(SMALLEST_SPEED_GAP / 2 * mean), tf.float64)
    half_gap = distinct * tf.sqrt(distinct * half_gap_squared + (1 - distinct))
    return (mean + tf.sign(family - 0.5) * half_gap)[:, None]


def interior(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """x_ξ (U_τ - t_τ S) + (t_τ f'(U) - x_τ) U_ξ: the law in (ξ, τ), not divided by x_ξ."""
    size = law.law.size
    state, along_xi, along_tau, x, stretch, drift = tf.split(inputs, [size] * 3 + [1] * 3, axis=1)
    (law, data), rate = law.on_branches(data), data[:, :1]
    if law.law.forced or law.law.varies:
        law = law.placed(x, data[:, 1:])
    if law.law.forced:
        along_tau -= rate * law.forcing(state)
    return stretch * along_tau + rate * _times(law.jacobian(state), along_xi) - drift * along_xi


def thin(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """`interior`, in which the equations per unit mass go on counting where the mass runs out."""
    rows, state = interior(law, inputs, data), inputs[:, : law.law.size]
    per_mass = (rows - rows[:, :1] * tf.math.divide_no_nan(state, state[:, :1])) / (state[:, :1] + _NO_MASS)
    return rows + _LEAST_MASS * per_mass


def chart(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """A moving chart's guide against the wave speed or the variable that it follows."""
    state, guide = tf.split(inputs, [law.law.size, 1], axis=1)
    variable = tf.one_hot(tf.cast(data[:, 1], tf.int32), law.law.size, dtype=tf.float64)
    speed = _eigenvalue(law.on_branches(data)[0].fixed(data[:, 2:]).jacobian(state), data[:, 0])
    return guide - tf.where(data[:, :1] >= 0, speed, tf.reduce_sum(variable * state, axis=1, keepdims=True))


def front(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """m rows of Rankine-Hugoniot or continuity, a row for the speed, and for a scalar law one for tangency.

    The speed is an eigenvalue of the mean Jacobian across the front. That is Rankine-Hugoniot divided
    by the jump, so it also places kinks and shocks of no strength.
    """
    size = law.law.size
    left, right, speed, x = tf.split(inputs, [size, size, 1, -1], axis=1)
    if law.law.varies:
        law, data = law.placed(x, data[:, -3:]), data[:, :-3]
    law, data = law.on_branches(data)
    jumps, joins, follows, family, emits_left, emits_right, slack = tf.split(data, [1] * 6 + [size], axis=1)
    jump = right - left
    fluxes = tf.split(law.repeated(2).flux(tf.concat([left, right], axis=0)), 2)
    flux_jump = fluxes[1] - fluxes[0]
    nodes, weights = gauss_nodes(3)
    between = tf.reshape(left + np.array([*nodes, 0, 1])[:, None, None] * jump, [-1, size])
    jacobians = tf.reshape(law.repeated(5).jacobian(between), [5, -1, size, size])
    mean = tf.reduce_sum(np.array([*weights, 0, 0])[:, None, None, None] * jacobians, axis=0)
    # A rank-one correction makes the quadrature exact along the jump.
    direction = jump / (tf.reduce_sum(jump * jump, axis=1, keepdims=True) + _NO_JUMP)
    mean += (flux_jump - _times(mean, jump))[:, :, None] * direction[:, None, :]
    rows = [
        jumps * (flux_jump - speed * jump) + joins * jump - slack,
        follows * (speed - _eigenvalue(mean, family[:, 0])),
    ]
    if size == 1:
        rows.append(emits_left * (speed - jacobians[3, :, 0]) + emits_right * (speed - jacobians[4, :, 0]))
    return tf.concat(rows, axis=1)


def interface(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """What the law carries across, right less left. `data` hold the two places and the scales."""
    left, right = tf.split(inputs, 2, axis=1)
    law, data = law.on_branches(data)
    return (law.second.fixed(data[:, 2:]).carried(right) - law.fixed(data).carried(left)) * data[:, 4:]


def sonic(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """The speed of a family that a gate chokes."""
    return _eigenvalue(law.on_branches(data)[0].fixed(data[:, 1:]).jacobian(inputs), data[:, 0])


def corner(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """A state against that at which two branches of the flux cross, so that it follows the law's numbers."""
    law = law.on_branches(data)[0].fixed(data)
    near = (law.spans[1] + law.spans[2]) / (2 * law.state)
    turn = (law.second.jacobian(near) - law.jacobian(near))[:, 0]
    return inputs - near + tf.math.divide_no_nan(law.second.flux(near) - law.flux(near), turn)


def wet_edge(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """The edge moves with the fluid, whose velocity is extrapolated from two points just inside."""
    near, far, speed = tf.split(inputs, [law.law.size, law.law.size, 1], axis=1)
    # The first of the `data` thins the states out, if they are given per unit of mass. The others place them.
    law, share = law.fixed(data[:, 1:]), data[:, :1]
    near, far = (tf.math.divide_no_nan(law.flux(share * u)[:, :1], share * u[:, :1]) for u in (near, far))
    return speed - (2 * near - far)


def initial(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    return inputs - data


def boundary(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
    """L (U - U*), as `waves.boundary.imposed_condition` gives them."""
    size, miss = law.law.size, inputs - data[:, : law.law.size]
    return sum(data[:, size + k :: size] * miss[:, k : k + 1] for k in range(size))


def mismatch(law: ScaledLaw, inputs: Tensor, data: Tensor) -> Tensor:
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
        mismatch,
    )
}
