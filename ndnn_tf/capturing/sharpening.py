"""Turning the ramp over which cells spread a shock or a contact back into one jump.

This is done to what is stored, and never to the march.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.profiles import gradients, least, limited_changes
from ndnn_tf.capturing.ramps import Jumps, Side, find_ramps, jumps_between
from ndnn_tf.geometry.fronts import CONTACT, INTERFACE, SHOCK, WET_EDGE
from ndnn_tf.geometry.snapshots import KINDS, Bed, Snapshot
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

_MISFIT = 0.1  # Of the jump times the fastest speed: how far it may miss Rankine and Hugoniot's condition.
_DEGENERATE = 0.05  # Of what a shock's characteristics would converge by: less makes a contact.
_WET = 1e-4  # Of the scale of the mass.


@dataclass(frozen=True, eq=False)
class Sharpened:
    """`fronts` has rows of kind, place and speed. `smears` are the L1 norms of what each changed."""

    snapshot: Snapshot
    clearance: Array  # The least depth in each level piece.
    fronts: Array
    smears: Array

    @property
    def smear(self) -> Array:
        return np.asarray(self.smears.sum(axis=0))


class Sharpener:
    """For the cells of the domain. `judge_by` must come first."""

    def __init__(self, cells: Cells) -> None:
        inside, self.scheme = cells.inside, cells.scheme
        self.cells, self.edges = cells, cells.grid.edges[inside.start : inside.stop + 1]
        self.widths, self.centres, self.volumes = (
            np.diff(self.edges),
            cells.grid.centres[inside],
            cells.volumes[inside],
        )
        self.bed = cells.bed[inside]
        self.per_distance = cells.per_distance_inside
        self.interfaces = cells.grid.edges[cells.interfaces]
        self.has_bed = "bed" in self.scheme.problem.law.coefficients and not cells.basins

    def judge_by(self, yardstick: Array) -> "Sharpener":
        """`yardstick` is the L1 norm against which each variable's errors count."""
        self.typical = yardstick[:, None] / self.volumes.sum()
        return self

    def distance(self, own: Sharpened, values: Callable[[Array, Bed | None], Array], jumps: Array) -> Array:
        """The L1 norm, by variable, of the difference from other `values` that jump at these places."""
        cuts = np.sort(np.concatenate([own.snapshot.edges, jumps]), kind="stable")
        x = (cuts[1:] + cuts[:-1]) / 2
        bed = self._bed_under if self.has_bed else None
        return np.asarray(
            (np.diff(cuts) * self.scheme.area(x)) @ np.abs(values(x, bed) - own.snapshot.values(x, bed))
        )

    def _bed_under(self, x: Array) -> Array:
        """Near enough for comparing two snapshots."""
        return np.interp(x, self.centres, self.bed)

    def __call__(self, state: Array, t: float) -> Sharpened:
        """`state` is (m, cells)."""
        # The surface is one more row, which stands for the depth where the water is deep.
        rows = np.vstack([state, state[0] + self.bed]) if self.has_bed else state
        slopes = gradients(rows, self.per_distance)
        changes = limited_changes(slopes, self.widths, self.per_distance)
        clearance = self.cells.clearance(state[0], changes[-1], self.cells.inside) * self.has_bed
        level = clearance > 0
        if self.scheme.drains:
            changes[0] = changes[0].clip(-2 * state[0], 2 * state[0])
        firsts, lasts = find_ramps(self._rises(rows))
        if self.scheme.drains and self.scheme.size > 1:  # A front that runs onto nothing is no jump.
            wet = np.minimum(state[0, firsts], state[0, lasts]) > _WET * self.scheme.scales.state[0]
            firsts, lasts = firsts[wet], lasts[wet]
        means, changes = self._stored(rows, level), self._stored(changes, level)
        plain = Snapshot(t, self.edges, means.T, changes.T, level)
        others = np.concatenate([_rows(INTERFACE, self.interfaces, 0), self._wet_edges(state, t)])
        if len(firsts):
            return self._with_jumps(plain, clearance, others, rows, slopes, firsts, lasts)
        return Sharpened(plain, clearance, *_in_order(others, np.zeros((0, len(state)))))

    def _stored(self, rows: Array, level: Array) -> Array:
        return np.concatenate([np.where(level, rows[-1:], rows[:1]), rows[1:-1]]) if self.has_bed else rows

    def _rises(self, rows: Array) -> Array:
        """Across each face, with the ends. A bed's own slope shows in the depth or the surface, not both."""
        rises = np.abs(gradients(rows, self.per_distance > 0))
        if self.has_bed:
            rises[0] = np.minimum(rises[0], rises[-1])
        return np.asarray((rises[: self.scheme.size] / self.typical).sum(axis=0))

    def _wet_edges(self, state: Array, t: float) -> Array:
        if not self.scheme.problem.law.can_dry:
            return np.empty((0, 3))
        wet = state[0] > _WET * self.scheme.scales.state[0]
        faces = np.flatnonzero(wet[1:] != wet[:-1]) + 1
        if not len(faces):
            return np.empty((0, 3))
        x = self.edges[faces]
        return _rows(
            WET_EDGE, x, self.scheme.problem.law.at(x, t).velocity(state[:, faces - wet[faces - 1]].T)
        )

    def _with_jumps(
        self,
        plain: Snapshot,
        clearance: Array,
        others: Array,
        rows: Array,
        slopes: Array,
        firsts: Array,
        lasts: Array,
    ) -> Sharpened:
        """Each ramp that is a jump becomes two pieces with the same totals: its sides, carried on inwards."""
        shallows = np.append(0, np.cumsum(~plain.level))
        level, low, high = shallows[lasts + 1] == shallows[firsts], self.edges[firsts], self.edges[lasts + 1]
        left, right = self._side(rows, slopes, firsts, -1, level), self._side(rows, slopes, lasts, 1, level)
        members = firsts[:, None] + np.arange((lasts - firsts).max() + 1)
        counts, members = members <= lasts[:, None], np.minimum(members, lasts[:, None])
        values = self._stored(rows[:, members], level[:, None])
        totals = (values * (counts * self.widths[members])).sum(axis=-1)
        x, spans, means, changes = jumps = jumps_between(left, right, low, high, totals, self.typical)
        with np.errstate(all="ignore"):
            kinds, speeds = self._kinds(left.at(x), right.at(x), x, level, plain.t)
        good = (kinds >= 0) & (spans.min(axis=0) > 0)
        if rows[0].min() >= 0:  # An amount stays one.
            good &= level | (means[:, 0].min(axis=0) >= -ROUND_OFF * self.typical[0])
            means[:, 0] = np.where(level, means[:, 0], np.maximum(means[:, 0], 0))
            changes[:, 0] *= level | (np.abs(changes[:, 0]) <= 2 * means[:, 0])

        beyond = ((self.edges[members + 1] - x[:, None]) / self.widths[members]).clip(0, 1)
        before, after = (np.abs(values - side.at(x)[..., None]) for side in (left, right))
        smears = ((before + beyond * (after - before)) * (counts * self.volumes[members])).sum(axis=-1).T

        pieces, kept = firsts[good] + np.arange(2)[:, None], np.ones(len(plain.edges), bool)
        kept[members[good]], kept[pieces] = False, True
        snapshot = _spliced(plain, pieces, kept, Jumps(*(part[..., good] for part in jumps)), level[good])
        clearance[pieces] = np.minimum(clearance[firsts[good]], clearance[lasts[good]]) / 2
        fronts = np.concatenate([np.column_stack([kinds, x, speeds])[good], others])
        return Sharpened(snapshot, clearance[kept[:-1]], *_in_order(fronts, smears[good]))

    def _side(self, rows: Array, slopes: Array, cells: Array, way: int, level: Array) -> Side:
        """Through these outermost `cells`, with the gentler of the next two slopes that `way`."""
        faces = cells + (way > 0)
        gentler = least(slopes[:, faces], slopes[:, (faces + way).clip(0, len(self.widths))])
        return Side(self.centres[cells], self._stored(rows[:, cells], level), self._stored(gentler, level))

    def _kinds(self, left: Array, right: Array, x: Array, level: Array, t: float) -> tuple[Array, Array]:
        """The kind and the speed of each jump. The kind is -1 for a young fan, or waves that just met."""
        states, law = np.stack([left.T, right.T]), self.scheme.problem.law.at(x, t)
        if self.has_bed:
            states[..., 0] -= level * self._bed_under(x)
        if self.scheme.drains:
            states[..., 0] = np.maximum(states[..., 0], 0)
        units, speeds = self.scheme.scales.state, law.speeds(states)
        if not np.isfinite(speeds).all():  # As in a gas without heat.
            speeds = np.where(np.isfinite(speeds), speeds, law.velocity(states)[..., None])
        jump, carried = np.diff(states, axis=0)[0] / units, np.diff(law.flux(states), axis=0)[0] / units
        size = np.linalg.norm(jump, axis=1)
        speed = (jump * carried).sum(axis=1) / size**2
        fastest = np.abs(speeds).max(axis=(0, 2))
        holds = np.linalg.norm(carried - speed[:, None] * jump, axis=1) <= _MISFIT * size * fastest
        outside = np.maximum(speed[:, None] - speeds.max(axis=0), speeds.min(axis=0) - speed[:, None])
        closing = np.take_along_axis(speeds[0] - speeds[1], outside.argmin(axis=1)[:, None], axis=1)[:, 0]
        strength = size / np.linalg.norm(states / units, axis=2).max(axis=0)
        slight = _DEGENERATE * strength * np.ptp(speeds, axis=2).max(axis=0) + 1e-9 * fastest
        kinds = np.where(closing > slight, KINDS.index(SHOCK), KINDS.index(CONTACT))
        return np.where(holds & (closing >= -slight), kinds, -1), speed


def _spliced(plain: Snapshot, pieces: Array, kept: Array, jumps: Jumps, level: Array) -> Snapshot:
    """With the `jumps` in the places of these `pieces` (2, jumps), and only the edges that are `kept`."""
    edges, means, changes, flags = (
        each.copy() for each in (plain.edges, plain.means, plain.changes, plain.level)
    )
    edges[pieces[1]], flags[pieces] = jumps.x, level
    means[pieces], changes[pieces] = jumps.means.transpose(0, 2, 1), jumps.changes.transpose(0, 2, 1)
    return Snapshot(plain.t, edges[kept], means[kept[:-1]], changes[kept[:-1]], flags[kept[:-1]])


def _rows(kind: str, x: Array, speeds: Array | float) -> Array:
    return np.column_stack([np.full(len(x), KINDS.index(kind)), x, np.broadcast_to(speeds, len(x))])


def _in_order(fronts: Array, smears: Array) -> tuple[Array, Array]:
    """From left to right. Only the first fronts have `smears`."""
    order = np.argsort(fronts[:, 1], kind="stable")
    return fronts[order], np.concatenate([smears, np.zeros((len(fronts) - len(smears), smears.shape[1]))])[
        order
    ]
