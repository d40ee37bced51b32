"""Laws as finite volumes need them. States have shape (variables, places), and `c` is `coefficients(x)`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from study.formulas import Array, function, uses, values


@dataclass(frozen=True)
class Physics:
    source: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def variables(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def steepness(self) -> float:
        """The limit on a slope, in one-sided slopes: 1 is minmod and 2 the monotonized central limiter."""
        return 2

    def coefficients(self, x: Array) -> Array:
        return x

    def conserved(self, named: Mapping[str, Any]) -> Array:
        return np.array([named[name] for name in self.variables])

    def to_smooth(self, state: Array, c: Array) -> Array:
        """The variables in which a cell's profile is a straight line."""
        return state

    def from_smooth(self, smooth: Array, c: Array) -> Array:
        return smooth

    def severed(self, state: Array, c_left: Array, c_right: Array) -> Any:
        """The faces at which even the smooth variables jump, so that no slope may reach across."""
        return np.array([], int)

    def flux(self, state: Array, c: Array) -> Array:
        raise NotImplementedError

    def fastest(self, state: Array, c: Array) -> Array:
        raise NotImplementedError

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        """What leaves the cell on the left of each face, and what enters that on its right."""
        raise NotImplementedError

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        """The flux at an end with `given` values, or at a wall. `inward` is 1 on the left, else -1."""
        raise NotImplementedError

    def rates(self, state: Array, x: Array, t: float) -> Array:
        """The source, but for the slope of a bed."""
        rates = np.zeros_like(state)
        for row, formula in enumerate(self.source):
            rates[row] = function(formula, *self.variables, "x", "t")(*state, x, t)
        return rates

    def bed_force(self, left: Array, right: Array, c_left: Array, c_right: Array) -> Array | float:
        """The bed's part of the source, integrated between two places."""
        return 0.0


@dataclass(frozen=True)
class Scalar(Physics):
    """A flux in `u`, with Godunov's flux. `turns` are the u of its maxima and minima, as formulas in x.

    A flux that uses x must be concave, with one turn, or linear and increasing. `span` holds any states that
    a wall or an interface makes. `built_in` is the name and the arguments of the same law in the solver.
    `stated` is the flux as the solver gets it, if `formula` has guards that only finite volumes need.
    """

    formula: str
    turns: tuple[str, ...] = ()
    span: tuple[float, ...] = ()
    convex: bool = True
    built_in: tuple[str, Mapping[str, Any]] | None = None
    stated: str = ""

    @property
    def variables(self) -> tuple[str, ...]:
        return ("u",)

    @property
    def steepness(self) -> float:
        # Steeper slopes can converge to a shock that breaks Oleinik's condition.
        return 2 if self.convex else 1

    def flux(self, state: Array, c: Array) -> Array:
        return function(self.formula, "u", "x")(state, c)

    def severed(self, state: Array, c_left: Array, c_right: Array) -> Any:
        u = (max([np.abs(state).max(), *self.span]) or 1.0) * np.array([[0.1], [1 / 3], [0.9]])
        left, right = (self.flux(u + 0 * c, c) for c in (c_left, c_right))
        return np.flatnonzero(~np.isclose(left, right, rtol=1e-6, atol=0).all(axis=0))

    def fastest(self, state: Array, c: Array) -> Array:
        low, high = min([state.min(), *self.span]), max([state.max(), *self.span])
        step = 1e-7 * max(-low, high) or 1e-7
        u = np.linspace(low, high, 2 if uses(self.formula, "x") else 65)[:, None]
        return np.abs(self.flux(u + step, c) - self.flux(u, c)).max(axis=0) / step

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        if not uses(self.formula, "x"):
            low, high = np.minimum(left, right), np.maximum(left, right)
            sign = np.where(left <= right, 1.0, -1.0)
            least = np.minimum(sign * self.flux(left, c_left), sign * self.flux(right, c_left))
            for turn in self.turns:
                nearest = np.minimum(np.maximum(function(turn)(), low), high)
                least = np.minimum(least, sign * self.flux(nearest, c_left))
            flux = sign * least
        elif self.turns:
            peak = function(self.turns[0], "x")
            demand = self.flux(np.minimum(left, peak(c_left)), c_left)
            flux = np.minimum(demand, self.flux(np.maximum(right, peak(c_right)), c_right))
        else:
            flux = self.flux(left, c_left)
        return flux, flux

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        if given is None:
            return np.zeros(1)
        left, right = (self.conserved(given), inside)[::inward]
        return self.face_fluxes(left, right, c, c)[0]


@dataclass(frozen=True)
class Acoustics(Physics):
    """`p_t + (a v)_x = 0` and `v_t + (b p)_x = 0`, with `a` and `b` formulas in x. A wall holds v at 0."""

    a: str
    b: str
    names: tuple[str, str] = ("p", "v")

    @property
    def variables(self) -> tuple[str, ...]:
        return self.names

    def coefficients(self, x: Array) -> Array:
        """a, b, and the ratio of the two fluxes in a wave that runs to the right."""
        a, b = values(self.a, "x", x), values(self.b, "x", x)
        return np.array([a, b, a / np.sqrt(a * b)])

    def flux(self, state: Array, c: Array) -> Array:
        return c[:2] * state[::-1]

    to_smooth = flux

    def from_smooth(self, smooth: Array, c: Array) -> Array:
        return (smooth / c[:2])[::-1]

    def fastest(self, state: Array, c: Array) -> Array:
        return c[0] / c[2]

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        left, right = self.flux(left, c_left), self.flux(right, c_right)
        rightward, leftward = left[0] + c_left[2] * left[1], right[0] - c_right[2] * right[1]
        second = (rightward - leftward) / (c_left[2] + c_right[2])
        flux = np.array([rightward - c_left[2] * second, second])
        return flux, flux

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        p, v = self.names
        given = {v: 0.0} if given is None else given
        if len(given) == 2:
            left, right = (self.conserved(given), inside)[::inward]
            return self.face_fluxes(left, right, c, c)[0]
        flux, entering = self.flux(inside, c), np.array([inward * c[2], 1])
        strength = c[1] * given[p] - flux[1] if p in given else (c[0] * given[v] - flux[0]) / entering[0]
        return flux + strength * entering
