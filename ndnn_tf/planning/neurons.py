"""The first neurons of a network that a gradient optimizer trains, chosen to suit its first guess.

Gradient steps hardly move a neuron across the square. Neurons drawn at random leave a fit about a hundred
times worse, in its squared error, than as many that are picked one by one from a stock.
"""

from functools import lru_cache

import numpy as np

from ndnn_tf.geometry.features import Basis, trainable_basis
from ndnn_tf.numerics.arrays import Array

# Most lie nearly along ξ, as charts leave little change in τ.
_ANGLES, _SLOPES, _CENTRES = (0, 0.15, -0.15, 0.4, -0.4, 0.8, -0.8, np.pi / 2), (0.5, 1, 2, 3.5), 9
_REACH = 1.2  # Centres lie a little past the square too.
_RIDGE = 3e-4  # Favours neurons that need small weights, which a step of the hidden layer then disturbs less.
_SPARE, _SPARE_DEGREE = 0.02, 3  # The neurons must also fit small polynomials, for what the guess lacks.


def suited_basis(width: int, seed: int, nodes: Array, values: Array) -> Basis:
    """One layer of `width` neurons for `values` (ξ, τ, outputs), on the grid of these `nodes` each way."""
    kernel, bias, features, gram, spare = _stock(seed, nodes.tobytes(), -(-width // 100))
    pulls = features.T @ np.column_stack([values.reshape(len(features), -1), spare]) / len(features)
    chosen: list[int] = []
    for _ in range(width):
        gains = np.square(pulls).sum(axis=1) / np.maximum(np.diag(gram), _RIDGE**2)
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        overlap = gram[:, best] / gram[best, best]
        pulls, gram = pulls - np.outer(overlap, pulls[best]), gram - np.outer(overlap, gram[best])
    return trainable_basis([kernel[:, chosen]], [bias[chosen]])


@lru_cache(maxsize=8)
def _stock(seed: int, nodes: bytes, repeats: int) -> tuple[Array, ...]:
    """Neurons, their values less their means, the products of those, and the spare polynomials."""
    random, line = np.random.default_rng(seed), 2 * np.frombuffer(nodes) - 1
    count = _CENTRES * repeats
    angle, slope, place = (part.ravel() for part in np.meshgrid(_ANGLES, _SLOPES, np.arange(count)))
    direction = np.stack([np.cos(angle), np.sin(angle)])
    centre = 2 * (place + random.uniform(0.25, 0.75, len(place))) / count - 1
    kernel, bias = slope * direction, slope * _REACH * np.abs(direction).sum(axis=0) * centre
    xi, tau = (part.ravel() for part in np.meshgrid(line, line, indexing="ij"))
    features = np.tanh(np.column_stack([xi, tau]) @ kernel + bias)
    features -= features.mean(axis=0)
    gram = features.T @ features / len(features) + _RIDGE**2 * np.eye(len(bias))
    spare = [xi**i * tau**j for i in range(_SPARE_DEGREE + 1) for j in range(_SPARE_DEGREE + 1 - i)]
    return kernel, bias, features, gram, _SPARE * np.column_stack(spare)
