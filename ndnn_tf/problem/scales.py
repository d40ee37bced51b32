"""The units in which a problem's numbers are of order one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ndnn_tf.numerics.arrays import Array

if TYPE_CHECKING:
    from ndnn_tf.problem.problem import Problem, Segment

# No variable is resolved to less than this share of its natural size.
_FINEST_ERROR = 1e-10
_MOST_IMBALANCE = 3


@dataclass(frozen=True, eq=False)
class Scales:
    length: float
    speed: float
    state: Array

    def travel(self, duration: float | Array) -> float | Array:
        """How many domain lengths the fastest wave covers in `duration`."""
        return duration * self.speed / self.length

    def size(self, change: Array) -> float:
        """The largest entry of a change of state, in scaled units."""
        return float(np.max(np.abs(change) / self.state))


def measure_scales(problem: Problem, tol: float) -> Scales:
    """Scales in which an error of e in any variable is a relative L1 error of at most about e.

    Waves turn an error in one variable into errors in the others, so the variables' scales stay near
    the ratios that balance the flux Jacobian.
    """
    law, duration = problem.law, problem.t_end
    length = problem.domain[1] - problem.domain[0]
    x, states, weights = _sample(problem.segments)
    sizes = weights @ np.abs(states)
    every_state = [states]
    pushed = np.zeros(law.size)
    for boundary, inside in zip(problem.boundaries, states[[0, -1]], strict=True):
        if boundary.kind == "given":
            _, outside, shares = _sample(boundary.segments)
            reach = np.minimum(np.abs(law.speeds(outside)).max(axis=1) * duration / length, 1)
            sizes = sizes + (shares * reach) @ np.abs(outside) / 2
            pushed += shares @ np.abs(law.flux(outside) - law.flux(inside)) / 2
            every_state.append(outside)
    met = np.concatenate(every_state)
    if law.size == 1:  # Between its data, a non-convex flux can be much steeper than at them.
        met = np.linspace(met.min(axis=0), met.max(axis=0), 65)
    speed = max(float(np.nanmax(np.abs(law.speeds(met)))), 0.02 * length / duration)
    if law.has_source:
        forcing = [np.abs(law.source(states, x, np.full_like(x, t))) for t in np.linspace(0, duration, 7)]
        sizes = np.maximum(sizes, weights @ np.mean(forcing, axis=0) * min(duration, length / speed) / 4)
    if law.size == 1 or not sizes.any():
        return Scales(length, speed, np.where(sizes > 0, sizes, 1.0))
    flux = law.flux(states)
    spread = (weights @ np.abs(flux - weights @ flux) + pushed) / speed
    sizes = np.maximum(sizes, spread * min(1, 2 * speed * duration / length) / 2)
    # Fast but nearly empty regions should not set the ratios.
    content = np.abs(met[:, 0]) + 1e-3 * np.abs(met[:, 0]).mean() + np.finfo(float).tiny
    natural = _balanced(np.average(np.abs(law.jacobian(met)), axis=0, weights=content), sizes)
    # A source may stir up a variable that nothing else foretells.
    least = np.clip(_FINEST_ERROR / tol, 1e-3 if law.has_source else 1e-6, 0.1)
    shares = np.maximum(sizes / natural, least)
    return Scales(length, speed, natural * np.minimum(shares, _MOST_IMBALANCE * shares.min()))


def _balanced(magnitudes: Array, sizes: Array) -> Array:
    """The Perron vector of |f'|, which changes with the units as a state does, scaled to cover `sizes`."""
    values, vectors = np.linalg.eig(magnitudes)
    direction = np.abs(vectors[:, np.argmax(values.real)])
    coupled = np.linalg.matrix_power((magnitudes > 0) + np.eye(len(sizes)), len(sizes)).all()
    if not coupled or not direction.all():
        return np.where(sizes > 0, sizes, sizes.max())
    return np.asarray(direction * np.max(sizes / direction))


def _sample(segments: Sequence[Segment]) -> tuple[Array, Array, Array]:
    """Midpoint samples of piecewise data: places, states, and weights that sum to one."""
    count = max(2048 // len(segments), 16)
    shares = (np.arange(count) + 0.5) / count
    places = [segment.start + shares * (segment.end - segment.start) for segment in segments]
    states = [segment.values(at) for segment, at in zip(segments, places, strict=True)]
    weights = np.repeat([segment.end - segment.start for segment in segments], count)
    return np.concatenate(places), np.concatenate(states), weights / weights.sum()
