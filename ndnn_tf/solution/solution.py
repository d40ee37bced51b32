"""What `solve` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.arguments import require_count
from ndnn_tf.solution.base import MOST_ROWS, SolutionBase
from ndnn_tf.solution.derivative import Derivative
from ndnn_tf.solution.extremes import extremes
from ndnn_tf.solution.passed import passed
from ndnn_tf.solution.quantities import Quantity
from ndnn_tf.solution.writing import save

if TYPE_CHECKING:  # Matplotlib is slow to import, so only a plot does.
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

Names = str | Sequence[str]

_ENVELOPE_PLACES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Solution(SolutionBase):
    """Every stage, tracked or `captured`, as a function of x in `domain` and t from 0 to `t_end`.

    `error_estimate` is the relative L1 error of the worst variable, and `conservation_defect` the
    relative amount gained or lost. `status` is "solved", "stopped", "failed" or "running". `remarks`
    are the warnings that the solve gave. Members that docs/api.md does not list serve the package itself,
    and may change between releases.
    """

    def sample(
        self, t: Any, nx: int | None = None, *, x: Any = None, primitive: bool = False, variables: Names = ()
    ) -> pd.DataFrame:
        """Point values at one time or a list of times, in columns t, x and the variables.

        Give `nx`, a number of evenly spaced points that include the domain's ends, or the points `x`.
        `variables` chooses other columns from the `quantities`.
        """
        times, chosen = self.require_times(t).ravel(), self._chosen(variables)
        x = self.require_grid("nx", nx, "x", x, len(times), extra=0)
        values = (
            np.stack([each.on_grid(x, times) for each in chosen], -1)
            if chosen
            else self(x, times[:, None], primitive)
        )
        return self.with_units(self.tabulate(times, x, values, primitive, [each.name for each in chosen]))

    def gauges(
        self, x: Any, nt: int = 400, *, primitive: bool = False, variables: Names = ()
    ) -> pd.DataFrame:
        """Time series at the places `x`, at `nt` even times from 0 to `t_end`: t, x and the variables."""
        if require_count("nt", nt) * np.size(x) > MOST_ROWS:
            raise ProblemError(f"nt = {nt} makes over {MOST_ROWS:,} rows. Ask for fewer at once.")
        times = np.linspace(0, self.t_end, nt)
        return self.sample(times, x=self.require_places(x), primitive=primitive, variables=variables)

    def cell_averages(
        self,
        t: Any,
        cells: int | None = None,
        *,
        edges: Any = None,
        primitive: bool = False,
        variables: Names = (),
    ) -> pd.DataFrame:
        """Each variable's exact mean over each cell, in columns t, x (the centre) and the variables.

        Give `cells`, a number of equal cells that fill the domain, or their increasing `edges`.
        """
        (times, edges), chosen = self.require_cells(t, cells, edges), self._chosen(variables)
        convert = partial(self.convert, primitive=primitive)
        means = [
            np.column_stack([each.means(edges, time) for each in chosen])
            if chosen
            else self.view_at(time).cell_means(edges, time, convert)
            for time in times
        ]
        centres, names = (edges[:-1] + edges[1:]) / 2, [each.name for each in chosen]
        return self.with_units(self.tabulate(times, centres, np.array(means), primitive, names))

    def flux(self, x: Any, t: Any) -> Array:
        """The law's flux at x and t, shaped as the values are. On a link it has that link's own sign."""
        x, t = self.require_points(x, t)
        x = self.within_medium(x)
        return self._shaped(self.observables.flux(self.states_on_line(x, t), x, t))

    def cumulative(self, x: Any, t: Any) -> Array:
        """All that has passed x since t = 0: the `flux` integrated in time, shaped as the values are."""
        x, t = self.require_points(x, t)
        totals = passed(self, self.within_medium(x).ravel(), t.ravel())
        return self._shaped(totals.reshape(*x.shape, len(self.variables)))

    def trajectory(self, x: float, t: Any = 0.0) -> pd.DataFrame:
        """The path, as t and x, of the car or parcel that is at (x, t), until it leaves or the run ends.

        The rows lie so close that straight lines may join them.
        """
        from ndnn_tf.solution.parcels import Parcels  # SciPy's integrators are slow to import.

        if (places := self.require_places(x).ravel()).size != 1:
            raise ProblemError(f"x must be a single place, but it is {shown(x)}.")
        (path,) = Parcels.at(self, places, np.array([self.require_time(t)])).paths(self.error_estimate)
        path[0, 1] = places[0]
        return self.with_units(pd.DataFrame(path, columns=["t", "x"]))

    def envelope(self, variable: str | None = None, nx: int | None = None, *, x: Any = None) -> pd.DataFrame:
        """The extremes of one of the `quantities` over the run, and when: x, min, max, t_min and t_max.

        The places are `nx` even ones, by default 200, or `x`. A peak counts however briefly it passes.
        """
        quantity, _ = Quantity.named(self, variable), self.require_times(0)
        x = self.require_grid("nx", _ENVELOPE_PLACES if nx is None and x is None else nx, "x", x, 1, extra=0)
        rows = np.column_stack([x, extremes(quantity, self.within_medium(x))])
        table = pd.DataFrame(rows, columns=["x", "min", "max", "t_min", "t_max"])
        return self.with_units(table, min=quantity.name, max=quantity.name)

    def _chosen(self, variables: Names) -> list[Quantity]:
        names = variables if np.iterable(variables) and not isinstance(variables, str) else [variables]
        return [Quantity.named(self, name) for name in names]  # type: ignore[arg-type]

    def _shaped(self, values: Array) -> Array:
        return values[..., 0] if len(self.variables) == 1 else values

    def derivative(self, name: str) -> Derivative:
        """The derivative by a parameter that `solve` was given in `wrt`."""
        if not isinstance(name, str) or name not in self.sensitivities:
            have = f"only by {', '.join(self.sensitivities)}" if self.sensitivities else "none"
            raise ProblemError(
                f"There is no derivative by {shown(name)}: this solution has {have}. "
                f"Let solve(problem, wrt=[{shown(name)}]) run to its end."
            )
        return Derivative(self, name, self.sensitivities[name])

    def save(self, path: str | PathLike[str]) -> None:
        """Write the file that `load` reads. An existing file is replaced whole or not at all."""
        save(self, path)

    def plot_profile(
        self,
        t: float,
        variable: str | None = None,
        primitive: bool = False,
        ax: Axes | None = None,
        **line_style: Any,
    ) -> Axes:
        """One variable against x: by default the first, or the "surface" and the bed if there is one.

        `line_style` goes to `Axes.plot`.
        """
        from ndnn_tf.solution.plots import plot_profile

        return plot_profile(self, t, variable, primitive, ax, line_style)

    def plot_gauges(
        self,
        x: Any,
        variable: str | None = None,
        primitive: bool = False,
        ax: Axes | None = None,
        nt: int = 1000,
        **line_style: Any,
    ) -> Axes:
        """One variable, by default the first, against t at each of the places `x`."""
        from ndnn_tf.solution.plots import plot_gauges

        return plot_gauges(
            self, self.require_places(x).ravel(), require_count("nt", nt), variable, primitive, ax, line_style
        )

    def plot_spacetime(
        self,
        variable: str | None = None,
        primitive: bool = False,
        ax: Axes | None = None,
        trajectories: int = 0,
    ) -> Axes:
        """One variable in colour over x and t, with the fronts and events drawn by their strength.

        `trajectories` is a number of cars or parcels whose paths to draw.
        """
        from ndnn_tf.solution.spacetime import plot_spacetime

        count = require_count("trajectories", trajectories) if trajectories else 0
        return plot_spacetime(self, variable, primitive, ax, count)

    def plot_envelope(
        self, variable: str | None = None, ax: Axes | None = None, nx: int | None = None
    ) -> Axes:
        """The band that one variable sweeps: by default the first, or the "surface" over the bed."""
        from ndnn_tf.solution.plots import plot_envelope, profiled

        quantity = profiled(self, variable, False)
        return plot_envelope(quantity, self.envelope(quantity.name, nx), ax)

    def plot_graph(
        self,
        t: float,
        variable: str | None = None,
        primitive: bool = False,
        ax: Axes | None = None,
        positions: Mapping[str, tuple[float, float]] | None = None,
    ) -> Axes:
        """A graph's links, coloured by one variable. Without the nodes' `positions`, a layout is found."""
        from ndnn_tf.solution.graph_plots import plot_graph

        return plot_graph(self, t, variable, primitive, ax, positions)

    def plot_losses(self, ax: Axes | None = None) -> Axes:
        """Each loss against the epoch."""
        from ndnn_tf.solution.plots import plot_losses

        return plot_losses(self, ax)

    def animate(
        self, variable: str | None = None, primitive: bool = False, ax: Axes | None = None, frames: int = 60
    ) -> FuncAnimation:
        """The profile from t = 0 to `t_end`. Its `save("film.gif")` writes a file."""
        from ndnn_tf.solution.plots import animate

        return animate(self, [variable], primitive, [ax] if ax else [], require_count("frames", frames))

    def __repr__(self) -> str:
        extent = f"x from {self.domain[0]:g} to {self.domain[1]:g}"
        if self.links:
            extent = (
                f"{extent} along {', '.join(self.route.names)}"
                if self.route
                else counted(len(self.links), "link")
            )
        return (
            f"<Solution {self.status}: {self.law_description['name']} ({', '.join(self.variables)}), "
            f"{extent}, t from 0 to {self.t_end:g}, "
            f"{counted(len(self.stages), 'stage')}, {counted(len(self.event_list), 'event')}, "
            f"estimated error {self.error_estimate:.1e}>"
        )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
