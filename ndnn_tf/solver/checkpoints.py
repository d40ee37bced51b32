"""What a solve notes after each stage so that it can resume. Only the release that wrote it reads it."""

from dataclasses import dataclass
from typing import Any

import cattrs
import numpy as np

from ndnn_tf.capturing.resumable import Saved
from ndnn_tf.geometry.decomposition import Rest
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.training.ledger import Ledger

_CONVERTER = cattrs.Converter()
_CONVERTER.register_structure_hook_func(lambda kind: kind == Array, lambda numbers, _: np.array(numbers))


@dataclass(frozen=True, eq=False)
class Tracking:
    """After a tracked stage. `sums` has the ledger's errors after each stage.

    The last had this `aim` and `budget`, and left these `triggers` and `rests` and the next one's `step`.
    """

    ledger: Ledger
    sums: tuple[float, ...]
    aim: float
    budget: float
    step: float
    triggers: tuple[Trigger, ...]
    rests: tuple[Rest | None, ...]
    restarts: int
    meter: Saved


@dataclass(frozen=True, eq=False)
class RunState:
    """A run of cells: the edges of its distinct `grids`, and which of them each of its `periods` has."""

    grids: tuple[Array, ...]
    periods: tuple[int, ...]
    yardstick: Array
    run: Saved
    recorder: Saved


@dataclass(frozen=True, eq=False)
class Capturing:
    """Since cells took over from tracked stages of this `estimate` and `defect`, so many `runs` have begun.

    The last one's `state` is None until it has a stage, and again once the problem is solved.
    """

    estimate: float
    defect: float
    runs: int
    state: RunState | None


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """So many `events` and `epochs` are final, and a stage for each of the `estimates` that followed them."""

    estimates: tuple[float, ...]
    events: int
    epochs: int
    tracking: Tracking | None = None
    capturing: Capturing | None = None

    @staticmethod
    def of(solution: Solution) -> "Checkpoint":
        stored = solution.checkpoint
        return _CONVERTER.structure(stored, Checkpoint) if stored else Checkpoint((), 0, 0)

    def stored(self) -> dict[str, Any]:
        """As numbers, arrays, lists and dicts, which a `Solution` can save."""
        return dict(_CONVERTER.unstructure(self))
