"""Residuals that are linear in networks' output weights, and the weights that make them least."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from ndnn_tf.geometry.features import Basis, line_jet
from ndnn_tf.numerics.arrays import Array

# By network: (features in ξ × outputs, features in σ, parameters).
Weights = dict[Hashable, Array]

_DAMPINGS = (1e-14, 1e-11, 1e-8, 1e-5)  # Of the diagonal. The first that leaves it positive definite serves.
_FLOOR = 1e-3  # Of the mean diagonal: damps the weights that no residual sees.
_SWEEPS = 3  # Normal equations lose half the digits, and solving again for what is left wins them back.


@dataclass(frozen=True, eq=False)
class Form:
    """Rows at each of some σ. A network's part, (σ, rows, 2, n), multiplies its n functions of σ and then
    their derivatives. `constant` is (σ, rows, parameters), or broadcasts to it.
    """

    parts: Mapping[Hashable, Array] = field(default_factory=dict)
    constant: Array | float = 0.0

    def __add__(self, other: "Form | Array") -> "Form":
        if not isinstance(other, Form):
            return Form(self.parts, self.constant + other)
        shared = {key: part + other.parts[key] for key, part in self.parts.items() if key in other.parts}
        return Form({**self.parts, **other.parts, **shared}, self.constant + other.constant)

    def __sub__(self, other: "Form | Array") -> "Form":
        return self + other * -1.0

    def __mul__(self, factor: Array | float) -> "Form":
        """`factor` is a number, or (σ, rows) with either of length 1."""
        factor = np.asarray(factor)[..., None]
        return Form(
            {key: part * factor[..., None] for key, part in self.parts.items()}, self.constant * factor
        )

    def mixed(self, matrices: Array) -> "Form":
        """New rows from these, by `matrices` (σ, new, old). With an axis for ξ after σ, for each ξ apart."""
        lead, (new, old) = matrices.shape[:-2], matrices.shape[-2:]

        def mix(rows: Array) -> Array:
            product = matrices @ rows.reshape(len(rows), *lead[1:], old, -1)
            return product.reshape(len(product), rows.shape[1] // old * new, *rows.shape[2:])

        constant = np.asarray(self.constant)
        return Form(
            {key: mix(part) for key, part in self.parts.items()}, mix(constant) if constant.any() else 0.0
        )

    def rows(self, chosen: slice) -> "Form":
        constant = np.asarray(self.constant)
        parts = {key: part[:, chosen] for key, part in self.parts.items()}
        return Form(parts, constant[:, chosen] if constant.any() else 0.0)


def unknown(key: Hashable, features: Array, size: int, rate: bool = False) -> Form:
    """The `size` outputs of a network at each ξ, or their `rate` in σ. `features` are (ξ, features in ξ)."""
    part = np.zeros((1, len(features), size, 2, features.shape[1], size))
    for output in range(size):
        part[0, :, output, int(rate), :, output] = features
    return Form({key: part.reshape(1, len(features) * size, 2, -1)})


@dataclass(frozen=True, eq=False)
class Equation:
    """A form that should vanish at `sigma`. Its residuals are in the potential's units.

    `shares` (σ, rows) average their squares, which count with `weight` and are blamed on some `subdomains`.
    """

    form: Form
    sigma: Array
    shares: Array
    weight: float
    subdomains: tuple[int, ...]


def least_squares(
    equations: Sequence[Equation], bases: Mapping[Hashable, Basis], columns: int
) -> tuple[Weights, Array]:
    """The best weights, and each equation's root mean square residual for each parameter.

    `bases` give each network's features in σ, in the order of elimination.
    """
    systems = [_Rows(equation, bases, columns) for equation in equations]
    sizes = {key: part.shape[-1] for rows in systems for key, part in rows.parts.items()}
    weights = {
        key: np.zeros((sizes[key], basis.width, columns)) for key, basis in bases.items() if key in sizes
    }
    factor = _factor(systems, list(weights))
    residuals = [rows.constant for rows in systems]
    for _ in range(_SWEEPS):
        gradient = {key: np.zeros_like(values) for key, values in weights.items()}
        for rows, residual in zip(systems, residuals, strict=True):
            rows.add_gradient(residual, gradient)
        for key, step in _solve(factor, {k: g.reshape(-1, columns) for k, g in gradient.items()}).items():
            weights[key] -= step.reshape(weights[key].shape)
        residuals = [rows.residual(weights) for rows in systems]
    squares = [np.sum(r**2, axis=(0, 1)) / e.weight for r, e in zip(residuals, equations, strict=True)]
    return weights, np.sqrt(squares)


class _Rows:
    """A weighted equation. Its features are products, so the sums over ξ and σ can be taken in turn."""

    def __init__(self, equation: Equation, bases: Mapping[Hashable, Basis], columns: int) -> None:
        root, form = np.sqrt(equation.weight * equation.shares)[..., None], equation.form
        self.parts = {key: root * part.reshape(*part.shape[:2], -1) for key, part in form.parts.items()}
        self.parts = {key: part.reshape(*part.shape[:2], 2, -1) for key, part in self.parts.items()}
        self.in_time = {key: np.stack(line_jet(bases[key], equation.sigma), axis=1) for key in self.parts}
        shape = next(iter(self.parts.values())).shape[:2]
        self.constant = np.broadcast_to(root * form.constant, (*shape, columns))

    def _flat(self, key: Hashable) -> Array:
        return self.parts[key].reshape(*self.parts[key].shape[:2], -1)

    def residual(self, weights: Weights) -> Array:
        total = self.constant
        for key, in_time in self.in_time.items():
            count, _, columns = weights[key].shape
            values = in_time.reshape(-1, in_time.shape[2]) @ weights[key].swapaxes(0, 1).reshape(
                -1, count * columns
            )
            total = total + self._flat(key) @ values.reshape(len(in_time), 2 * count, columns)
        return total

    def add_gradient(self, residual: Array, gradient: Weights) -> None:
        for key, in_time in self.in_time.items():
            count, width, columns = gradient[key].shape
            sums = (self._flat(key).swapaxes(1, 2) @ residual).reshape(-1, count * columns)
            gradient[key] += (
                (in_time.reshape(-1, width).T @ sums).reshape(width, count, columns).swapaxes(0, 1)
            )

    def gram(self, first: Hashable, second: Hashable) -> Array:
        (times, _, _, ours), theirs = self.parts[first].shape, self.parts[second].shape[-1]
        in_space = (self._flat(first).swapaxes(1, 2) @ self._flat(second)).reshape(times, 2, ours, 2, theirs)
        in_time = self.in_time[first][:, :, None, :, None] * self.in_time[second][:, None, :, None, :]
        widths = in_time.shape[3:]
        product = in_space.swapaxes(2, 3).reshape(4 * times, -1).T @ in_time.reshape(4 * times, -1)
        return product.reshape(ours, theirs, *widths).swapaxes(1, 2).reshape(ours * widths[0], -1)


_Factor = dict[Hashable, tuple[Array, dict[Hashable, Array]]]


def _factor(systems: Sequence[_Rows], order: list[Hashable]) -> _Factor:
    rank = {key: place for place, key in enumerate(order)}
    blocks: dict[Hashable, dict[Hashable, Array]] = {key: {} for key in order}
    for rows in systems:
        for first in rows.parts:
            for second in rows.parts:
                if rank[first] <= rank[second]:
                    blocks[first][second] = blocks[first].get(second, 0) + rows.gram(first, second)
    for damping in _DAMPINGS:
        if factor := _eliminate({key: dict(row) for key, row in blocks.items()}, rank, damping):
            return factor
    raise np.linalg.LinAlgError("The linearized equations are not finite.")


def _eliminate(
    blocks: dict[Hashable, dict[Hashable, Array]], rank: Mapping[Hashable, int], damping: float
) -> _Factor | None:
    diagonals = {key: np.diagonal(row[key]) for key, row in blocks.items()}
    factor: _Factor = {}
    for key, row in blocks.items():
        gram, diagonal = row.pop(key).copy(), diagonals[key]
        gram.flat[:: len(gram) + 1] += damping * (diagonal + _FLOOR * diagonal.mean()) + np.finfo(float).tiny
        lower, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True, clean=False)
        if failed or not np.isfinite(diagonal).all():
            return None
        coupled = {other: blas.dtrsm(1.0, lower, block, lower=True) for other, block in row.items()}
        for first, left in coupled.items():
            for second, right in coupled.items():
                if rank[first] <= rank[second]:
                    blocks[first][second] = blocks[first].get(second, 0) - left.T @ right
        factor[key] = lower, coupled
    return factor


def _solve(factor: _Factor, values: Weights) -> Weights:
    for key, (lower, coupled) in factor.items():
        values[key] = blas.dtrsm(1.0, lower, values[key], lower=True)
        for other, block in coupled.items():
            values[other] = values[other] - block.T @ values[key]
    for key, (lower, coupled) in reversed(factor.items()):
        rest = values[key] - sum(block @ values[other] for other, block in coupled.items())
        values[key] = blas.dtrsm(1.0, lower, rest, lower=True, trans_a=1)
    return values
