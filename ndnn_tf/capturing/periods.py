"""Where a run's errors lie in each part of its time, which tells the next run where to put its cells."""

import numpy as np

from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.numerics.arrays import Array

# As shares of the run. The first periods are short, as a jump that has just opened needs the finest cells.
BOUNDS = np.array([0, 1 / 512, 1 / 128, *np.arange(1, 33) / 32])


class Period(Resumable):
    """By cell of the coarse `grid`: `where` sums the fine gaps over time, and `speeds` are the fastest.

    `worst` is the largest L1 gap by variable, and `blind` the longest time between two frames.
    """

    STATE = ("where", "speeds", "worst", "blind")

    def __init__(self, grid: Grid, size: int) -> None:
        self.grid, self.worst, self.blind = grid, np.zeros(size), 0.0
        self.where, self.speeds = np.zeros((size, 1)), np.zeros(1)

    def add(self, gaps: Array, durations: Array, norms: Array, speeds: Array) -> None:
        """The `gaps` are (times, variables, cells of the medium level), and `norms` their L1 norms."""
        summed = np.tensordot(durations, gaps, 1)
        self.where, self.speeds = (
            self.where + summed[:, ::2] + summed[:, 1::2],
            np.maximum(self.speeds, speeds),
        )
        self.worst, self.blind = (
            np.maximum(self.worst, norms.max(axis=0)),
            max(self.blind, float(durations.max())),
        )
