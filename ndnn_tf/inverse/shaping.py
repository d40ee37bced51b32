"""The weights that give a network the values which a step of the search wants. No problem is solved here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.formulas.perceptron import Perceptron
from ndnn_tf.inverse.sketches import Sketch
from ndnn_tf.numerics.arrays import Array

_MOST_STEPS = 300
_PATIENCE, _STALLED = 20, 0.97  # So many steps must lower the cost to this share.
_FIRST_DAMPING, _DAMPING_RANGE = 1e-3, (1e-9, 1e2)  # Of the largest singular value.
_PROBE, _MOST_BEND = 0.1, 0.75  # For the geodesic correction of Transtrum and Sethna, as shares of the step.
_STEEPNESS = 1.0, 2.5  # Of new neurons, for an argument that runs from -1 to 1.
_ADRIFT = 0.02  # Of its size: how far a network may stray from the values where nothing else holds it.
_ROUGHLY = 1e-6  # The mean square to which a new start is fitted, before the readings' weights count.


def shaped(sketch: Sketch, wanted: Array, matrix: Array, enough: float) -> Perceptron:
    """The network for which `matrix` times the values' misses is least, or has at most `enough` squares.

    Neurons that are flat, or all alike, over the arguments cannot learn. So if the present weights do not
    lead there, new first neurons that are spread over the arguments are tried too.
    """
    assert isinstance(sketch.function, Perceptron)
    matrix = np.vstack([matrix, np.sqrt(enough) / _ADRIFT * sketch.metric])
    shaping = _Shaping(sketch.function, sketch, wanted)
    found = [shaping.descend(sketch.function.weights, matrix, enough)]
    if found[0][0] > enough and (fresh := shaping.spread_out()) is not None:
        found.append(shaping.descend(shaping.descend(fresh, sketch.metric, _ROUGHLY)[1], matrix, enough))
    return sketch.function.with_weights(min(found, key=lambda pair: pair[0])[1]).rounded()


@dataclass(frozen=True, eq=False)
class _Shaping:
    network: Perceptron
    sketch: Sketch
    wanted: Array

    @np.errstate(all="ignore")
    def descend(self, weights: Array, matrix: Array, enough: float) -> tuple[float, Array]:
        """The sum of squares and the weights, by Levenberg and Marquardt's method."""

        def misses(weights: Array) -> Array:
            return np.asarray(matrix @ (self.sketch.values(self.network.with_weights(weights)) - self.wanted))

        residuals, damping = misses(weights), _FIRST_DAMPING
        costs = [float(residuals @ residuals)]
        while len(costs) <= _MOST_STEPS and costs[-1] > enough and damping < _DAMPING_RANGE[1]:
            if len(costs) > _PATIENCE and costs[-1] > _STALLED * costs[-1 - _PATIENCE]:
                break
            slopes = matrix @ self.network.with_weights(weights).slopes(self.sketch.points) / self.sketch.size
            left, sizes, right = np.linalg.svd(self._natural(slopes), full_matrices=False)
            while damping < _DAMPING_RANGE[1]:
                gains = sizes / (sizes**2 + (damping * sizes[0]) ** 2)
                step = -(gains * (residuals @ left)) @ right
                ahead = self._change(_PROBE * step)
                bend = (
                    -(gains * ((misses(weights + ahead) - residuals - slopes @ ahead) @ left))
                    @ right
                    / _PROBE**2
                )
                trial = misses(moved := weights + self._change(step + bend))
                if trial @ trial < costs[-1] and np.linalg.norm(bend) < _MOST_BEND * np.linalg.norm(step):
                    weights, residuals, damping = moved, trial, max(damping / 2, _DAMPING_RANGE[0])
                    costs.append(float(trial @ trial))
                    break
                damping *= 2
        return costs[-1], weights

    def spread_out(self) -> Array | None:
        """Weights whose first neurons turn at even places among the arguments, if they can be set."""
        units, centre, half = self._first
        if units < 2:
            return None
        weights, count = self.network.weights.copy(), np.arange(units)
        weights[:units] = np.linspace(*_STEEPNESS, units)[np.argsort(count % 2, kind="stable")] / half
        weights[units : 2 * units] = -weights[:units] * (centre + half * ((2 * count + 1) / units - 1))
        return weights

    @cached_property
    def _first(self) -> tuple[int, float, float]:
        """The units of the first layer that is trained, and the middle and half the range of its input.

        There are none unless it has one input and a bias.
        """
        layers, inputs = self.network.layers, self.sketch.points
        number = next(k for k, layer in enumerate(layers) if layer.trains_kernel or layer.trains_bias)
        if not (layers[number].trains_kernel and layers[number].trains_bias) or (
            number and layers[number - 1].units > 1
        ):
            return 0, 0.0, 1.0
        if number:
            inputs = Perceptron(layers[:number], self.network.numbers, self.network.dtype)(inputs)
        return layers[number].units, float(inputs.max() + inputs.min()) / 2, float(np.ptp(inputs)) / 2 or 1.0

    @cached_property
    def _scales(self) -> Array:
        """Of the weights, so that neither the argument's unit nor the value's matters."""
        network, (units, _, half) = self.network, self._first
        scales, last = (
            np.ones(len(network.weights)),
            max(k for k, each in enumerate(network.layers) if each.trains_kernel or each.trains_bias),
        )
        if network.layers[last].trains_kernel and network.layers[last].trains_bias:
            response = np.abs(network.slopes(self.sketch.points)[:, -1]).max() or 1.0
            scales[-sum(part.size for part in network.parts()[last]) :] = self.sketch.size / response
        scales[:units] /= half
        return scales

    def _change(self, step: Array) -> Array:
        """Of the weights, for a natural step: one in which a neuron turns about the arguments' middle."""
        (units, centre, _), change = self._first, step * self._scales
        change[units : 2 * units] -= centre * change[:units]
        return np.asarray(change)

    def _natural(self, slopes: Array) -> Array:
        (units, centre, _), slopes = self._first, slopes.copy()
        slopes[:, :units] -= centre * slopes[:, units : 2 * units]
        return np.asarray(slopes * self._scales)
