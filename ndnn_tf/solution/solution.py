"""What `solve` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.solution.arguments import require_count
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.derivative import Derivative
from ndnn_tf.solution.writing import save

if TYPE_CHECKING:  # Matplotlib is slow to import, so only a plot does.
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Solution(SolutionBase):
    """Every stage, tracked or `captured`, as a function of x in `domain` and t from 0 to `t_end`.

    `error_estimate` is the relative L1 error of the worst variable, and `conservation_defect` the
    relative amount gained or lost. `status` is "solved", "stopped", "failed" or "running". `remarks`
    are the warnings that the solve gave. Members that docs/api.md does not list serve the package itself,
    and may change between releases.
    """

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
            self, self._places(x).ravel(), require_count("nt", nt), variable, primitive, ax, line_style
        )

    def plot_spacetime(
        self, variable: str | None = None, primitive: bool = False, ax: Axes | None = None
    ) -> Axes:
        """One variable in colour over x and t, with the fronts and events."""
        from ndnn_tf.solution.plots import plot_spacetime

        return plot_spacetime(self, variable, primitive, ax)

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
