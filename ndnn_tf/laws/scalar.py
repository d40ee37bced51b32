"""The built-in scalar laws. Each has the one variable `u`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import IllPosed
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.functions import T, X
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.numerics.arrays import Array

(_U,) = symbols_of(["u"])


class Burgers(Law):
    """Burgers' equation: `f(u) = u² / 2`."""

    name = "burgers"

    def __init__(
        self, *, source: Definition | None = None, parameters: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(["u"], [_U**2 / 2], source, Recipe(parameters))


class Advection(Law):
    """Linear advection: `f(u) = speed u`."""

    name = "advection"

    def __init__(
        self,
        speed: Definition = 1,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        recipe = Recipe(parameters)
        super().__init__(["u"], [recipe.coefficient("speed", speed) * _U], source, recipe)


class Road(Law):
    """The base of laws for traffic, which a source or a closing lane could take past the jam density."""

    @property
    def jam_density(self) -> sympy.Expr:
        raise NotImplementedError

    @property
    def has_limits(self) -> bool:
        return self.has_source or self.jam_density.has(T)

    @cached_property
    def _jam(self) -> Compiled:
        return Compiled([self.jam_density], [X, T], ())

    def require_within_limits(self, states: Array, x: Array, t: float, slack: float) -> None:
        jam = self._jam(np.column_stack([x, np.full(len(x), t)])) if self.has_limits else np.inf
        if (over := states[:, 0] / jam - 1).max() > slack:
            k = over.argmax()
            raise IllPosed(
                f"By t = {t:.6g} the density at {self.place_name(x[k])} is {states[k, 0]:.6g}, above "
                "max_density, as a full road is given more cars. Let the source vanish there, as with a "
                "factor (1 - u/max_density)."
            )


class Traffic(Road):
    """Traffic of density `u`: `f(u) = max_speed u (1 - u / max_density)`."""

    name = "traffic"

    def __init__(
        self,
        max_speed: Definition = 1,
        max_density: Definition = 1,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        recipe = Recipe(parameters)
        speed = recipe.coefficient("max_speed", max_speed, above=0)
        jam = recipe.coefficient("max_density", max_density, above=0)
        super().__init__(["u"], [speed * _U * (1 - _U / jam)], source, recipe)

    @property
    def jam_density(self) -> sympy.Expr:
        return self.coefficients["max_density"]


class BuckleyLeverett(Law):
    """Water of saturation `u` displacing oil: `f(u) = u² / (u² + viscosity_ratio (1 - u)²)`."""

    name = "buckley-leverett"

    def __init__(
        self,
        viscosity_ratio: Definition = 0.5,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        recipe = Recipe(parameters)
        ratio = recipe.coefficient("viscosity_ratio", viscosity_ratio, above=0)
        flux = _U**2 / (_U**2 + ratio * (1 - _U) ** 2)
        super().__init__(["u"], [flux], source, recipe)
