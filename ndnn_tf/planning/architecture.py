"""The choices that shape the networks and their losses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.features import Basis, dense_basis, graded_basis

LOSSES = ("residual", "rankine_hugoniot", "initial", "boundary")
# The paper's sizes for most of its experiments.
_PAPER_WIDTH, _PAPER_POINTS = 30, 900
# Gauss-Newton leaves hidden layers as they are, so it needs many more neurons.
_FROZEN_WIDTH = 200
# These Gauss points give the same losses as the paper's 900 to several digits, at a third of the cost.
_GRADIENT_GRID = (20, 9)


@dataclass(frozen=True)
class Architecture:
    """With no `width` or `depth`, Gauss-Newton sizes separable networks itself; else they are the paper's.

    `frozen` says that only output layers will be trained. Such networks get seams where one would not do, and
    if `seamed` so do those that a gradient optimizer trains.
    """

    width: int | None = None
    depth: int | None = None
    points: int | None = None
    loss_weights: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    frozen: bool = True
    seamed: bool = False

    def __post_init__(self) -> None:
        for name, least in (("width", 1), ("depth", 1), ("points", 4), ("seed", 0)):
            value = getattr(self, name)
            if (value is not None or name == "seed") and not (
                isinstance(value, Integral) and int(value) >= least
            ):
                raise ProblemError(f"{name} must be a whole number of at least {least}, but it is {value!r}.")
        if not isinstance(self.loss_weights, Mapping):
            raise ProblemError(
                f"loss_weights must be a dict such as {{'initial': 10}}, but it is {self.loss_weights!r}."
            )
        for name, weight in self.loss_weights.items():
            if name not in (*LOSSES, "mismatch"):
                raise ProblemError(f"loss_weights has no loss {name!r}. Use {', '.join(LOSSES)} or mismatch.")
            if not (isinstance(weight, Real) and 0 < float(weight) < np.inf):
                raise ProblemError(f"loss_weights[{name!r}] must be a positive number, but it is {weight!r}.")

    @property
    def adaptive(self) -> bool:
        return self.frozen and self.width is None and self.depth is None

    @property
    def _neurons(self) -> int:
        return self.width or (_FROZEN_WIDTH if self.frozen else _PAPER_WIDTH)

    @property
    def grid(self) -> tuple[int, int] | None:
        """The numbers of points in ξ and τ, unless they follow each network's widths."""
        if self.points is None and self.adaptive:
            return None
        if self.points is None and not self.frozen:
            return _GRADIENT_GRID
        points = self.points or _PAPER_POINTS
        in_time = round(np.sqrt(points))
        return round(points / in_time), in_time

    def subdomain_bases(self, widths: tuple[int, int], dry: bool) -> tuple[Basis, ...]:
        if self.adaptive or dry:
            return graded_basis(widths[0], self.seed), graded_basis(widths[1], self.seed)
        return (dense_basis(2, self._neurons, self.depth or 1, self.seed, self.frozen),)

    def front_bases(self, width: int) -> tuple[Basis, ...]:
        """The hidden layers of a front's network. A `width` of 0 asks for a fixed speed."""
        if self.adaptive or not width:
            return (graded_basis(max(width, 1), self.seed),)
        return (dense_basis(1, self._neurons, self.depth or 1, self.seed, self.frozen),)
