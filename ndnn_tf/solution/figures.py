"""Whole figures, with a panel for each variable, for the run folder and the command line."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ndnn_tf.solution.base import SURFACE
from ndnn_tf.solution.plots import animate
from ndnn_tf.solution.solution import Solution

_DOTS_PER_INCH = 110


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot knows nothing of, so it needs no display and is freed like any object."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((6.4 if count == 1 else 5 * columns, 4.6 * rows), _DOTS_PER_INCH, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def profiles_figure(solution: Solution, names: Sequence[str], times: Sequence[float] = ()) -> Figure:
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        for t in times or np.linspace(0, solution.t_end, 4):
            solution.plot_profile(t, name, ax=ax)
    axes[0].legend(fontsize="small")
    return figure


def gauges_figure(solution: Solution, names: Sequence[str], places: Sequence[float]) -> Figure:
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        solution.plot_gauges(places, name, ax=ax)
    return figure


def with_surface(solution: Solution, names: Sequence[str]) -> tuple[str, ...]:
    """The panels of profiles that nobody chose: first the water's surface, if there is a bed."""
    return (*[SURFACE] * solution.has_bed, *names)


def envelope_figure(solution: Solution, names: Sequence[str]) -> Figure:
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        solution.plot_envelope(name, ax=ax)
    return figure


def spacetime_figure(solution: Solution, names: Sequence[str], trajectories: int = 0) -> Figure:
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        solution.plot_spacetime(name, ax=ax, trajectories=trajectories)
    return figure


def graph_figure(solution: Solution, names: Sequence[str], times: Sequence[float] = ()) -> Figure:
    pairs = [(name, t) for name in names for t in times or [solution.t_end]]
    figure, axes = panels(len(pairs))
    for (name, t), ax in zip(pairs, axes, strict=True):
        solution.plot_graph(t, name, ax=ax)
    return figure


def losses_figure(solution: Solution) -> Figure:
    figure, (ax,) = panels(1)
    solution.plot_losses(ax)
    return figure


def save_animation(solution: Solution, names: Sequence[str], path: Path) -> None:
    figure, axes = panels(len(names))
    film = animate(solution, names, False, axes, frames=48)
    # Laying the figure out again for each frame is slow, and makes the axes shake.
    axes[0].set_title("t")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    film.save(path, writer="pillow", dpi=80)
