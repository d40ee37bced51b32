"""The arithmetic of the networks, written once for NumPy and TensorFlow.

Keras models train through it with tensors; a `Solution` evaluates through it with arrays, so a
saved solution opens without TensorFlow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.geometry.products import Products
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.numerics.quadrature import gauss_nodes

# Combinations of random neurons that are smaller than this are lost in round-off.
_SMALLEST_FEATURE = 1e-11
# A graded basis's slope is linear in its degree, and the spread of its biases in its slope. These lines,
# and biases near Chebyshev points, keep the mixing's error and round-off small.
_SLOPE, _SPREAD, _JITTER, _INSET = (0.4, 0.11), (0.95, 1.15), 0.2, 0.3
# A dense basis's kernels are gentler if frozen, to span smooth functions; centres reach past the square.
_FROZEN_LENGTHS, _TRAINED_LENGTHS, _CENTRES = (0.5, 0.9), (0.5, 1.5), 1.3
# A trained first layer has slopes of several sizes, mostly along ξ, as charts leave little change in τ.
_FIRST_LENGTHS, _ALONG_TAU = (0.7, 3.0), 0.4
# Magnifying weaker combinations of trained neurons would let each step of the hidden layer spoil the fit.
_WEAKEST_MAGNIFIED = 0.1
_MOST_CACHED = 80  # Longer lists of nodes are a user's, and seldom come again.
_MIXING_CUTOFF = 1e-14  # The mixing uses every direction of the neurons that is above round-off.


@dataclass(frozen=True, eq=False)
class Basis:
    """Tanh layers on inputs in [0, 1], then a fixed linear layer that makes their outputs independent.

    `mixing` acts on a constant, the inputs themselves and the last layer's neurons, in that order.
    """

    kernels: tuple[Tensor, ...]
    biases: tuple[Tensor, ...]
    mixing: Tensor

    @property
    def width(self) -> int:
        return int(self.mixing.shape[1])

    @property
    def inputs(self) -> int:
        return int(self.kernels[0].shape[0])

    @cached_property
    def content(self) -> tuple[bytes, ...]:
        """A key that equal bases share, even if one was read from a file."""
        return tuple(array.tobytes() for array in (*self.kernels, *self.biases, self.mixing))

    def jet(self, points: Tensor, xp: Any = np) -> list[Tensor]:
        """Features at `points` (n, inputs), then their derivative along each input."""
        centred = 2 * points - 1
        if xp is np and len(self.kernels) == self.inputs == 1:  # The usual case, in a third of the calls.
            neurons, mixing = np.tanh(centred * self.kernels[0] + self.biases[0]), self.mixing
            rates = (1 - neurons * neurons) * (2 * self.kernels[0])
            return [
                mixing[0] + centred * mixing[1] + neurons @ mixing[2:],
                2 * mixing[1] + rates @ mixing[2:],
            ]
        slopes = [0 * centred + 2 * direction for direction in np.eye(self.inputs)]
        neurons, rates = centred, slopes
        for kernel, bias in zip(self.kernels, self.biases, strict=True):
            neurons = xp.tanh(neurons @ kernel + bias)
            rates = [(1 - neurons * neurons) * (rate @ kernel) for rate in rates]
        zero = 0 * centred[:, :1]
        parts = [(zero + 1, centred, neurons), *((zero, s, r) for s, r in zip(slopes, rates, strict=True))]
        return [xp.concat(part, axis=1) @ self.mixing for part in parts]


@lru_cache(maxsize=4096)
def _cached_jet(basis: Basis, nodes: bytes) -> list[Array]:
    return basis.jet(np.frombuffer(nodes)[:, None])


def line_jet(basis: Basis, nodes: Array, xp: Any = np) -> list[Tensor]:
    """Features of a one-input basis at `nodes`, and their derivatives."""
    if xp is not np:
        return basis.jet(xp.constant(nodes[:, None]), xp)
    # Many networks of a stage share a basis and a grid.
    return _cached_jet(basis, nodes.tobytes()) if len(nodes) <= _MOST_CACHED else basis.jet(nodes[:, None])


@lru_cache(maxsize=256)
def _time_factor(basis: Basis, nodes: bytes) -> Array:
    return np.stack(_cached_jet(basis, nodes), axis=1)


def grid_features(bases: Sequence[Basis], xi: Array, tau: Array, xp: Any = np) -> list[Tensor]:
    """A subdomain's features and their ξ and τ derivatives, each (len(xi), len(tau), features)."""
    shape = (len(xi), len(tau), -1)
    if len(bases) == 1:
        points = np.stack(np.meshgrid(xi, tau, indexing="ij"), axis=-1).reshape(-1, 2)
        jet = bases[0].jet(points if xp is np else xp.constant(points), xp)
        return [xp.reshape(part, shape) for part in jet]
    if xp is np:
        in_time, (values, slopes) = _time_factor(bases[1], tau.tobytes()), line_jet(bases[0], xi)
        factors = np.zeros((3, len(xi), len(tau), 2, bases[0].width))
        factors[0, :, :, 0] = factors[2, :, :, 1] = values[:, None]
        factors[1, :, :, 0] = slopes[:, None]
        return [Products(factor.reshape(shape), in_time) for factor in factors]
    (space, space_rate), (time, time_rate) = line_jet(bases[0], xi, xp), line_jet(bases[1], tau, xp)
    pairs = (space, time), (space_rate, time), (space, time_rate)
    return [xp.reshape(a[:, None, :, None] * b[None, :, None, :], shape) for a, b in pairs]


