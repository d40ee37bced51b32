"""The shallow-water equations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.fluid import EMPTY, Fluid
from ndnn_tf.laws.laying import Slope
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.numerics.arrays import Array


class ShallowWater(Fluid):
    """Water of depth `h` and discharge `hu`: `f = (hu, hu² / h + g h² / 2)`.

    `bed` is the height of the bottom, a formula or function of x, and `manning` is Manning's
    roughness n. They add `-g h bed'(x) - g n² hu |hu| / h^(7/3)` to the source of `hu`.
    Over a step in the bed, the discharge and the energy head carry across.
    Where the bed is dry, the flux, the speeds, the source and the velocity are zero.
    """

    name = "shallow-water"
    has_head = True
    junction = "hu", "surface"

    def __init__(
        self,
        g: float | str = 9.81,
        bed: Definition | None = None,
        manning: Definition = 0,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        recipe = Recipe(parameters)
        gravity = recipe.coefficient("g", g, above=0, axes=())
        roughness = recipe.coefficient("manning", manning, least=0)
        h, hu = symbols_of(["h", "hu"])
        force = -gravity * roughness**2 * hu * abs(hu) / h ** sympy.Rational(7, 3)
        carried = None
        if bed is not None:
            height = recipe.coefficient("bed", bed, axes=["x"])
            force -= gravity * h * Slope(height)
            carried = [hu, hu**2 / (2 * h**2) + gravity * (h + height)]
        flux = [hu, hu**2 / h + gravity * h**2 / 2]
        super().__init__(["h", "hu"], flux, source, recipe, (1, -1), [sympy.S.Zero, force], carried)

    @property
    def primitives(self) -> tuple[str, ...]:
        return ("h", "u")

    def expression_of(self, name: str) -> sympy.Expr:
        h, hu = symbols_of(self.variables)
        return hu / h if name == "u" else super().expression_of(name)

    @cached_property
    def quantities(self) -> Mapping[str, sympy.Expr]:
        return {**super().quantities, "surface": self.expression_of("h") + self.coefficients.get("bed", 0)}

    def uniform_flow(self, slope: float) -> sympy.Expr | None:
        h, roughness = self.expression_of("h"), self.coefficients["manning"]
        return None if roughness.is_zero else slope**0.5 / roughness * h ** sympy.Rational(5, 3)

    @property
    def friction_slope(self) -> sympy.Expr:
        h, hu = symbols_of(self.variables)
        return self.coefficients["manning"] ** 2 * hu * abs(hu) / h ** sympy.Rational(10, 3)

    @property
    def g(self) -> float:
        return self.constant("g")

    @property
    def fan_power(self) -> float:
        return 2.0

    @np.errstate(all="ignore")
    def speeds(self, state: Array) -> Array:
        state = self._as_state(state)
        depth, speeds = state[..., 0], np.empty(state.shape)
        velocity, celerity = state[..., 1] / depth, np.sqrt(self.g * depth)
        speeds[..., 0], speeds[..., 1] = velocity - celerity, velocity + celerity
        if not np.isfinite(speeds).all() or (depth <= EMPTY).any():
            speeds[depth <= EMPTY] = 0.0
            speeds[~np.isfinite(state).all(axis=-1)] = np.nan
        return speeds

    @np.errstate(all="ignore")
    def eigensystem(self, state: Array) -> tuple[Array, Array, Array]:
        speeds = self.speeds(state)
        # Any basis serves where the speeds coincide, as on a dry bed.
        slopes = np.where(speeds[..., :1] == speeds[..., 1:], (-1.0, 1.0), speeds)
        left, right = np.ones((2, *speeds.shape, 2))
        right[..., 1, :] = slopes
        left[..., 0, 0], left[..., 0, 1], left[..., 1, 0] = slopes[..., 1], -1.0, -slopes[..., 0]
        return speeds, left / (slopes[..., 1] - slopes[..., 0])[..., None, None], right

    @np.errstate(all="ignore")
    def to_primitive(self, state: Array) -> Array:
        result = self._as_state(state).copy()
        result[..., 1] = np.where(result[..., 0] <= EMPTY, 0.0, result[..., 1] / result[..., 0])
        return result

    @np.errstate(all="ignore")
    def to_conserved(self, primitive: Array) -> Array:
        result = self._as_state(primitive).copy()
        result[..., 1] *= result[..., 0]
        return result

    def admissible(self, state: Array) -> Array:
        state = self._as_state(state)
        return np.isfinite(state).all(axis=-1) & (state[..., 0] >= 0)

    def fault(self, state: Array) -> str:
        return "the depth is negative; h must be positive, or zero for a dry bed"
