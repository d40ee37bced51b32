"""What a step needs to know of each cell of a grid: its size, its neighbours, and the medium in it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.start import Start
from ndnn_tf.capturing.step import FACES, FIRST_FACE
from ndnn_tf.capturing.tiles import GHOSTS, TILE, length_for
from ndnn_tf.formulas.edges import margin
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.boundaries import beyond

_NODES = 6
_CHEAP_SLOTS = 16  # A tile may as well have room for so many interfaces.


class Cells:
    """Arrays by cell have the cells on their first axis. `cuts` part the data's smooth pieces.

    The same points serve every mean, so a level surface over any bed is level in the cells too.
    """

    def __init__(self, scheme: Scheme, grid: Grid, cuts: Array) -> None:
        problem, edges = scheme.problem, grid.edges
        self.scheme, self.grid, self.inside = scheme, grid, grid.inside
        medium, self._gap = problem.medium, 4 * margin(*grid.domain)
        cuts = np.union1d(cuts, [post.x for post in medium.posts])
        cuts = np.union1d(edges, np.union1d(cuts, medium.in_space.edges) if medium.in_space else cuts)
        nodes, shares = gauss_nodes(_NODES)
        self._points = (cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel()
        self._weights = np.outer(np.diff(cuts), shares).ravel() * scheme.area(self._points)
        self._firsts = _NODES * np.searchsorted(cuts, edges[:-1])
        self.volumes = np.add.reduceat(self._weights, self._firsts)
        self.interfaces = np.searchsorted(
            edges, [post.x for post in medium.posts if post.kind == "interface"]
        )
        self.balanced = np.zeros((len(self.volumes), scheme.size))
        self._outer_states, self._outer_slopes = np.zeros((2, scheme.size)), np.zeros(2)
        for side, outer in enumerate((slice(self.inside.start), slice(self.inside.stop, None))):
            if scheme.kinds[side] == "open":
                place, state, balanced = beyond(problem.law, problem.segments, side, problem.t_end, medium)
                self._outer_states[side] = state
                self._outer_slopes[side], self.balanced[outer] = scheme.slope_beyond(place, state, balanced)
        self.bed = self.means(self._bed)[:, 0]
        low, high = (self._bed(x)[:, 0] for x in (edges[:-1] + self._gap, edges[1:] - self._gap))
        self.bed_change = high - low
        highest = np.maximum.reduceat(self._bed(self._points)[:, 0], self._firsts)
        self._relief = np.maximum(highest, np.maximum(low, high)) - self.bed

    @cached_property
    def per_distance(self) -> Array:
        """One over the distance between centres at each face; zero at the outermost and at interfaces."""
        found = np.pad(1 / np.diff(self.grid.centres), 1)
        found[self.interfaces] = 0
        return found

    @cached_property
    def per_distance_inside(self) -> Array:
        return np.pad(self.per_distance[self.inside.start + 1 : self.inside.stop], 1)

    def clearance(self, depths: Array, rises: Array, part: slice = slice(None)) -> Array:
        """The least depth in each cell, under a straight surface that `rises` so much across it."""
        return np.asarray(depths - self._relief[part] - np.abs(rises) / 2)

    def speeds_and_sizes(self, states: Array, t: float) -> tuple[Array, Array]:
        """The fastest wave in each cell, and the size that each variable's flux shows it to have."""
        law, inside = self.scheme.problem.law.at(self.within(self.grid.centres), t), self.inside
        with np.errstate(all="ignore"):
            speeds = np.nan_to_num(np.abs(law.speeds(states)).max(axis=1), posinf=0)
            carried = self.volumes[inside] @ np.nan_to_num(np.abs(law.flux(states)[inside]), posinf=0)
        return speeds, carried / max(speeds.max(), self.scheme.scales.speed)

    def means(self, function: Callable[[Array], Array]) -> Array:
        """Of a function from rising x to rows. A constant stays one to the last bit."""
        values = function(self._points)
        first = values[self._firsts]
        rest = self._weights[:, None] * (values - self._spread(first))
        return np.asarray(first + np.add.reduceat(rest, self._firsts) / self.volumes[:, None])

    def state(self, start: Start) -> Array:
        state = self.means(lambda x: start.values(self.within(x)))
        state[: self.inside.start], state[self.inside.stop :] = self._outer_states
        return state

    def within(self, x: Array) -> Array:
        """The place whose law holds at x."""
        low, high = self.grid.domain
        return x.clip(low + self._gap, high - self._gap)

    def _spread(self, by_cell: Array) -> Array:
        return np.repeat(by_cell, np.diff(self._firsts, append=len(self._points)), axis=0)

    def _bed(self, x: Array) -> Array:
        near = self.within(x)
        return (self.scheme.bed(near) + (x - near) * self._outer_slopes[(x > near).astype(int)])[:, None]

    def padded(self, by_cell: Array, repeats: bool = True) -> Array:
        """With the cells on the last axis, between ghosts that are zero unless it `repeats` the outermost."""
        found = np.zeros((*by_cell.shape[1:], length_for(len(self.volumes))), by_cell.dtype)
        self._pad(by_cell, repeats, found)
        return found

    def _pad(self, by_cell: Array, repeats: bool, target: Array) -> None:
        count = len(self.volumes)
        target[..., GHOSTS : GHOSTS + len(by_cell)] = by_cell.T
        if repeats:
            ghosts = np.r_[-GHOSTS:0, count : count + -count % TILE + GHOSTS]
            sources = (
                ghosts % count if self.scheme.kinds[0] == "periodic" else ghosts.clip(0, len(by_cell) - 1)
            )
            target[..., GHOSTS + ghosts] = by_cell[sources].T

    def places(self) -> dict[str, Array]:
        """The faces that are `ends` and `interfaces` in padded arrays, and how a tile finds the latter."""
        count = len(self.volumes)
        marked = np.isin(np.arange(count), self.interfaces)
        # The seam of a periodic domain is two faces.
        marked = self.padded(marked, self.scheme.kinds[0] == "periodic")
        ranks = np.append(0, np.cumsum(marked))
        firsts = np.arange(0, count, TILE) + FIRST_FACE
        # Each number of slots needs its own compiling, so grids that differ should agree on it.
        most = max((ranks[firsts + FACES] - ranks[firsts]).max(), min(ranks[-1], _CHEAP_SLOTS), 1)
        return {
            "ends": np.array([GHOSTS, GHOSTS + count]),
            "ranks": ranks,
            "interfaces": np.pad(np.flatnonzero(marked), (0, len(ranks) - ranks[-1])),
            "slots": np.arange(min(4 ** np.ceil(np.log2(most) / 2), FACES)),
        }

    def packed(self) -> tuple[Array, dict[str, int | list[int]]]:
        """The padded arrays that a step reads, end to end, and where each begins."""
        arrays, length = self._arrays(), length_for(len(self.volumes))
        firsts = np.cumsum([0, *(each[0].size for each in arrays.values())])
        packed, offsets = np.zeros((firsts[-1], length)), {}
        # What lies beyond an end counts for nothing, and never runs out.
        empty = {"first", "last", "volume", *["per_volume"] * (self.scheme.kinds[0] != "periodic")}
        for (name, values), first, last in zip(arrays.items(), firsts, firsts[1:], strict=False):
            self._pad(values, name not in empty, packed[first:last])
            offsets[name] = (length * (np.arange(first, last) if values.ndim > 1 else first)).tolist()
        return packed.ravel(), offsets

    def _arrays(self) -> dict[str, Array]:
        scheme, edges, widths, count = self.scheme, self.grid.edges, self.grid.widths, len(self.volumes)
        periodic = scheme.kinds[0] == "periodic"
        cut_low = np.isin(np.arange(count), [*self.interfaces, *[0] * (not periodic)])
        cut_high = np.roll(cut_low, -1)
        narrower = np.minimum(np.roll(widths, 1), np.roll(widths, -1))
        areas = scheme.area(edges)
        own = {
            "width": widths,
            "per_width": 1 / widths,
            "per_distance": np.where(cut_low, 0, 2 / (widths + np.roll(widths, 1))),
            "steepness": np.where(cut_low | cut_high, 1, np.minimum(1 + narrower / widths, 2)),
            "cut_low": cut_low * 1.0,
            "cut_high": cut_high * 1.0,
            # No end or interface lies among the cells that the viscosity at the low face reads.
            "clear": 1.0 - np.any([np.roll(cut_low, k) for k in range(1 - FIRST_FACE, FIRST_FACE)], axis=0),
            "per_volume": 1 / self.volumes,
            "per_depth": (areas[1:] + areas[:-1]) / 2 / self.volumes,
            "curvature": np.diff(areas) / self.volumes,
            "balanced": self.balanced,
            "bed": self.bed,
            "bed change": self.bed_change,
        }
        for name, terms in scheme.terms.items():
            if name == "flux":
                own["flux low"] = terms.fields(self.within(edges[:-1] + self._gap))
                own["flux high"] = terms.fields(self.within(edges[1:] - self._gap))
            else:
                own[name] = self.means(lambda x, terms=terms: terms.fields(self.within(x)))  # type: ignore[misc]
        first, last = np.equal.outer([0, count - 1], np.arange(count)) * float(not periodic)
        return (
            own | scheme.prepared(own) | {"area": areas, "volume": self.volumes, "first": first, "last": last}
        )