@dataclass(frozen=True, eq=False)
class Network:
    """A snapshot of a network: hidden bases and output weights (features, outputs).

    A front has one basis in τ. A subdomain has one basis in (ξ, τ), or one in ξ and one in τ whose
    features multiply.
    """

    bases: tuple[Basis, ...]
    weights: Array

    @property
    def separable(self) -> bool:
        return len(self.bases) == 2

    @cached_property
    def modes(self) -> Array:
        """A separable network's weights by (ξ feature, τ feature, output), smoothest first."""
        return self.weights.reshape(self.bases[0].width, self.bases[1].width, -1)

    def along(self, tau: Array) -> list[Array]:
        """A front network's output and its derivative, each (len(tau), 1)."""
        return [part @ self.weights for part in line_jet(self.bases[0], tau)]

    def values(self, tau: Array) -> Array:
        """A front network's output, (len(tau), 1)."""
        return np.asarray(line_jet(self.bases[0], tau)[0] @ self.weights)

    def on_grid(self, xi: Array, tau: Array, jets: int = 3) -> list[Array]:
        """Outputs and their ξ and τ derivatives, or the first `jets` of them, by (ξ, τ, output)."""
        if not self.separable:
            return [part @ self.weights for part in grid_features(self.bases, xi, tau)[:jets]]
        space, (time, rate), modes = (
            line_jet(self.bases[0], xi),
            line_jet(self.bases[1], tau),
            self.modes,
        )
        shape, in_time = (len(xi), len(tau), -1), (time @ modes).reshape(len(modes), -1)
        parts = [(part @ in_time).reshape(shape) for part in space[:jets]]
        if jets > 2:
            parts.append((space[0] @ (rate @ modes).reshape(len(modes), -1)).reshape(shape))
        return parts

    def at(self, xi: Array, tau: Array) -> list[Array]:
        """Outputs and their ξ derivatives at paired points, each (n, outputs)."""
        if not self.separable:
            return [part @ self.weights for part in self.bases[0].jet(np.stack([xi, tau], axis=1))[:2]]
        moments, which = np.unique(tau, return_inverse=True)
        in_time = line_jet(self.bases[1], moments)[0] @ self.modes
        space = self.bases[0].jet(xi[:, None])
        if len(moments) == 1:
            return [part @ in_time[:, 0] for part in space]
        return [np.einsum("pi,ipo->po", part, in_time[:, which]) for part in space]


