"""One term of the loss, and how its inputs come from the networks.

Every input is linear in the networks' outputs. So one description serves three uses: given hidden
features it yields Jacobians, given outputs it yields values, and given tensors it yields gradients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.specific import Span, conserved


@dataclass(frozen=True)
class Jets:
    """Features or outputs with their derivatives: `patch(i, ξ, τ)` and `path(j, τ)`."""

    patch: Callable[[int, Array, Array], Sequence[Tensor]]
    path: Callable[[int, Array], Sequence[Tensor]]
    xp: Any = np


@dataclass(frozen=True, eq=False)
class Ghost:
    """A neighbour that is trained elsewhere: its scaled state and its copy of the front, at each τ node."""

    states: Tensor
    positions: Tensor


@dataclass(frozen=True, eq=False)
class Tap:
    """Adds `matrix` (points, k, features), times some `columns` of a network's weights, to an input group."""

    block: int
    group: int
    matrix: Tensor
    columns: slice

    @cached_property
    def rows(self) -> Tensor:
        """`matrix` as (points × k, features)."""
        return self.matrix.reshape(-1, self.matrix.shape[-1])


@dataclass(eq=False)
class Term:
    """The residual `kernel` at some points, counted in `loss` and blamed on network `block`.

    `weights` sum its squares into the loss; `measure` sums its sizes into an L1 error. If its `data`
    depend on the state, `refresh` computes them from the inputs. `blend` (points, rows, rows) mixes the
    rows of the residual for Gauss-Newton. `specific` are the inputs that the networks give per unit mass.
    """

    kernel: str
    loss: str
    block: int
    constants: list[Tensor]
    taps: list[Tap]
    data: Array
    weights: Array
    measure: Array
    refresh: Callable[[Array], Array] | None = field(default=None)
    blend: Array | None = None
    specific: Sequence[Span] = ()

    @property
    def batch(self) -> tuple[str, int]:
        """Terms that agree in this can be evaluated together. Nodes differ in their number of ports."""
        return self.kernel, len(self.constants) * (self.kernel == "node")

    def inputs(self, weights: Mapping[int, Array] | None = None, xp: Any = np) -> Tensor:
        """From features and their `weights`, or from outputs if there are none."""
        return conserved(self.linear_inputs(weights, xp), self.specific, xp)

    def linear_inputs(self, weights: Mapping[int, Array] | None = None, xp: Any = np) -> Tensor:
        groups, points = list(self.constants), len(self.weights)
        for tap in self.taps:
            if weights is None:
                part = xp.reshape(tap.matrix[..., tap.columns], (points, -1))
            else:
                part = (tap.rows @ weights[tap.block][:, tap.columns]).reshape(points, -1)
            groups[tap.group] = groups[tap.group] + part
        return xp.concat(groups, axis=1)
