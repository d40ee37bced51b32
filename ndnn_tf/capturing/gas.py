"""The scheme for an ideal gas: slopes in density, velocity and pressure, and the HLLC flux."""

from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.exact import state_on_face
from ndnn_tf.capturing.scheme import Crossing, Mixing, PortCurve, Sides, Step
from ndnn_tf.capturing.stencils import TINY, Columns, chosen, clipped, inner, limited_changes, stored
from ndnn_tf.capturing.system import SystemScheme
from ndnn_tf.numerics.arrays import Array, Tensor

_CHILLED = 1e-3  # Of the scale of energy: a gas that lacks more has not just been rounded.
_COLD = 1e-14  # Of the kinetic energy: a smaller pressure is round-off in the total.


class GasScheme(SystemScheme):
    """A side is the density, the velocity and the pressure.

    A cold, fast gas may have less energy than its motion needs. Its pressure then counts as nil, and its
    energy stays as it is, so that none is made up.
    """

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {"gamma": [self.problem.law.constant("gamma")]}

    def cost(self) -> float:
        return 36e-9 + 20e-9 * self.forced + self.terms["source"].cost

    def unsound(self, states: Array, x: Array, t: float) -> Array:
        """Only a source can take more heat than there is."""
        energy = states[:, 2] / self.scales.state[2]
        kinetic = states[:, 1] ** 2 / (2 * np.maximum(states[:, 0], TINY)) / self.scales.state[2]
        return np.asarray((energy < kinetic / 2 - _CHILLED) & self.forced)

    def side(self, state: Columns, fields: Columns, step: Step) -> Columns:
        rho, (gamma,) = tf.maximum(state[0], 0), step.numbers["gamma"]
        u = state[1] / tf.maximum(rho, self.film(step))
        kinetic = state[1] * u / 2
        return [rho, u, (gamma - 1) * tf.maximum(state[2] - kinetic, _COLD * kinetic)]

    def parts(self, side: Columns, step: Step) -> tuple[Columns, Columns, Tensor, Tensor, Columns]:
        (rho, u, p), (gamma,) = side, step.numbers["gamma"]
        energy, sound = p / (gamma - 1) + rho * u * u / 2, self._sound(side, step)
        return [rho, rho * u, energy], [rho * u, rho * u * u + p, (energy + p) * u], u - sound, u + sound, []

    def _sound(self, side: Columns, step: Step) -> Tensor:
        return tf.sqrt(step.numbers["gamma"][0] * side[2] / tf.maximum(side[0], self.film(step)))

    def is_sound(self, side: Columns, step: Step) -> Tensor:
        return super().is_sound(side, step) & (side[2] > 2 * _COLD * side[0] * side[1] ** 2)

    def sides(self, state: Columns, step: Step) -> Sides:
        (smooth,), (gamma,) = stored(self.side(state, [], step)), step.numbers["gamma"]
        drho, du, dp = limited_changes(smooth, step.cells, step.slopes, one_sided=True)
        (rho, u, p), state = inner(smooth), inner(state)
        ((drho, du, dp),) = stored([clipped(drho, -2 * rho, 2 * rho), du, clipped(dp, -2 * p, 2 * p)])
        ratio = step.dt / 2 * step.cells["per_width"]
        swelling = ratio * du + (0 if self.centre is None else self.spreading([u], step)[0])
        # Where the density all but vanishes, its mean says little of the mass that the pressure drives.
        inertia = tf.maximum(rho, self.film(step))
        centre = [
            tf.maximum(rho * (1 - swelling) - ratio * u * drho, rho / 4),
            u - ratio * (u * du + dp / inertia),
            tf.maximum(p * (1 - gamma * swelling) - ratio * u * dp, p / 4),
        ]
        middle = self.parts(centre, step)[0]
        if self.forced:
            if self.centre is not None:  # The source holds the push of the side walls, which is in `centre`.
                middle[1] -= self.spreading([p], step)[0]
            middle = self.relaxed(state, middle, state, step, whole=False)
            centre = self.side(middle, [], step)
        middle, (rho, u, p) = stored(middle if self.forced else [], centre)
        drho, dp = clipped(drho, -1.9 * rho, 1.9 * rho), clipped(dp, -1.9 * p, 1.9 * p)
        low, high = ([rho + way * drho, u + way * du, p + way * dp] for way in (-0.5, 0.5))
        return Sides(low, high, middle)

    def crossing(self, left: Columns, right: Columns, step: Step) -> Crossing:
        first, second = self._sound(left, step), self._sound(right, step)
        ((slowest, fastest),) = stored(
            [tf.minimum(left[1] - first, right[1] - second), tf.maximum(left[1] + first, right[1] + second)]
        )
        swept = left[0] * (slowest - left[1]), right[0] * (fastest - right[1])
        push = right[2] - left[2] + swept[0] * left[1] - swept[1] * right[1]
        ((contact,),) = stored([clipped(push / tf.minimum(swept[0] - swept[1], -TINY), slowest, fastest)])
        rho, u, p, outer = chosen(contact >= 0, [*left, slowest], [*right, fastest])
        state, flux, *_ = self.parts([rho, u, p], step)
        # Zero where all waves run one way, and the upwind flux stands.
        behind = tf.where(outer * contact < 0, outer / (outer - contact), tf.zeros_like(outer))
        behind = tf.where(contact == 0, tf.ones_like(outer), behind) * (contact - u)
        changes = rho, rho * outer, state[2] + p + rho * contact * (outer - u)
        flux = [f + behind * change for f, change in zip(flux, changes, strict=True)]
        return Crossing(flux, tf.maximum(fastest, -slowest), [])

    def beside_node(self, way: Tensor, side: Columns, state: Columns, bed: Tensor, step: Step) -> Columns:
        """Gas that flows in has the cell's own entropy. Extrapolating that upstream would be unstable."""
        (rho, _, p), (gamma,) = self.side(state, [], step), step.numbers["gamma"]
        level = rho * (side[2] / tf.maximum(p, TINY)) ** (1 / gamma)
        return [tf.where((way * side[1] > 0) & (p > 0), level, side[0]), *side[1:]]

    def fed(self, way: Tensor, side: Columns, mixed: Mixing, step: Step) -> Columns:
        """With the total enthalpy of any gas that flows in."""
        (rho, u, p), energy = side, self.parts(side, step)[0][2]
        heat = mixed(way * rho * u, (energy + p) / tf.maximum(rho, self.film(step)))
        return [*side, tf.where(way * u > 0, heat, tf.zeros_like(heat))]

    def port(self, way: Tensor, inside: Columns, waves: int, step: Step) -> PortCurve:
        """Gas from other links enters behind a contact: at this link's speed and pressure, but as it is."""
        (*side, heat), (gamma,) = inside, step.numbers["gamma"]
        curve = super().port(way, side, waves, step)

        def behind_contact(state: Columns) -> Columns:
            _, u, p = self.side(state, [], step)
            rho = gamma / (gamma - 1) * p / tf.maximum(tf.maximum(heat - u * u / 2, heat / 2), TINY)
            return chosen(heat > 0, self.parts([rho, u, p], step)[0], state)

        def reached(amounts: Columns) -> tuple[Columns, Columns]:
            seen, trace = curve.reached(amounts)
            return behind_contact(seen), behind_contact(trace)

        return curve._replace(reached=reached) if waves == 1 else curve

    def through_port(self, way: Tensor, inside: Columns, state: Columns, waves: int, step: Step) -> Crossing:
        return super().through_port(way, inside[:-1], state, waves, step)

    def upwind(self, left: Columns, right: Columns, step: Step) -> Crossing:
        (gamma,), film = step.numbers["gamma"], self.film(step)
        least = film * (step.numbers["units"][2] / step.numbers["units"][0]) * _COLD

        def compressed(rho: Tensor, p: Tensor, star: Tensor) -> Tensor:
            return rho * ((gamma + 1) * star + (gamma - 1) * p) / ((gamma - 1) * star + (gamma + 1) * p)

        sides = ([tf.maximum(rho, film), u, tf.maximum(p, least)] for rho, u, p in (left, right))
        flux = self.parts(state_on_face(next(sides), next(sides), gamma, compressed), step)[1]
        return self.crossing(left, right, step)._replace(flux=flux)
