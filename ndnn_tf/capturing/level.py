"""The state on one grid, and the calls to the compiled loop that carry it on."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.kernel import FRAMES, GHOSTS, PIECES, kernel_for
from ndnn_tf.capturing.timetable import Timetable
from ndnn_tf.errors import SolveError
from ndnn_tf.numerics.arrays import Array

_SECONDS_A_CALL = 0.5  # Of counted work, so that Ctrl-C is heard.
_FEWEST_STEPS = 1 / 8  # For each cell of the domain, as a source may act where no wave limits the step.
_STALLED = 1e-7  # Of the run: if a whole call gains less, waves or sources have grown without bound.


class Level:
    """`gained` is what the ends and the sources have added to each variable, and `steps` counts them all."""

    def __init__(self, cells: Cells, capacity: int, times: Timetable, state: Array, t: float) -> None:
        scheme, count = cells.scheme, len(cells.volumes)
        self.cells, self.capacity, self.timetable = cells, capacity, times
        self.state, self.t, self.steps = state, t, 0
        self.gained, self.first_total = np.zeros(scheme.size), cells.volumes @ state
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
            "most_steps": max(int(_SECONDS_A_CALL / self.seconds_a_step), 100),
        }
        self._fixed = _tensors(floats, tf.float64) | _tensors(integers, tf.int32)
        self._kernel: Any = None

    @property
    def seconds_a_step(self) -> float:
        return self.cells.scheme.seconds_a_step(self.capacity)

    def advance(self, times: Array, pulse: Callable[[], None]) -> Array:
        """The states (times, variables, cells) at `FRAMES` rising times. `pulse` is called now and then."""
        scheme, count = self.cells.scheme, len(self.state)
        frames, done = np.empty((FRAMES, scheme.size, count)), 0
        while done < FRAMES:
            knots, terms = self.timetable.window(self.t, PIECES)
            given = {"state": self.cells.padded(self.state, self.capacity), "t": self.t, "dt": self.dt}
            given |= {"knots": knots, "terms": terms, "times": times.clip(self.t, knots[-1])}
            inputs = self._fixed | _tensors(given, tf.float64)
            self._kernel = self._kernel or kernel_for(scheme, inputs, self.timetable.counts)
            found = {name: value.numpy() for name, value in self._kernel(inputs).items()}
            before, (self.t, self.dt, steps) = self.t, found["clock"].tolist()
            self.state = found["state"][:, GHOSTS : GHOSTS + count].T
            self.steps, self.gained = self.steps + int(steps), self.gained + found["gained"]
            reached = int(np.searchsorted(times, self.t, side="right"))
            frames[done:reached] = found["frames"][done:reached, :, GHOSTS : GHOSTS + count]
            done = reached
            if self.t < min(times[-1], knots[-1]) and not self.t - before > _STALLED * scheme.problem.t_end:
                raise self._stall()
            pulse()
        return frames

    def _stall(self) -> SolveError:
        scheme, x = self.cells.scheme, self.cells.within(self.cells.grid.centres)
        law = scheme.problem.law
        with np.errstate(all="ignore"):
            speeds = np.abs(law.at(x, self.t).speeds(self.state)).max(axis=1) / self.cells.grid.widths
            rates = np.abs(law.source(self.state, x, self.t) / scheme.scales.state).max(axis=1)
        worst = int(np.argmax(np.nan_to_num(speeds + rates, nan=np.inf)))
        return SolveError(
            f"The solution cannot be followed past t = {self.t:.6g}: near x = {x[worst]:.6g}, where "
            f"{law.format_state(self.state[worst])}, it blows up or leaves the states for which the law is "
            "defined. Check the law and the data, or use an earlier t_end."
        )

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("state", "t", "dt", "steps", "gained", "first_total")}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, value in saved.items():
            setattr(self, name, np.array(value) if np.ndim(value) else value)


def _tensors(arrays: Mapping[str, Any], dtype: Any) -> dict[str, Any]:
    return dict(tf.nest.map_structure(lambda array: tf.constant(array, dtype), arrays))
