"""The Keras models of one subdomain and of one front."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ndnn_tf.backend import keras, tf
from ndnn_tf.geometry.features import Basis, Network, grid_features, line_jet
from ndnn_tf.models.assignment import assign_matrices
from ndnn_tf.numerics.arrays import Array, Tensor


@keras.saving.register_keras_serializable(package="ndnn_tf")
class HiddenLayers(keras.layers.Layer):
    """A `Basis`'s weights: tanh layers of these `sizes`, inputs first, mixed into `width` features."""

    def __init__(self, sizes: Sequence[int], width: int, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float64"})
        self.sizes, self.width = tuple(sizes), width
        shapes = list(pairwise(sizes))
        self.kernels = [self.add_weight(shape=shape, initializer="zeros") for shape in shapes]
        self.biases = [self.add_weight(shape=shape[1:], initializer="zeros") for shape in shapes]
        self.mixing = self.add_weight(
            shape=(1 + sizes[0] + sizes[-1], width), initializer="zeros", trainable=False
        )
        self.built = True

    @classmethod
    def holding(cls, basis: Basis, trainable: bool) -> Self:
        layer = cls([basis.inputs, *map(len, basis.biases)], basis.width, trainable=trainable)
        layer.hold(basis)
        return layer

    def hold(self, basis: Basis) -> None:
        variables, values = (
            [*self.kernels, *self.biases, self.mixing],
            [*basis.kernels, *basis.biases, basis.mixing],
        )
        for variable, value in zip(variables, values, strict=True):
            variable.value.assign(value, read_value=False)

    def basis(self, read: Any = tf.convert_to_tensor) -> Basis:
        return Basis(tuple(map(read, self.kernels)), tuple(map(read, self.biases)), read(self.mixing))

    def call(self, points: Tensor) -> Tensor:
        return self.basis().jet(points, tf)[0]

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "sizes": self.sizes, "width": self.width}


@dataclass(eq=False)
class _Written:
    """The last output weights, if nothing else can change them. Keras would be slow to track an attribute."""

    weights: Array | None = None


class _Net(keras.Model):
    """Hidden bases whose features multiply, and a linear output layer."""

    def __init__(self, hidden: Sequence[HiddenLayers], units: int, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float64"})
        self.hidden: list[HiddenLayers] = list(hidden)
        self.units = units
        features = int(np.prod([layers.width for layers in hidden]))
        self.kernel = self.add_weight(shape=(features, units), initializer="zeros", name="kernel")
        self.written = _Written()
        self.built = True

    def output_weights(self) -> Array:
        if self.written.weights is not None:
            return self.written.weights
        # A solve reads thousands of these, and the raw operation costs a quarter as much.
        return np.asarray(
            tf.raw_ops.ReadVariableOp(resource=self.kernel.value.handle, dtype=tf.float64).numpy()
        )

    def set_output_weights(self, weights: Array) -> None:
        set_output_weights([self], [weights])

    def snapshot(self, bases: tuple[Basis, ...] | None = None) -> Network:
        """The weights as they stand. Hidden layers known to be unchanged `bases` are not read again."""
        bases = bases or tuple(layers.basis(np.array) for layers in self.hidden)
        return Network(bases, self.output_weights())

    def get_config(self) -> dict[str, Any]:
        hidden = [{"sizes": h.sizes, "width": h.width, "trainable": h.trainable} for h in self.hidden]
        return {"name": self.name, "trainable": self.trainable, "hidden": hidden, "units": self.units}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**{**config, "hidden": [HiddenLayers(**layers) for layers in config["hidden"]]})


@keras.saving.register_keras_serializable(package="ndnn_tf")
class SubdomainNet(_Net):
    """Points (ξ, τ) of the unit square -> the scaled state, and last the guide of a moving chart."""

    def call(self, points: Tensor) -> Tensor:
        if len(self.hidden) == 1:
            return self.hidden[0](points) @ self.kernel
        space, time = self.hidden[0](points[:, :1]), self.hidden[1](points[:, 1:])
        return tf.reshape(space[:, :, None] * time[:, None, :], (-1, self.kernel.shape[0])) @ self.kernel

    def jet(self, xi: Array, tau: Array) -> list[Tensor]:
        """Outputs on a grid, and their ξ and τ derivatives."""
        features = grid_features([layers.basis() for layers in self.hidden], xi, tau, tf)
        return [tf.tensordot(part, self.kernel, 1) for part in features]


