"""The baseline: one network for the whole of space and time, which smears every shock."""

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ndnn_tf.backend import keras, tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.models.pinn_losses import PINNLosses, data_scales, require_expressible
from ndnn_tf.models.trainers import descend
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem

_LOGGED = ("loss", "residual", "initial", "boundary")
_BATCH = 65536


@keras.saving.register_keras_serializable("ndnn_tf")
class DirectPINN(keras.Model):
    """A physics-informed tanh network for `U_t + f(U)_x = S + viscosity U_xx`, in float64.

        pinn = DirectPINN(problem, width=20, depth=2, points=2000)
        pinn.compile(keras.optimizers.Adam(2e-3))
        pinn.fit(epochs=20, steps_per_epoch=100)
        pinn.sample(x, t)

    It trains on `points` fixed random points, and a tenth as many on the initial line and on each boundary.
    An open or given boundary fixes only the waves that enter at the outside state. Nothing in the loss
    enforces the jump or entropy conditions, so without viscosity a small loss does not mean a right answer.
    A model loaded from a `.keras` file evaluates, but has no problem to train on.
    """

    _losses_of: PINNLosses | None

    def __init__(
        self,
        problem: Problem,
        width: int = 20,
        depth: int = 2,
        points: int = 2000,
        viscosity: float = 0,
        seed: int = 0,
    ) -> None:
        for name, count in ("width", width), ("depth", depth), ("points", points):
            if not isinstance(count, Integral) or count < 1:
                raise ProblemError(f"{name} must be a positive whole number, got {count!r}.")
        if not 0 <= viscosity < np.inf:
            raise ProblemError(f"viscosity must be zero or positive, got {viscosity!r}.")
        require_expressible(problem, points)
        random = np.random.default_rng(seed)
        offset, scale = data_scales(problem)
        box = [[float(problem.domain[0]), 0.0], [float(problem.domain[1]), float(problem.t_end)]]
        self._assemble(box, offset.tolist(), scale.tolist(), int(width), int(depth), random)
        self._losses_of = PINNLosses(problem, points, viscosity, scale, random)

    def _assemble(
        self,
        box: list[list[float]],
        offset: list[float],
        scale: list[float],
        width: int,
        depth: int,
        random: np.random.Generator,
    ) -> None:
        super().__init__(dtype="float64")
        self._box, self._offset, self._scale = np.array(box), np.array(offset), np.array(scale)
        self._losses_of = None
        self.dense = []
        for index, (inputs, units) in enumerate(pairwise([2, *[width] * depth, len(scale)])):
            # A small last layer starts the state near the middle of the data, where it is admissible.
            activation, variance = ("tanh", 1.0) if index < depth else (None, 0.01)
            seed = int(random.integers(2**30))
            initializer = keras.initializers.VarianceScaling(variance, "fan_avg", "uniform", seed=seed)
            self.dense.append(
                keras.layers.Dense(units, activation, kernel_initializer=initializer, dtype="float64")
            )
            self.dense[-1].build((None, inputs))
        self.trackers = [keras.metrics.Mean(name=name, dtype="float64") for name in _LOGGED]
        self.built = True

    @property
    def metrics(self) -> list[Any]:
        """Without Keras's own tracker of the loss, which is float32."""
        compiled = self._compile_metrics
        return [*self._metrics, *[compiled] * (compiled is not None and compiled.built)]

    def call(self, points: Tensor) -> Tensor:
        """The states, of shape (n, m), at rows of (x, t)."""
        values = 2 * (points - self._box[0]) / (self._box[1] - self._box[0]) - 1
        for layer in self.dense:
            values = layer(values)
        return values * self._scale + self._offset

    def derivatives(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """U, U_x, U_t and U_xx, carried through the layers: several times quicker than nested tapes."""
        stretch = 2 / (self._box[1] - self._box[0])
        values = (points - self._box[0]) * stretch - 1
        slope, rate, curvature = (tf.constant(row[None]) for row in (*np.diag(stretch), np.zeros(2)))
        for layer in self.dense:
            values = layer(values)
            slope, rate, curvature = (tf.matmul(term, layer.kernel) for term in (slope, rate, curvature))
            if layer is not self.dense[-1]:
                gain = 1 - values * values
                curvature = gain * (curvature - 2 * values * slope * slope)
                slope, rate = gain * slope, gain * rate
        scale = self._scale
        return values * scale + self._offset, slope * scale, rate * scale, curvature * scale

    def sample(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The conserved variables. x and t broadcast, and systems get a last axis of size m."""
        points = np.stack(np.broadcast_arrays(x, t), axis=-1).astype(float)
        rows = points.reshape(-1, 2)
        slack = 1e-12 * (self._box[1] - self._box[0])
        outside = ~np.all(np.abs(rows - np.clip(rows, *self._box)) <= slack, axis=1)
        if outside.any():
            raise ProblemError(
                f"(x, t) = {rows[outside][0].tolist()} is outside the problem's x in "
                f"{self._box[:, 0].tolist()}, t in {self._box[:, 1].tolist()}."
            )
        batches = np.array_split(rows, len(rows) // _BATCH + 1)
        values = np.concatenate([self(batch).numpy() for batch in batches])
        size = len(self._scale)
        return values.reshape(points.shape[:-1] if size == 1 else (*points.shape[:-1], size))

    def fit(self, *, steps_per_epoch: int = 100, **options: Any) -> Any:
        """Keras's `fit` without data: every step uses all the points."""
        if self._losses_of is None:
            raise ProblemError(
                "A loaded DirectPINN has no problem to train on. "
                "Build DirectPINN(problem, ...) and call its load_weights on the file."
            )
        steps = tf.data.Dataset.from_tensors(0).repeat()
        return super().fit(steps, steps_per_epoch=steps_per_epoch, **{"shuffle": False, **options})

    def evaluate(self, x: Any = None, y: Any = None, **options: Any) -> Any:
        """The loss, its parts and any metrics. It needs no data."""
        return super().evaluate(tf.data.Dataset.from_tensors(0) if x is None else x, y, **options)

    def compute_loss(
        self,
        x: Any = None,
        y: Any = None,
        y_pred: Any = None,
        sample_weight: Any = None,
        training: bool = True,
    ) -> Tensor:
        """The problem's losses, plus `add_loss`, regularizers and any compiled loss on data."""
        terms = self._losses_of(self) if self._losses_of else []
        for tracker, value in zip(self.trackers[1:], terms, strict=False):
            tracker.update_state(value)
        added = self.losses
        if y is not None and self._compile_loss is not None:
            added = [*added, self._compile_loss(y, y_pred, sample_weight)]
        return sum((tf.reduce_sum(tf.cast(loss, tf.float64)) for loss in (*terms, *added)), np.float64(0))

    def train_step(self, data: Tensor) -> dict[str, Tensor]:
        loss = descend(self.optimizer, self.trainable_weights, lambda: self._compute_loss(training=True))
        self.trackers[0].update_state(loss)
        return {metric.name: metric.result() for metric in self._metrics}

    def test_step(self, data: Any) -> dict[str, Tensor]:
        if not isinstance(data, tuple):
            self.trackers[0].update_state(self._compute_loss(training=False))
            return {metric.name: metric.result() for metric in self._metrics}
        x, y, weights = keras.utils.unpack_x_y_sample_weight(data)
        states = self(x)
        self.trackers[0].update_state(
            self._compute_loss(x, y, states, weights, training=False), tf.shape(x)[0]
        )
        return dict(self.compute_metrics(x, y, states, weights))

    def get_config(self) -> dict[str, Any]:
        return {
            "box": self._box.tolist(),
            "offset": self._offset.tolist(),
            "scale": self._scale.tolist(),
            "width": self.dense[0].units,
            "depth": len(self.dense) - 1,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "DirectPINN":
        # A problem may hold Python functions, which a file cannot.
        model = cls.__new__(cls)
        cls._assemble(model, **config, random=np.random.default_rng(0))
        return model
