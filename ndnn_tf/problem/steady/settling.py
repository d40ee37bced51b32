"""Newton's method for a system's steady flow, eased in as ever longer steps in time.

Each link stores what it gains and has inertia. So a pool fills until it spills, and a flow starts from rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsmr, splu

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.steady.equations import Equations, Linear, Modes

# Durations are in the time that a wave takes to cross a link.
FIRST, LONGEST = 30.0, 1e12
_MOST_STEPS = 100
_LENGTHENING = 4, 100  # The least and the most, after a step that has helped.
_HALVINGS = 4
_PARDON = 30  # Every other step may grow the misses so much: a depth is far from linear in a small flow.
_MOST_CHANGE = 2.0  # In units.
_SWING, _SMALL = 0.5, 0.01  # A step swings if the last went so much of it the other way, unless it is small.
_STEADYING, _REGAIN = 1e3, 1.5  # The longest duration after a swing, and the growth of the reach after that.
_MOST_FALL = 0.75  # Of a mass that must stay positive.
_MET, NEARLY_MET = 1e-12, 1e-8  # The second serves if round-off allows no better.
_STALL = 3  # That is so once so many steps have not halved the misses.
_QUICK = 0.03  # A Jacobian serves on while each step leaves this share of the residual.
# In first units of the free variable, for a fluid and otherwise. Beyond, any inflow would pass for round-off.
_RUNAWAY = 1e6, 1e10


@dataclass(eq=False)
class Settling:
    """The `unknowns` so far, and their scaled `misses`."""

    equations: Equations
    unknowns: Array
    linear: Linear | None = None
    reach: float = _MOST_CHANGE  # The longest step, which shrinks while the unknowns swing to and fro.
    pardoned: bool = False  # Whether the last step made the misses worse.

    def run(self, duration: float) -> bool:
        """Whether the equations are met. The first step lasts this `duration`."""
        equations, stale, earlier = self.equations, self.linear is None, [np.inf] * _STALL
        if stale:
            equations.measure(self.unknowns)
        free = equations.balance.free
        largest = _RUNAWAY[not equations.law.can_dry] * max(equations.scale[free], 1)
        step = 0 * self.unknowns
        for _ in range(_MOST_STEPS):
            if stale:
                equations.measure(self.unknowns)
            modes = equations.modes(self.unknowns)
            if stale or self.linear is None:
                self.linear = equations.linear(self.unknowns, modes)
            self.misses = equations.residuals(self.unknowns, modes) / self.linear.sizes
            miss = np.abs(self.misses).max()
            if miss < _MET or NEARLY_MET > miss > earlier[-_STALL] / 2:
                return True
            if not (np.isfinite(miss) and equations.scale[free] < largest):
                return False
            before, last = self.unknowns, step
            helped, left = self._step(self.linear, modes, duration)
            step = (self.unknowns - before) / equations.units
            if step @ last < -_SWING * max(step @ step, _SMALL**2):
                duration, self.reach = min(duration, _STEADYING) / _LENGTHENING[0], np.abs(step).max() / 2
            elif helped:
                duration = min(duration * np.clip(1 / (left + 1e-9), *_LENGTHENING), LONGEST)
                self.reach = min(_REGAIN * self.reach, _MOST_CHANGE)
            elif stale:
                duration /= _LENGTHENING[0]
            stale, earlier = not left < _QUICK, [*earlier, miss]
        return bool(miss < NEARLY_MET)

    def _step(self, linear: Linear, modes: Modes, duration: float) -> tuple[bool, float]:
        """Whether the step came nearer to its own goal, and the share of the misses that it has left."""
        equations, norm = self.equations, np.linalg.norm(self.misses)
        step = solved(linear, duration, self.misses)
        step /= max(np.abs(step).max() / self.reach, 1)
        if equations.law.can_dry and not equations.law.has_head:
            falls = -equations.ports(step * equations.units)[..., 0] / equations.ports(self.unknowns)[..., 0]
            step /= max(falls.max() / _MOST_FALL, 1)
        fallback = None
        for count in range(10 * _HALVINGS):
            trial = self.unknowns + step * equations.units
            misses = equations.residuals(trial, modes) / linear.sizes
            share = np.linalg.norm(misses - linear.storage @ step / duration) / norm
            if share < (_PARDON if count == 0 and not self.pardoned else 1):
                self.unknowns, self.pardoned = trial, bool(share >= 1)
                return True, float(np.linalg.norm(misses) / norm)
            fallback = trial if np.isfinite(misses).all() else fallback
            if fallback is not None and count >= _HALVINGS:
                self.unknowns = fallback  # It may lie past a corner, where the next Jacobian knows better.
                break
            step = step / 2
        return False, 1.0


def solved(linear: Linear, duration: float, misses: Array) -> Array:
    matrix = (linear.storage / duration - linear.jacobian).tocsc()
    try:
        return np.asarray(splu(matrix).solve(misses))
    except RuntimeError:  # It is singular.
        return np.asarray(lsmr(matrix, misses, atol=1e-14, btol=1e-14, conlim=0)[0])
