"""Wave curves as Keras models, and the model that trains those of one jump until they meet."""

from typing import Any

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array, Tensor

# The network's input is the logit of s, cut off this far outside [0, 1]. That crowds the neurons at the
# ends, where a curve bends sharply if it starts or ends near a vacuum.
_MARGIN = 1e-4
_REACH = float(np.log1p(1 / _MARGIN))
_POINTS = 96
_TIP_WEIGHT = 300.0
# Any smooth parameter serves, so an exact arc length must not compete with the curve's shape.
_SPACING_WEIGHT = 1e-4
_WEIGHT_DECAY = 1e-12


@keras.saving.register_keras_serializable("ndnn_tf")
class WaveCurve(keras.Model):
    """A curve in phase space: `V(s) = anchor + s length d(s)` for s in [0, 1], in units of `units`.

    One tanh layer gives the direction d and the wave's speed. Called on s of shape (n,), the model
    returns the states, of shape (n, size).
    """

    def __init__(self, size: int, width: int = 56, **options: Any) -> None:
        super().__init__(**(options | {"dtype": "float64"}))
        self.size, self.width = size, width
        # Zeros, because a random initializer would draw from the global generator.
        self.hidden = keras.layers.Dense(width, "tanh", kernel_initializer="zeros", dtype="float64")
        self.head = keras.layers.Dense(size + 1, kernel_initializer="zeros", dtype="float64")
        self.hidden.build((None, 1))
        self.head.build((None, width))
        self.anchor = self.add_weight(shape=(size,), initializer="zeros", name="anchor")
        self.length = self.add_weight(shape=(), initializer="zeros", name="length")
        self.units = self.add_weight(shape=(size,), initializer="ones", trainable=False, name="units")
        self.built = True

    def call(self, s: Tensor) -> Tensor:
        s = tf.reshape(s, (-1, 1))
        direction = self.head(self.hidden(_logit(s)))[:, :-1]
        return (self.anchor + s * self.length * direction) * self.units

    def features(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """What the output layer weighs at s of shape (n, 1), with a last column for its bias; and d/ds."""
        values = self.hidden(_logit(s))
        slopes = (1 - values**2) * self.hidden.kernel * (1 / (s + _MARGIN) + 1 / (1 - s + _MARGIN))
        return tf.concat([values, tf.ones_like(s)], 1), tf.concat([slopes, tf.zeros_like(s)], 1)

    def restart(self, anchor: Array, outputs: Array, units: Array, generator: np.random.Generator) -> None:
        """Become a curve of no length with constant outputs, and draw a new hidden layer."""
        centres, spacing = np.linspace(-_REACH - 2, _REACH + 2, self.width, retstep=True)
        centres += spacing * generator.uniform(-0.2, 0.2, self.width)
        self.hidden.set_weights([np.full((1, self.width), 0.5), -0.5 * centres])
        self.head.set_weights([np.zeros((self.width, self.size + 1)), outputs])
        self.anchor.assign(anchor / units)
        self.length.assign(np.zeros(()))
        self.units.assign(units)

    def get_config(self) -> dict[str, Any]:
        return {"size": self.size, "width": self.width, "name": self.name}


def _logit(s: Tensor) -> Tensor:
    return tf.math.log((s + _MARGIN) / (1 - s + _MARGIN))


class WaveCurveSystem(keras.Model):
    """One curve for each family, anchored at one of the two states beside its wave and aimed at the other.

    A batch is the two outer states, of shape (2, m). A training step is one Gauss-Newton step on every
    curve's output layer, joined with a Newton step on the lengths and the states. The logs are those
    before the step, except `change`, which is the largest move of a curve in the step.
    """

    def __init__(self, law: Law) -> None:
        super().__init__(dtype="float64")
        self.law = law
        self.curves = [WaveCurve(law.size) for _ in range(law.size)]
        # The sign of the length for which each curve is a fan's; zero for a degenerate family.
        self.fan_signs = self.add_weight(shape=(law.size,), initializer="zeros", trainable=False)
        # For each curve, the index of the state that it starts from and of the one that it must reach.
        self.routes = self.add_weight(
            shape=(law.size, 2), dtype="int32", initializer="zeros", trainable=False
        )
        self.states = self.add_weight(shape=(law.size + 1, law.size), initializer="zeros")
        self.speed_unit = self.add_weight(shape=(), initializer="ones", trainable=False)
        self.built = True

    def train_step(self, ends: Tensor) -> dict[str, Tensor]:
        size, curves = self.law.size, self.curves
        growth = np.exp(np.linspace(-_REACH, _REACH, _POINTS))
        s = tf.constant(np.clip((growth * (1 + _MARGIN) - _MARGIN) / (1 + growth), 0, 1)[:, None])
        features, slopes = (
            tf.stack(part) for part in zip(*(curve.features(s) for curve in curves), strict=True)
        )
        weights = tf.stack([tf.concat([curve.head.kernel, curve.head.bias[None]], 0) for curve in curves])
        anchors = tf.stack([curve.anchor.value for curve in curves])
        lengths = tf.stack([curve.length.value for curve in curves])[:, None, None]
        is_fan = self.fan_signs[:, None, None] * lengths > 0

        # Axes: curve, point, component. Every point gets its own copy of its curve's anchor and length.
        outputs, output_slopes = features @ weights, slopes @ weights
        placement = tf.tile(tf.concat([anchors[:, None], lengths], 2), (1, _POINTS, 1))
        inputs = [outputs, output_slopes, placement]
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(inputs)
            residuals = self._residuals(s, is_fan, *inputs)
            components = tf.unstack(residuals, size + 1, axis=2)
        gradients = zip(*(tape.gradient(component, inputs) for component in components), strict=True)
        by_output, by_slope, by_placement = (tf.stack(gradient, 2) for gradient in gradients)
        jacobian = (
            by_output[:, :, :, None] * features[:, :, None, :, None]
            + by_slope[:, :, :, None] * slopes[:, :, None, :, None]
        )
        response = _least_squares(jacobian, tf.concat([residuals[..., None], by_placement], 3), weights)

        # Each tip is affine in (1, move of the anchor, move of the length), once its network has followed.
        direction = outputs[:, -1, :size, None]
        tips = anchors[..., None] + lengths * direction
        tip_response = lengths * tf.einsum("kw,kwij->kij", features[:, -1], response[:, :, :size])
        tip_response += tf.concat([tips, tf.eye(size, batch_shape=[size], dtype=tf.float64), direction], 2)
        routes = self.routes.value
        gaps = tips[..., 0] - tf.gather(self.states.value, routes[:, 1])
        states, moves = _meet(tip_response, anchors, routes, ends / curves[0].units)
        end_moves = tf.gather(states - self.states, [0, size])
        self.states.assign(states)
        weights += tf.einsum("kwij,kj->kwi", response, moves)

        new_anchors, new_lengths = anchors + moves[:, 1:-1], lengths + moves[:, -1:, None]
        for index, curve in enumerate(curves):
            curve.head.kernel.assign(weights[index, :-1])
            curve.head.bias.assign(weights[index, -1])
            curve.anchor.assign(new_anchors[index])
            curve.length.assign(new_lengths[index, 0, 0])
        change = (
            moves[:, None, 1:-1] + s * (new_lengths * (features @ weights) - lengths * outputs)[..., :size]
        )
        losses = tf.reduce_mean(residuals**2, axis=(1, 2))
        mismatch = tf.reduce_sum(gaps**2) + tf.reduce_sum(end_moves**2)
        return {
            "loss": tf.reduce_sum(losses) + mismatch,
            **{f"curve_{index + 1}": losses[index] for index in range(size)},
            "mismatch": mismatch,
            "change": tf.reduce_max(tf.abs(change)),
        }

    def _residuals(
        self, s: Tensor, is_fan: Tensor, outputs: Tensor, output_slopes: Tensor, placement: Tensor
    ) -> Tensor:
        """A fan's unit tangent is an eigenvector of f', and a shock's unit chord obeys Rankine-Hugoniot."""
        size, units = self.law.size, self.curves[0].units.value
        anchor, reach = placement[..., :size], placement[..., size:] * s
        chord, speed = outputs[..., :size], outputs[..., size:]
        state = anchor + reach * chord
        vector = tf.where(is_fan, chord + s * output_slopes[..., :size], chord)
        where = tf.where(is_fan, state, (anchor + state) / 2)
        jacobian = self.law.tensor_jacobian(tf.reshape(where * units, (-1, size)))
        jacobian = tf.reshape(jacobian, (size, _POINTS, size, size))
        image = tf.reduce_sum(jacobian * (vector * units)[:, :, None], 3) / units

        fluxes = self.law.tensor_flux(tf.reshape(tf.stack([anchor, state]) * units, (-1, size))) / units
        before, after = tf.unstack(tf.reshape(fluxes, (2, size, _POINTS, size)))
        # The jump in the flux over a short reach is all round-off, and then f' at the midpoint gives it.
        defect = tf.reduce_max(tf.abs(after - before - reach * image), 2, keepdims=True)
        noise = 1e-13 * tf.reduce_max(tf.abs(before) + self.speed_unit * tf.abs(anchor), 2, keepdims=True)
        is_strong = ~is_fan & (defect > noise)
        image = tf.where(is_strong, (after - before) / tf.where(is_strong, reach, tf.ones_like(reach)), image)

        norm = tf.sqrt(tf.reduce_sum(vector**2, 2, keepdims=True))
        residuals = tf.concat([image / self.speed_unit - speed * vector, _SPACING_WEIGHT * (norm - 1)], 2)
        # A fan's residual is integrated along it, so it counts by the room that a point has. Of a
        # Hugoniot locus only the tip enters the solution.
        room = 2 * tf.sqrt((s + _MARGIN) * (1 - s + _MARGIN))
        emphasis = tf.constant(np.append(np.ones(_POINTS - 1), _TIP_WEIGHT)[:, None])
        return residuals * tf.where(is_fan, room, emphasis)


def _least_squares(jacobian: Tensor, right_sides: Tensor, weights: Tensor) -> Tensor:
    """For each curve, the steps of the weights that cancel each column of `right_sides`."""
    curves, width, outputs = weights.shape
    unknowns, columns = width * outputs, right_sides.shape[-1]
    # The features are nearly dependent, and large weights would cost digits.
    decay = _WEIGHT_DECAY * tf.eye(unknowns, batch_shape=[curves], dtype=tf.float64)
    decayed = tf.pad(_WEIGHT_DECAY * tf.reshape(weights, (curves, -1, 1)), [[0, 0], [0, 0], [0, columns - 1]])
    matrix = tf.concat([tf.reshape(jacobian, (curves, -1, unknowns)), decay], 1)
    right_sides = tf.concat([tf.reshape(right_sides, (curves, -1, columns)), decayed], 1)
    return -tf.reshape(tf.linalg.lstsq(matrix, right_sides, fast=False), (curves, width, outputs, columns))


def _meet(tip_response: Tensor, anchors: Tensor, routes: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """The states that the curves can join, and for each curve (1, move of its anchor, move of its length)."""
    size = anchors.shape[0]
    # Every quantity is an affine function of the middle states and the lengths' moves, constant term first.
    basis = tf.eye(1 + size * size, dtype=tf.float64)
    one, lengthening = basis[:1], basis[1 : 1 + size]
    outer = ends[:, :, None] * one
    states = tf.concat([outer[:1], tf.reshape(basis[1 + size :], (size - 1, size, -1)), outer[1:]], 0)
    anchor_moves = tf.gather(states, routes[:, 0]) - tf.expand_dims(anchors, 2) * one
    moves = tf.concat([tf.tile(one[None], (size, 1, 1)), anchor_moves, lengthening[:, None]], 1)
    gaps = tf.reshape(tip_response @ moves - tf.gather(states, routes[:, 1]), (size * size, -1))
    solution = tf.concat([one[:, :1], -tf.linalg.lstsq(gaps[:, 1:], gaps[:, :1], fast=False)], 0)
    return (states @ solution)[..., 0], (moves @ solution)[..., 0]
