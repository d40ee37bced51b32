"""A solution in colour over x and t, with its fronts and events drawn by their strength."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from ndnn_tf.geometry.fronts import ARTIFICIAL, CONTACT, INTERFACE, KINK, SHOCK, THIN_FAN, WET_EDGE
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import VELOCITY, SolutionBase
from ndnn_tf.solution.labels import label, show_time
from ndnn_tf.solution.plots import COLOUR_MAP, new_axes, pixel_centres, value_range
from ndnn_tf.solution.quantities import Quantity
from ndnn_tf.solution.routes import Route
from ndnn_tf.solution.slices import AnyStage, evaluate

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
_TRAJECTORY_STYLE: dict[str, Any] = {
    "color": "white",
    "linewidth": 0.8,
    "path_effects": [withStroke(linewidth=1.6, foreground="0.3", alpha=0.6)],
    "zorder": 1.5,
}
_EVENT_MARKERS = {"merge": "o", "birth": "*", "interaction": "D", "reflection": "s", "exit": "X", "drop": "."}
_PIXELS = (400, 150)
# Strengths are shares of a variable's range. A front is drawn in full from the first, and not below the
# second, which is about the least step in colour that the eye sees.
_BOLD, _VISIBLE = 0.25, 0.01
_BOLD_KINK = 0.025  # Unless the picture is crowded: the edge of a fan across half the domain.
_BESIDE = 1e-6  # Of the domain: where a jump's two sides are read.
_BEND = 0.01  # Of the domain: a kink's strength is how far it bends a line over this distance.
_MOST_LOOKS = 8  # At the strength of one front in one stage.
_MOST_EVENTS, _MOST_POSTS = 30, 8  # More would bury the picture: only the strongest are marked in full.
_NEAR = 1e-3  # Of the domain and of the run: an event belongs to the fronts that end so near it.
_DRAWN_ACCURACY = 1e-3  # Of trajectories, each step of which then errs by far less than a pixel.
_ENTRIES = 200  # Times at which an end is asked whether anything enters.


@dataclass(frozen=True)
class _Line:
    kind: str
    path: Array
    strength: float


def plot_spacetime(
    solution: SolutionBase, variable: str | None, primitive: bool, ax: Axes | None, trajectories: int
) -> Axes:
    quantity, extent = Quantity.named(solution, variable, primitive), (*solution.domain, 0, solution.t_end)
    values = quantity.on_grid(pixel_centres(*extent[:2], _PIXELS[0]), pixel_centres(*extent[2:], _PIXELS[1]))
    paths = _trajectories(solution, trajectories) if trajectories else []
    ax = ax or new_axes()
    low, high = value_range(values, solution)
    image = ax.imshow(values, COLOUR_MAP, origin="lower", extent=extent, aspect="auto", vmin=low, vmax=high)
    ax.figure.colorbar(image, ax=ax, label=label(solution, quantity.name))
    ranges = _ranges(solution)
    lines = [line for stage in solution.stages for line in _lines(solution, stage, ranges)]
    crowded = len(solution.events) > _MOST_EVENTS
    _draw_fronts(lines, crowded, ax)
    _draw_events(solution, lines, crowded, ax)
    if solution.route:
        _draw_joints(solution.route, ax)
    if paths:
        rows = np.concatenate([part for path in paths for part in (path, [[np.nan, np.nan]])])
        ax.plot(*rows.T, label="trajectory", **_TRAJECTORY_STYLE)
    for k, interval in enumerate(solution.captured):
        text = None if k else "captured (finite volumes)"
        ax.plot((0, 0), interval, label=text, transform=ax.get_yaxis_transform(), **_CAPTURED_STYLE)
    ax.set(xlabel=label(solution, "x"), xlim=extent[:2], ylim=extent[2:])
    show_time(solution, ax.yaxis)
    if ax.get_legend_handles_labels()[0]:
        # Below the picture, as fronts may run anywhere in it.
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, fontsize="small")
    return ax


def _ranges(solution: SolutionBase) -> Array:
    x, t = np.meshgrid(pixel_centres(*solution.domain, 64), np.linspace(0, solution.t_end, 32))
    states = solution.states_on_line(solution.on_line(x), t)
    spans = [np.ptp(value_range(own, solution)) for own in np.moveaxis(states, -1, 0)]
    # A variable that stays at zero has only its error for a range.
    return np.maximum(spans, min(100 * solution.error_estimate, _VISIBLE) * solution.stages[0].scales.state)


def _lines(solution: SolutionBase, stage: AnyStage, ranges: Array) -> Iterator[_Line]:
    """The stage's fronts, in pieces of one strength each."""
    pieces, points = [], 8 + int(200 * (stage.end - stage.start) / solution.t_end)
    for kind, path in solution.view(stage).front_lines(points):
        count = min(max(len(path) // 8, 1), _MOST_LOOKS)
        ends = np.linspace(0, len(path) - 1, count + 1).astype(int)
        pieces += [(kind, path[first : last + 1]) for first, last in pairwise(ends)]
    if not pieces:
        return
    x, t = np.array([path[len(path) // 2] if len(path) > 2 else path.mean(axis=0) for _, path in pieces]).T
    (low, high), bends = solution.domain, np.array([kind == KINK for kind, _ in pieces])
    places = x[:, None] + (high - low) * np.where(bends, _BEND, _BESIDE)[:, None] * (-1, 0, 1)
    times = np.broadcast_to(t[:, None], places.shape)
    states = evaluate([stage], solution.on_line(places.clip(low, high)), times, np.asarray)
    changes = np.where(bends[:, None], np.diff(states, 2, axis=1)[:, 0], states[:, 2] - states[:, 0])
    for (kind, path), strength in zip(pieces, (np.abs(changes) / ranges).max(axis=1).tolist(), strict=True):
        yield _Line(kind, path, strength)


def _draw_fronts(lines: list[_Line], crowded: bool, ax: Axes) -> None:
    by_kind = defaultdict(list)
    for line in lines:
        by_kind[line.kind].append(line)
    for kind, own in by_kind.items():
        few_posts = kind == INTERFACE and len({line.path[0, 0] for line in own}) <= _MOST_POSTS
        bold = _BOLD_KINK if kind == KINK and not crowded else _BOLD
        shares = np.minimum([line.strength / bold for line in own], 1)
        shares = np.ones(len(own)) if few_posts or kind in (WET_EDGE, ARTIFICIAL) else shares
        # The legend shows the first, which is the strongest.
        if order := [k for k in np.argsort(-shares, kind="stable") if shares[k] >= _VISIBLE / _BOLD]:
            style, weights = dict(_FRONT_STYLES.get(kind, {})), np.sqrt(shares[order])
            style["color"] = to_rgba_array(style.get("color", "black"), weights)
            style["linewidth"] = style.get("linewidth", 1) * weights
            ax.add_collection(
                LineCollection([own[k].path for k in order], label=kind, **style), autolim=False
            )


def _draw_joints(route: Route, ax: Axes) -> None:
    """Where one link of a route ends and the next begins, with the links' names above."""
    if 1 < len(route.names) <= _MOST_POSTS:
        for x in route.joints[1:-1]:
            ax.axvline(x, **_FRONT_STYLES[INTERFACE])
        for name, x in zip(route.names, (route.joints[1:] + route.joints[:-1]) / 2, strict=True):
            ax.text(x, 1.01, name, transform=ax.get_xaxis_transform(), ha="center", va="bottom", size="small")


def _draw_events(solution: SolutionBase, lines: list[_Line], crowded: bool, ax: Axes) -> None:
    """Each as large as the strongest front that it ends or starts. In a crowd, only those of strong jumps."""
    events, spare_markers = solution.events, cycle("^v<>")
    if events.empty:
        return
    strengths = np.zeros(len(events))
    if waves := [line for line in lines if line.kind not in (INTERFACE, *[KINK] * crowded)]:
        scale = np.array([np.ptp(solution.domain), solution.t_end])
        tips = KDTree(np.concatenate([line.path[[0, -1]] for line in waves]) / scale)
        near = tips.query_ball_point(events[["x", "t"]].to_numpy() / scale, _NEAR)
        strengths[:] = [max((waves[k // 2].strength for k in each), default=0) for each in near]
    events = events.assign(strength=strengths)
    if crowded:
        events = events[events.strength >= _BOLD / 4].nlargest(_MOST_EVENTS, "strength")
    for kind, group in events.groupby("kind"):
        marker = _EVENT_MARKERS.get(kind) or next(spare_markers)
        sizes = (
            (20 if crowded else 45)
            * (3 if marker == "*" else 1)
            * np.sqrt((group.strength / _BOLD).clip(_VISIBLE / _BOLD, 1))
        )
        ax.scatter(
            group.x, group.t, sizes, "white", marker=marker, edgecolors="black", label=kind, zorder=3
        ).set_clip_on(False)


def _trajectories(solution: SolutionBase, count: int) -> list[Array]:
    """Paths as rows (x, t), spread evenly over those who are there at first and those who enter at an end."""
    from ndnn_tf.solution.parcels import Parcels

    (low, high), t_end = solution.domain, solution.t_end
    times, ends = pixel_centres(0, t_end, _ENTRIES), np.array([low, high])
    ways = np.take(solution.route.ways, [0, -1]) if solution.route else 1
    entering = Quantity(solution, VELOCITY).on_grid(ends, times) * ways * (1, -1)
    entering *= "periodic" not in solution.law_description.get("boundaries", ())
    x = np.concatenate([pixel_centres(low, high, _ENTRIES), np.repeat(ends, _ENTRIES)])
    t = np.concatenate([0 * times, times, times])
    lengths = np.cumsum(np.append(np.full(_ENTRIES, high - low), t_end * entering.T.clip(0)))
    chosen = np.searchsorted(lengths, pixel_centres(0, lengths[-1], count))
    paths = Parcels.at(solution, x[chosen], t[chosen]).paths(max(solution.error_estimate, _DRAWN_ACCURACY))
    # On a ring, a path has two rows at one time where it comes round.
    return [
        part[:, ::-1]
        for path in paths
        for part in np.split(path, np.flatnonzero(np.diff(path[:, 0]) == 0) + 1)
    ]
