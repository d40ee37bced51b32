"""A captured stage: snapshots of finite volumes, and the states between them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.fronts import CONTACT, INTERFACE, SHOCK, WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.scales import Scales

Bed = Callable[[Array], Array]

KINDS = (SHOCK, CONTACT, INTERFACE, WET_EDGE)  # A front's kind is stored as its place in this list.
_CARRIED = 3  # A front takes along what lies within so many times the way that it goes.
_NODES = 3
_INWARD = 1e-7  # The share of a piece by which its ends are read from inside it.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Straight pieces between `edges`, each with a mean and a change of every variable.

    On a `level` piece the first variable is the water's surface, and not its depth.
    """

    t: float
    edges: Array
    means: Array
    changes: Array
    level: Array

    def values(self, x: Array, bed: Bed | None) -> Array:
        """A point on an edge takes the value to its right."""
        piece = np.searchsorted(self.edges[1:-1], x, side="right")
        low = self.edges[piece]
        share = (x - low) / (self.edges[piece + 1] - low) - 0.5
        values = self.means[piece] + share[:, None] * self.changes[piece]
        if bed is not None:
            values[:, 0] = np.maximum(values[:, 0] - self.level[piece] * bed(x), 0)
        return np.asarray(values)


@dataclass(frozen=True, eq=False)
class Passage:
    """From one snapshot to the next. Each row of `tracks` is a front: its kind, two places and two speeds.

    One that only one snapshot has is NaN in the other. Each snapshot is stretched so that its jumps lie
    where they are at the time asked for, and the two are then mixed. That keeps jumps sharp, totals linear
    in time, and every value between two that the cells had.
    """

    first: Snapshot
    second: Snapshot
    tracks: Array

    @cached_property
    def _anchors(self) -> Array:
        """Two rows of rising places that go with each other, one for each snapshot."""
        kinds, places = self.tracks[:, 0], self.tracks[:, 1:3]
        ends = self.first.edges[[0, -1], None] * (1, 1)
        jumps = places[np.isfinite(places).all(axis=1) & (kinds != KINDS.index(WET_EDGE))]
        moving = np.concatenate([ends[:1], jumps, ends[1:]])
        reach = _CARRIED * np.ptp(moving, axis=1)
        after, before = (moving.max(axis=1) + reach)[:-1], (moving.min(axis=1) - reach)[1:]
        room = after < before
        pins = np.concatenate([after[room & (reach[:-1] > 0)], before[room & (reach[1:] > 0)]])
        anchors = np.sort(np.concatenate([moving, pins[:, None] * (1, 1)]), axis=0)
        return np.asarray(anchors[np.append(True, (np.diff(anchors, axis=0) > 0).all(axis=1))].T)

    def share(self, t: Array | float) -> Array:
        return np.asarray((t - self.first.t) / (self.second.t - self.first.t))

    def values(self, x: Array, t: float, bed: Bed | None) -> Array:
        share, (first, second) = self.share(t), self._anchors
        now = first + share * (second - first)
        part = np.searchsorted(now[1:-1], x, side="right")
        along = (x - now[part]) / np.diff(now)[part]
        later = (share * np.diff(second) / np.diff(now))[part, None]
        before, after = (
            snapshot.values(places[part] + along * np.diff(places)[part], bed)
            for snapshot, places in ((self.first, first), (self.second, second))
        )
        return np.asarray(before + later * (after - before))

    def edges(self, t: float, corners: Array) -> Array:
        """The places between which the values are smooth, if the bed is between its `corners`."""
        first, second = self._anchors
        now = first + self.share(t) * (second - first)
        moved = (
            np.interp(np.concatenate([snapshot.edges, corners]), places, now)
            for snapshot, places in ((self.first, first), (self.second, second))
        )
        return np.unique(np.concatenate([now, *moved]))

    def fronts(self, t: float) -> Array:
        """Rows of kind, place and speed, from left to right."""
        share, pairs = self.share(t), self.tracks[:, 1:].reshape(-1, 2, 2)
        mixed = pairs[..., 0] + share * (pairs[..., 1] - pairs[..., 0])
        rows = np.column_stack(
            [self.tracks[:, 0], np.where(np.isnan(mixed), pairs[..., int(share > 0.5)], mixed)]
        )
        rows = rows[np.isfinite(rows[:, 1])]
        return np.asarray(rows[np.argsort(rows[:, 1], kind="stable")])


