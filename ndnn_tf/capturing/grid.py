"""The edges of cells: on every jump of the medium, through its features, and on past each open end."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ndnn_tf.capturing.outskirts import located, outskirts, outskirts_on
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.start import Start
from ndnn_tf.formulas.edges import margin
from ndnn_tf.numerics.arrays import Array

_FIRST_CELLS = 64  # Across the domain, on the coarsest level of the first run.
_FEWEST_CELLS, _FIRST_SECONDS = 8, 1.5  # With that many the first run may take so much work.
_STEPS_A_CELL = 8  # On all three levels together, for a wave to cross one cell of the coarsest.
_A_LINK = 3  # The fewest from one node to the next: no slope may reach across a link.
_FIRST_STEPS = 50  # The most that narrow data may cost that level in one period.
_GRADING = 0.15  # Each cell is at most this much wider than its neighbour.
_BEYOND = 4  # Cells go on past an open end for so many times the way that waves travel, as speeds may grow.
_FEW = 64  # Of jumps in the data, or edges of a source: so many are worth a cell's edge each.
_CORNERS = (0.002, 0.05)  # Of a depth or a coefficient: the least and the most by which one must stand out.
_MOST_CORNERS = 2000  # Of the medium. Finer levels find the rest, and the estimate shows what they matter.
_DENSE = 8 * _FIRST_CELLS  # A table with more rows has detail that no first cell sees.
_OUTLIER = 4  # In median second differences of such a table: how far apart its noise may lie.
_STEP = 0.05  # Two corners that are nearer than this share of the gaps beside them make one step.
_SHORE = 0.1  # Of the widest cell: the nearest that a shore comes to another edge.
_SHALLOW = 0.1  # Of the scale of depth: the least depth against which a bed's features are judged.
_OUTER_PLACES = 64  # Past an open end, at which widths are given. Grading sets those between.
_SAMPLES = 16 * _FIRST_CELLS  # Of the data, to see how they vary.
_PANEL_SAMPLES = 9  # Of the medium, in each of its panels.
_NEAR = np.outer([-1, 1], 2.0 ** np.arange(12)).ravel()  # In its own widths: samples beside a short gap.
_APART = 4  # In margins of round-off: how far from a jump each side is read. Edges keep 4 times as far.
_QUANTILES, _HELD = 32, 8  # No first cell holds more than 8 of 32 equal parts of the data's variation.


@dataclass(frozen=True, eq=False)
class Grid:
    """The `edges` rise from one far end to the other. The domain's own ends are two of them."""

    edges: Array
    domain: tuple[float, float]

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def inside(self) -> slice:
        """The cells of the domain."""
        return slice(*np.searchsorted(self.edges, self.domain).tolist())

    def halved(self) -> "Grid":
        return Grid(np.insert(self.edges, np.arange(1, len(self.edges)), self.centres), self.domain)


