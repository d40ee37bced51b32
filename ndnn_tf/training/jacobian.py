"""The Jacobian of the weighted residuals by the output weights, and the blocks of its normal equations.

A separable network's part is never multiplied out. It is summed over ξ at each τ node first, which costs
less by about the number of features in τ.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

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

    def size(self, block: int) -> int:
        features, outputs = self.shapes[block]
        return int(features * outputs)

    def gradient(self, residuals: Sequence[Array]) -> dict[int, Array]:
        """The transpose times the weighted `residuals`."""
        weighted = {i: (root * residuals[i]).reshape(-1, 1) for i, root in self._roots.items()}
        return {
            block: np.ravel(sum(part.transposed_times(weighted[i]) for i, part in parts.items()))
            for block, parts in self.parts.items()
        }

    def as_weights(self, block: int, unknowns: Array) -> Array:
        features, outputs = self.shapes[block]
        by_mode = unknowns.reshape(self._in_time[block], outputs, -1)
        return by_mode.transpose(2, 0, 1).reshape(features, outputs)

    def diagonal_block(self, block: int) -> Array:
        """A new array whose upper triangle is that of the network's own normal equations."""
        by_time: dict[int, list[Part]] = {}
        for part in self.parts[block].values():
            by_time.setdefault(id(part.time), []).append(part)
        whole = [part.space for part in by_time.pop(id(None), [])]
        rows = np.concatenate(whole) if whole else None
        if not by_time:
            assert rows is not None
            return rows.T @ rows
        gram = _separable_gram(list(by_time.values()))
        return gram if rows is None else gram + rows.T @ rows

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
            return Part(rows, space.reshape(nodes, 2, points // nodes, count, -1), first.time)
        by_mode = values.reshape(points * count, -1, self._in_time[block]).swapaxes(1, 2)
        return Part(rows, by_mode.reshape(points * count, -1))


def _separable_gram(groups: Sequence[Sequence[Part]]) -> Array:
    """The upper triangle for parts that are grouped by their τ nodes."""
    in_space, in_time = [], []
    for parts in groups:
        time, (nodes, kinds, _, _, size) = parts[0].time, parts[0].space.shape
        assert time is not None
        width = time.shape[2]
        upper = _upper(width)
        space = np.concatenate([part.space.reshape(nodes, kinds, -1, size) for part in parts], axis=2)
        in_space.append((space.swapaxes(2, 3)[:, :, None] @ space[:, None]).reshape(-1, size * size))
        in_time.append((time[:, :, None, upper[0]] * time[:, None, :, upper[1]]).reshape(-1, len(upper[0])))
    gram = np.zeros((width, size, width, size))
    gram[upper[0], :, upper[1]] = (np.concatenate(in_time).T @ np.concatenate(in_space)).reshape(
        -1, size, size
    )
    return gram.reshape(width * size, -1)


@cache
def _upper(width: int) -> tuple[Array, ...]:
    return np.triu_indices(width)
