"""Systems that the solver knows only by their formulas: nonlinear layers, and fluids that carry something."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from study.formulas import Array, function, values
from study.physics import Physics


@dataclass(frozen=True)
class Material(Physics):
    """`formulas` are the flux, and `mirror` has the sign of each variable behind a wall."""

    @property
    def formulas(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def mirror(self) -> list[int]:
        return [1, -1, *[1] * (len(self.variables) - 2)]

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        outside = self.mirror * inside if given is None else self.conserved(given)
        left, right = (outside, inside)[::inward]
        return self.face_fluxes(left, right, c, c)[0]


@dataclass(frozen=True)
class Layers(Material):
    """A rod with the stress exp(stiffness × strain) - 1. `density` and `stiffness` are formulas in x."""

    density: str
    stiffness: str

    @property
    def variables(self) -> tuple[str, ...]:
        return ("strain", "m")

    @property
    def formulas(self) -> tuple[str, ...]:
        return (f"-m/({self.density})", f"1 - exp(({self.stiffness})*strain)")

    def coefficients(self, x: Array) -> Array:
        return np.array([values(self.density, "x", x), values(self.stiffness, "x", x)])

    def flux(self, state: Array, c: Array) -> Array:
        return -np.array([state[1] / c[0], np.expm1(c[1] * state[0])])

    to_smooth = flux

    def from_smooth(self, smooth: Array, c: Array) -> Array:
        return np.array([np.log1p(-smooth[1]) / c[1], -smooth[0] * c[0]])

    def fastest(self, state: Array, c: Array) -> Array:
        return np.sqrt(c[1] * np.exp(c[1] * state[0]) / c[0])

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        """The velocity and stress that acoustic waves leave between two impedances."""
        first, second = c_left[0] * self.fastest(left, c_left), c_right[0] * self.fastest(right, c_right)
        left, right = self.flux(left, c_left), self.flux(right, c_right)
        pace = (first * left[0] + second * right[0] + right[1] - left[1]) / (first + second)
        flux = np.array([pace, left[1] + first * (pace - left[0])])
        return flux, flux

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        if given is None or "strain" in given:
            return super().end_flux(inside, given, inward, c)
        flux, pace = self.flux(inside, c), -given["m"] / c[0]
        return np.array([pace, flux[1] - inward * c[0] * self.fastest(inside, c) * (pace - flux[0])])


@dataclass(frozen=True)
class Carrier(Material):
    """A mass `rho` and its momentum `m`, then an energy `E` if there is one, then what rides with the mass.

    `pressure` and the speed of `sound` are formulas in these `names`.
    """

    names: tuple[str, ...]
    pressure: str
    sound: str

    @property
    def variables(self) -> tuple[str, ...]:
        return self.names

    @property
    def formulas(self) -> tuple[str, ...]:
        carried = (f"(E + {self.pressure})" if name == "E" else name for name in self.names[2:])
        return ("m", f"m^2/rho + {self.pressure}", *(f"{amount}*m/rho" for amount in carried))

    def flux(self, state: Array, c: Array) -> Array:
        return np.array(function(self.formulas, *self.names)(*state))

    def fastest(self, state: Array, c: Array) -> Array:
        return np.abs(state[1] / state[0]) + function(self.sound, *self.names)(*state)

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        """Rusanov's flux, with each rider taken from upstream."""
        speed = np.maximum(self.fastest(left, c_left), self.fastest(right, c_right))
        flux = (self.flux(left, c_left) + self.flux(right, c_right) - speed * (right - left)) / 2
        riders = slice(2 + ("E" in self.names), None)
        flux[riders] = flux[0] * np.where(flux[0] > 0, left[riders] / left[0], right[riders] / right[0])
        return flux, flux
