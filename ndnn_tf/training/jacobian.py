"""The Jacobian of the weighted residuals by the output weights, and the blocks of its normal equations.

A separable network's part is never multiplied out. It is summed over ξ at each τ node first, which costs
less by about the number of features in τ.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from ndnn_tf.geometry.products import Products
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.objective import Evaluation
from ndnn_tf.training.term import Tap, Term


@dataclass(frozen=True, eq=False)
class Part:
    """The derivatives of one term's `rows` of the residuals by one network's weights.

    With a `time` (τ, d, j) as in `Products`, `space` is (τ, d, ξ, row, a), and the weights run over (j, a).
    With none, `space` is the matrix itself.
    """

    rows: slice
    space: Array
    time: Array | None = None

    def whole(self) -> Array:
        if self.time is None:
            return self.space
        factors = self.space.transpose(2, 0, 3, 1, 4)
        return np.asarray(self.time.swapaxes(1, 2)[:, None] @ factors).reshape(
            self.rows.stop - self.rows.start, -1
        )

    def transposed_times(self, matrix: Array) -> Array:
        if self.time is None:
            return self.space.T @ matrix
        (nodes, kinds, repeats, _, size), columns = self.space.shape, matrix.shape[1]
        by_node = matrix.reshape(repeats, nodes, -1).swapaxes(0, 1).reshape(nodes, 1, -1, columns)
        summed = self.space.reshape(nodes, kinds, -1, size).swapaxes(2, 3) @ by_node
        product = self.time.reshape(nodes * kinds, -1).T @ summed.reshape(nodes * kinds, -1)
        return np.asarray(product.reshape(-1, columns))


@dataclass(frozen=True, eq=False)
class _Stack:
    """One network's parts that share their `time`. `space` is then (τ, d, row, a), and `rows` (τ, row)."""

    rows: Array
    space: Array
    time: Array | None

    def transposed_times(self, vector: Array) -> Array:
        if self.time is None:
            return np.asarray(vector[self.rows] @ self.space)
        (nodes, kinds, width), summed = self.time.shape, vector[self.rows][:, None, None] @ self.space
        return np.ravel(self.time.reshape(-1, width).T @ summed.reshape(nodes * kinds, -1))


def _stacked(parts: Iterable[Part]) -> list[_Stack]:
    by_time: dict[int, list[Part]] = {}
    for part in parts:
        by_time.setdefault(id(part.time), []).append(part)
    stacks = []
    for group in by_time.values():
        rows: list[Array] = [np.arange(part.rows.start, part.rows.stop) for part in group]
        spaces = [part.space for part in group]
        if (time := group[0].time) is not None:
            nodes, kinds, _ = time.shape
            rows = [
                own.reshape(space.shape[2], nodes, -1).swapaxes(0, 1).reshape(nodes, -1)
                for own, space in zip(rows, spaces, strict=True)
            ]
            spaces = [space.reshape(nodes, kinds, -1, space.shape[-1]) for space in spaces]
        stacks.append(_Stack(np.concatenate(rows, axis=-1), np.concatenate(spaces, axis=-2), time))
    return stacks


