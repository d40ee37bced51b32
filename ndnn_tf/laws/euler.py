"""The Euler equations of an ideal gas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.fluid import Fluid
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.numerics.arrays import Array


class Euler(Fluid):
    """An ideal gas: `f = (rho u, rho u² + p, (energy + p) u)`, `p = (gamma - 1) (energy - rho u² / 2)`."""

    name = "euler"
    junction = "momentum", "p"

    def __init__(
        self,
        gamma: float | str = 1.4,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        recipe = Recipe(parameters)
        ratio = recipe.coefficient("gamma", gamma, above=1, axes=())
        variables = ("rho", "momentum", "energy")
        density, momentum, energy = symbols_of(variables)
        velocity = momentum / density
        pressure = (ratio - 1) * (energy - momentum * velocity / 2)
        flux = [momentum, momentum * velocity + pressure, (energy + pressure) * velocity]
        super().__init__(variables, flux, source, recipe, (1, -1, 1))

    @property
    def primitives(self) -> tuple[str, ...]:
        return ("rho", "u", "p")

    def expression_of(self, name: str) -> sympy.Expr:
        density, momentum, energy = symbols_of(self.variables)
        pressure = (self.gamma - 1) * (energy - momentum**2 / (2 * density))
        return {"u": momentum / density, "p": pressure}.get(name) or super().expression_of(name)

    @property
    def gamma(self) -> float:
        return self.constant("gamma")

    @property
    def fan_power(self) -> float:
        return 2 / (self.gamma - 1)

    def speeds(self, state: Array) -> Array:
        velocity, sound = self._velocity_and_sound(state)
        return velocity[..., None] + sound[..., None] * (-1.0, 0.0, 1.0)

    @np.errstate(all="ignore")
    def eigensystem(self, state: Array) -> tuple[Array, Array, Array]:
        velocity, sound = self._velocity_and_sound(state)
        speeds = velocity[..., None] + sound[..., None] * (-1.0, 0.0, 1.0)
        kinetic = velocity**2 / 2
        heat = sound**2 / (self.gamma - 1)
        left, right = np.ones((2, *speeds.shape, 3))
        right[..., 1, :] = speeds
        right[..., 2, 1] = kinetic
        # The gradients of p / c² and of rho u / c, by conserved variable.
        compression = np.stack([kinetic, -velocity, np.ones_like(velocity)], axis=-1) / heat[..., None]
        motion = np.stack([-velocity, np.ones_like(velocity), 0 * velocity], axis=-1) / sound[..., None]
        left[..., 1, :] = (1.0, 0.0, 0.0) - compression
        for family, sign in ((0, -1), (2, 1)):
            right[..., 2, family] = heat + kinetic + sign * velocity * sound
            left[..., family, :] = (compression + sign * motion) / 2
        return speeds, left, right

    @np.errstate(all="ignore")
    def to_primitive(self, state: Array) -> Array:
        state = self._as_state(state)
        result = state.copy()
        result[..., 1] /= state[..., 0]
        result[..., 2] = (self.gamma - 1) * (state[..., 2] - state[..., 1] * result[..., 1] / 2)
        return np.where(state.any(axis=-1, keepdims=True), result, 0.0)

    @np.errstate(all="ignore")
    def to_conserved(self, primitive: Array) -> Array:
        primitive = self._as_state(primitive)
        result = primitive.copy()
        result[..., 1] *= primitive[..., 0]
        result[..., 2] = primitive[..., 2] / (self.gamma - 1) + result[..., 1] * primitive[..., 1] / 2
        return result

    def admissible(self, state: Array) -> Array:
        return np.isfinite(self._velocity_and_sound(state)[1])

    @np.errstate(all="ignore")
    def _velocity_and_sound(self, state: Array) -> tuple[Array, Array]:
        """The speed of sound is NaN where the state is not admissible, and zero in a vacuum."""
        state, gamma = self._as_state(state), self.gamma
        density, momentum = state[..., 0], state[..., 1]
        velocity = momentum / density
        squared = gamma * ((gamma - 1) * (state[..., 2] - momentum * velocity / 2)) / density
        physical = (density > 0) & (squared > 0) & (squared < np.inf)
        if physical.all():
            return np.asarray(velocity), np.asarray(np.sqrt(squared))
        filled = state.any(axis=-1)
        return np.where(filled, velocity, 0), np.sqrt(
            np.where(physical, squared, np.where(filled, np.nan, 0))
        )

    def fault(self, state: Array) -> str:
        if state[0] <= 0:
            return f"the density is {state[0]:.6g} but must be positive; a vacuum has all variables zero"
        return f"the pressure is {self.to_primitive(state)[2]:.6g} but must be positive"
