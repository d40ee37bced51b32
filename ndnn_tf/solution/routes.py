"""Links of a graph, one after another, seen as one interval."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import clearance
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.messages import unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.slices import Conversion, TrackedView

Links = Mapping[str, Mapping[str, Any]]  # As a problem describes them.


@dataclass(frozen=True, eq=False)
class Route:
    """The links of these `names`. Each is taken from its start to its end if its entry in `ways` is 1."""

    links: Links
    names: tuple[str, ...]
    ways: tuple[int, ...]

    @staticmethod
    def through(links: Links, names: Sequence[str]) -> "Route":
        """Links that follow one another. One may be taken against its own direction."""
        for name in names:
            if not isinstance(name, str) or name not in links:
                raise unknown("link", name, links)
        reached = 0
        for first in ("from", "to"):
            node, ways = links[names[0]][first], []
            for name in names:
                ends = links[name]["from"], links[name]["to"]
                if node not in ends:
                    break
                ways.append(1 if node == ends[0] else -1)
                node = ends[ways[-1] > 0]
            else:
                return Route(links, tuple(names), tuple(ways))
            reached = max(reached, len(ways))
        raise ProblemError(
            f"The link {names[reached]!r} does not follow {names[reached - 1]!r}. Name each link of the "
            "route in turn."
        )

    @cached_property
    def _starts(self) -> Array:
        return np.array([self.links[name]["start"] for name in self.names])

    @cached_property
    def _lengths(self) -> Array:
        return np.array([self.links[name]["length"] for name in self.names])

    @cached_property
    def joints(self) -> Array:
        """The places along the route at which each link begins, and its end."""
        return np.append(0, np.cumsum(self._lengths))

    @cached_property
    def _hair(self) -> float:
        return clearance(0, max(link["start"] + link["length"] for link in self.links.values()))

    def legs(self, x: Array) -> Array:
        """The number in the route of the link at each place."""
        return np.searchsorted(self.joints[1:-1], x, side="right")

    def on_line(self, x: Array, legs: Array | int | None = None) -> Array:
        """The places on the line on which all links lie end to end."""
        legs = self.legs(x) if legs is None else legs
        along = np.clip(x - self.joints[legs], self._hair, self._lengths[legs] - self._hair)
        return np.asarray(
            self._starts[legs] + np.where(np.take(self.ways, legs) > 0, along, self._lengths[legs] - along)
        )

    def off_line(self, places: Array, leg: int) -> tuple[Array, Array]:
        """The places along the route of these on the line, if the link `leg` went on; and whether it does."""
        along = places - self._starts[leg]
        inside = (along >= -self._hair) & (along <= self._lengths[leg] + self._hair)
        return self.joints[leg] + (along if self.ways[leg] > 0 else self._lengths[leg] - along), inside

    def means(self, edges: Array, on_line: Callable[[Array], Array]) -> Array:
        """The means between `edges`, from a function that gives those between edges on the line."""
        cuts = np.union1d(edges, self.joints.clip(edges[0], edges[-1]))
        legs, parts = self.legs((cuts[1:] + cuts[:-1]) / 2), []
        for leg, first, count in zip(*np.unique(legs, return_index=True, return_counts=True), strict=True):
            own, which = np.unique(self.on_line(cuts[first : first + count + 1], leg), return_inverse=True)
            own = own if len(own) > 1 else own + np.array([0, self._hair / 2])
            parts.append(on_line(own)[np.minimum(which[:-1], which[1:]).clip(max=len(own) - 2)])
        totals = np.add.reduceat(
            np.diff(cuts)[:, None] * np.concatenate(parts), np.searchsorted(cuts, edges[:-1])
        )
        return np.asarray(totals / np.diff(edges)[:, None])

    def fronts(self, rows: Sequence[tuple[float, str, float]]) -> list[tuple[int, tuple[float, str, float]]]:
        """Those of these fronts on the line that lie on the route, each with its number among them."""
        places, found = np.array([x for x, _, _ in rows]), []
        for leg, way in enumerate(self.ways):
            x, inside = self.off_line(places, leg)
            for k in np.flatnonzero(inside)[::way].tolist():
                if self.is_on(x[k], way * rows[k][2], leg):
                    found.append((k, (float(x[k]), rows[k][1], way * rows[k][2])))
        return found

    def is_on(self, x: float, speed: float, leg: int) -> bool:
        """Whether a front belongs to the link `leg`. One at its very end does if it moves inwards."""
        low, high = self.joints[leg : leg + 2] + np.array([self._hair, -self._hair])
        return bool((x > low or speed > 0) and (x < high or speed < 0))


@dataclass(frozen=True)
class RouteView:
    """A stage along a route, with the methods by which a captured one is read."""

    view: TrackedView | CapturedStage
    route: Route

    @property
    def has_wet_edge(self) -> bool:
        return self.view.has_wet_edge

    def fronts_at(self, t: float) -> list[tuple[float, str, float]]:
        return [row for _, row in self.route.fronts(self.view.fronts_at(t))]

    def cell_means(self, edges: Array, t: float, convert: Conversion) -> Array:
        return self.route.means(edges, lambda own: self.view.cell_means(own, t, convert))

    def outline(self, t: float) -> tuple[Array, Array]:
        (places, states), parts = self.view.outline(t), []
        for leg, way in enumerate(self.route.ways):
            x, inside = self.route.off_line(places, leg)
            rows = np.flatnonzero(inside)
            # A link's end comes once more for the link that follows it on the line.
            rows = rows[int(rows[0] > 0) : len(rows) - int(rows[-1] < len(places) - 1)][::way]
            parts.append((x[rows].clip(*self.route.joints[leg : leg + 2]), states[rows]))
        x, states = map(np.concatenate, zip(*parts, strict=True))
        return x, states

    def front_lines(self, points: int) -> Iterator[tuple[str, Array]]:
        joints = self.route.joints
        for kind, path in self.view.front_lines(points):
            for leg in range(len(self.route.ways)):
                x, inside = self.route.off_line(path[:, 0], leg)
                if inside.all() and self.route.is_on(float(x.mean()), 0.0, leg):
                    yield kind, np.column_stack([x.clip(*joints[leg : leg + 2]), path[:, 1]])