@keras.saving.register_keras_serializable(package="ndnn_tf")
class FrontNet(_Net):
    """τ in [0, 1] -> the front's scaled mean speed since the stage began."""

    def call(self, tau: Tensor) -> Tensor:
        return self.hidden[0](tau) @ self.kernel

    def jet(self, tau: Array) -> list[Tensor]:
        """The output and its τ derivative."""
        return [part @ self.kernel for part in line_jet(self.hidden[0].basis(), tau, tf)]


Net = TypeVar("Net", SubdomainNet, FrontNet)


def set_output_weights(nets: Sequence[_Net], weights: Sequence[Array]) -> None:
    handles, matrices = [], []
    for net, new in zip(nets, weights, strict=True):
        if new is not net.written.weights:
            handles.append(net.kernel.value.handle)
            matrices.append(values := np.array(new, dtype=float).reshape(net.kernel.shape))
            if net.written.weights is not None:
                net.written.weights, values.flags.writeable = values, False
    assign_matrices(handles, matrices)


class NetPool:
    """Hands out Keras networks that hold given weights.

    Building a Keras model costs more than training a small one, so frozen networks share their hidden
    layers, and those handed out before are used again. Only `set_output_weights` changes the
    frozen networks of a `private` pool, so they need not be read back.
    """

    _idle: ClassVar[deque["NetPool"]] = deque(maxlen=1)

    def __init__(self, private: bool = False) -> None:
        self.private = private
        self._hidden: dict[Basis, HiddenLayers] = {}
        self._unused_hidden: dict[tuple[Any, ...], list[HiddenLayers]] = {}
        self._nets: dict[tuple[Any, ...], list[Any]] = {}

    @classmethod
    @contextmanager
    def borrowed(cls) -> Iterator["NetPool"]:
        """The pool of an earlier solve, for a model whose networks nobody else can keep."""
        try:
            pool = cls._idle.pop()
        except IndexError:
            pool = cls(private=True)
        yield pool
        for basis, layers in reversed(pool._hidden.items()):
            pool._unused_hidden.setdefault(_shape(basis), []).append(layers)
        pool._hidden.clear()
        cls._idle.append(pool)

    def take(self, kind: type[Net], networks: Sequence[Network], frozen: bool) -> list[Net]:
        """The frozen networks of this `kind` that were taken before may be among them."""
        nets: dict[int, Net] = {}
        alike: dict[tuple[tuple[Basis, ...], int], dict[int, Network]] = {}
        for k, network in enumerate(networks):
            if frozen:
                alike.setdefault((network.bases, network.weights.shape[1]), {})[k] = network
            else:
                hidden = [HiddenLayers.holding(basis, trainable=True) for basis in network.bases]
                nets[k] = kind(hidden, network.weights.shape[1])
        for (bases, units), wanted in alike.items():
            nets |= self._matched(kind, [self._shared(basis) for basis in bases], units, wanted)
        ordered = [nets[k] for k in range(len(networks))]
        set_output_weights(ordered, [network.weights for network in networks])
        return ordered

    def _matched(
        self, kind: type[Net], hidden: list[HiddenLayers], units: int, wanted: dict[int, Network]
    ) -> dict[int, Net]:
        """For each of the `wanted`, the Keras network that has its weights already, or else any other."""
        stock = self._nets.setdefault((kind, units, *map(id, hidden)), [])
        while len(stock) < len(wanted):
            stock.append(kind(hidden, units))
            stock[-1].written.weights = np.zeros(stock[-1].kernel.shape) if self.private else None
        holders = {id(net.written.weights): net for net in stock}
        found = {k: holders.pop(id(n.weights)) for k, n in wanted.items() if id(n.weights) in holders}
        taken = set(map(id, found.values()))
        spare = (net for net in stock if id(net) not in taken)
        return {k: found[k] if k in found else next(spare) for k in wanted}

    def _shared(self, basis: Basis) -> HiddenLayers:
        if basis not in self._hidden:
            if unused := self._unused_hidden.get(_shape(basis)):
                self._hidden[basis] = unused.pop()
                self._hidden[basis].hold(basis)
            else:
                self._hidden[basis] = HiddenLayers.holding(basis, trainable=False)
        return self._hidden[basis]


def _shape(basis: Basis) -> tuple[Any, ...]:
    return tuple(array.shape for array in (*basis.kernels, basis.mixing))
