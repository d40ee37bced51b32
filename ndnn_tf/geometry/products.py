"""A separable network's features on a grid, kept as their two factors."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ndnn_tf.numerics.arrays import Array


class Products(NDArrayOperatorsMixin):
    """Stands for an array (..., features) in which feature (i, j) is Σ_d space[..., (d, i)] time[τ, d, j].

    `time` holds the features in τ (d = 0) and their derivatives (d = 1). In the flattened leading axes,
    τ moves on to its next node after every `stride` entries. What is linear and keeps the τ nodes apart
    acts on `space` alone. For anything else NumPy gets the whole array, so no result depends on this class.
    """

    def __init__(self, space: Array, time: Array, stride: int = 1) -> None:
        self.space, self.time, self.stride = space, time, stride

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.space.shape[:-1], self.space.shape[-1] // 2 * self.time.shape[2])

    def __len__(self) -> int:
        return len(self.space)

    def by_node(self) -> Array:
        """`space` as (repeats, τ, stride, (d, i))."""
        return self.space.reshape(-1, len(self.time), self.stride, self.space.shape[-1])

    def reshape(self, *shape: Any) -> Any:
        shape = shape if np.isscalar(shape[0]) else shape[0]
        if shape[-1] != self.shape[-1]:
            return np.asarray(self).reshape(shape)
        return self._with(self.space.reshape(*shape[:-1], self.space.shape[-1]))

    def __getitem__(self, key: Any) -> Any:
        whole_cycles = prod(self.space.shape[1:-1]) % (len(self.time) * self.stride) == 0
        new_axis = isinstance(key, tuple) and len(key) == 2 and key[1] is None and key[0] == slice(None)
        if self.space.ndim > 1 and (new_axis or (whole_cycles and isinstance(key, int | slice))):
            return self._with(self.space[key])
        return np.asarray(self)[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        space = self.by_node()
        factors = space.reshape(*space.shape[:3], 2, -1).swapaxes(3, 4)
        return np.asarray(factors @ self.time[:, None], dtype).reshape(self.shape)

    def __matmul__(self, weights: Any) -> Array:
        if weights.ndim != 2:
            return np.asarray(np.asarray(self) @ weights)
        (nodes, _, width), outputs = self.time.shape, weights.shape[1]
        modes = weights.reshape(-1, width, outputs).swapaxes(0, 1).reshape(width, -1)
        values = self._node_first @ (self.time.reshape(-1, width) @ modes).reshape(nodes, -1, outputs)
        values = values.reshape(nodes, -1, self.stride * outputs).swapaxes(0, 1)
        return np.asarray(values.reshape(*self.space.shape[:-1], outputs))

    @cached_property
    def _node_first(self) -> Array:
        return self.by_node().swapaxes(0, 1).reshape(len(self.time), -1, self.space.shape[-1])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *parts: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            factors = [part for part in parts if not isinstance(part, Products)]
            scales = ufunc is np.multiply and len(factors) == 1 and np.shape(factors[0])[-1:] in ((), (1,))
            if scales or (ufunc in (np.add, np.subtract) and self._matches(parts)):
                space = ufunc(*(part.space if isinstance(part, Products) else part for part in parts))
                if all(_repeats(p.space.shape, space.shape) for p in parts if isinstance(p, Products)):
                    return self._with(space)
        return getattr(ufunc, method)(*_whole(parts), **{k: _whole(v) for k, v in options.items()})

    def __array_function__(self, function: Callable[..., Any], _: Any, parts: Any, options: Any) -> Any:
        if function is np.reshape and len(parts) == 2 and not options:
            return self.reshape(parts[1])
        if function is np.stack and self._matches(parts[0]):
            axis = options.get("axis", 0)
            if 0 < axis < self.space.ndim and prod(self.space.shape[axis:-1]) == self.stride:
                stacked = np.stack([part.space for part in parts[0]], axis)
                return Products(stacked, self.time, self.stride * len(parts[0]))
        return function(*_whole(parts), **options)

    def _with(self, space: Array) -> "Products":
        return Products(space, self.time, self.stride)

    def _matches(self, others: Sequence[Any]) -> bool:
        return all(
            isinstance(o, Products) and o.time is self.time and o.stride == self.stride for o in others
        )


def _repeats(shape: tuple[int, ...], broadcast: tuple[int, ...]) -> bool:
    """Whether broadcasting only repeats the whole array, which leaves each entry at its τ node."""
    while shape[0] == 1:
        shape = shape[1:]
    return broadcast[-len(shape) :] == shape


def _whole(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_whole(part) for part in value)
    return np.asarray(value) if isinstance(value, Products) else value
