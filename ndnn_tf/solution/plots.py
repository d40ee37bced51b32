"""A solution's plots. None of them changes matplotlib's backend or settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SURFACE, SolutionBase
from ndnn_tf.solution.history import LOSSES
from ndnn_tf.solution.labels import at_time, label, show_time
from ndnn_tf.solution.quantities import Quantity, bed_under

COLOUR_MAP = "coolwarm"
_MOST_STAGES_MARKED = 40
_HEAD, _PRESSURE_HEAD = "H", "pressure_head"  # In a pipe, whose elevation is their difference.


def profiled(solution: SolutionBase, variable: str | None, primitive: bool) -> Quantity:
    """What a plot along x shows: by default the surface, if there is a bed."""
    return Quantity.named(solution, variable or (SURFACE if solution.has_bed else None), primitive)


def plot_profile(
    solution: SolutionBase,
    t: float,
    variable: str | None,
    primitive: bool,
    ax: Axes | None,
    line_style: Mapping[str, Any],
) -> Axes:
    quantity = profiled(solution, variable, primitive)
    x, values = quantity.curve(solution.require_time(t))
    ax = ax or new_axes()
    ax.plot(x, values, **{"label": at_time(solution, solution.require_time(t)), **line_style})
    if quantity.over_bed:
        _draw_bed(solution, x, ax)
    ax.set(xlabel=label(solution, "x"), ylabel=label(solution, quantity.name), xlim=solution.domain)
    return ax


def _draw_bed(solution: SolutionBase, x: Array, ax: Axes) -> None:
    """Once, however many profiles share the axes."""
    if all(line.get_label() != "bed" for line in ax.lines):
        bed = bed_under(solution, x)
        ax.plot(x, bed, color="saddlebrown", linewidth=1.2, label="bed", zorder=2.5)
        floor = ax.get_ylim()[0]
        ax.fill_between(x, floor, bed, color="tan", linewidth=0).sticky_edges.y.append(floor)


def plot_gauges(
    solution: SolutionBase,
    x: Array,
    nt: int,
    variable: str | None,
    primitive: bool,
    ax: Axes | None,
    line_style: Mapping[str, Any],
) -> Axes:
    quantity, t = Quantity.named(solution, variable, primitive), np.linspace(0, solution.t_end, nt)
    series = quantity.on_grid(x, t).T
    ax = ax or new_axes()
    for place, values in zip(x, series, strict=True):
        ax.plot(
            t, values, **{"label": f"x = {place:.6g} {solution.units.get('x', '')}".strip(), **line_style}
        )
    ax.set(ylabel=label(solution, quantity.name), xlim=(0, solution.t_end))
    show_time(solution, ax.xaxis)
    ax.legend(fontsize="small")
    return ax


def plot_envelope(quantity: Quantity, table: pd.DataFrame, ax: Axes | None) -> Axes:
    solution, ax = quantity.solution, ax or new_axes()
    ax.fill_between(table.x, table["min"], table["max"], color="C0", alpha=0.2, linewidth=0)
    ax.plot(table.x, table["max"], color="C3", label="highest")
    ax.plot(table.x, table["min"], color="C0", label="lowest")
    x, first = quantity.curve(0.0)
    ax.plot(x, first, color="0.3", linewidth=0.9, linestyle="--", label=at_time(solution, 0.0))
    if quantity.over_bed:
        _draw_bed(solution, x, ax)
    elif quantity.name == _HEAD and _PRESSURE_HEAD in solution.derived:
        places, pressure_head = Quantity(solution, _PRESSURE_HEAD).curve(0.0)
        ax.plot(
            places,
            np.interp(places, x, first) - pressure_head,
            color="saddlebrown",
            linewidth=2.5,
            label="pipe",
        )
    ax.set(xlabel=label(solution, "x"), ylabel=label(solution, quantity.name), xlim=solution.domain)
    ax.legend(fontsize="small")
    return ax


def plot_losses(solution: SolutionBase, ax: Axes | None) -> Axes:
    history = solution.history
    if history.empty:
        raise ProblemError("This solution has no losses to plot, as no epoch has finished.")
    ax = ax or new_axes()
    for name in (*LOSSES, "mismatch"):
        if name in history and (history[name] > 0).any():
            style: dict[str, Any] = {"color": "black", "linewidth": 2} if name == "loss" else {"linewidth": 1}
            marker = "." if len(history) <= 60 else ""
            ax.plot(history.epoch, history[name].where(history[name] > 0), label=name, marker=marker, **style)
    ax.set(xlabel="epoch", ylabel="loss")
    if ax.lines:
        ax.set_yscale("log")
    firsts = history.epoch[history.stage.diff() > 0]
    for k, epoch in enumerate(firsts if len(firsts) <= _MOST_STAGES_MARKED else ()):
        ax.axvline(epoch - 0.5, color="0.7", linewidth=0.8, zorder=0, label=None if k else "new stage")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if ax.lines:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, fontsize="small")
    return ax


def animate(
    solution: SolutionBase,
    variables: Sequence[str | None],
    primitive: bool,
    axes: Sequence[Axes],
    frames: int,
) -> FuncAnimation:
    """Each variable on its own axes of one figure; with no axes, the one variable on new ones."""
    quantities = [Quantity.named(solution, variable, primitive) for variable in variables]
    times = solution.require_times(np.linspace(0, solution.t_end, frames))
    axes, films = axes or [new_axes()], []
    for ax, quantity in zip(axes, quantities, strict=True):
        curves = [quantity.curve(t) for t in times]
        heights = [values for _, values in curves] + [bed_under(solution, curves[0][0])] * quantity.over_bed
        low, high = value_range(np.concatenate(heights), solution)
        films.append((ax.plot(*curves[0])[0], curves))
        margin = 0.05 * (high - low)
        ax.set(
            xlabel=label(solution, "x"),
            ylabel=label(solution, quantity.name),
            xlim=solution.domain,
            ylim=(low - margin, high + margin),
        )
        if quantity.over_bed:
            _draw_bed(solution, curves[0][0], ax)

    def show(frame: int) -> list[Any]:
        for line, curves in films:
            line.set_data(*curves[frame])
        return [*(line for line, _ in films), axes[0].set_title(at_time(solution, times[frame]))]

    return FuncAnimation(axes[0].figure.figure, show, frames, interval=66)


def pixel_centres(low: float, high: float, count: int) -> Array:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def value_range(values: Array, solution: SolutionBase) -> tuple[float, float]:
    """Limits wide enough that a constant does not show its error as a pattern."""
    low, high = float(values.min()), float(values.max())
    least = max(min(100 * solution.error_estimate, 0.01), 1e-9) * max(abs(low), abs(high)) or 1.0
    margin = max(least - (high - low), 0) / 2
    return low - margin, high + margin


def new_axes() -> Axes:
    # Only a caller who gives no axes needs pyplot, and with it a backend.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
