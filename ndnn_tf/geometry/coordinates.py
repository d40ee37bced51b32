"""How a subdomain's reference square (ξ, τ) maps to space and time."""

from dataclasses import dataclass, replace

import numpy as np

from ndnn_tf.numerics.arrays import Array


@dataclass(frozen=True)
class Clock:
    """t = start + (horizon - start) (linear τ + (1 - linear) τ²).

    A young shock grows with the square root of its age. With `linear` below 1, τ is linear in that
    root, and the shock is smooth in τ.
    """

    start: float
    horizon: float
    linear: float = 1.0

    @staticmethod
    def after_birth(start: float, horizon: float, birth: float | None) -> "Clock":
        if birth is None or start - birth > horizon - start:
            return Clock(start, horizon)
        young, old = np.sqrt(max(start - birth, 0)), np.sqrt(horizon - birth)
        return Clock(start, horizon, float(2 * young / (young + old)))

    @property
    def span(self) -> float:
        return self.horizon - self.start

    def elapsed(self, tau: Array) -> Array:
        return self.span * tau * (self.linear + (1 - self.linear) * tau)

    def rate(self, tau: Array) -> Array:
        """dt/dτ."""
        return self.span * (self.linear + 2 * (1 - self.linear) * tau)

    def lag(self, tau: Array) -> Array:
        """elapsed / rate, which is 0 at the start even where both are."""
        return self.elapsed(tau) / np.maximum(self.rate(tau), np.finfo(float).tiny)

    def time(self, tau: float) -> float:
        return self.horizon if tau == 1 else self.start + float(self.elapsed(np.asarray(tau)))

    def tau(self, t: Array) -> Array:
        share = np.maximum(t - self.start, 0) / self.span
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
    """

    family: int = -1
    variable: int = -1
    offset: float = 0.0
    rate: float = 0.0
    specific: bool = False

    @property
    def moves(self) -> bool:
        return self.rides or self.variable >= 0

    @property
    def rides(self) -> bool:
        return self.family >= 0

    def scaled_states(self, outputs: Array) -> Array:
        """From a network's outputs, the guide among them."""
        states = outputs[..., : outputs.shape[-1] - self.moves]
        if not self.specific:
            return states
        mass = np.abs(states[..., :1])
        return np.concatenate([mass, mass * states[..., 1:]], axis=-1)

    def shear(self, elapsed: Array) -> Array:
        return self.offset + self.rate * elapsed

    def later(self, elapsed: float) -> "Chart":
        return replace(self, offset=self.offset + self.rate * elapsed)
