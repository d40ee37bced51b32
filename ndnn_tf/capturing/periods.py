"""Where a run's errors lie in each part of its time, which tells the next run where to put its cells."""

import numpy as np

from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.numerics.arrays import Array

# As shares of the run. The first periods are short, as a jump that has just opened needs the finest cells.
BOUNDS = np.array([0, 1 / 512, 1 / 128, *np.arange(1, 33) / 32])


class Period(Resumable):
    """By cell of the coarse `grid`: `where` sums the fine gaps of all frames, and `speeds` are the fastest.

    `lasting` is the part of `where` that stays in its place from one frame to the next.
    `worst` is the largest L1 gap by variable, and `blind` the longest time between two frames.
    """

    STATE = ("where", "lasting", "speeds", "worst", "blind")

    def __init__(self, grid: Grid, size: int) -> None:
        self.grid, self.worst, self.blind = grid, np.zeros(size), 0.0
        self.where, self.lasting, self.speeds = np.zeros((size, 1)), np.zeros((size, 1)), np.zeros(1)

    def add(self, gaps: Array, durations: Array, norms: Array, speeds: Array) -> None:
        """The `gaps` are (times, variables, cells of the medium level), and `norms` their L1 norms."""
        gaps = gaps[..., ::2] + gaps[..., 1::2]
        self.where, self.speeds = (
            self.where + gaps.sum(axis=0),
            np.maximum(self.speeds, speeds),
        )
        if len(gaps) > 1:
            lasting = np.minimum(gaps, np.concatenate([gaps[1:2], gaps[:-1]]))
            self.lasting = self.lasting + lasting.sum(axis=0)
        self.worst, self.blind = (
            np.maximum(self.worst, norms.max(axis=0)),
            max(self.blind, float(durations.max())),
        )
