"""The state on one grid, and the calls to the compiled loop that carry it on."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.kernel import FRAMES, GHOSTS, PIECES, kernel_for
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.capturing.soundness import Unsound
from ndnn_tf.capturing.timetable import Timetable
from ndnn_tf.numerics.arrays import Array

_SECONDS_A_CALL = 0.5  # Of counted work, so that Ctrl-C is heard.
_FEWEST_STEPS = 1 / 8  # For each cell of the domain, as a source may act where no wave limits the step.
_STALLED = 1e-7  # Of the run: if a whole call gains less, waves or sources have grown without bound.


class Level(Resumable):
    """`expected` is each variable's first total, plus all that the ends and the sources have added."""

    STATE = ("state", "t", "dt", "steps", "seconds", "expected")

    def __init__(self, cells: Cells, capacity: int, times: Timetable, state: Array, t: float) -> None:
        scheme, count = cells.scheme, len(cells.volumes)
        self.cells, self.capacity, self.timetable = cells, capacity, times
        self.state, self.t, self.steps, self.seconds = state, t, 0, 0.0
        self.expected = cells.volumes @ state
        longest = scheme.problem.t_end / (_FEWEST_STEPS * (cells.inside.stop - cells.inside.start))
        self.dt = min(longest, float(cells.grid.widths.min()) / scheme.scales.speed)
        slots = np.full(count, -1)
        slots[cells.interfaces] = np.arange(len(cells.interfaces))
        # The seam of a periodic domain is two faces.
        slots = (
            cells.padded(slots, capacity)
            if scheme.kinds[0] == "periodic"
            else np.pad(slots, (GHOSTS, capacity - count - GHOSTS), constant_values=-1)
        )
        numbers = {name: np.array(values, float) for name, values in scheme.numbers().items()}
        floats = {"cells": cells.arrays(capacity), "numbers": numbers, "longest": longest}
        integers = {
            "ends": np.array([GHOSTS, GHOSTS + count]),
            "interfaces": GHOSTS + cells.interfaces,
            "slots": slots,
            "most_steps": max(int(_SECONDS_A_CALL / scheme.seconds_a_step(capacity)), 100),
        }
        self._fixed = _tensors(floats, tf.float64) | _tensors(integers, tf.int32)
        self._kernel: Any = None

    def advance(self, times: Array, pulse: Callable[[], None]) -> Array:
        """The states (times, variables, cells) at up to `FRAMES` rising times. `pulse` is called between."""
        scheme, own = self.cells.scheme, slice(GHOSTS, GHOSTS + len(self.state))
        parts, t_end = [], scheme.problem.t_end
        while len(times):
            knots, terms = self.timetable.window(self.t, PIECES)
            given = {"state": self.cells.padded(self.state, self.capacity), "t": self.t, "dt": self.dt}
            wanted = times.take(np.arange(FRAMES), mode="clip").clip(self.t, knots[-1])
            inputs = self._fixed | _tensors(
                given | {"knots": knots, "terms": terms, "times": wanted}, tf.float64
            )
            inputs["count"] = tf.constant(len(times))
            self._kernel = self._kernel or kernel_for(scheme, inputs, self.timetable.counts)
            found = {name: np.asarray(memoryview(value)) for name, value in self._kernel(inputs).items()}
            before, (self.t, self.dt, steps) = self.t, found["clock"].tolist()
            self.state = found["state"][:, own].T
            self.steps, self.expected = self.steps + int(steps), self.expected + found["gained"]
            self.seconds += steps * scheme.seconds_a_step(self.capacity)
            if self.t < wanted[-1] and not self.t - before > _STALLED * t_end:
                raise self._stall()
            reached = int(np.searchsorted(times, self.t, side="right"))
            parts.append(found["frames"][:reached, :, own])
            times = times[reached:]
            pulse()
        return np.concatenate(parts)

    def _stall(self) -> Unsound:
        scheme, x = self.cells.scheme, self.cells.within(self.cells.grid.centres)
        law = scheme.problem.law
        with np.errstate(all="ignore"):
            speeds = np.abs(law.at(x, self.t).speeds(self.state)).max(axis=1) / self.cells.grid.widths
            rates = np.abs(law.source(self.state, x, self.t) / scheme.scales.state).max(axis=1)
        worst = int(np.argmax(np.nan_to_num(speeds + rates, nan=np.inf)))
        return Unsound(
            f"The solution cannot be followed past t = {self.t:.6g}: near x = {x[worst]:.6g}, where "
            f"{law.format_state(self.state[worst])}, it blows up or leaves the states for which the law is "
            "defined. Check the law and the data, or use an earlier t_end."
        )


def _tensors(arrays: Mapping[str, Any], dtype: Any) -> dict[str, Any]:
    return dict(tf.nest.map_structure(lambda array: tf.constant(array, dtype), arrays))
