"""Shallow water and a gas for finite volumes: HLL fluxes inside, and exact waves at the ends.

An approximate flux at an end would converge to another boundary condition.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from study.formulas import Array, values
from study.physics import Physics


class Point(NamedTuple):
    """A state. Shallow water is a gas with rho = h, p = g h²/2 and gamma = 2, whose shocks keep that law."""

    rho: float
    u: float
    p: float

    def mirrored(self, sign: int = -1) -> "Point":
        return Point(self.rho, sign * self.u, self.p)


@dataclass(frozen=True)
class Fluid(Physics):
    @property
    def exponent(self) -> float:
        raise NotImplementedError

    def point(self, state: Array) -> Point:
        raise NotImplementedError

    def point_flux(self, point: Point) -> Array:
        raise NotImplementedError

    def shocked_density(self, ahead: Point, p: float) -> float:
        raise NotImplementedError

    def held(self, inside: Point, given: Mapping[str, float], inward: int) -> Point:
        """The state at a left end that has some values. `inward` is -1 if it mirrors a right end."""
        raise NotImplementedError

    def sound(self, point: Point) -> float:
        return sqrt(self.exponent * point.p / point.rho)

    def behind(self, ahead: Point, p: float) -> Point:
        """The state at pressure p behind a wave that runs to the right."""
        if p > ahead.p:
            rho = self.shocked_density(ahead, p)
            return Point(rho, ahead.u + sqrt(max((p - ahead.p) * (1 / ahead.rho - 1 / rho), 0)), p)
        rho = ahead.rho * (p / ahead.p) ** (1 / self.exponent)
        change = sqrt(self.exponent * p / rho) - self.sound(ahead)
        return Point(rho, ahead.u + 2 * change / (self.exponent - 1), p)

    def sonic(self, ahead: Point) -> Point:
        """The state that stands still in a fan into `ahead`."""
        gamma, sound = self.exponent, self.sound(ahead)
        ratio = (2 * sound - (gamma - 1) * ahead.u) / (gamma + 1) / sound
        return self.behind(ahead, ahead.p * ratio ** (2 * gamma / (gamma - 1)))

    def at_origin(self, ahead: Point, p: float) -> Point:
        """The state at x = 0, if all that lies near is the wave from `ahead` to pressure p."""
        back = self.behind(ahead, p)
        if p > ahead.p * (1 + 1e-9):
            return back if back.rho * back.u > ahead.rho * ahead.u else ahead
        if ahead.u + self.sound(ahead) <= 0:
            return ahead
        return back if back.u + self.sound(back) >= 0 else self.sonic(ahead)

    def pressure_for(self, ahead: Point, excess: Callable[[Point], float], least: float = 0) -> float:
        """The pressure behind a wave at which `excess`, which rises with it, is zero."""
        low, high = least or 1e-6 * ahead.p, 1e3 * ahead.p
        if excess(self.behind(ahead, 0.9 * ahead.p)) < 0 < excess(self.behind(ahead, 1.1 * ahead.p)):
            low, high = 0.9 * ahead.p, 1.1 * ahead.p
        return brentq(lambda p: excess(self.behind(ahead, p)), low, high, xtol=1e-11 * ahead.p)

    def riemann(self, left: Point, right: Point) -> Point:
        image = left.mirrored()
        p = self.pressure_for(right, lambda back: back.u + self.behind(image, back.p).u)
        return (
            self.at_origin(right, p) if self.behind(right, p).u < 0 else self.at_origin(image, p).mirrored()
        )

    def end_flux(self, inside: Array, given: Mapping[str, float] | None, inward: int, c: Array) -> Array:
        near = self.point(inside).mirrored(inward)
        if given is not None and len(given) == len(self.variables):
            end = self.riemann(self.point(self.conserved(given)).mirrored(inward), near)
        else:
            end = self.held(near, given or {"u": 0.0}, inward)
        if given and len(given) < len(self.variables) and end.u > self.sound(end):
            raise ValueError(f"{given} are too few values for an inflow faster than its waves.")
        return self.point_flux(end.mirrored(inward))


@dataclass(frozen=True)
class Water(Fluid):
    """Shallow water that stays wet. Flow over a step in the bed must be subcritical."""

    g: float = 9.81
    bed: str = "0"
    manning: float = 0

    @property
    def variables(self) -> tuple[str, ...]:
        return ("h", "hu")

    @property
    def exponent(self) -> float:
        return 2

    def coefficients(self, x: Array) -> Array:
        return values(self.bed, "x", x)

    def conserved(self, named: Mapping[str, Any]) -> Array:
        return np.array([named["h"], named["hu"] if "hu" in named else named["h"] * named["u"]])

    def to_smooth(self, state: Array, c: Array) -> Array:
        return np.array([state[0] + c, state[1]])

    def from_smooth(self, smooth: Array, c: Array) -> Array:
        return np.array([smooth[0] - c, smooth[1]])

    def flux(self, state: Array, c: Array) -> Array:
        h, hu = state
        return np.array([hu, hu * hu / h + self.g / 2 * h * h])

    def fastest(self, state: Array, c: Array) -> Array:
        return np.abs(state[1] / state[0]) + np.sqrt(self.g * state[0])

    def rates(self, state: Array, x: Array, t: float) -> Array:
        rates, (h, hu) = super().rates(state, x, t), state
        if self.manning:
            rates[1] -= self.g * self.manning**2 * hu * np.abs(hu) / h ** (7 / 3)
        return rates

    def bed_force(self, left: Array, right: Array, c_left: Array, c_right: Array) -> Array:
        force = np.zeros_like(left)
        force[1] = self.g / 2 * (left[0] + right[0]) * (c_left - c_right)
        return force

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        # The water below a step is lifted onto it, and the step bears the difference of the fluxes.
        sides, borne = (left.copy(), right.copy()), []
        for face in np.flatnonzero(np.abs(c_right - c_left) > 1e-6 * left[0]):
            rise = c_right[face] - c_left[face]
            side = int(rise < 0)
            state = sides[side][:, face]
            before = self.flux(state, rise)[1]
            state[0] = self._lifted(*state.tolist(), rise=abs(rise))
            borne.append((side, face, before - self.flux(state, rise)[1]))
        flux = self._hll(*sides, c_left)
        fluxes = flux, flux.copy()
        for side, face, force in borne:
            fluxes[side][1, face] += force
        return fluxes

    def _lifted(self, h: float, hu: float, *, rise: float) -> float:
        """The subcritical depth with the same discharge and energy head on a higher bed."""
        kinetic = hu * hu / (2 * self.g)
        head, critical = h + kinetic / h**2 - rise, (2 * kinetic) ** (1 / 3)
        if head <= 1.5 * critical or h <= critical:
            raise ValueError("The flow over a step is not subcritical.")
        return brentq(lambda depth: depth + kinetic / depth**2 - head, max(critical, head / 2), head * 1.001)

    def _hll(self, left: Array, right: Array, c: Array) -> Array:
        u_left, u_right = left[1] / left[0], right[1] / right[0]
        sound_left, sound_right = np.sqrt(self.g * left[0]), np.sqrt(self.g * right[0])
        slow = np.minimum(np.minimum(u_left - sound_left, u_right - sound_right), 0)
        fast = np.maximum(np.maximum(u_left + sound_left, u_right + sound_right), 0)
        mixed = fast * self.flux(left, c) - slow * self.flux(right, c) + slow * fast * (right - left)
        return mixed / (fast - slow)

    def point(self, state: Array) -> Point:
        h, hu = state.tolist()
        return Point(h, hu / h, self.g * h * h / 2)

    def point_flux(self, point: Point) -> Array:
        return np.array([point.rho * point.u, point.rho * point.u**2 + point.p])

    def shocked_density(self, ahead: Point, p: float) -> float:
        return sqrt(2 * p / self.g)

    def held(self, inside: Point, given: Mapping[str, float], inward: int) -> Point:
        if "h" in given:
            return self.at_origin(inside, self.g * given["h"] ** 2 / 2)
        if "u" in given:
            return self.at_origin(
                inside, self.pressure_for(inside, lambda back: back.u - inward * given["u"])
            )
        discharge = inward * given["hu"]
        choked = self.sonic(inside) if inside.u + self.sound(inside) > 0 else inside
        if discharge <= choked.rho * choked.u:
            return choked
        return self.behind(inside, self.pressure_for(inside, lambda at: at.rho * at.u - discharge, choked.p))


@dataclass(frozen=True)
class Gas(Fluid):
    """Euler's equations. Values at an end are all the variables, or `u` or `p`, with `rho` for an inflow."""

    gamma: float = 1.4

    @property
    def variables(self) -> tuple[str, ...]:
        return ("rho", "momentum", "energy")

    @property
    def exponent(self) -> float:
        return self.gamma

    def conserved(self, named: Mapping[str, Any]) -> Array:
        if "energy" in named:
            return super().conserved(named)
        return self.from_smooth(np.array([named["rho"], named["u"], named["p"]]))

    def to_smooth(self, state: Array, c: Array | None = None) -> Array:
        rho, momentum, energy = state
        u = momentum / rho
        return np.array([rho, u, (self.gamma - 1) * (energy - momentum * u / 2)])

    def from_smooth(self, smooth: Array, c: Array | None = None) -> Array:
        rho, u, p = smooth
        return np.array([rho, rho * u, p / (self.gamma - 1) + rho * u * u / 2])

    def flux(self, state: Array, c: Array | None = None) -> Array:
        _, u, p = self.to_smooth(state)
        return np.array([state[1], state[1] * u + p, (state[2] + p) * u])

    def fastest(self, state: Array, c: Array) -> Array:
        rho, u, p = self.to_smooth(state)
        return np.abs(u) + np.sqrt(self.gamma * p / rho)

    def face_fluxes(self, left: Array, right: Array, c_left: Array, c_right: Array) -> tuple[Array, Array]:
        """HLLC, as a flux of the state on the contact's upwind side plus its outer wave."""
        (rho_left, u_left, p_left), (rho_right, u_right, p_right) = (
            self.to_smooth(left),
            self.to_smooth(right),
        )
        sound = np.sqrt(self.gamma * np.maximum(p_left / rho_left, p_right / rho_right))
        slow, fast = np.minimum(u_left, u_right) - sound, np.maximum(u_left, u_right) + sound
        mass_left, mass_right = rho_left * (slow - u_left), rho_right * (fast - u_right)
        contact = (p_right - p_left + mass_left * u_left - mass_right * u_right) / (mass_left - mass_right)
        from_left = contact >= 0
        state, wave = np.where(from_left, left, right), np.where(from_left, slow, fast)
        rho, u, p = self.to_smooth(state)
        mass = rho * (wave - u)
        density = mass / (wave - contact)
        energy = state[2] / rho + (contact - u) * (contact + p / mass)
        jump = np.array([density, density * contact, density * energy]) - state
        flux = np.array([state[1], state[1] * u + p, (state[2] + p) * u])
        flux += np.where(from_left == (wave < 0), wave, 0) * jump
        return flux, flux

    def point(self, state: Array) -> Point:
        return Point(*self.to_smooth(state).tolist())

    def point_flux(self, point: Point) -> Array:
        rho, u, p = point
        return np.array([rho * u, rho * u * u + p, (p * self.gamma / (self.gamma - 1) + rho * u * u / 2) * u])

    def shocked_density(self, ahead: Point, p: float) -> float:
        ratio = (self.gamma - 1) / (self.gamma + 1)
        return ahead.rho * (p + ratio * ahead.p) / (ratio * p + ahead.p)

    def held(self, inside: Point, given: Mapping[str, float], inward: int) -> Point:
        p = given["p"] if "p" in given else self.pressure_for(inside, lambda at: at.u - inward * given["u"])
        end = self.at_origin(inside, p)
        if end.u <= 1e-8 * self.sound(end):
            return end
        if "rho" not in given:
            raise ValueError(f"{given} are too few values for a gas that flows in.")
        return Point(given["rho"], end.u, end.p)
