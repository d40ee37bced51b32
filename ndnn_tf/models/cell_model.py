"""The Keras model that callbacks see while a stage is captured."""

from typing import Any, Self

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.models.report import CapturedReport
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.solution.encoding import Json, decode_captured, encode_captured


@keras.saving.register_keras_serializable(package="ndnn_tf")
class CellModel(keras.Model):
    """It has no networks and no weights. On rows (x, t) it gives the states of the stage so far."""

    subdomain_nets = front_nets = ()

    def __init__(self, report: CapturedReport, bed: Json | None, **kwargs: Any) -> None:
        super().__init__(dtype="float64", **kwargs)
        self.__dict__.update(report=report, _bed=bed)  # Keras would copy what it tracks.
        self.built, self.supports_jit = True, False

    @property
    def stage(self) -> CapturedStage:
        if self.report.stage is None:
            raise RuntimeError("The captured stage has no values until its first epoch has ended.")
        return self.report.stage  # type: ignore[no-any-return]

    @property
    def interval(self) -> tuple[float, float]:
        return self.stage.start, self.stage.end

    def front_positions(self, t: float) -> Array:
        return np.array([x for x, _, _ in self.stage.fronts_at(t)])

    def call(self, points: Tensor) -> Tensor:
        def states(rows: Array) -> Array:
            return self.stage.evaluate(rows[:, 0], rows[:, 1].clip(*self.interval))

        found = tf.numpy_function(states, [tf.cast(points, tf.float64)], tf.float64)
        return tf.ensure_shape(found, [None, len(self.stage.scales.state)])

    def get_config(self) -> dict[str, Any]:
        stage = self.report.stage and encode_captured(
            self.report.stage, lambda array: [array.shape, array.ravel().tolist()]
        )
        return {"name": self.name, "domain": self.report.domain, "stage": stage, "bed": self._bed}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        def read(stored: Any) -> Array:
            return np.array(stored[1], float).reshape(stored[0])

        report, bed = CapturedReport(config["domain"], ()), config["bed"]
        report.stage = config["stage"] and decode_captured(config["stage"], read, bed and Outline(bed))
        return cls(report, bed, name=config["name"])

    def get_compile_config(self) -> None:
        """A loaded model only evaluates."""
