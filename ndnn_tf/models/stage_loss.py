"""A stage's losses as one small graph, for a tape to differentiate by every weight.

The terms' inputs are linear in the networks' outputs. That map is worked out once, as a sparse matrix, so
the graph does not grow with the number of terms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.models.batched import Net, hidden_shape, jets
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.training.layout import Layout
from ndnn_tf.training.objective import refreshed
from ndnn_tf.training.residuals import KERNELS
from ndnn_tf.training.scaled_law import ScaledLaw, unstacked
from ndnn_tf.training.specific import conserved
from ndnn_tf.training.term import Ghost, Jets, Term
from ndnn_tf.training.terms import TermBuilder


@dataclass(frozen=True, eq=False)
class _Batch:
    """Terms of one kernel and loss. Entry `rows[k]` of their inputs gains `factors[k]` of `sources[k]`."""

    terms: list[Term]
    rows: Array
    sources: Array
    factors: Array


class StageLoss:
    """Boundary conditions depend on the state, and are linearized about it anew at each `refresh`."""

    def __init__(
        self, layout: Layout, nets: Sequence[Net], ghosts: Mapping[int, Ghost] | None = None
    ) -> None:
        self.layout, self.outputs = layout, _Outputs(layout, nets)
        groups: dict[object, list[Term]] = {}
        for term in TermBuilder(layout, self.outputs.markers()).terms(ghosts=ghosts):
            groups.setdefault((term.batch, term.loss, *term.specific), []).append(term)
        self.batches = [self._batch(terms) for terms in groups.values()]
        self._linearized: dict[Term, tf.Variable] = {}
        self.refresh()

    def __call__(self) -> dict[str, Tensor]:
        """The total under "loss", then each of its parts."""
        setting, outputs = self.layout.setting, self.outputs()
        law = ScaledLaw(setting.law, unstacked(ScaledLaw.units_of(setting)))
        parts = dict.fromkeys(LOSSES, tf.zeros((), tf.float64))
        for batch in self.batches:
            first, weights = batch.terms[0], np.concatenate([term.weights for term in batch.terms])
            data = _joined([self._linearized.get(term, term.data) for term in batch.terms], axis=0)
            inputs = unstacked(_finite_gradient(_inputs(batch, outputs)), axis=1)
            residuals = tf.stack(list(KERNELS[first.kernel](law, inputs, unstacked(data, axis=1))))
            loss = tf.reduce_sum(weights * tf.square(residuals))
            parts[first.loss] = parts.get(first.loss, 0.0) + loss
        return {"loss": tf.add_n(list(parts.values())), **parts}

    def refresh(self, forget: bool = False) -> None:
        """If the state is out of range, the last conditions stay; with `forget`, the first return."""
        batches = [batch for batch in self.batches if any(term.refresh for term in batch.terms)]
        outputs = self.outputs() if batches else None
        for batch in batches:
            ends = list(accumulate(len(term.weights) for term in batch.terms))
            for term, inputs in zip(
                batch.terms, np.split(_inputs(batch, outputs).numpy(), ends), strict=False
            ):
                if term.refresh is None:
                    continue
                data = refreshed(term, inputs)
                if term not in self._linearized:
                    term.data, self._linearized[term] = data, tf.Variable(data, trainable=False)
                elif (sound := np.isfinite(data).all()) or forget:
                    self._linearized[term].assign(data if sound else term.data)

    def _batch(self, terms: list[Term]) -> _Batch:
        entries, first_row = [], 0
        for term in terms:
            starts = [0, *accumulate(int(group.shape[1]) for group in term.constants)]
            for tap in term.taps:
                point, kind, marker = np.nonzero(tap.matrix)
                columns = np.arange(self.outputs.nets[tap.block].units)[tap.columns]
                slot = starts[tap.group] + len(columns) * kind
                row = (first_row + starts[-1] * point + slot)[:, None] + np.arange(len(columns))
                source = self.outputs.index(tap.block, marker, point)[:, None] + columns
                entries.append(
                    (row.ravel(), source.ravel(), tap.matrix[point, kind, marker].repeat(len(columns)))
                )
            first_row += starts[-1] * len(term.weights)
        return _Batch(terms, *map(np.concatenate, zip(*entries, strict=True)))


class _Outputs:
    """Every output and derivative that the terms ask of the networks, in one vector.

    An input at one τ draws only on outputs at that τ. So in place of features, the terms are given a marker
    for each line of constant ξ and each derivative, and the factors that they put on them are the sparse map.
    """

    def __init__(self, layout: Layout, nets: Sequence[Net]) -> None:
        self.layout, self.nets = layout, nets
        # For each network: the τ of each line of points, the points, and where a set of lines starts.
        self._lines: dict[int, list[Array]] = {}
        self._starts: dict[tuple[int, bytes, bytes], int] = {}
        self._complete = False
        TermBuilder(layout, self.markers()).terms()
        self._complete = True
        groups: dict[object, list[int]] = {}
        for block in self._lines:
            groups.setdefault(hidden_shape(nets[block]), []).append(block)
        self._groups: list[tuple[list[Net], Array]] = []
        self._places: dict[int, tuple[int, int, int]] = {}
        offset = 0
        for blocks in groups.values():
            points = [np.concatenate(self._lines[block]) for block in blocks]
            count, units = max(map(len, points)), max(nets[block].units for block in blocks)
            padded = np.stack([np.resize(own, (count, own.shape[1])) for own in points])
            self._groups.append(([nets[block] for block in blocks], padded))
            for block in blocks:
                self._places[block] = offset, count, units
                offset += (1 + padded.shape[2]) * count * units

    def __call__(self) -> Tensor:
        parts = [tf.reshape(jets(nets, points), [-1]) for nets, points in self._groups]
        return tf.concat(parts, axis=0)

    def markers(self) -> Jets:
        return Jets(
            lambda i, xi, tau: self._mark(2 * i + 1, xi, tau),
            lambda j, tau: [part[0] for part in self._mark(self.layout.front_block(j), None, tau)],
        )

    def index(self, block: int, markers: Array, points: Array) -> Array:
        """The place of the first output that each marker means at a term's point. There τ runs fastest."""
        (offset, count, units), lengths = (
            self._places[block],
            np.array([len(line) for line in self._lines[block]]),
        )
        kind, line = np.divmod(markers, len(lengths))
        point = (np.cumsum(lengths) - lengths)[line] + points % lengths[line]
        return np.asarray(offset + (kind * count + point) * units)

    def _mark(self, block: int, xi: Array | None, tau: Array) -> list[Array]:
        new = [tau[:, None]] if xi is None else [np.column_stack([np.full(len(tau), at), tau]) for at in xi]
        lines, key = self._lines.setdefault(block, []), (block, np.ravel(new).tobytes(), tau.tobytes())
        if key not in self._starts:
            self._starts[key] = len(lines)
            lines += new
        kinds, width = 1 + new[0].shape[1], len(lines) * self._complete
        if not width:  # The first pass only learns the points.
            return list(np.zeros((kinds, len(new), len(tau), 1)))
        marks = np.eye(kinds * width).reshape(kinds, width, 1, -1)[:, self._starts[key] :][:, : len(new)]
        return list(marks.repeat(len(tau), axis=2))


def _joined(parts: Sequence[Tensor], axis: int) -> Tensor:
    """Constants are joined here and now. A neighbour's edge or a boundary's data may be a variable."""
    plain = all(isinstance(part, np.ndarray) for part in parts)
    return np.concatenate(parts, axis) if plain else tf.concat(parts, axis)


def _inputs(batch: _Batch, outputs: Tensor) -> Tensor:
    constants = _joined([_joined(term.constants, axis=1) for term in batch.terms], axis=0)
    shares = tf.gather(outputs, batch.sources) * batch.factors
    linear = tf.math.unsorted_segment_sum(shares, batch.rows, int(np.prod(constants.shape)))
    return conserved(tf.reshape(linear, constants.shape) + constants, batch.terms[0].specific, tf)


@tf.custom_gradient
def _finite_gradient(inputs: Tensor) -> Tensor:
    """A law's slope may be infinite at one state, as that of |u|^0.5 at 0. That point then gives no pull."""
    return tf.identity(inputs), lambda slopes: tf.where(
        tf.math.is_finite(slopes), slopes, tf.zeros_like(slopes)
    )
