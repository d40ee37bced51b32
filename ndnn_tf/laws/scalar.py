"""The built-in scalar laws. Each has the one variable `u`."""

from collections.abc import Mapping
from typing import Any

from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.recipe import Recipe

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


class Traffic(Law):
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
