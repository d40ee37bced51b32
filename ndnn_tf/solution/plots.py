"""A solution's plots. None of them changes matplotlib's backend or settings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.fronts import ARTIFICIAL, CONTACT, INTERFACE, KINK, SHOCK, THIN_FAN, WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.history import LOSSES
from ndnn_tf.solution.quantities import SURFACE, Quantity, bed_under

COLOUR_MAP = "coolwarm"
_FRONT_STYLES: dict[str, dict[str, Any]] = {
    SHOCK: {"color": "black", "linewidth": 1.8},
    CONTACT: {"color": "black", "linewidth": 1.4, "linestyle": "--"},
    KINK: {"color": "0.25", "linewidth": 0.7},
    THIN_FAN: {"color": "0.25", "linewidth": 1.0, "linestyle": ":"},
    WET_EDGE: {"color": "gold", "linewidth": 1.8},
    INTERFACE: {"color": "purple", "linewidth": 2.0, "linestyle": (0, (1, 1))},
    ARTIFICIAL: {"color": "darkgreen", "linewidth": 1.2, "linestyle": "-."},
}
_CAPTURED_STYLE: dict[str, Any] = {
    "color": "teal",
    "linewidth": 5,
    "solid_capstyle": "butt",
    "clip_on": False,
    "zorder": 3,
}
_EVENT_MARKERS = {"merge": "o", "birth": "*", "interaction": "D", "reflection": "s", "exit": "X", "drop": "."}
_MOST_STAGES_MARKED = 40


def plot_profile(
    solution: SolutionBase,
    t: float,
    variable: str | None,
    primitive: bool,
    ax: Axes | None,
    line_style: Mapping[str, Any],
) -> Axes:
    quantity = Quantity.named(solution, variable or (SURFACE if solution.has_bed else None), primitive)
    x, values = quantity.curve(solution.require_time(t))
    ax = ax or new_axes()
    ax.plot(x, values, **{"label": f"t = {solution.require_time(t):.4g}", **line_style})
    if quantity.over_bed:
        _draw_bed(solution, x, ax)
    ax.set(xlabel="x", ylabel=quantity.name, xlim=solution.domain)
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
        ax.plot(t, values, **{"label": f"x = {place:.6g}", **line_style})
    ax.set(xlabel="t", ylabel=quantity.name, xlim=(0, solution.t_end))
    ax.legend(fontsize="small")
    return ax


def plot_spacetime(solution: SolutionBase, variable: str | None, primitive: bool, ax: Axes | None) -> Axes:
    quantity = Quantity.named(solution, variable, primitive)
    values = quantity.on_grid(pixel_centres(*solution.domain, 400), pixel_centres(0, solution.t_end, 150))
    ax = ax or new_axes()
    extent = (*solution.domain, 0, solution.t_end)
    low, high = value_range(values, solution)
    image = ax.imshow(values, COLOUR_MAP, origin="lower", extent=extent, aspect="auto", vmin=low, vmax=high)
    ax.figure.colorbar(image, ax=ax, label=quantity.name)
    lines = defaultdict(list)
    for stage in solution.stages:
        points = 8 + int(200 * (stage.end - stage.start) / solution.t_end)
        for kind, line in solution.view(stage).front_lines(points):
            lines[kind].append(line)
    for kind, paths in lines.items():
        ax.add_collection(LineCollection(paths, label=kind, **_FRONT_STYLES.get(kind, {})), autolim=False)
    events, spare_markers = solution.events, cycle("^v<>")
    for kind, group in events.groupby("kind"):
        marker = _EVENT_MARKERS.get(kind) or next(spare_markers)
        size = (45 if len(events) <= 30 else 14) * (3 if marker == "*" else 1)
        ax.scatter(
            group.x, group.t, size, "white", marker=marker, edgecolors="black", label=kind, zorder=3
        ).set_clip_on(False)
    for k, interval in enumerate(solution.captured):
        label = None if k else "captured (finite volumes)"
        ax.plot((0, 0), interval, label=label, transform=ax.get_yaxis_transform(), **_CAPTURED_STYLE)
    ax.set(xlabel="x", ylabel="t", xlim=extent[:2], ylim=extent[2:])
    if lines or len(events) or solution.captured:
        # Below the picture, as fronts may run anywhere in it.
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, frameon=False, fontsize="small")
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
        ax.set(xlabel="x", ylabel=quantity.name, xlim=solution.domain, ylim=(low - margin, high + margin))
        if quantity.over_bed:
            _draw_bed(solution, curves[0][0], ax)

    def show(frame: int) -> list[Any]:
        for line, curves in films:
            line.set_data(*curves[frame])
        return [*(line for line, _ in films), axes[0].set_title(f"t = {times[frame]:.4g}")]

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
