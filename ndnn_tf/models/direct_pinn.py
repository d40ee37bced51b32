"""The baseline: one network for the whole of space and time, which smears every shock."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ndnn_tf.backend import keras, tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.segments import Segment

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

    _losses_of: "_Losses | None"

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
        random = np.random.default_rng(seed)
        offset, scale = _scales(problem)
        box = [[float(problem.domain[0]), 0.0], [float(problem.domain[1]), float(problem.t_end)]]
        self._assemble(box, offset.tolist(), scale.tolist(), int(width), int(depth), random)
        self._losses_of = _Losses(problem, points, viscosity, scale, random)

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
        return list(self.trackers)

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

    def train_step(self, data: Tensor) -> dict[str, Tensor]:
        assert self._losses_of is not None
        with tf.GradientTape() as tape:
            terms = self._losses_of(self)
            loss = tf.add_n(terms)
        self.optimizer.apply(tape.gradient(loss, self.trainable_weights), self.trainable_weights)
        for tracker, value in zip(self.trackers, [loss, *terms], strict=True):
            tracker.update_state(value)
        return {tracker.name: tracker.result() for tracker in self.trackers}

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


class _Losses:
    """The training points, and the mean squared residual, initial and boundary errors in scaled units."""

    def __init__(
        self, problem: Problem, points: int, viscosity: float, scale: Array, random: np.random.Generator
    ) -> None:
        self.problem, self.viscosity, self.scale = problem, float(viscosity), scale
        self.interior = random.uniform(
            (problem.domain[0], 0), (problem.domain[1], problem.t_end), (points, 2)
        )
        count = max(points // 10, 16)
        x, t = _midpoints(*problem.domain, count), _midpoints(0, problem.t_end, count)
        self.start, self.initial = np.stack([x, 0 * x], axis=1), _values(problem.segments, x)
        self.ends = [np.stack([np.full_like(t, end), t], axis=1) for end in problem.domain]

    def __call__(self, model: DirectPINN) -> list[Tensor]:
        residual = self._residual(model) * np.float64(self.problem.t_end)
        errors = [residual, model(self.start) - self.initial, self._boundary(model)]
        return [tf.reduce_mean(tf.square(error / self.scale)) for error in errors]

    def _residual(self, model: DirectPINN) -> Tensor:
        law, points = self.problem.law, tf.constant(self.interior)
        state, slope, rate, curvature = model.derivatives(points)
        residual = rate + tf.reduce_sum(law.tensor_jacobian(state) * slope[:, None], axis=2)
        if law.has_source:
            residual -= law.tensor_source(state, points[:, 0], points[:, 1])
        return residual - self.viscosity * curvature if self.viscosity else residual

    def _boundary(self, model: DirectPINN) -> Tensor:
        states = [model(end) for end in self.ends]
        if self.problem.periodic:
            return states[0] - states[1]
        return tf.concat([self._entering_error(side, state) for side, state in enumerate(states)], axis=0)

    def _entering_error(self, side: int, state: Tensor) -> Tensor:
        law = self.problem.law
        if self.problem.boundaries[side].kind == "wall":
            return (state - state * law.mirror) / 2
        outside = _values(self.problem.boundaries[side].segments, self.ends[side][:, 1])
        speeds, left, right = law.eigensystem(outside)
        entering = (1 - 2 * side) * speeds > 0
        return tf.reduce_sum((state - outside)[:, None] * (right @ (entering[..., None] * left)), axis=2)


def _midpoints(start: float, end: float, count: int) -> Array:
    return start + (end - start) * (np.arange(count) + 0.5) / count


def _values(segments: Sequence[Segment], points: Array) -> Array:
    """Piecewise data at increasing points."""
    parts = np.split(points, np.searchsorted(points, [segment.start for segment in segments[1:]]))
    return np.concatenate([segment.values(part) for segment, part in zip(segments, parts, strict=True)])


def _scales(problem: Problem) -> tuple[Array, Array]:
    """The middle of each variable's data, and how far it may be expected to move."""
    law, (left, right) = problem.law, problem.boundaries
    segments = problem.segments + left.segments + right.segments
    states = np.concatenate([segment.sample(257)[1] for segment in segments])
    fastest = np.abs(law.speeds(states)).max()
    # A variable that starts constant, as the momentum behind a dam, is set moving by its flux.
    spread = np.maximum(np.ptp(states, axis=0), np.ptp(law.flux(states), axis=0) / (fastest or np.inf))
    size = np.abs(states).max(axis=0)
    scale = np.where(spread > 1e-9 * size, spread / 2, np.where(size > 0, size, 1.0))
    return (states.min(axis=0) + states.max(axis=0)) / 2, scale
