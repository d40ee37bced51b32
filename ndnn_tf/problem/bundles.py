"""Evaluating many pieces of data at once. The pieces of one table are a bundle, with one function for all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.numerics.arrays import Array

# From points (n,), and the index of the piece for each or one for all, to the values there.
Bundle = Callable[[Array, Any], Array]


@dataclass(frozen=True, slots=True)
class Member:
    """One piece of a bundle, as a function from points of any shape to states."""

    bundle: Bundle
    index: int

    def __call__(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        states = self.bundle(points.ravel(), self.index)
        return states.reshape(*points.shape, states.shape[-1])


def groups(keys: Array) -> Iterator[tuple[int, Array | slice]]:
    """Each of the whole numbers in `keys`, with where it is found."""
    if keys.size and keys.min() == keys.max():
        yield int(keys[0]), slice(None)
    elif keys.size:
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[rows[0]]), rows


def evaluate(functions: Sequence[Callable[[Array], Array]], counts: Array, points: Array) -> Array:
    """The states (n, m) at points (n,), of which each function in turn takes its count. One call a bundle."""
    members = list(map(as_member, functions))
    numbers: dict[Bundle, int] = {}
    keys = np.repeat([numbers.setdefault(member.bundle, len(numbers)) for member in members], counts)
    indices, bundles = np.repeat([member.index for member in members], counts), list(numbers)
    parts = [(rows, bundles[key](points[rows], indices[rows])) for key, rows in groups(keys)]
    states = np.empty((len(points), parts[0][1].shape[1]))
    for rows, part in parts:
        states[rows] = part
    return states


def as_member(function: Callable[[Array], Array]) -> Member:
    """Any other function is a bundle of one."""
    return function if isinstance(function, Member) else Member(lambda points, _: function(points), 0)
