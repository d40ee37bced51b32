"""What a solve notes after each stage so that it can resume. Only the release that wrote it reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cattrs
import numpy as np

from ndnn_tf.geometry.decomposition import Rest
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.ledger import Ledger

_CONVERTER = cattrs.Converter()
_CONVERTER.register_structure_hook_func(lambda kind: kind == Array, lambda numbers, _: np.array(numbers))


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The first so many `stages`, `events` and `epochs` are finished.

    After each stage, the error had one of the `estimates` and the ledger one of the `sums`. The last stage
    had this `aim` and `budget`, and left these `triggers` and `rests` and the next one's longest `step`.
    """

    stages: int
    events: int
    epochs: int
    estimates: tuple[float, ...]
    sums: tuple[float, ...]
    aim: float
    budget: float
    step: float
    triggers: tuple[Trigger, ...]
    rests: tuple[Rest | None, ...]
    ledger: Ledger
    restarts: int
    work: dict[str, Any]

    @staticmethod
    def read(stored: Mapping[str, Any]) -> "Checkpoint":
        return _CONVERTER.structure(stored, Checkpoint)

    def stored(self) -> dict[str, Any]:
        """As numbers, arrays, lists and dicts, which a `Solution` can save."""
        return dict(_CONVERTER.unstructure(self))
