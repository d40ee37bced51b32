"""The points at which a steady flow is found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.formulas.edges import FEW, clearance, margin
from ndnn_tf.laws import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.medium import Medium

_CELLS, _A_LINK = 256, (2, 64)  # Of the first mesh: in all, and the fewest and the most in a link.
_A_PANEL = 8  # If there are few, as each may hold a whole feature.
_MOST_PARTS = 8  # Of a cell, in one refinement. A jump may yet move out of a finer one.
_STRAIGHT = 1e-7  # A cell is fine enough if a straight line is this close, in the variables' units.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Rising points, each with the number of its smooth piece. A point between two pieces comes twice.

    The `joints` are the ends of the links. Here a node inside an interval parts two links too.
    """

    x: Array
    pieces: Array
    joints: Array

    @staticmethod
    def first(joints: Array, medium: Medium) -> "Mesh":
        breaks = np.union1d(joints, [post.x for post in medium.posts if post.kind != "seam"])
        panels = medium.in_space.edges if medium.in_space else breaks
        nearest = breaks[np.searchsorted((breaks[1:] + breaks[:-1]) / 2, panels)]
        cuts = np.union1d(breaks, panels[np.abs(panels - nearest) > 1e3 * margin(*joints[[0, -1]])])
        x = np.sort(np.concatenate([cuts, breaks[1:-1]]))
        mesh = Mesh(x, np.append(0, np.cumsum(np.diff(x) == 0)), joints)
        cells = np.clip(_CELLS // (len(joints) - 1), *_A_LINK) * np.diff(x) / np.diff(joints)[mesh.links[1:]]
        return mesh._parted(np.maximum(np.round(cells), _A_PANEL if len(cuts) <= FEW else 2))

    @cached_property
    def smooth(self) -> Array:
        """By cell: whether it has a width, and lies in one piece."""
        return np.asarray(np.diff(self.pieces) == 0)

    @cached_property
    def places(self) -> Array:
        """At which the law is read: just inside each piece."""
        inward = np.append(self.smooth, False) * 1.0 - np.append(False, self.smooth)
        return np.asarray(self.x + clearance(*self.joints[[0, -1]]) * inward)

    @cached_property
    def links(self) -> Array:
        return np.searchsorted(self.joints[1:-1], self.places)

    @cached_property
    def ends(self) -> Array:
        """(links, 2): the first and the last point of each."""
        firsts = np.searchsorted(self.links, np.arange(len(self.joints)))
        return np.column_stack([firsts[:-1], firsts[1:] - 1])

    def port(self, x: float, way: int) -> tuple[int, int]:
        """The link that lies this way from a joint, and which of its ends that is."""
        return int(np.abs(self.joints - x).argmin()) - (way < 0), int(way < 0)

    def name(self, law: Law, point: int) -> str:
        """A point's place, for a message."""
        return law.place_name(float(self.x[point]), float(self.places[point]))

    def order(self, ways: Array) -> Array:
        """The points, with each link's from left to right or, if its way is -1, from right to left."""
        numbers = np.arange(len(self.x))
        return np.where(ways[self.links] > 0, numbers, self.ends.sum(axis=1)[self.links] - numbers)

    def slopes(self, values: Array) -> tuple[Array, Array]:
        """Of values (n, any): the first derivative at each point, and half the second, from parabolas."""
        widths = np.where(self.smooth, np.diff(self.x), 1)[:, None]
        chords, inner = np.diff(values, axis=0) / widths, np.pad(self.smooth[1:] & self.smooth[:-1], 1)
        bends = (
            np.pad(np.diff(chords, axis=0) / (widths[1:] + widths[:-1]), [(1, 1), (0, 0)]) * inner[:, None]
        )
        lasts = np.append(~self.smooth, True)
        points = np.arange(len(values))
        bends = bends[np.where(inner, points, points + 1 - 2 * lasts)]
        cells = points - lasts
        return chords[cells] + (2 * lasts[:, None] - 1) * bends * widths[cells], bends

    def refined(self, values: Array, more: int) -> "Mesh | None":
        """With at most so many `more` points, where the scaled values bend. None if they need none."""
        bends = np.abs(self.slopes(values)[1]).max(axis=1)
        misses = np.maximum(bends[1:], bends[:-1]) * np.diff(self.x) ** 2 / 4
        allowed = _STRAIGHT
        while ((parts := np.clip(np.ceil(np.sqrt(misses / allowed)), 1, _MOST_PARTS)) - 1).sum() > more:
            allowed *= 2
        return self._parted(parts) if parts.max() > 1 else None

    def _parted(self, parts: Array) -> "Mesh":
        parts = np.where(self.smooth, parts, 1).astype(int)
        cells = np.repeat(np.arange(len(parts)), parts)
        shares = (np.arange(len(cells)) - (np.cumsum(parts) - parts)[cells]) / parts[cells]
        x = np.append(self.x[cells] + shares * np.diff(self.x)[cells], self.x[-1])
        return Mesh(x, np.append(self.pieces[cells], self.pieces[-1]), self.joints)

    def carried_to(self, other: "Mesh", values: Array) -> Array:
        """Values (n, any) at another mesh's points, on straight lines."""
        return np.column_stack([np.interp(other.places, self.places, column) for column in values.T])
