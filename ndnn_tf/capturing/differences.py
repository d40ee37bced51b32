"""The difference of two replays at one time, split into the change of the values and the shifts of jumps.

Between a jump's two places the difference is a spike, whose area is the jump times its shift. The spike is
cut out, the differences beside it are carried on to the jump, and the area is kept with the jump. Any other
spike, as of a jump that the solution has not sharpened, is marked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation

from ndnn_tf.capturing.profiles import gradients, limited_changes
from ndnn_tf.capturing.replay import Frame
from ndnn_tf.geometry.fronts import INTERFACE, WET_EDGE
from ndnn_tf.geometry.snapshots import CapturedStage, Snapshot
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.tangents import AREA, SHIFT

_BESIDE = 1e-7  # Of the domain: where a jump's two sides are read.
# The mean of the two replays shows half of a jump between its two places, and all of it beyond them.
_MOST_OF_JUMP = 0.75
_TAIL_CELLS = 4, 12  # A spike dies away within as many cells again plus the first, and within the second.
_LEAST_CLEARANCE = 2  # Cells beyond that reach, if an end or another jump leaves no room for the tails.
_TALL = 3  # Times a derivative's mean size: the least height of a spike.
_UNRESOLVED = 0.25  # Of that height: what wider cells or a step to one side change it by, at the least.
_STORED_ERROR = 3  # Times its mean error: how far a stored solution may be from its cells at one place.
_WET = 1e-4  # Of the scale of the mass: the contour that stands for a wet edge.


@dataclass(frozen=True, eq=False)
class Difference:
    """The solution `stage` at time `t`, between the replays `before` and `after`.

    Their parameters are `span` apart, and the first is so far `behind` the solution's. `interfaces` has a row
    for each: its place and its shift.
    """

    stage: CapturedStage
    t: float
    before: Frame
    after: Frame
    span: float
    behind: float
    interfaces: Array

    @cached_property
    def quotients(self) -> Array:
        """By (cells, m), with the spikes."""
        return (self.after.fine - self.before.fine) / self.span

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.before.edges)

    def sizes(self) -> Array:
        """L1 norms by variable: of the quotients, their integral in x, and the medium level's miss of it."""
        volumes = self.before.volumes
        pairs = volumes[::2] + volumes[1::2]
        fine = np.cumsum(volumes[:, None] * self.quotients, axis=0)[1::2]
        medium = np.cumsum(pairs[:, None] * (self.after.medium - self.before.medium), axis=0) / self.span
        return np.array(
            [volumes @ np.abs(self.quotients), pairs @ np.abs(fine), pairs @ np.abs(fine - medium)]
        )

    def spikes(self, size: Array, error: Array) -> Array:
        """Which cells hold a tall quotient that depends on the cells' width or on the step.

        `size` is the derivative's L1 norm by variable, and `error` that of the solution's error.
        """
        volume, centres = self.before.volumes.sum(), self.before.edges[:-1] + self.widths / 2
        heights = np.abs(self.quotients / self._units).max(axis=1)
        tall = np.flatnonzero(heights > _TALL * (size / self._units).max() / volume)
        coarser = (self.after.medium[tall // 2] - self.before.medium[tall // 2]) / self.span
        finer = (self.quotients[tall] + self.quotients[tall ^ 1]) / 2  # The two halves of that cell.
        own = self.stage.evaluate(centres[tall], np.full(len(tall), self.t))
        straight = self.before.fine[tall] + self.behind * self.quotients[tall]
        bend = 2 * (np.abs(straight - own) - _STORED_ERROR * error / volume) / self.span
        found = np.zeros(len(heights), bool)
        found[tall] = (np.maximum(np.abs(finer - coarser), bend) / self._units).max(
            axis=1
        ) > _UNRESOLVED * heights[tall]
        return found

    def split(self, spikes: Array) -> tuple[Snapshot, Array, Array]:
        """The derivative of the values, the fronts' places, and their motions as in `CellTangent`.

        Those of the `spikes` that belong to no sharp jump stay marked.
        """
        fronts, cuts = self.stage.fronts_at(self.t), self.before.edges
        places, motions = (
            np.array([x for x, _, _ in fronts]),
            np.zeros((len(fronts), AREA.start + len(self._units))),
        )
        jumps = [k for k, (_, kind, _) in enumerate(fronts) if kind != WET_EDGE]
        for k, (x, kind, _) in enumerate(fronts):
            if kind == WET_EDGE:
                motions[k, SHIFT] = (self._shore(self.after, x) - self._shore(self.before, x)) / self.span
            elif kind == INTERFACE:
                motions[k, SHIFT] = self.interfaces[np.abs(self.interfaces[:, 0] - x).argmin(), 1]
        moving = [k for k in jumps if fronts[k][1] != INTERFACE or motions[k, SHIFT]]
        edges = np.union1d(cuts, places[moving])
        owners = np.searchsorted(cuts, edges[:-1], side="right") - 1
        means, marks = self.quotients[owners], spikes[owners]
        tails = binary_dilation(spikes)  # A side that is read next to a spike holds part of it.
        rooms = dict(zip(jumps, self._rooms(places[jumps]), strict=True))
        for k, jump in zip(moving, self._jumps(places[moving]), strict=True):
            x, (cell, room), free = places[k], rooms[k], fronts[k][1] != INTERFACE
            if (reach := self._reach(cell, room, jump)) is None:
                motions[k, SHIFT] = np.nan if free else motions[k, SHIFT]
                continue
            spike = slice(*np.searchsorted(edges, cuts[[cell - reach + 1, cell + reach]]))
            centres = (edges[:-1] + edges[1:])[spike, None] / 2
            sides = np.where(centres < x, self.quotients[cell - reach], self.quotients[cell + reach])
            motions[k, AREA] = area = np.diff(edges)[spike] @ (means[spike] - sides)
            means[spike] = sides
            marks[spike] = np.where(centres[:, 0] < x, tails[cell - reach], tails[cell + reach])
            if free:
                motions[k, SHIFT] = self._share_of(area, self._refined(jump, cell, reach, room))
        widths, marks = np.diff(edges), binary_dilation(marks, iterations=_TAIL_CELLS[0])
        per_distance = np.pad(2 / (widths[1:] + widths[:-1]), 1)
        changes = limited_changes(gradients(means.T, per_distance), widths, per_distance).T
        return Snapshot(self.t, edges, means, changes, marks), places, motions

    @property
    def _units(self) -> Array:
        return self.stage.scales.state

    def _share_of(self, states: Array, jump: Array) -> Array:
        """The multiple of the `jump` that comes nearest to each of the `states`."""
        weights = jump / self._units**2
        return np.asarray(states @ weights / max(jump @ weights, np.finfo(float).tiny))

    def _jumps(self, places: Array) -> Array:
        """The solution's left state less its right one."""
        x = (places + _BESIDE * self.stage.scales.length * np.array([[-1], [1]])).ravel()
        left, right = np.split(self.stage.evaluate(x, np.full(len(x), self.t)), 2)
        return np.asarray(left - right)

    def _rooms(self, places: Array) -> Sequence[tuple[int, int]]:
        """Each jump's cell, and the number of cells to an end or halfway to the next jump."""
        cells = np.searchsorted(self.before.edges[1:-1], places, side="right")
        gaps = np.concatenate([cells[:1], np.diff(cells) // 2, len(self.widths) - 1 - cells[-1:]])
        return list(zip(cells.tolist(), np.minimum(gaps[:-1], gaps[1:]).tolist(), strict=True))

    def _reach(self, cell: int, room: int, jump: Array) -> int | None:
        """How many cells from a jump its spike has ended. None if that is not within the `room`."""
        offsets = np.arange(max(room - _LEAST_CLEARANCE + 1, 0))
        clear = np.flatnonzero(self._share_of(self._across(cell, offsets), jump) >= _MOST_OF_JUMP)
        if not len(clear):
            return None
        return int(min(clear[0] + min(clear[0] + _TAIL_CELLS[0], _TAIL_CELLS[1]), room))

    def _across(self, cell: int, offsets: Array) -> Array:
        """The mean of the replays at each number of cells to the left, less that as far to the right."""
        before, after = (
            each.fine[cell - offsets] - each.fine[cell + offsets] for each in (self.before, self.after)
        )
        return np.asarray((before + after) / 2)

    def _refined(self, jump: Array, cell: int, reach: int, room: int) -> Array:
        """The median of three sizes of a jump: as sharpened, as seen from beyond its spike, and carried in.

        The first is short by the ramp's tails, the second misses the sides' slopes, and the third fails near
        another wave.
        """
        if 2 * reach > room:
            return jump
        near, far = self._across(cell, np.array([reach, 2 * reach]))
        return np.asarray(np.median([jump, near, 2 * near - far], axis=0))

    def _shore(self, frame: Frame, near: float) -> float:
        """The place of the replay's nearest wet edge, to within a part of a cell. NaN if it has none."""
        excess, centres = frame.fine[:, 0] - _WET * self._units[0], frame.edges[:-1] + self.widths / 2
        cells = np.flatnonzero(np.diff(excess > 0))
        places = centres[cells] + np.diff(centres)[cells] * excess[cells] / -np.diff(excess)[cells]
        return float(min(places, key=lambda x: abs(x - near), default=np.nan))
