"""The time at fixed places, cut into panels in each of which the state is smooth."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.slices import AnyStage

PLACES_AT_ONCE = 256  # Bounds the memory, as each place has thousands of panels.
_LOOKS = 65  # Times in a tracked stage, between two of which a front passes a place at most once.
_SECANTS = 8  # Each gains about two digits, as a path is nearly straight between two looks.


@dataclass(frozen=True)
class Panels:
    """Each lasts from `low` to `high`, at the place whose number is its entry in `place`."""

    place: Array
    low: Array
    high: Array

    @staticmethod
    def between(place: Array, t: Array) -> "Panels":
        """From each of a place's times to the next."""
        order = np.lexsort((t, place))
        place, t = place[order], t[order]
        return Panels(place[1:], t[:-1], t[1:])[(np.diff(place) == 0) & (np.diff(t) > 0)]

    def __getitem__(self, rows: Array) -> "Panels":
        return Panels(self.place[rows], self.low[rows], self.high[rows])

    def __len__(self) -> int:
        return len(self.place)

    def times(self, shares: Array) -> Array:
        """(panels, shares)."""
        return np.asarray(self.low[:, None] + (self.high - self.low)[:, None] * shares)


def cuts(stage: AnyStage, x: Array) -> tuple[Array, Array]:
    """The stage's ends, its snapshots and the moments at which fronts pass: a number into `x`, and a time."""
    if isinstance(stage, CapturedStage):
        times, (place, passing) = (
            np.array([each.t for each in stage.snapshots]),
            _captured_crossings(stage, x),
        )
    else:
        times, (place, passing) = np.array([stage.start, stage.end]), _tracked_crossings(stage, x)
    return (
        np.append(np.repeat(np.arange(len(x)), len(times)), place),
        np.append(np.tile(times, len(x)), passing.clip(stage.start, stage.end)),
    )


def _spanned(first: Array, second: Array, x: Array) -> tuple[Array, Array]:
    """The numbers of each interval from `first` to `second` and of each place that lies in it."""
    order = np.argsort(x)
    low, high = np.sort(np.searchsorted(x[order], [first, second]), axis=0)
    interval = np.repeat(np.arange(len(low)), high - low)
    return interval, order[np.arange(len(interval)) - np.repeat(np.cumsum(high - low) - high, high - low)]


def _captured_crossings(stage: CapturedStage, x: Array) -> tuple[Array, Array]:
    times, counts = np.array([each.t for each in stage.snapshots]), [*map(len, stage.tracks)]
    rows = np.column_stack(
        [np.concatenate(stage.tracks)[:, 1:3], np.repeat(times[:-1], counts), np.repeat(times[1:], counts)]
    )
    first, second, start, end = rows[np.isfinite(rows).all(axis=1)].T
    k, place = _spanned(first, second, x)
    return place, start[k] + (x[place] - first[k]) / (second - first)[k] * (end - start)[k]


def _tracked_crossings(stage: Stage, x: Array) -> tuple[Array, Array]:
    looks = np.linspace(0, stage.last_tau, _LOOKS)
    paths, targets = stage.positions(looks), x
    if stage.period is not None:
        first, last = (np.array([paths.min() - x.max(), paths.max() - x.min()]) / stage.period).astype(int)
        targets = (x + stage.period * np.arange(first - 1, last + 2)[:, None]).ravel()
    interval, target = _spanned(paths[:, :-1].ravel(), paths[:, 1:].ravel(), targets)
    front, look = np.divmod(interval, _LOOKS - 1)
    tau = np.empty(len(front))
    for j in np.unique(front).tolist():
        own = np.flatnonzero(front == j)
        low, high, wanted = looks[look[own]], looks[look[own] + 1], targets[target[own]]
        before, after = paths[j, look[own]] - wanted, paths[j, look[own] + 1] - wanted
        for _ in range(_SECANTS):
            tau[own] = guess = low + (high - low) * before / np.where(before == after, 1, before - after)
            miss = stage.position(j, guess) - wanted
            early = np.sign(miss) == np.sign(before)
            low, before = np.where(early, guess, low), np.where(early, miss, before)
            high, after = np.where(early, high, guess), np.where(early, after, miss)
    return target % len(x), stage.start + stage.clock.elapsed(tau)
