"""One captured stage with its derivative. It is read by the same methods as a `LinearStage`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ndnn_tf.geometry.fronts import WET_EDGE
from ndnn_tf.geometry.snapshots import KINDS, CapturedStage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.scales import Scales
from ndnn_tf.solution.linear_stage import Jump, Samples
from ndnn_tf.solution.tangents import AREA, SHIFT, CellTangent

_BESIDE = 1e-7  # Of the domain: where a jump's two sides are read.
_NODES, _SHARES = gauss_nodes(3)


@dataclass(frozen=True, eq=False)
class LinearCells:
    stage: CapturedStage
    tangent: CellTangent

    @property
    def start(self) -> float:
        return self.stage.start

    @property
    def scales(self) -> Scales:
        return self.stage.scales

    def evaluate(self, x: Array, t: Array) -> Array:
        """The state and then its derivative, (n, 2 m)."""
        return np.column_stack([self.stage.evaluate(x, t), self.tangent.values.evaluate(x, t)])

    def shift_near(self, x: float, t: float) -> float:
        """The shift of the front that is nearest to x."""
        _, places, motions = self._fronts(t)
        return float(motions[np.nanargmin(np.abs(places - x)), SHIFT])

    def front_shifts(self, t: float) -> Array:
        """In the order of `Solution.fronts`."""
        return np.array([self.shift_near(x, t) for x, _, _ in self.stage.fronts_at(t)])

    def totals(self, edges: Array, t: float) -> Array:
        """The derivative of ∫U dx over each cell, (cells, m)."""
        totals = self.tangent.values.cell_means(edges, t, np.asarray) * np.diff(edges)[:, None]
        _, places, motions = self._fronts(t)
        inside = (places > edges[0]) & (places <= edges[-1])
        np.add.at(totals, np.searchsorted(edges, places[inside]) - 1, motions[inside, AREA])
        return totals

    def samples(self, edges: Array, t: float) -> Iterator[Samples]:
        cuts = np.concatenate([edges, self.stage.outline(t)[0], self.tangent.values.outline(t)[0]])
        cuts = np.unique(cuts.clip(edges[0], edges[-1]))
        x = (cuts[:-1, None] + np.diff(cuts)[:, None] * _NODES).ravel()
        states, changes = np.split(self.evaluate(x, np.full(len(x), t)), 2, axis=1)
        cells = np.searchsorted(edges, cuts[:-1], side="right") - 1
        yield Samples(cells, np.outer(np.diff(cuts), _SHARES), states, changes, 1.0)

    def jumps(self, t: float) -> Iterator[Jump]:
        for kind, x, motion in zip(*self._fronts(t), strict=True):
            if KINDS[int(kind)] != WET_EDGE and motion[AREA].any():
                beside = x + _BESIDE * self.scales.length * np.array([-1, 1])
                left, right = self.stage.evaluate(beside, np.full(2, t))
                yield Jump(x, left, right, float(np.nan_to_num(motion[SHIFT])))

    def in_spike(self, x: Array, t: Array) -> Array:
        """Whether the derivative of each value comes in part from a spike that cells do not resolve."""
        return np.asarray(self._spikes.evaluate(x, t)[:, 0] > 0)

    @cached_property
    def _spikes(self) -> CapturedStage:
        """1 on spikes and 0 elsewhere, stretched between snapshots as the values are."""
        values = self.tangent.values
        marks = [
            replace(each, means=each.level[:, None] + 0 * each.means, changes=0 * each.changes)
            for each in values.snapshots
        ]
        return replace(values, snapshots=marks)

    def _fronts(self, t: float) -> tuple[Array, Array, Array]:
        """Their kinds, places and motions, in the order of the tracks."""
        times = self.tangent.times
        k = int(np.searchsorted(times[1:-1], t, side="right"))
        share, tracks = (t - times[k]) / (times[k + 1] - times[k]), self.tangent.values.tracks[k]
        motions = _mixed(self.tangent.motions[k][:, 0], self.tangent.motions[k][:, 1], share)
        return tracks[:, 0], _mixed(tracks[:, 1], tracks[:, 2], share), motions


def _mixed(first: Array, second: Array, share: float) -> Array:
    """Linear in time, or else whichever is not NaN."""
    mixed = first + share * (second - first)
    return np.where(np.isnan(mixed), np.fmax(first, second), mixed)
