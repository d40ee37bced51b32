"""From a user's Keras model to a `Perceptron`, and back."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.activations import ACTIVATIONS, LINEAR
from ndnn_tf.formulas.perceptron import Layer, Perceptron
from ndnn_tf.numerics.arrays import Array

_KINDS = ("Dense", "Activation", "Rescaling", "Normalization")
_PROBES = np.array([-1.5, -0.25, 0.0, 0.125, 0.75, 2.0])
# Of the largest value at the probes, by the bits that the model computes with. More is not round-off.
_ALLOWED = {"16": 0.1, "32": 1e-3, "64": 1e-3}


def is_model(value: Any) -> bool:
    """Whoever has a model has imported Keras, so this need not."""
    return isinstance(value, getattr(sys.modules.get("keras"), "Layer", ()))


def from_keras(model: Any) -> Perceptron:
    """A copy of the model as it is now. Raises ProblemError for all but a chain of smooth dense layers."""
    chain, layers, numbers, width = list(_chain(model)), [], [], 1
    if not chain or not model.built:
        raise ProblemError(
            f"the Keras model {model.name!r} has no weights yet. Begin it with keras.Input((1,)), and "
            "give it Dense layers."
        )
    for own in chain:
        layer, kernel, bias = _read(own, width)
        if len(kernel) != width:
            raise ProblemError(
                f"the layer {own.name!r} takes {len(kernel)} inputs, but gets {width}. A model must take one "
                "number through one chain of layers, so begin it with keras.Input((1,))."
            )
        layers.append(layer)
        numbers += [kernel.ravel(), bias]
        width = layer.units
    if width != 1:
        raise ProblemError(f"the Keras model {model.name!r} has {width} outputs. End it with Dense(1).")
    dtype = "float64" if all(own.variable_dtype == "float64" for own in chain if own.weights) else "float32"
    network = Perceptron(layers, np.concatenate(numbers), dtype)
    if not np.isfinite(network.numbers).all():
        raise ProblemError(f"the Keras model {model.name!r} has weights that are not finite. Build it anew.")
    _require_same(model, network, max(_ALLOWED.get(own.compute_dtype[-2:], 0.0) for own in chain))
    return network


def _chain(model: Any) -> Iterator[Any]:
    from ndnn_tf.backend import keras

    kind = type(model).__name__
    if type(model) is keras.Sequential:
        parts = model.layers
    elif isinstance(model, keras.Model) and kind == "Functional":
        parts = model.operations
    elif kind in _KINDS and type(model) is getattr(keras.layers, kind):
        yield model
        return
    else:
        raise ProblemError(
            f"{model.name!r} is a {kind}, which a formula cannot call. Give a Sequential or Functional model "
            f"that is one chain of these layers: {', '.join(_KINDS)}."
        )
    for part in parts:
        if not isinstance(part, keras.layers.InputLayer):
            yield from _chain(part)


def _read(own: Any, width: int) -> tuple[Layer, Array, Array]:
    """The layer with its kernel and bias, if it gets `width` inputs."""
    from ndnn_tf.backend import keras

    def array(values: Any) -> Array:
        return np.asarray(values, dtype=float).ravel()

    kind, function = type(own).__name__, getattr(own, "activation", keras.activations.linear)
    activation = next((name for name in ACTIVATIONS if function is keras.activations.get(name)), None)
    if activation is None:
        raise ProblemError(
            f"the layer {own.name!r} has the activation {getattr(function, '__name__', function)}, but wave "
            f"speeds need one with smooth derivatives. Use one of {', '.join(ACTIVATIONS)}."
        )
    if kind == "Dense":
        bias = array(own.bias) if own.use_bias else np.zeros(own.units)
        flags = own.kernel.trainable, own.use_bias and own.bias.trainable
        layer = Layer(kind, own.units, activation, *map(bool, flags))
        return layer, array(own.kernel).reshape(-1, own.units), bias
    scale, offset = np.ones(1), np.zeros(1)
    if kind == "Rescaling":
        scale, offset = array(own.scale), array(own.offset)
    elif kind == "Normalization":
        mean, spread = array(own.mean), np.maximum(np.sqrt(array(own.variance)), keras.config.epsilon())
        kind, (scale, offset) = "Rescaling", (spread, mean) if own.invert else (1 / spread, -mean / spread)
    ones = np.ones(max(width, len(scale), len(offset)))
    return Layer(kind, len(ones), activation, False, False), np.diag(scale * ones), offset * ones


def _require_same(model: Any, network: Perceptron, allowed: float) -> None:
    """A model may use a layer twice, or have several outputs, and its list of layers shows neither."""
    with np.errstate(all="ignore"):
        ours = network(_PROBES)
    try:
        theirs = np.asarray(model(_PROBES[:, None]), dtype=float).ravel()
    except (TypeError, ValueError):
        theirs = np.empty(0)
    size = allowed * max(np.abs(ours[np.isfinite(ours)]).max(initial=0), allowed)
    if theirs.shape != ours.shape or (np.abs(theirs - ours) > size)[np.isfinite(theirs)].any():
        raise ProblemError(
            f"the Keras model {model.name!r} does not just apply its layers in turn, to inputs of the shape "
            "(batch, 1). Give a Sequential model that begins with keras.Input((1,))."
        )


def to_keras(network: Perceptron) -> Any:
    """A new Sequential model. It draws no random numbers, so the user's seeds are left alone."""
    from ndnn_tf.backend import keras

    dtype, layers, weights = network.dtype, [], []
    for layer, (kernel, bias) in zip(network.layers, network.parts(), strict=True):
        if layer.kind == "Dense":
            biased, trained = bool(layer.trains_bias or bias.any()), layer.trains_kernel or layer.trains_bias
            options = {"kernel_initializer": "zeros", "trainable": trained, "dtype": dtype}
            layers.append(keras.layers.Dense(layer.units, layer.activation, biased, **options))
            weights += [kernel, bias][: 1 + biased]
        elif layer.activation == LINEAR:
            scale, offset = (
                part.tolist() if len(part) > 1 else part.item() for part in (np.diag(kernel), bias)
            )
            layers.append(keras.layers.Rescaling(scale, offset, dtype=dtype))
        else:
            layers.append(keras.layers.Activation(layer.activation, dtype=dtype))
    model = keras.Sequential([keras.Input((1,), dtype=dtype), *layers])
    model.set_weights(weights)
    return model