class Jacobian:
    """`parts[block][term]` for each `active` network."""

    def __init__(
        self,
        terms: Sequence[Term],
        evaluation: Evaluation,
        weights: Mapping[int, Array],
        active: Collection[int],
    ) -> None:
        self.shapes = {block: weights[block].shape for block in active}
        self.parts: dict[int, dict[int, Part]] = {block: {} for block in active}
        self.blocks_of: dict[int, list[int]] = {}
        self._roots: dict[int, Array] = {}
        self._in_time = dict.fromkeys(active, 1)
        for tap in (tap for term in terms for tap in term.taps):
            if isinstance(tap.matrix, Products):
                self._in_time[tap.block] = tap.matrix.time.shape[2]
        row = 0
        moved = [i for i, term in enumerate(terms) if any(tap.block in active for tap in term.taps)]
        for index, slopes in evaluation.derivatives_of(moved).items():
            term = terms[index]
            taps: dict[int, list[Tap]] = {}
            for tap in term.taps:
                if tap.block in active:
                    taps.setdefault(tap.block, []).append(tap)
            self._roots[index], self.blocks_of[index] = np.sqrt(term.weights)[:, None], list(taps)
            derivative = np.where(np.isfinite(slopes), slopes, 0) * self._roots[index][:, :, None]
            groups, start = [], 0
            for constant in term.constants:
                groups.append(derivative[:, :, start : (start := start + constant.shape[1])])
            rows = slice(row, row := row + derivative.shape[0] * derivative.shape[1])
            for block, own in taps.items():
                self.parts[block][index] = self._part(block, rows, own, groups)
        self._stacks = {block: _stacked(parts.values()) for block, parts in self.parts.items()}

    def size(self, block: int) -> int:
        features, outputs = self.shapes[block]
        return int(features * outputs)

    def gradient(self, residuals: Sequence[Array]) -> dict[int, Array]:
        """The transpose times the weighted `residuals`."""
        weighted = np.concatenate([(root * residuals[i]).ravel() for i, root in self._roots.items()])
        return {
            block: reduce(np.add, (stack.transposed_times(weighted) for stack in stacks))
            for block, stacks in self._stacks.items()
        }

    def as_weights(self, block: int, unknowns: Array) -> Array:
        features, outputs = self.shapes[block]
        by_mode = unknowns.reshape(self._in_time[block], outputs, -1)
        return by_mode.transpose(2, 0, 1).reshape(features, outputs)

    def diagonal_block(self, block: int) -> Array:
        """A new array whose upper triangle is that of the network's own normal equations."""
        whole = [stack.space for stack in self._stacks[block] if stack.time is None]
        factored = [stack for stack in self._stacks[block] if stack.time is not None]
        grams = [_separable_gram(factored)] if factored else []
        return reduce(np.add, [*grams, *(rows.T @ rows for rows in whole)])

    def _part(self, block: int, rows: slice, taps: Sequence[Tap], groups: Sequence[Array]) -> Part:
        (points, count, _), outputs, first = groups[0].shape, self.shapes[block][1], taps[0].matrix
        factored = all(
            isinstance(m, Products) and m.time is first.time and m.stride == m.shape[1]
            for m in (tap.matrix for tap in taps)
        )
        # One product serves all the taps, with zeros for the outputs that a tap does not read.
        slots, start = np.zeros((points, count, outputs, sum(tap.matrix.shape[1] for tap in taps))), 0
        for tap in taps:
            kinds = tap.matrix.shape[1]
            by_kind = groups[tap.group].reshape(points, count, kinds, -1).swapaxes(2, 3)
            slots[:, :, tap.columns, start : (start := start + kinds)] = by_kind
        matrices = [tap.matrix.space if factored else np.asarray(tap.matrix) for tap in taps]
        matrix = np.concatenate(matrices, axis=1) if len(taps) > 1 else matrices[0]
        values = slots.reshape(points, count * outputs, -1) @ matrix
        if factored:
            nodes = len(first.time)
            space = values.reshape(-1, nodes, count, outputs, 2, matrix.shape[2] // 2).transpose(
                1, 4, 0, 2, 3, 5
            )
            space = np.ascontiguousarray(space).reshape(nodes, 2, points // nodes, count, -1)
            return Part(rows, space, first.time)
        by_mode = values.reshape(points * count, -1, self._in_time[block]).swapaxes(1, 2)
        return Part(rows, by_mode.reshape(points * count, -1))


def _separable_gram(stacks: Sequence[_Stack]) -> Array:
    """The upper triangle."""
    in_space, in_time = [], []
    for stack in stacks:
        space, time = stack.space, stack.time
        assert time is not None
        size, width = space.shape[-1], time.shape[2]
        upper = _upper(width)
        in_space.append((space.swapaxes(2, 3)[:, :, None] @ space[:, None]).reshape(-1, size * size))
        in_time.append((time[:, :, None, upper[0]] * time[:, None, :, upper[1]]).reshape(-1, len(upper[0])))
    gram = np.zeros((width, size, width, size), space.dtype)
    gram[upper[0], :, upper[1]] = (np.concatenate(in_time).T @ np.concatenate(in_space)).reshape(
        -1, size, size
    )
    return gram.reshape(width * size, -1)


@cache
def _upper(width: int) -> tuple[Array, ...]:
    return np.triu_indices(width)
