"""Traffic with a triangular fundamental diagram."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.laws.scalar import Road

(_U,) = symbols_of(["u"])


class Triangular(Road):
    """Traffic of density `u` on all lanes: `f(u) = min(max_speed u, wave_speed (lanes max_density - u))`.

    `max_density` is the jam density of one lane. Give either `wave_speed`, at which a queue's changes run
    back, or the `capacity` of one lane. The cars' `speed` is a quantity.
    """

    name = "triangular"

    def __init__(
        self,
        max_speed: Definition | None = None,
        max_density: Definition | None = None,
        wave_speed: Definition | None = None,
        capacity: Definition | None = None,
        lanes: Definition = 1,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if max_speed is None or max_density is None or (wave_speed is None) == (capacity is None):
            raise ProblemError(
                "give max_speed, max_density, and one of wave_speed and capacity. For a motorway in km and "
                "h they are about 100, 120, and 20 or 2000."
            )
        recipe = Recipe(parameters)
        speed = recipe.coefficient("max_speed", max_speed, above=0)
        jam = recipe.coefficient("max_density", max_density, above=0)
        if capacity is None:
            back = recipe.coefficient("wave_speed", wave_speed, above=0)
        else:
            most = recipe.coefficient("capacity", capacity, above=0)
            back = most / (jam - most / speed)
        room = recipe.coefficient("lanes", lanes, above=0) * jam - _U
        super().__init__(["u"], [sympy.Min(speed * _U, back * room, evaluate=False)], source, recipe)

    @property
    def jam_density(self) -> sympy.Expr:
        return self.coefficients["lanes"] * self.coefficients["max_density"]

    @cached_property
    def quantities(self) -> Mapping[str, sympy.Expr]:
        speed = sympy.Piecewise((self._flux[0] / _U, _U > 0), (self.coefficients["max_speed"], True))
        return {**super().quantities, "speed": speed}

    def require_spans(self, domain: tuple[float, float], t_end: float) -> None:
        super().require_spans(domain, t_end)
        if "capacity" in (given := self.coefficients):
            share = given["capacity"] / (given["max_speed"] * given["max_density"])
            if (most := self.sampled(share, domain, t_end).max()) >= 1:
                raise ProblemError(
                    f"capacity is {most:.3g} times max_speed × max_density, but must be less. Give it for "
                    "one lane, and in the same units."
                )
