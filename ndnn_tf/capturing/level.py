"""The state on one grid, and the calls to the compiled loop that carry it on."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.kernel import FRAMES, FULL_FRAMES, PIECES, kernel_for
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.capturing.soundness import Unsound, require_nodes_met
from ndnn_tf.capturing.tiles import GHOSTS, length_for
from ndnn_tf.capturing.timetable import Timetable
from ndnn_tf.numerics.arrays import Array

_SECONDS_A_CALL, _FEWEST_A_CALL = 0.5, 100  # Of counted work, so that Ctrl-C is heard, and of steps.
_FEWEST_STEPS = 1 / 8  # For each cell of the domain, as a source may act where no wave limits the step.
_STALLED = 1e-7  # Of the run: if a whole call gains less, waves or sources have grown without bound.


class Level(Resumable):
    """`expected` is each variable's first total, plus all that the ends and the sources have added.

    `memory` is the nodes'. `states` are their own at the times of the last call, (times, states).
    """

    STATE = ("state", "t", "dt", "steps", "seconds", "expected", "memory")

    def __init__(self, cells: Cells, times: Timetable, state: Array, memory: Array, t: float) -> None:
        scheme, count = cells.scheme, len(cells.volumes)
        self.cells, self.timetable = cells, times
        self.state, self.t, self.steps, self.seconds = state, t, 0, 0.0
        self.memory, self.states = memory, memory[None, : scheme.ports.states]
        self.expected = cells.volumes @ state
        longest = scheme.problem.t_end / (_FEWEST_STEPS * (cells.inside.stop - cells.inside.start))
        self.dt = min(longest, float(cells.grid.widths.min()) / scheme.scales.speed)
        self._limits = longest, max(int(_SECONDS_A_CALL / scheme.seconds_a_step(count)), _FEWEST_A_CALL)
        packed, self._offsets = cells.packed()
        fixed = {"cells": packed, "numbers": np.concatenate([*scheme.numbers().values()], dtype=float)}
        places = {name: np.asarray(array, int) for name, array in cells.places().items()}
        nodes = cells.at_ports(packed) | scheme.ports.balances if scheme.ports.count else {}
        nodes |= {"beds": scheme.bed(nodes["places"])} if nodes else {}
        self._fixed = _tensors(fixed | {"places": places, "nodes": nodes})
        self._kernel: Any = None

    def advance(self, times: Array, pulse: Callable[[], None]) -> Array:
        """The states (times, variables, cells) at these rising times. `pulse` is called now and then."""
        scheme, count = self.cells.scheme, len(self.state)
        parts, t_end, room = [], scheme.problem.t_end, min(FRAMES, FULL_FRAMES * length_for(count) // count)
        states = []
        while len(times):
            knots, terms = self.timetable.window(self.t, PIECES)
            wanted = times[:room].take(np.arange(FRAMES), mode="clip").clip(self.t, knots[-1])
            clock = np.array([self.t, self.dt, *self._limits, len(times[:room])], float)
            given = {"state": self.cells.padded(self.state), "knots": knots, "terms": terms}
            inputs = self._fixed | _tensors(given | {"clock": clock, "times": wanted, "memory": self.memory})
            self._kernel = self._kernel or kernel_for(scheme, inputs, self._offsets, self.timetable.counts)
            found = tf.nest.map_structure(lambda value: np.asarray(memoryview(value)), self._kernel(inputs))
            before, (self.t, self.dt, steps) = self.t, found["clock"].tolist()
            self.state = np.stack([u[found["half"] + GHOSTS :][:count] for u in found["halves"]]).T
            self.memory = found["memory"]
            require_nodes_met(scheme, self.memory)
            self.steps += int(steps)
            self.expected = self.expected + np.sum(found["gained"], axis=1)
            self.seconds += steps * scheme.seconds_a_step(count)
            if self.t < wanted[-1] and not self.t - before > _STALLED * t_end:
                raise self._stall()
            reached = int(np.searchsorted(times[:room], self.t, side="right"))
            parts.append(np.stack([u[: reached * count].reshape(-1, count) for u in found["frames"]], 1))
            states.append(found["states"].reshape(FRAMES, -1)[:reached])
            times = times[reached:]
            pulse()
        self.states = np.concatenate(states)
        return np.concatenate(parts)

    def hold(self, times: Array) -> Array:
        """As `advance`, for a state that stays as it is."""
        self.t = max(self.t, float(times[-1]))
        self.states = np.tile(self.memory[: self.cells.scheme.ports.states], (len(times), 1))
        return np.tile(self.state.T, (len(times), 1, 1))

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


def _tensors(arrays: Mapping[str, Any]) -> dict[str, Any]:
    def tensor(array: Array) -> Any:
        return tf.constant(array, tf.float64 if array.dtype.kind == "f" else tf.int32)

    return dict(tf.nest.map_structure(tensor, arrays))
