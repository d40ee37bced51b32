"""From the outputs of a network in a `specific` chart to the inputs of a residual, with the chain rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndnn_tf.numerics.arrays import Array, Tensor

# A state among the inputs: its first column, its jets (itself and its derivatives), and its variables.
Span = tuple[int, int, int]


def conserved(inputs: Tensor, spans: Sequence[Span], xp: Any = np) -> Tensor:
    for first, jets, size in spans:
        state, *slopes = (inputs[:, first + k * size : first + (k + 1) * size] for k in range(jets))
        sign = xp.where(state[:, :1] < 0, -xp.ones_like(state[:, :1]), xp.ones_like(state[:, :1]))
        mass, parts = sign * state[:, :1], [inputs[:, :first]]
        parts += [mass, mass * state[:, 1:]]
        for slope in slopes:
            parts += [sign * slope[:, :1], sign * slope[:, :1] * state[:, 1:] + mass * slope[:, 1:]]
        inputs = xp.concat([*parts, inputs[:, first + jets * size :]], axis=1)
    return inputs


def by_outputs(derivatives: Array, outputs: Array, spans: Sequence[Span]) -> Array:
    """The chain rule through `conserved`, for `derivatives` (points, rows, inputs)."""
    derivatives = derivatives.copy() if spans else derivatives
    for first, jets, size in spans:
        columns = slice(first, first + jets * size)
        given = derivatives[:, :, columns].reshape(*derivatives.shape[:2], jets, size)
        values = outputs[:, None, columns].reshape(len(outputs), 1, jets, size)
        sign = np.where(values[..., :1, 0] < 0, -1.0, 1.0)
        masses, chained = sign * values[..., 0], np.empty_like(given)
        chained[..., 0] = given[..., 0] + (given[..., 1:] * values[..., :1, 1:]).sum(axis=-1)
        chained[..., 0, 0] += (given[..., 1:, 1:] * values[..., 1:, 1:]).sum(axis=(-2, -1))
        chained[..., 0] *= sign
        chained[..., 1:] = masses[..., :1, None] * given[..., 1:]
        chained[..., 0, 1:] = (masses[..., None] * given[..., 1:]).sum(axis=-2)
        derivatives[:, :, columns] = chained.reshape(*derivatives.shape[:2], -1)
    return derivatives
