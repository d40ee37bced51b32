"""The outputs of many networks at once. A gradient step costs by its number of operations, not their size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.models.networks import FrontNet, HiddenLayers, SubdomainNet
from ndnn_tf.numerics.arrays import Tensor

Net = FrontNet | SubdomainNet


def hidden_shape(net: Net) -> tuple[Any, ...]:
    """Networks can share a batch if this is the same."""
    return tuple((layers.sizes, layers.width) for layers in net.hidden)


def jets(nets: Sequence[Net], points: Tensor) -> Tensor:
    """The outputs at `points` (nets, n, inputs), then their derivative along each input.

    The result is (nets, 1 + inputs, n, outputs), with zeros for the outputs that a network lacks.
    """
    units = max(net.units for net in nets)
    kernels = tf.stack([_padded(net.kernel.value, units) for net in nets])
    bases = list(zip(*(net.hidden for net in nets), strict=True))
    if len(bases) == 1:
        return _basis_jets(bases[0], points, kernels)
    space, time = (_basis_jets(layers, points[..., k : k + 1]) for k, layers in enumerate(bases))
    modes = tf.reshape(kernels, [len(nets), bases[0][0].width, bases[1][0].width, units])
    in_space = tf.einsum("gdni,gijo->gdnjo", space, modes)
    pairs = tf.gather(in_space, [0, 1, 0], axis=1), tf.gather(time, [0, 0, 1], axis=1)
    return tf.reduce_sum(pairs[0] * pairs[1][..., None], axis=3)


def _padded(kernel: Tensor, units: int) -> Tensor:
    return kernel if kernel.shape[1] == units else tf.pad(kernel, [[0, 0], [0, units - kernel.shape[1]]])


def _basis_jets(layers: Sequence[HiddenLayers], points: Tensor, kernels: Tensor | None = None) -> Tensor:
    """As `Basis.jet`, times the output `kernels` if there are any."""
    inputs, count = layers[0].sizes[0], len(layers)
    centred = 2 * tf.convert_to_tensor(points, tf.float64) - 1
    neurons, rates = centred, None
    for depth in range(len(layers[0].kernels)):
        kernel = tf.stack([each.kernels[depth].value for each in layers])
        neurons = tf.tanh(neurons @ kernel + tf.stack([each.biases[depth].value for each in layers])[:, None])
        rates = 2 * kernel[:, :, None] if rates is None else rates @ kernel[:, None]
        rates = rates * (1 - tf.square(neurons))[:, None]
    mixing = tf.stack([each.mixing.value for each in layers])
    direct, last = tf.split(mixing if kernels is None else mixing @ kernels, [1 + inputs, -1], axis=1)
    # The constant and the inputs themselves, and their derivatives.
    values = tf.concat([tf.ones_like(centred[..., :1]), centred], axis=2)[:, None]
    slopes = tf.zeros_like(values) + 2 * np.eye(1 + inputs)[1:, None]
    plain = tf.reshape(tf.concat([values, slopes], axis=1), [count, -1, 1 + inputs])
    size = tf.shape(centred)[1]
    bent = tf.reshape(
        tf.concat([neurons[:, None], rates], axis=1), [count, (1 + inputs) * size, last.shape[1]]
    )
    return tf.reshape(plain @ direct + bent @ last, [count, 1 + inputs, size, last.shape[2]])
