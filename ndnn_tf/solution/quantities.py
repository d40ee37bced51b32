"""What a table or a plot can show: a variable, a quantity that the law derives, or a flux."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ndnn_tf.messages import unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.solution.base import CUMULATIVE, FLUX, SURFACE, VELOCITY, SolutionBase
from ndnn_tf.solution.passed import passed

_INWARD = 1e-6  # The share of the way to its neighbour at which a point on a step reads the medium.
_POINTS = 1001  # Along the domain, at least.
_NODES = 4  # Between two points of an outline, which lie close.


@dataclass(frozen=True)
class Quantity:
    solution: SolutionBase
    name: str

    @staticmethod
    def named(solution: SolutionBase, variable: str | None, primitive: bool = False) -> Quantity:
        """By default the first variable."""
        name = (solution.primitives if primitive else solution.variables)[0] if variable is None else variable
        if name not in solution.quantities:
            raise unknown("variable", name, solution.quantities)
        return Quantity(solution, name)

    @property
    def over_bed(self) -> bool:
        return self.name == SURFACE and self.solution.has_bed

    def at(self, x: Array, t: Array) -> Array:
        """At places on the line and times, which broadcast."""
        x, t = np.broadcast_arrays(x, t)
        return self._of(self.solution.states_on_line(x, t), x, t)

    def on_grid(self, x: Array, t: Array) -> Array:
        """(t, x)."""
        x, t = self.solution.require_points(x, t[:, None])
        return self.at(self.solution.within_medium(x), t)

    def curve(self, t: float) -> tuple[Array, Array]:
        """x and the values along the whole domain, with each jump exactly vertical."""
        solution = self.solution
        x, states = self._outline(t)
        places = solution.on_line(_inward(x, solution.domain))
        return x, self._of(states, places, np.full(len(x), t))

    def means(self, edges: Array, t: float) -> Array:
        cuts = np.union1d(edges, self._outline(t)[0].clip(edges[0], edges[-1]))
        nodes, shares = gauss_nodes(_NODES)
        values = self.at(self.solution.on_line(cuts[:-1, None] + np.diff(cuts)[:, None] * nodes), np.array(t))
        totals = np.add.reduceat(np.diff(cuts) * (values @ shares), np.searchsorted(cuts, edges[:-1]))
        return np.asarray(totals / np.diff(edges))

    def _outline(self, t: float) -> tuple[Array, Array]:
        """A state that is straight needs few points, but what derives from it may bend with the medium."""
        solution = self.solution
        x, states = solution.view_at(t).outline(t)
        states = solution.convert(states, False)
        if self.name in solution.variables:
            return x, states
        more = np.setdiff1d(np.linspace(*solution.domain, _POINTS)[1:-1], x)
        rows, between = (
            np.searchsorted(x, more),
            solution.states_on_line(solution.on_line(more), 0 * more + t),
        )
        return np.insert(x, rows, more), np.insert(states, rows, between, axis=0)

    def _of(self, states: Array, x: Array, t: Array) -> Array:
        solution, name = self.solution, self.name
        if name in solution.variables:
            return states[..., solution.variables.index(name)]
        if name in solution.primitives:
            return solution.convert(states, True)[..., solution.primitives.index(name)]
        if name in solution.derived:
            return solution.observables.quantity(name, states, x, t)
        if name == SURFACE:  # Formats 1 and 2 keep the bed alone.
            return np.asarray(states[..., 0] + solution.end_to_end.bed(x))
        if name == VELOCITY:
            return solution.velocity_of(states, x, t)
        if name in (fluxes := solution.by_variable(FLUX)):
            return solution.observables.flux(states, x, t)[..., fluxes.index(name)]
        return passed(solution, x.ravel(), t.ravel())[
            :, solution.by_variable(CUMULATIVE).index(name)
        ].reshape(x.shape)


def bed_under(solution: SolutionBase, x: Array) -> Array:
    """The bed at rising x. Where an x comes twice, first the value on its left and then that on its right."""
    return solution.bed(_inward(x, solution.domain))


def _inward(x: Array, domain: tuple[float, float]) -> Array:
    steps = np.diff(x, prepend=x[0], append=x[-1])
    inward = np.where(steps[1:] == 0, -steps[:-1], np.where(steps[:-1] == 0, steps[1:], 0))
    return np.asarray(np.clip(x + _INWARD * inward, *domain))
