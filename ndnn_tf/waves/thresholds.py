"""The errors, waves, distances and speeds that are too small to matter at a tolerance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales

_LOOSEST = 1e-2  # However loose the tolerance, the geometry stays good enough for a picture.
_FIT = 0.005  # Of tol: every stage refits its state, and there may be hundreds.
_FINEST_FIT = 1e-13  # Round-off in the features allows no better fit.
_BRED_WAVE = 0.02  # Of tol: the noise of a system's networks, which each collision would turn into waves.
_VISIBLE = 0.1  # However loose the tolerance, waves that show in a picture keep their fronts.
_FINEST_WAVE = 1e-12  # A Riemann solver's round-off makes waves of this size.
_SPARE = 0.01  # Of tol: leaves room for some tens of waves to be left out.
_LEAST_ASTRAY = 0.03  # Even near the end, a wave counts as straying over this share of the domain.
_SPARE_WAVE = 6  # Waves left out have either sign, so each may exceed the spare error by this factor.
_RESOLUTION = 1e-14  # Places that agree to this share of their size differ by round-off.
_NARROW = 0.01  # Of tol: closing a gap this narrow costs little, even across a strong jump.
_SLOW = 0.01  # Of √tol: a wave near a sonic state costs about the square of its speed.
_UNSEEN = 1e-3  # Of tol: far below what any stage is allowed.
_ENTROPY = 0.02  # Of tol: above the noise in a jump's states, and still a small part of the error.
_STATE_NOISE = 10  # Of tol: the error at a point may be this far above the mean error.


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Errors and states are scaled; distances, times and speeds are in the problem's units.

    `budget` scales the errors that a stage may make, by how much of tol is left for it. Unless the solve
    `spares` weak waves, each gets its front.
    """

    problem: Problem
    scales: Scales
    tol: float
    spares: bool
    budget: float = 1.0

    @property
    def _fine(self) -> float:
        return min(self.tol, _LOOSEST)

    @property
    def digits(self) -> float:
        return float(-np.log10(self._fine))

    @property
    def fit_error(self) -> float:
        """The mean error allowed in fitting a stage's initial state."""
        return max(_FIT * self.budget * self._fine, _FINEST_FIT)

    @property
    def unseen_error(self) -> float:
        """An L1 error too small to matter, however often it is made."""
        return _UNSEEN * self.tol

    @property
    def entropy_error(self) -> float:
        """The L1 error up to which a jump may break the entropy condition."""
        return _ENTROPY * self.tol

    @property
    def state_noise(self) -> float:
        """A state that is smaller than this cannot be told from zero."""
        return _STATE_NOISE * self.tol

    @property
    def weakest_wave(self) -> float:
        """Weaker waves are within the networks' own noise, and get no front."""
        share = _BRED_WAVE if self.problem.law.breeds_waves else _FIT
        return max(share * min(self.tol, _VISIBLE), _FINEST_WAVE)

    @property
    def spare_error(self) -> float:
        """The L1 error worth accepting to save a front. Without it, collisions breed them without end."""
        return _SPARE * self.budget * self.tol * self.spares

    def spare_wave(self, t: float) -> float:
        """A wave this weak may be left to ride on another front. The later, the less far it can stray."""
        astray = np.clip(self.scales.travel(self.problem.t_end - t) / 4, _LEAST_ASTRAY, 1)
        return max(_SPARE_WAVE * self.spare_error / float(astray), self.weakest_wave)

    @cached_property
    def narrowest(self) -> float:
        """Fronts that are closer than this distance have met."""
        resolution = _RESOLUTION * max(abs(end) for end in self.problem.domain)
        # The stretch between two posts must never count as closed, however short it is.
        zones = np.diff([post.x for post in self.problem.medium.posts]).min(initial=np.inf)
        return max(_NARROW * min(self._fine * self.scales.length, zones * np.sqrt(self._fine)), resolution)

    @property
    def instant(self) -> float:
        """Times that are closer than this are one."""
        return self.narrowest / self.scales.speed

    @property
    def slowest(self) -> float:
        """A wave at a gate that is slower than this speed stands still."""
        return float(_SLOW * np.sqrt(self._fine) * self.scales.speed)
