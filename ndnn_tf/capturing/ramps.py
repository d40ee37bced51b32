"""Steep ramps between two plateaus, and the jump with the same totals that can stand for each."""

from typing import NamedTuple

import numpy as np

from ndnn_tf.numerics.arrays import Array

_WEAKEST = 0.001  # Of a variable's typical size: a ramp that nowhere rises so much in a cell is left alone.
_WIDEST = 16  # Faces on each side of the steepest.
_ENDED = 0.01  # Of the steepest rise: where a ramp ends,
_PLATEAU = 0.15  # unless it levels off below this.
_LEVELS_OFF = 0.75  # A rise that the next one keeps so much of belongs to the smooth flow.
_PLACINGS = 3  # Iterations for a jump's place between two sloping sides.
_SLIVER = 0.01  # The share of a residue that the wider side takes, so that none lands on a sliver alone.


class Side(NamedTuple):
    """The straight lines on one side of some ramps: through `states` (m, ramps) at `x`."""

    x: Array
    states: Array
    slopes: Array

    def at(self, x: Array) -> Array:
        return np.asarray(self.states + self.slopes * (x - self.x))


class Jumps(NamedTuple):
    """At `x`. The two pieces beside each have `spans` (2, ramps), and `means` and `changes` (2, m, ramps)."""

    x: Array
    spans: Array
    means: Array
    changes: Array


def find_ramps(rises: Array) -> tuple[Array, Array]:
    """The first and last cell of each ramp between two plateaus. Those two have the states of its sides."""
    inner = rises[1:-1]
    peaks = np.flatnonzero((inner > _WEAKEST) & (inner >= rises[:-2]) & (inner > rises[2:])) + 1
    if not len(peaks):
        return peaks, peaks
    faces = peaks[:, None] + np.outer([-1, 1], np.arange(_WIDEST + 3))[:, None]
    shares = rises.take(faces, mode="clip") / rises[peaks, None]
    here, following = shares[..., 1:-2], shares[..., 2:-1]
    ends = (here <= _ENDED) | ((here < _PLATEAU) & (following >= _LEVELS_OFF * here))
    flat = np.maximum(np.maximum(here, following), shares[..., 3:]) < _PLATEAU
    falls = np.logical_and.accumulate(here <= shares[..., :-3], axis=-1)
    reach = ends.argmax(axis=-1)
    sound = np.take_along_axis(ends & flat & falls, reach[..., None], axis=-1).all(axis=(0, 2))
    firsts, lasts = (peaks - 1 - reach[0])[sound], (peaks + reach[1])[sound]
    apart = np.append(True, firsts[1:] > np.maximum.accumulate(lasts)[:-1])[: len(firsts)]
    return firsts[apart], lasts[apart]


@np.errstate(all="ignore")
def jumps_between(left: Side, right: Side, low: Array, high: Array, totals: Array, typical: Array) -> Jumps:
    """The two sides, carried on inwards from `low` and `high` until they hold the `totals` (m, ramps)."""
    x, surplus = (low + high) / 2, totals - (high - low) * right.at((low + high) / 2)
    weights = (left.at(x) - right.at(x)) / typical**2
    for _ in range(_PLACINGS):
        jump = left.at((low + x) / 2) - right.at((low + x) / 2)
        x = (low + (weights * surplus).sum(axis=0) / (weights * jump).sum(axis=0)).clip(low, high)
    spans = np.stack([x - low, high - x])
    means = np.stack([left.at((low + x) / 2), right.at((x + high) / 2)])
    # One place cannot suit every variable. The residue goes to the denser side, where the cells' errors lie.
    denser = np.arange(2)[:, None] == (np.abs(means[1, 0]) > np.abs(means[0, 0]))
    shares = np.where(denser, 1, _SLIVER * (spans > spans[::-1]) * (len(totals) > 1))
    residue = totals - (means * spans[:, None]).sum(axis=0)
    means += (shares / (shares * spans).sum(axis=0))[:, None] * residue
    return Jumps(x, spans, means, np.stack([left.slopes, right.slopes]) * spans[:, None])
