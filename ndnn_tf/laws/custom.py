"""A law given by its flux."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.names import require_name
from ndnn_tf.formulas.parsing import FUNCTION_NAMES
from ndnn_tf.laws.definition import Definition, symbols_of
from ndnn_tf.laws.fluid import FILM, Fluid
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.laws.statement import spelt_out
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array

# Round-off splits three speeds that meet, as they do where the mass runs out, by up to this share.
_MET = 1e-4
# A law does not know its domain, and its coefficients may make sense only there.
_SOME_PLACES = [way * 0.37 * 10.0**power for power in range(-2, 7) for way in (1, -1)]
_LIMIT = 0.1  # A flux per unit of mass that changes by less over ten decades of it has a limit.


class CustomLaw(Fluid):
    """Any scalar law, or any hyperbolic system, from its flux alone.

    Args:
        flux: A formula in the variables, a list with one for each variable, or a Python function
            `flux(*variables)` that returns a value or a sequence. A function is called once, on symbols.
            A formula may use `x` and `t` too, and a function may take them as keywords.
        variables: The names of the conserved variables.
        source: Like `flux`, in the variables, `x` and `t`.
        parameters: Named numbers for the formulas. A function may take them as keywords.
        mirror: The sign, 1 or -1, that each variable takes behind a wall. Walls need it.
        quantities: Derived quantities by name, such as a pressure, each given like a scalar flux. The flux,
            the source and later quantities may use them, and so may boundaries, readings, tables and plots.
    """

    name = "custom"

    def __init__(
        self,
        flux: Definition,
        variables: Sequence[str] = ("u",),
        source: Definition | None = None,
        parameters: Mapping[str, Any] | None = None,
        mirror: Sequence[float] | None = None,
        quantities: Mapping[str, Definition] | None = None,
    ) -> None:
        names = [variables] if isinstance(variables, str) else variables
        if not isinstance(names, Sequence) or not names:
            raise ProblemError(f"variables must be a list of names such as ['u'], but is {variables!r}.")
        for index, name in enumerate(names):
            require_name(name, "variable")
            if name in names[:index]:
                raise ProblemError(f"{name!r} is used twice. Give each variable its own name.")
        recipe = Recipe(parameters)
        derived = _read_quantities(quantities, names, recipe)
        expressions = spelt_out(
            recipe.expressions("flux", flux, names, len(names), ("x", "t", *derived)), derived
        )
        super().__init__(
            names, expressions, source, recipe, _read_mirror(mirror, len(names)), derived=derived
        )
        # Compiling now reports an unsupported function where the law is written.
        for function in ("flux", "jacobian", "source"):
            self.functions[function, False]

    @cached_property
    def can_dry(self) -> bool:  # type: ignore[override]
        """Whether the first variable is a mass: the flux divides by it, and yet vanishes along with it.

        Its own flux must be the same everywhere, as that gives a wet edge its speed.
        """
        places = [(x, _SOME_PLACES[0]) for x in _SOME_PLACES] if self.varies else [()]
        moves_alike = self._flux[0].free_symbols <= set(symbols_of(self.variables))
        return self.size > 1 and moves_alike and any(self._empties(*place) for place in places)

    @np.errstate(all="ignore")
    def _empties(self, *place: float) -> bool:
        """Whether, at this (x, t), the flux divides by the first variable and yet tends to zero with it."""
        flux, carried = self.functions["flux", False], np.arange(1.0, self.size + 1)
        thin, thinner = (flux(mass * carried, *place) / mass for mass in (FILM, 1e-10 * FILM))
        pole = np.abs(flux(np.array([FILM, *carried[1:]]), *place)).max() * np.sqrt(FILM) > 1
        if not (pole and np.abs(thin - thinner).max() < _LIMIT * np.abs(thin).max()):
            return False
        # Without a pressure, the speeds meet at any mass.
        speeds = np.linalg.eigvals(np.nan_to_num(self.functions["jacobian", False](carried, *place)))
        return bool(np.abs(speeds - speeds[0]).max() > _MET * np.abs(speeds).max())

    def signed(self) -> Self:
        """A copy that does not take its first variable for a mass, for data in which that is negative."""
        return self._view(can_dry=False, _key=f"{self._key} signed")

    def speeds(self, state: Array) -> Array:
        return self._met(state, super().speeds(state))

    def eigensystem(self, state: Array) -> tuple[Array, Array, Array]:
        speeds, left, right = super().eigensystem(state)
        met = self._met(state, speeds)
        # Any basis serves where the speeds have met.
        lost = (np.isnan(speeds[..., :1]) & np.isfinite(met[..., :1]))[..., None]
        return met, np.where(lost, np.eye(self.size), left), np.where(lost, np.eye(self.size), right)

    def admissible(self, state: Array) -> Array:
        return super().admissible(state) & ((self._as_state(state)[..., 0] >= 0) | (not self.can_dry))

    def fault(self, state: Array) -> str:
        if self.can_dry and state[0] < 0:
            return f"{self.variables[0]} is a mass, and must be positive, or zero for a vacuum"
        return super().fault(state)

    def _met(self, state: Array, speeds: Array) -> Array:
        """The `speeds`, with the fluid's velocity for NaN where they all but coincide near a vacuum."""
        if not (self.can_dry and np.isnan(speeds).any()):
            return speeds
        (jacobian, finite), velocity = self._finite_jacobian(state), self.velocity(state)[..., None]
        close = (np.abs(np.linalg.eigvals(jacobian) - velocity) <= _MET * np.abs(velocity)).all(axis=-1)
        return np.where(np.isnan(speeds) & (close & finite)[..., None], velocity, speeds)

    def __repr__(self) -> str:
        description = self.describe()
        keys = ["flux", "variables"] + ["source"] * self.has_source + ["mirror"] * bool(self._mirror)
        keys += ["quantities"] * bool(self._derived)
        return f"CustomLaw({', '.join(f'{key}={description[key]}' for key in keys)})"


def _read_quantities(given: Any, variables: Sequence[str], recipe: Recipe) -> dict[str, sympy.Expr]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(
            f'quantities must map names to formulas, as in p = "c^2*rho", but is {shown(given)}.'
        )
    derived: dict[str, sympy.Expr] = {}
    for name, definition in (given or {}).items():
        require_name(name, "quantity")
        if name in (*variables, *recipe.values, *recipe.tables, *FUNCTION_NAMES, "flux"):
            raise ProblemError(f"{name!r} has a meaning already. Give the quantity another name.")
        read = recipe.expressions(f"quantity {name}", definition, variables, 1, ("x", "t", *derived))
        (derived[name],) = spelt_out(read, derived)
    return derived


def _read_mirror(mirror: Any, size: int) -> tuple[int, ...] | None:
    if mirror is None:
        return None
    signs = mirror if isinstance(mirror, list | tuple | np.ndarray) else [mirror]
    if len(signs) != size or any(sign not in (1, -1) for sign in signs):
        raise ProblemError(f"mirror needs 1 or -1 for each of the {size} variable(s), but is {mirror!r}.")
    return tuple(int(sign) for sign in signs)
