"""What a step needs to know of each cell of a grid: its size, its neighbours, and the medium in it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.capturing.basins import Basins, waterlines
from ndnn_tf.capturing.channel import ChannelScheme
from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.junctions import NEAR
from ndnn_tf.capturing.outskirts import located, outskirts_on
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.start import Start
from ndnn_tf.capturing.step import FACES, FIRST_FACE
from ndnn_tf.capturing.tiles import GHOSTS, TILE, length_for
from ndnn_tf.formulas.edges import clearance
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
        medium, self._gap = problem.medium, clearance(*grid.domain)
        cuts = np.union1d(cuts, [post.x for post in medium.posts])
        if isinstance(scheme, ChannelScheme):
            cuts = np.union1d(cuts, waterlines(scheme))
        cuts = np.union1d(edges, np.union1d(cuts, medium.in_space.edges) if medium.in_space else cuts)
        nodes, shares = gauss_nodes(_NODES)
        self._points = (cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel()
        self._weights = np.outer(np.diff(cuts), shares).ravel() * scheme.area(self._points)
        self._firsts = _NODES * np.searchsorted(cuts, edges[:-1])
        self.volumes = np.add.reduceat(self._weights, self._firsts)
        self._beyond = outskirts_on(problem, edges)
        self.interfaces = np.searchsorted(
            edges, [post.x for post in medium.posts if post.kind == "interface"]
        )
        self._port_faces, self._ways = self._ports()
        self.balanced = np.zeros((len(self.volumes), scheme.size))
        self._outer: list[tuple[slice, Array]] = []
        self._outer_places, self._outer_slopes = np.zeros((2, len(self._beyond)))
        for k, part in enumerate(self._beyond):
            place, state, balanced = beyond(
                problem.law, part.end.initial, part.end.side, problem.t_end, medium
            )
            own = slice(*np.searchsorted(edges, sorted([part.near, part.far])))
            self._outer.append((own, state))
            self._outer_places[k] = part.end.x + (1 - 2 * part.end.side) * self._gap
            self._outer_slopes[k], self.balanced[own] = scheme.slope_beyond(place, state, balanced)
        self.basins = None
        if isinstance(scheme, ChannelScheme):
            self.basins = Basins(scheme, grid.centres, self._points, self._located, self._mean, self._spread)
        self.bed = self.means(self._bed)[:, 0]
        self._faces = (
            edges[:-1] + self._gap,
            np.minimum(edges[1:] - self._gap, np.nextafter(edges[1:], -np.inf)),
        )
        low, high = (self._bed(x)[:, 0] for x in self._faces)
        self.bed_change = high - low
        highest = np.maximum.reduceat(self._bed(self._points)[:, 0], self._firsts)
        self._relief = np.maximum(highest, np.maximum(low, high)) - self.bed

    def _ports(self) -> tuple[Array, Array]:
        """The face and the way of each port, as `Ports` numbers them."""
        parts, rows = {(part.end.x, part.end.side): part for part in self._beyond}, []
        for group in self.scheme.ports.groups:
            own = [[(port.x, port.way) for port in node.ports] for node in group.nodes]
            for ports in own if group.form.rule == "open" else ():
                ((x, way),) = ports
                ports += [(parts[x, way < 0].near, -way), (parts[x, way < 0].far, way)]
            rows += [ports[p] for p in range(group.ports) for ports in own]
        places, ways = np.reshape(rows, (-1, 2)).T
        return np.asarray(np.searchsorted(self.grid.edges, places)), ways

    @cached_property
    def per_distance(self) -> Array:
        """One over the distance between centres at each face; zero at the outermost and at interfaces."""
        found = np.pad(1 / np.diff(self.grid.centres), 1)
        found[self.interfaces] = found[self._port_faces] = 0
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

    def _mean(self, values: Array) -> Array:
        return self.means(lambda _: values[:, None])[:, 0]

    def state(self, start: Start) -> Array:
        low, high = self.grid.domain
        state = self.means(lambda x: start.values(x.clip(low + self._gap, high - self._gap)))
        for own, outer in self._outer:
            state[own] = outer
        return state

    def within(self, x: Array) -> Array:
        """The place whose law holds at x."""
        return self._located(x)[0]

    def _located(self, x: Array) -> tuple[Array, Array]:
        """The place whose law holds at x, and how far the bed has risen since, past an open end."""
        low, high = self.grid.domain
        places, rises = x.clip(low + self._gap, high - self._gap), np.zeros(len(x))
        if (outside := (x < low) | (x >= high)).any() and self._beyond:
            numbers, distances = located(self._beyond, x[outside])
            places[outside], rises[outside] = (
                self._outer_places[numbers],
                distances * self._outer_slopes[numbers],
            )
        return places, rises

    def _spread(self, by_cell: Array) -> Array:
        return np.repeat(by_cell, np.diff(self._firsts, append=len(self._points)), axis=0)

    def _bed(self, x: Array) -> Array:
        """What makes a surface of the first variable. Nothing does for a channel's area."""
        if self.basins:
            return np.zeros((len(x), 1))
        places, rises = self._located(x)
        return (self.scheme.bed(places) + rises)[:, None]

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
        """The faces that are `ends` and `interfaces` in padded arrays, and how a tile finds the latter.

        `ports` has the number from 1 of any port that a cell lies at.
        """
        count = len(self.volumes)
        marked = np.isin(np.arange(count), np.setdiff1d(self.interfaces, self._port_faces))
        # The seam of a periodic domain is two faces.
        marked = self.padded(marked, self.scheme.kinds[0] == "periodic")
        ranks = np.append(0, np.cumsum(marked))
        firsts = np.arange(0, count, TILE) + FIRST_FACE
        # Each number of slots needs its own compiling, so grids that differ should agree on it.
        most = max((ranks[firsts + FACES] - ranks[firsts]).max(), min(ranks[-1], _CHEAP_SLOTS), 1)
        ports = np.zeros(count, int)
        ports[self._port_cells] = 1 + np.arange(len(self._ways))
        return {
            "ports": self.padded(ports, self.scheme.kinds[0] == "periodic"),
            "ends": np.array([GHOSTS, GHOSTS + count]),
            "ranks": ranks,
            "interfaces": np.pad(np.flatnonzero(marked), (0, len(ranks) - ranks[-1])),
            "slots": np.arange(min(4 ** np.ceil(np.log2(most) / 2), FACES)),
        }

    @property
    def _port_cells(self) -> Array:
        return np.asarray(self._port_faces - (self._ways < 0))

    def at_ports(self, packed: Array) -> dict[str, Any]:
        """What a step needs by port, with the `packed` arrays of the cells near each."""
        near = (GHOSTS + self._port_cells[:, None] + np.arange(NEAR) - NEAR // 2).ravel()
        areas = self.scheme.area(self.grid.edges[self._port_faces])
        own = {"ways": self._ways, "areas": areas, "depths": self.volumes[self._port_cells] / areas}
        cells = packed.reshape(-1, length_for(len(self.volumes)))[:, near].ravel()
        return own | {"near": near, "cells": cells, "groups": self.scheme.ports.arrays} if len(near) else {}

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
        cut_low = np.isin(np.arange(count), [*self.interfaces, *self._port_faces, *[0] * (not periodic)])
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
                own["flux low"], own["flux high"] = (terms.fields(self.within(x)) for x in self._faces)
            else:
                own[name] = self.means(lambda x, terms=terms: terms.fields(self.within(x)))  # type: ignore[misc]
        own |= self.basins.arrays(self._faces) if self.basins else {}
        first, last = np.equal.outer([0, count - 1], np.arange(count)) * float(not periodic)
        faces = {"area": areas, "closed": np.isin(np.arange(count + 1), self._port_faces) * 1.0}
        return own | scheme.prepared(own) | faces | {"volume": self.volumes, "first": first, "last": last}