@dataclass(frozen=True, eq=False)
class CapturedStage:
    """An interval of time whose values come from finite volumes. `tracks` join each two `snapshots`.

    `states` has rows of a time and the nodes' own states, which are straight in between.
    """

    snapshots: Sequence[Snapshot]
    tracks: Sequence[Array]
    scales: Scales
    bed: Outline | None
    states: Array = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def start(self) -> float:
        return self.snapshots[0].t

    @property
    def end(self) -> float:
        return self.snapshots[-1].t

    @cached_property
    def _passages(self) -> list[Passage]:
        return [
            Passage(*pair, tracks) for pair, tracks in zip(pairwise(self.snapshots), self.tracks, strict=True)
        ]

    @cached_property
    def _times(self) -> Array:
        return np.array([snapshot.t for snapshot in self.snapshots[1:-1]])

    @cached_property
    def has_wet_edge(self) -> bool:
        return any((tracks[:, 0] == KINDS.index(WET_EDGE)).any() for tracks in self.tracks)

    def _passage(self, t: float) -> Passage:
        return self._passages[int(np.searchsorted(self._times, t, side="right"))]

    def _values(self, x: Array, t: float) -> Array:
        return self._passage(t).values(x, t, self.bed)

    def evaluate(self, x: Array, t: Array) -> Array:
        """The states (n, m) at the points (n,)."""
        states, order = np.empty((len(x), len(self.scales.state))), np.argsort(t, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(t[order])) + 1) if len(x) else ():
            states[members] = self._values(x[members], t[members[0]])
        return states

    def states_at(self, t: Array) -> Array:
        return np.array([np.interp(t, self.states[:, 0], own) for own in self.states.T[1:]]).T

    def fronts_at(self, t: float) -> list[tuple[float, str, float]]:
        return [(x, KINDS[int(kind)], speed) for kind, x, speed in self._passage(t).fronts(t).tolist()]

    def _cuts(self, t: float) -> Array:
        return self._passage(t).edges(t, self.bed.edges if self.bed else np.empty(0))

    def cell_means(self, edges: Array, t: float, convert: Callable[[Array], Array]) -> Array:
        cuts = np.union1d(edges, self._cuts(t).clip(edges[0], edges[-1]))
        nodes, shares = gauss_nodes(2 * _NODES if self.bed else _NODES)
        values = convert(self._values((cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel(), t))
        totals = np.diff(cuts)[:, None] * (shares @ values.reshape(len(cuts) - 1, len(nodes), -1))
        return np.asarray(
            np.add.reduceat(totals, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)[:, None]
        )

    def outline(self, t: float) -> tuple[Array, Array]:
        """x and the state along the whole domain. Each edge comes twice, so that a jump is vertical."""
        cuts = self._cuts(t)
        cuts = np.union1d(cuts, np.linspace(cuts[0], cuts[-1], 600)) if self.bed else cuts
        inner = cuts[:-1, None] + np.diff(cuts)[:, None] * (_INWARD, 1 - _INWARD)
        return np.repeat(cuts, 2)[1:-1], self._values(inner.ravel(), t)

    def front_lines(self, points: int) -> Iterator[tuple[str, Array]]:
        """Each front's kind and its path as rows (x, t). It is straight between snapshots."""
        paths: dict[tuple[float, float], list[tuple[float, float]]] = {}
        for passage in self._passages:
            ended, paths = paths, {}
            for kind, first, second in passage.tracks[np.isfinite(passage.tracks).all(axis=1), :3].tolist():
                path = ended.pop((kind, first), [(first, passage.first.t)])
                path.append((second, passage.second.t))
                paths[kind, second] = path
            yield from ((KINDS[int(kind)], np.array(path)) for (kind, _), path in ended.items())
        yield from ((KINDS[int(kind)], np.array(path)) for (kind, _), path in paths.items())