class Landmarks:
    """The places that every grid for one problem has as edges."""

    def __init__(self, scheme: Scheme, start: Start, tol: float) -> None:
        problem = scheme.problem
        self.scheme, self.start, self.domain = scheme, start, problem.domain
        posts = problem.medium.posts
        interfaces = np.unique([*self.domain, *(post.x for post in posts if post.kind == "interface")])
        # Errors of the second order in a corner that is left out stay below tol.
        fixed = self._corners(interfaces, float(np.clip(np.sqrt(tol) / 2, *_CORNERS)))
        if scheme.terms["source"].field_count and len(posts) <= _FEW:
            fixed = self._joined(
                fixed, np.array([post.x for post in posts]), _APART**2 * margin(*self.domain)
            )
        if scheme.has_bed and len(start.breaks):
            fixed = self._with_shores(fixed, interfaces)
        self.fixed = fixed
        self.jumps = start.breaks if len(start.breaks) <= _FEW else np.empty(0)

    @cached_property
    def widest(self) -> Grid:
        """No cell need ever be wider than these."""
        return self._coarse(np.inf)

    def first(self, durations: Array) -> list[Grid]:
        """For periods that last so long. They crowd on narrow data, as far as few steps allow."""
        coarse = cache(self._coarse)
        needed = _HELD * np.diff(self._parts_of_variation).min(initial=np.inf)
        floors = np.maximum(self.scheme.scales.speed * durations / _FIRST_STEPS, needed)
        # Rounding lets periods of one length share a grid.
        return [
            coarse(float(f"{floor:.1e}"))
            if floor < np.ptp(self.domain) / self._first_cells / 2
            else self.widest
            for floor in floors
        ]

    @cached_property
    def _first_cells(self) -> int:
        """Fewer where waves cross the domain very many times, as they are then mostly long."""
        scheme = self.scheme
        a_cell = (
            _STEPS_A_CELL
            * scheme.scales.travel(scheme.problem.t_end - self.start.t)
            * scheme.seconds_a_step(1)
        )
        return int(np.clip(_FIRST_SECONDS / a_cell, _FEWEST_CELLS, _FIRST_CELLS))

    def _coarse(self, narrowest: float) -> Grid:
        (low, high), problem = self.domain, self.scheme.problem
        widest = (high - low) / self._first_cells
        panels = np.diff(problem.medium.in_space.edges) if problem.medium.in_space else np.array([widest])
        # Panels that are even, and no table's, resolve a feature that moves.
        if np.allclose(panels, panels[0], atol=0) and 2 * len(problem.medium.posts) < len(panels):
            widest = min(widest, panels[0])
        reach = _BEYOND * self.scheme.scales.speed * problem.t_end
        beyond = outskirts(problem, max(reach, 2 * widest))
        steps = np.append(0, np.geomspace(widest, max(reach, 2 * widest), _OUTER_PLACES)[:-1])
        far = [each.near + np.sign(each.far - each.near) * steps for each in beyond]
        parts, (starts, lengths) = self._parts_of_variation, self._stretches
        places = np.concatenate(
            [*far, [each.far for each in beyond], np.linspace(low, high, self._first_cells + 1)]
        )
        places = np.unique(np.concatenate([places, parts, starts, starts + lengths / 2]))
        own = lengths[(np.searchsorted(starts, places, side="right") - 1).clip(min=0)] / _A_LINK
        wanted = np.where((places < low) | (places > high), np.inf, np.minimum(widest, own))
        wanted[np.isin(places, [each.near for each in beyond])] = widest
        if len(parts):
            np.minimum.at(
                wanted, np.searchsorted(places, parts[1:]), np.maximum(_HELD * np.diff(parts), narrowest)
            )
        return self.grid(places, wanted)

    @cached_property
    def _stretches(self) -> tuple[Array, Array]:
        """The start and the length of each part of the domain between its nodes."""
        cuts = np.union1d(
            self.domain, [port.x for node in self.scheme.problem.all_nodes for port in node.ports]
        )
        return cuts[:-1], np.diff(cuts)

    def away(self, grid: Grid) -> Array:
        """How far each cell lies past an open end."""
        x, beyond = grid.centres, outskirts_on(self.scheme.problem, grid.edges)
        return np.where(x == x.clip(*self.domain), 0, np.abs(located(beyond, x)[1])) if beyond else 0 * x

    def following(self, old: Grid, wanted: Array) -> Grid:
        """With about the width that is `wanted` for each `old` cell."""
        places = np.concatenate([old.edges[:1], old.centres, old.edges[-1:]])
        return self.grid(places, np.pad(wanted, 1, "edge"), old.edges)

    def grid(self, places: Array, wanted: Array, edges: Array | None = None) -> Grid:
        """Cells from the first of the rising `places` to the last, about as wide as is `wanted` at each.

        They part outskirts where an earlier grid's `edges` do, or else where the places do.
        """
        beyond = outskirts_on(self.scheme.problem, places if edges is None else edges)
        fixed = np.unique(
            [*places[[0, -1]], *self.fixed, *(x for each in beyond for x in (each.near, each.far))]
        )
        wanted = _graded(places, wanted)
        fixed = self._joined(fixed, self.jumps, np.interp(self.jumps, places, wanted) / 2)
        gaps = np.diff(fixed)
        beside = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
        # Samples crowd towards a short gap, from which the widths grow.
        near = (fixed[:, None] + beside[:, None] * _NEAR).ravel()
        x = np.unique(np.concatenate([places, fixed, near.clip(places[0], places[-1])]))
        widths, at = np.interp(x, places, wanted), np.searchsorted(x, fixed)
        widths[at] = np.minimum(widths[at], 2 * beside)
        widths = _graded(x, widths)
        counted = np.append(0, np.cumsum(2 * np.diff(x) / (widths[1:] + widths[:-1])))
        ends = np.isin(fixed, self._stretches[0]) | (fixed >= self.domain[1])
        fewest = np.where(ends[:-1] & ends[1:] & bool(self.scheme.ports.count), _A_LINK, 1)
        numbers = np.append(0, np.cumsum(np.maximum(np.round(np.diff(counted[at])), fewest))).astype(int)
        edges = np.interp(np.interp(np.arange(numbers[-1] + 1), numbers, counted[at]), counted, x)
        edges[numbers] = fixed
        return Grid(edges, self.domain)

    def _with_shores(self, fixed: Array, interfaces: Array) -> Array:
        """Still water is still only in cells that are wholly wet, so corners give way to its shores."""
        breaks, least = self.start.breaks, _SHORE * np.ptp(self.domain) / _FIRST_CELLS
        edges = np.concatenate([self.domain[:1], breaks, self.domain[1:]])
        wet = self.start.values((edges[1:] + edges[:-1]) / 2)[:, 0] > 0
        shores = self._joined(interfaces, breaks[wet[1:] != wet[:-1]][:_MOST_CORNERS], least)
        return (
            fixed
            if len(shores) == len(interfaces)
            else self._joined(shores, fixed, np.where(np.diff(fixed, prepend=-np.inf) < least, 0, least))
        )

    def _joined(self, fixed: Array, more: Array, least: Array | float) -> Array:
        """With each of the places `more` that is at `least` so far from all before it."""
        for x, gap in zip(more, np.broadcast_to(least, len(more)), strict=True):
            if np.abs(fixed - x).min() > gap:
                fixed = np.insert(fixed, np.searchsorted(fixed, x), x)
        return fixed

    @cached_property
    def _parts_of_variation(self) -> Array:
        """Places between which the data vary equally much. They crowd on a narrow pulse."""
        cuts = np.union1d(np.linspace(*self.domain, _SAMPLES), self.start.cuts)
        values = self.start.values((cuts[1:] + cuts[:-1]) / 2) / self.scheme.scales.state
        middle = np.quantile(values, 0.5, axis=0, weights=np.diff(cuts), method="inverted_cdf")
        summed = np.append(0, np.cumsum(np.abs(values - middle).sum(axis=1) * np.diff(cuts)))
        if summed[-1] < np.sqrt(np.finfo(float).eps) * (cuts[-1] - cuts[0]):
            return np.empty(0)
        return np.unique(np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES * summed[-1], summed, cuts))

    def _corners(self, interfaces: Array, allowed: float) -> Array:
        """Places between which the bed and the flux's coefficients are straight, to the share `allowed`."""
        scheme, panels, gap = self.scheme, self.scheme.problem.medium.in_space, _APART * margin(*self.domain)
        if panels is None:
            return interfaces
        cuts = np.union1d(panels.edges, interfaces)
        x = np.union1d(
            np.linspace(cuts[:-1], cuts[1:], _PANEL_SAMPLES), np.linspace(*self.domain, _FIRST_CELLS)
        )
        sides = np.concatenate([interfaces[:-1] + gap, interfaces[1:] - gap])
        nearest = interfaces[np.searchsorted((interfaces[1:] + interfaces[:-1]) / 2, x)]
        x = np.union1d(x[np.abs(x - nearest) > _APART * gap], sides)
        if scheme.has_bed:
            values = scheme.bed(x)[:, None]
            sizes = np.maximum(self.start.values(x)[:, :1], _SHALLOW * scheme.scales.state[0])
        else:
            values = scheme.terms["flux"].fields(x) if "flux" in scheme.terms else np.empty((len(x), 0))
            sizes = np.abs(values) + _SHALLOW * np.abs(values).mean(axis=0) + np.finfo(float).tiny
        misses = allowed * sizes
        if len(cuts) > _DENSE:  # A line between two outliers would make corners of all the noise.
            at_rows = values[np.searchsorted(x, cuts[1:-1]).clip(max=len(x) - 1)]
            misses = misses + _OUTLIER * np.minimum(
                np.median(np.abs(np.diff(at_rows, 2, axis=0)), axis=0), misses
            )
        kept = _simplified(x, values, misses, np.isin(x, sides)) & ~np.isin(x, sides)
        corners = np.union1d(x[kept], interfaces)
        gaps = np.diff(corners)
        steep = gaps < _STEP * np.minimum(np.append(gaps[1:], np.inf), np.insert(gaps[:-1], 0, np.inf))
        firsts = np.flatnonzero(steep & (len(gaps) > 1))
        return np.union1d(np.delete(corners, firsts + np.isin(corners[firsts], interfaces)), interfaces)


def _graded(x: Array, widths: Array) -> Array:
    """The largest widths below these that change no faster than the grading allows."""
    rise = _GRADING * (x - x[np.argmin(widths)])
    from_left = np.minimum.accumulate(widths - rise) + rise
    return np.minimum(from_left, np.minimum.accumulate((widths + rise)[::-1])[::-1] - rise)


def _simplified(x: Array, values: Array, allowed: Array, kept: Array) -> Array:
    """Which points to keep, by Douglas and Peucker's rule, for straight lines that miss by `allowed`."""
    while values.size and (room := _MOST_CORNERS - kept.sum()) > 0:
        lines = np.column_stack([np.interp(x, x[kept], column[kept]) for column in values.T])
        misses = (np.abs(values - lines) / allowed).max(axis=1)
        spans = np.cumsum(kept) - 1
        worst = np.flatnonzero(
            (misses > 1) & (misses == np.maximum.reduceat(misses, np.flatnonzero(kept))[spans])
        )
        if not len(worst):
            break
        worst = worst[np.unique(spans[worst], return_index=True)[1]]
        kept[worst[np.argsort(-misses[worst])[:room]]] = True
    return kept
