"""Where and when to ask a law, so that a step in the medium is seen from the right side."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ndnn_tf.formulas.compiled import derivative
from ndnn_tf.formulas.edges import clearance
from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.laws.functions import X
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem

Place = TypeVar("Place", float, Array)

_HAIR = 1e-12  # Of the domain: above the round-off in x after many turns round a ring.
_POINTS_A_PANEL, _MOST_POINTS = 12, 2000  # No feature that fills a panel slips between so many.


@dataclass(frozen=True, eq=False)
class Places:
    problem: Problem

    @cached_property
    def hair(self) -> tuple[float, float]:
        """A distance and a time just large enough to tell the two sides of a step in the medium apart."""
        start, end = self.problem.domain
        return max(clearance(start, end), _HAIR * (end - start)), clearance(0, self.problem.t_end)

    @cached_property
    def layered(self) -> bool:
        """Whether the medium changes only by steps, with no source, so that no characteristic bends."""
        law = self.problem.law
        return not law.has_source and all(derivative(term, X).is_zero for term in law.functions.flux)

    @cached_property
    def _ports(self) -> set[float]:
        return {port.x for node in self.problem.all_nodes for port in node.ports}

    def has_node(self, front: Front) -> bool:
        return front.gate and front.x in self._ports

    def located(self, event: Event) -> Event:
        """The event with its place in the domain, or in a graph along its link."""
        if not (links := self.problem.all_links):
            return replace(event, x=self.wrapped(event.x))
        link = links[max(bisect_right(links, event.x, key=lambda link: link.start) - 1, 0)]
        x = event.x - link.start
        ends = (end for end in (0.0, link.length) if abs(x - end) < 2 * self.hair[0])
        return replace(event, x=next(ends, x), link=link.name)

    def wrapped(self, x: Place) -> Place:
        """The place in the domain, for an x that has run round a periodic one."""
        start, end = self.problem.domain
        return start + (x - start) % (end - start) if self.problem.periodic else x

    def inside(self, x: Array, low: Array | float, high: Array | float) -> Array:
        """x, kept a hair within these ends."""
        return np.asarray(np.clip(x, low + self.hair[0], high - self.hair[0]))

    def at(self, x: Place, t: Any, direction: int = 0) -> tuple[Place, Any]:
        """The x in the domain just to the left (-1) or right (1) of this one, and the time just after."""
        return self.wrapped(x + direction * self.hair[0]), t + self.hair[1]

    def between(self, left: Front, right: Front, t: float) -> tuple[float, float]:
        """The x and t that stand for a whole subdomain, even one that has yet to open."""
        direction = left.gate - right.gate or int(np.sign(left.speed + right.speed))
        return self.at((left.x + right.x) / 2, t, direction)

    def times(self, clock: Clock, tau: Array) -> Array:
        """The times at `tau`, kept just short of a step in the medium that ends the stage."""
        return np.minimum(clock.start + clock.elapsed(tau), clock.horizon - 2 * self.hair[1])

    def points_to_see(self, low: float, high: float, zone: tuple[float, float] = (-np.inf, np.inf)) -> int:
        """How many Gauss points from `low` to `high` cannot miss a feature of the medium in its `zone`."""
        panels, (low, high) = self.problem.medium.in_space, np.clip([low, high], *zone)
        if panels is None or high <= low:
            return 0
        start, length = self.wrapped(low), np.ptp(self.problem.domain) * self.problem.periodic
        finest = min(panels.finest(start - turn, start - turn + high - low) for turn in (0, length))
        return int(min(_POINTS_A_PANEL * (high - low) / finest, _MOST_POINTS))