@lru_cache(maxsize=512)
def graded_basis(width: int, seed: int) -> Basis:
    """A tanh layer on one input, mixed down to `width` features, the j-th near a polynomial of degree j.

    The decay of the output weights then shows whether the layer is wide enough.
    """
    degree = width - 1
    count, slope = 2 * max(degree, 3) + 6 if degree > 1 else 0, _SLOPE[0] + _SLOPE[1] * degree
    jitter = np.random.default_rng([seed, width]).uniform(-_JITTER, _JITTER, count)
    bias = (_SPREAD[0] + _SPREAD[1] * slope) * np.cos(
        np.pi * (np.arange(count) + 0.5 + jitter) / (count + _INSET)
    )
    kernel, mixing = np.full((1, count), slope), np.eye(count + 2, width)
    if count:
        nodes = chebyshev.chebpts1(2 * count + 8)
        raw = Basis((kernel,), (bias,), np.eye(count + 2)).jet((nodes[:, None] + 1) / 2)[0]
        wanted = chebyshev.chebvander(nodes, width - 1)
        exact = 2  # The constant and the input itself pass straight through.
        mixing[:, exact:] = np.linalg.lstsq(raw, wanted[:, exact:], rcond=_MIXING_CUTOFF)[0]
    return Basis((kernel,), (bias,), mixing)


@lru_cache(maxsize=512)
def dense_basis(inputs: int, width: int, depth: int, seed: int, frozen: bool) -> Basis:
    """The paper's network: `depth` tanh layers of `width` neurons with random weights.

    A `frozen` one is never trained, so its neurons can be mixed into orthonormal features.
    """
    random = np.random.default_rng([seed, inputs, width])
    kernels, biases = [], []
    for before, after in pairwise([inputs] + [width] * depth):
        direction = random.normal(size=(before, after))
        length = random.uniform(*(_FROZEN_LENGTHS if frozen else _TRAINED_LENGTHS), after)
        kernels.append(direction / np.linalg.norm(direction, axis=0) * length)
        biases.append(random.uniform(-_CENTRES, _CENTRES, after) * length)
    if not frozen:
        direction = kernels[0] * np.array([[1], [_ALONG_TAU]])[:inputs]
        length = random.permutation(np.geomspace(*_FIRST_LENGTHS, width))
        kernels[0] = direction / np.linalg.norm(direction, axis=0) * length
        biases[0] = _CENTRES * np.linspace(-1, 1, 2 * width + 1)[1::2] * length
        return trainable_basis(kernels, biases)
    mixing, raw = _unmixed(kernels, biases)
    _, sizes, directions = np.linalg.svd(raw / np.sqrt(len(raw)), full_matrices=False)
    kept = sizes > sizes[0] * _SMALLEST_FEATURE
    return Basis(tuple(kernels), tuple(biases), mixing @ (directions[kept].T / sizes[kept]))


def trainable_basis(kernels: Sequence[Array], biases: Sequence[Array]) -> Basis:
    """These layers, mixed into a constant and orthogonal features: on raw neurons, gradient steps crawl."""
    mixing, raw = _unmixed(kernels, biases)
    squares, directions = np.linalg.eigh(np.atleast_2d(np.cov(raw[:, 1:].T)))
    magnified = directions / np.sqrt(np.maximum(squares, _WEAKEST_MAGNIFIED**2))
    mixing[0, 1:], mixing[-len(squares) :, 1:] = -raw[:, 1:].mean(axis=0) @ magnified, magnified
    return Basis(tuple(kernels), tuple(biases), mixing)


def _unmixed(kernels: Sequence[Array], biases: Sequence[Array]) -> tuple[Array, Array]:
    """The mixing that passes on the constant and the last neurons, and their values on a grid."""
    inputs = len(kernels[0])
    mixing = np.delete(np.eye(1 + inputs + len(biases[-1])), np.arange(1, 1 + inputs), axis=1)
    grid = np.stack(np.meshgrid(*[gauss_nodes(64 // inputs)[0]] * inputs), -1).reshape(-1, inputs)
    return mixing, Basis(tuple(kernels), tuple(biases), mixing).jet(grid)[0]
