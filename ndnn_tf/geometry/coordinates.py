"""How a subdomain's reference square (ξ, τ) maps to space and time."""

from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.numerics.arrays import Array


@dataclass(frozen=True)
class Clock:
    """t = start + (horizon - start) (linear τ + (1 - linear) τ²).

    A young shock grows with the square root of its age. With `linear` below 1, τ is linear in that
    root, and the shock is smooth in τ. A clock that starts at the birth itself may have another `power` of τ.
    """

    start: float
    horizon: float
    linear: float = 1.0
    power: int = 2

    @staticmethod
    def after_birth(start: float, horizon: float, birth: float | None, power: int = 2) -> "Clock":
        if birth is None or start - birth > horizon - start:
            return Clock(start, horizon)
        young, old = np.sqrt(max(start - birth, 0)), np.sqrt(horizon - birth)
        return Clock(start, horizon, float(2 * young / (young + old)), 2 if young else power)

    @property
    def span(self) -> float:
        return self.horizon - self.start

    def elapsed(self, tau: Array) -> Array:
        if self.linear == 1:
            return self.span * tau
        return self.span * tau * (self.linear + (1 - self.linear) * tau ** (self.power - 1))

    def rate(self, tau: Array) -> Array:
        """dt/dτ."""
        return self.span * (self.linear + self.power * (1 - self.linear) * tau ** (self.power - 1))

    def lag(self, tau: Array) -> Array:
        """elapsed / rate, which is 0 at the start even where both are."""
        return self.elapsed(tau) / np.maximum(self.rate(tau), np.finfo(float).tiny)

    def time(self, tau: float) -> float:
        return self.horizon if tau == 1 else self.start + float(self.elapsed(np.asarray(tau)))

    def tau(self, t: Array) -> Array:
        share = np.maximum(t - self.start, 0) / self.span
        if self.power != 2:
            return np.asarray(share ** (1 / self.power))
        root = self.linear + np.sqrt(self.linear**2 + 4 * (1 - self.linear) * share)
        return 2 * share / np.maximum(root, np.finfo(float).tiny)


@dataclass(frozen=True)
class Chart:
    """ξ is linear in x - θ(t) q, where θ = offset + rate × (time since the stage began) is a length.

    The guide q is an extra output of the network. It follows the scaled speed of `family`, so that
    points ride the characteristics through a breaking wave, or else the scaled `variable`, for a
    profile that turns vertical as it spreads. With neither, ξ is linear in x.

    In a `specific` chart the outputs are the first variable, a mass, and the others per unit of it. They
    stay smooth where the mass runs out, and the flux has no pole in them.

    With a `grade` it is not ξ that is linear, but its power of that size, counted from the left end or, if
    the grade is negative, from the right. A fractional power of the distance to that end is then smooth.
    """

    family: int = -1
    variable: int = -1
    offset: float = 0.0
    rate: float = 0.0
    specific: bool = False
    grade: float = 0.0

    @property
    def moves(self) -> bool:
        return self.rides or self.variable >= 0

    @property
    def rides(self) -> bool:
        return self.family >= 0

    @property
    def halted(self) -> bool:
        """Whether it keeps the shear that suits a steady profile, and lets the characteristics pass."""
        return self.rides and not self.rate

    def scaled_states(self, outputs: Array) -> Array:
        """From a network's outputs, the guide among them."""
        states = outputs[..., : outputs.shape[-1] - self.moves]
        if not self.specific:
            return states
        mass = np.abs(states[..., :1])
        return np.concatenate([mass, mass * states[..., 1:]], axis=-1)

    def share(self, xi: Array) -> Array:
        """How far across the subdomain ξ lies, in x - θ q."""
        return self._from_edge(xi, abs(self.grade)) if self.grade else xi

    def share_slope(self, xi: Array) -> Array:
        if not (power := abs(self.grade)):
            return np.ones(np.shape(xi))
        return power * np.maximum(xi if self.grade > 0 else 1 - xi, 0) ** (power - 1)

    def label(self, share: Array) -> Array:
        """The ξ of a `share`."""
        return self._from_edge(share, 1 / abs(self.grade)) if self.grade else share

    def _from_edge(self, values: Array, power: float) -> Array:
        values = np.clip(values, 0, 1)
        return values**power if self.grade > 0 else 1 - (1 - values) ** power

    def shear(self, elapsed: Array) -> Array:
        return self.offset + self.rate * elapsed

    def later(self, elapsed: float) -> "Chart":
        return replace(self, offset=self.offset + self.rate * elapsed) if self.rate else self
