"""A chain of dense layers from one number to one number, with fixed weights. It needs no TensorFlow."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ndnn_tf.formulas.activations import ACTIVATIONS, LINEAR, chained
from ndnn_tf.formulas.operations import ON_ARRAYS
from ndnn_tf.formulas.smooth import Applied, Smooth
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.numerics.arrays import Array

_NANOSECONDS_A_NEURON, _NANOSECONDS_A_WEIGHT = 4, 0.2


class Layer(NamedTuple):
    """Every Keras layer counts as a kernel, a bias and an activation. The flags say which may be trained."""

    kind: str
    units: int
    activation: str
    trains_kernel: bool
    trains_bias: bool


def _places(shape: Sequence[tuple[int, str]]) -> Iterator[tuple[slice, slice, int]]:
    """Where each layer's kernel and bias lie among the numbers, and how many inputs it has."""
    first, inputs = 0, 1
    for units, _ in shape:
        bias = first + inputs * units
        yield slice(first, bias), slice(bias, bias + units), inputs
        first, inputs = bias + units, units


class Neurons(Smooth):
    """The shape has each layer's units and activation, and the numbers its kernel and then its bias."""

    __slots__ = ()

    @property
    def nanoseconds(self) -> float:
        active = sum(units for units, activation in self.shape if activation != LINEAR)
        return float(_NANOSECONDS_A_NEURON * active + _NANOSECONDS_A_WEIGHT * len(self.numbers))

    def values(self, ops: Any, argument: Any, numbers: Any) -> Any:
        jet, shared = (
            [argument, ops.ones_like(argument)] if self.order else [argument],
            len(numbers.shape) == 1,
        )
        for (units, activation), (kernel, bias, inputs) in zip(self.shape, _places(self.shape), strict=True):
            matrix = ops.reshape(numbers[kernel], (inputs, units) if shared else (inputs, units, -1))
            jet = [
                ops.transposed_times(matrix, h) if shared else ops.sum(matrix * h[:, None], 0) for h in jet
            ]
            jet[0] = jet[0] + ops.reshape(numbers[bias], (units, -1))
            if activation != LINEAR:
                jet = chained(ACTIVATIONS[activation](ops, jet[0], self.order), jet)
        return jet[self.order] if self.order < len(jet) else 0 * argument


class Perceptron(Unary):
    """A Keras model as it was when a law or a problem got it. `dtype` is that of the model's weights."""

    def __init__(
        self, layers: Sequence[Sequence[Any]], numbers: ArrayLike, dtype: str, name: str = ""
    ) -> None:
        self.layers, self.dtype, self.name = tuple(Layer(*layer) for layer in layers), dtype, name
        self.numbers = np.array(numbers, dtype=float)
        self.numbers.flags.writeable = False
        self._shape = tuple((layer.units, layer.activation) for layer in self.layers)

    def __repr__(self) -> str:
        layers = ", ".join(f"{layer.units} {layer.activation}" for layer in self.layers)
        return f"<Network{f' {self.name}' * bool(self.name)}: {layers}>"

    @property
    def neurons(self) -> int:
        """Those of the hidden layers that can be trained."""
        return sum(layer.units for layer in self.layers[:-1] if layer.trains_kernel)

    @property
    def weights(self) -> Array:
        """In the order of the model's `trainable_weights`."""
        return np.asarray(self.numbers[self._trained])

    def with_weights(self, weights: Array) -> "Perceptron":
        numbers = self.numbers.copy()
        numbers[self._trained] = weights
        return Perceptron(self.layers, numbers, self.dtype, self.name)

    def rounded(self) -> "Perceptron":
        """With weights that the Keras model can hold exactly."""
        return self.with_weights(self.weights.astype(self.dtype))

    def named(self, name: str) -> "Perceptron":
        return self if name == self.name else Perceptron(self.layers, self.numbers, self.dtype, name)

    def describe(self) -> dict[str, Any]:
        return {"layers": [*map(list, self.layers)], "numbers": self.numbers.tolist(), "dtype": self.dtype}

    def parts(self) -> list[tuple[Array, Array]]:
        """Each layer's kernel (inputs, units) and bias."""
        return [
            (self.numbers[kernel].reshape(inputs, -1), self.numbers[bias])
            for kernel, bias, inputs in _places(self._shape)
        ]

    def slopes(self, points: Array) -> Array:
        """The derivative of the value at each point by each of the `weights`, by backpropagation."""
        values, steps = points[:, None], []
        for layer, (kernel, bias) in zip(self.layers, self.parts(), strict=True):
            outputs, slopes = ACTIVATIONS[layer.activation](ON_ARRAYS, values @ kernel + bias, 1)
            steps.append((values, kernel, slopes))
            values = outputs
        back, columns = np.ones((len(points), 1)), []
        for inputs, kernel, slopes in reversed(steps):
            back = back * slopes
            columns += [back, (inputs[:, :, None] * back[:, None]).reshape(len(points), -1)]
            back = back @ kernel.T
        return np.asarray(np.hstack(columns[::-1])[:, self._trained])

    @cached_property
    def _trained(self) -> Array:
        trained = np.zeros(len(self.numbers), dtype=bool)
        for layer, (kernel, bias, _) in zip(self.layers, _places(self._shape), strict=True):
            trained[kernel], trained[bias] = layer.trains_kernel, layer.trains_bias
        return trained

    @cached_property
    def _neurons(self) -> Neurons:
        return Neurons(self._shape, self.numbers, self.name)

    def _expression(self, argument: sympy.Expr) -> sympy.Expr:
        return Applied(self._neurons, argument)

    def _values(self, points: Array) -> Array:
        return self._neurons.on_arrays(points, self.numbers)
