"""Water hammer in a full pipe."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ndnn_tf.errors import IllPosed, ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.functions import X
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.laying import Slope
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.numerics.arrays import Array

_H, _Q = symbols_of(["H", "Q"])


class Pipe(Law):
    """The head `H` and discharge `Q` in a pipe of area A: `H_t + wave_speed² / (g A) Q_x = 0` and
    `Q_t + g A H_x = -friction Q |Q| / (2 diameter A)`, with Darcy and Weisbach's factor.

    The velocity `u` and the `pressure_head`, which is H less the `elevation`, are quantities. A solve raises
    where that falls to `vapour_head`, by default that of water at 20 °C and sea level, in metres.
    """

    name = "pipe"
    junction = "Q", "H"
    steps_are_nodes = True

    def __init__(
        self,
        wave_speed: Definition | None = None,
        diameter: Definition | None = None,
        friction: Definition = 0,
        elevation: Definition = 0,
        vapour_head: float | str = -10.1,
        g: float | str = 9.81,
        *,
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if wave_speed is None or diameter is None:
            raise ProblemError("give the pipe's wave_speed and diameter, such as 1200 and 0.5 in m and s.")
        recipe = Recipe(parameters)
        gravity = recipe.coefficient("g", g, above=0, axes=())
        speed = recipe.coefficient("wave_speed", wave_speed, above=0, axes=["x"])
        bore = recipe.coefficient("diameter", diameter, above=0, axes=["x"])
        factor = recipe.coefficient("friction", friction, least=0)
        recipe.coefficient("elevation", elevation, axes=["x"])
        recipe.coefficient("vapour_head", vapour_head, axes=())
        area = np.pi / 4 * bore**2
        stiffness, weight = speed**2 / (gravity * area), gravity * area
        # The derivative of the flux takes in its coefficients, so the source gives their part back.
        own = [Slope(stiffness) * _Q, Slope(weight) * _H - factor * _Q * abs(_Q) / (2 * bore * area)]
        super().__init__(["H", "Q"], [stiffness * _Q, weight * _H], source, recipe, (1, -1), own)

    @cached_property
    def quantities(self) -> Mapping[str, sympy.Expr]:
        area, elevation = np.pi / 4 * self.coefficients["diameter"] ** 2, self.coefficients["elevation"]
        return {**super().quantities, "u": _Q / area, "pressure_head": _H - elevation}

    def require_spans(self, domain: tuple[float, float], t_end: float) -> None:
        super().require_spans(domain, t_end)
        self.sampled(self.coefficients["elevation"], domain, t_end)

    @property
    def has_limits(self) -> bool:
        return True

    def require_within_limits(self, states: Array, x: Array, t: float, slack: float) -> None:
        heads = states[:, 0] - Compiled([self.coefficients["elevation"]], [X], ())(x[:, None])
        vapour, k = self.constant("vapour_head"), heads.argmin()
        if heads[k] < vapour - slack * abs(vapour):
            raise IllPosed(
                f"By t = {t:.6g} the pressure head at {self.place_name(x[k])} has fallen to {heads[k]:.4g}, "
                f"below vapour_head = {vapour:g}. The column would part there, which these equations do not "
                "describe. Soften the change, protect the pipe, or use an earlier t_end."
            )
