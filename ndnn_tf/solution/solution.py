"""What `solve` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndnn_tf.arrays import Array
from ndnn_tf.solution.stage import Stage
from ndnn_tf.waves.decomposition import SEAM, Event


@dataclass(frozen=True, eq=False)
class Solution:
    _law: Mapping[str, Any]
    domain: tuple[float, float]
    _stages: Sequence[Stage]
    _events: Sequence[Event]
    _rows: Sequence[Mapping[str, float]]
    error_estimate: float
    conservation_defect: float
    status: str
    _checkpoint: Mapping[str, Any] | None = None

    @property
    def t_end(self) -> float:
        return self._stages[-1].end if self._stages else 0.0

    @property
    def events(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(event) for event in self._events], columns=["t", "x", "kind"])

    @property
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._rows))

    def _stage_index(self, t: Array) -> Array:
        return np.searchsorted([stage.start for stage in self._stages], t, side="right") - 1

    def __call__(self, x: Any, t: Any) -> Array:
        x, t = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(t, dtype=float))
        states = np.empty((*x.shape, len(self._law["variables"])))
        index = self._stage_index(t)
        for k in np.unique(index):
            states[index == k] = self._stages[k].evaluate(x[index == k], t[index == k])
        return states[..., 0] if states.shape[-1] == 1 else states

    def fronts(self, t: float) -> pd.DataFrame:
        stage = self._stages[int(self._stage_index(np.asarray(t)))]
        tau = stage.clock.tau(np.array([t], dtype=float))
        shown = [j for j in stage.inner_fronts() if stage.fronts[j].kind != SEAM]
        x = np.array([stage.position(j, tau)[0] for j in shown])
        if stage.period is not None:
            x = self.domain[0] + (x - self.domain[0]) % stage.period
        kinds, speeds = [stage.fronts[j].kind for j in shown], [stage.speed(j, tau)[0] for j in shown]
        return pd.DataFrame({"x": x, "kind": kinds, "speed": speeds}).sort_values(
            "x", ignore_index=True, kind="stable"
        )
