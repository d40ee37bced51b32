"""A graph drawn with its links coloured by a variable."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.labels import at_time, label
from ndnn_tf.solution.plots import COLOUR_MAP, new_axes, pixel_centres, value_range
from ndnn_tf.solution.quantities import Quantity
from ndnn_tf.solution.routes import Links

_PIECES, _FEWEST_A_LINK = 1500, 4  # Of one colour each.
_MOST_LABELLED = 30  # Links.
_SHORTEST = 0.25  # Of the median link: none is drawn shorter.
_GAP, _LOOP, _BOW = (
    0.6,
    0.2,
    0.35,
)  # In links' lengths: between parts, a loop's radius, and between twin links.
_BEND = np.linspace(0, 1, 33)  # The corners of a curved link.


def plot_graph(
    solution: SolutionBase,
    t: float,
    variable: str | None,
    primitive: bool,
    ax: Axes | None,
    positions: Mapping[str, Any] | None,
) -> Axes:
    links, t = solution.links, solution.require_time(t)
    if not links:
        raise ProblemError("This solution is on an interval, and has no graph to draw. Use plot_profile.")
    quantity, paths = Quantity.named(solution.end_to_end, variable, primitive), _paths(links, positions)
    total, places, pieces = solution.line[1], [], []
    for link, path in zip(links.values(), paths, strict=True):
        count = max(int(_PIECES * link["length"] / total), _FEWEST_A_LINK)
        places.append(link["start"] + pixel_centres(0, link["length"], count))
        points = _along(path, np.linspace(0, 1, count + 1))
        pieces.append(np.stack([points[:-1], points[1:]], axis=1))
    values = quantity.on_grid(np.concatenate(places), np.array([t]))[0]
    ax, few = ax or new_axes(), len(links) <= _MOST_LABELLED
    width = 8 if few else 3
    ax.add_collection(LineCollection(paths, colors="0.3", linewidths=width + 1.5))
    lines = LineCollection(np.concatenate(pieces).tolist(), array=values, cmap=COLOUR_MAP, linewidths=width)
    lines.set(clim=value_range(values, solution), antialiased=False)
    ax.figure.colorbar(ax.add_collection(lines), ax=ax, label=label(solution, quantity.name))
    if few:
        _label(links, paths, ax)
    ax.set(aspect="equal", title=at_time(solution, t))
    ax.set_axis_off()
    ax.margins(0.1)
    ax.autoscale_view()
    return ax


def _label(links: Links, paths: list[Array], ax: Axes) -> None:
    """Each node's name, and each link's with an arrow from its start to its end."""
    nodes: dict[str, Array] = {}
    for (name, link), path in zip(links.items(), paths, strict=True):
        tail, middle, head = _along(path, np.array([0.44, 0.5, 0.56]))
        ax.annotate("", tuple(head), tuple(tail), arrowprops={"arrowstyle": "->", "color": "black"})
        across = 14 * np.array([tail[1] - head[1], head[0] - tail[0]]) / np.linalg.norm(head - tail)
        side = "center" if abs(across[0]) < 5 else "left" if across[0] > 0 else "right"
        ax.annotate(name, tuple(middle), tuple(across), textcoords="offset points", ha=side, va="center")
        nodes |= {link["from"]: path[0], link["to"]: path[-1]}
    for name, (x, y) in nodes.items():
        ax.text(x, y, name, ha="center", va="center", size="small", bbox={"boxstyle": "round", "fc": "white"})


def _paths(links: Links, positions: Mapping[str, Any] | None) -> list[Array]:
    """The corners of each link in the drawing. Loops, and links with the same two nodes, are bent apart."""
    ends, places = [(link["from"], link["to"]) for link in links.values()], positions or _layout(links)
    try:
        pairs = np.array([[places[node] for node in pair] for pair in ends], float).reshape(len(ends), 2, 2)
    except (KeyError, TypeError, ValueError):
        raise ProblemError(f"positions must give (x, y) for every node, but is {shown(positions)}.") from None
    chords, centre = pairs[:, 1] - pairs[:, 0], pairs.mean(axis=(0, 1))
    radius = _LOOP * (np.linalg.norm(chords, axis=1).max() or 1)
    repeats, seen, paths = Counter(map(frozenset, ends)), Counter[frozenset[str]](), []
    for nodes, pair, (dx, dy) in zip(ends, pairs, chords, strict=True):
        seen[key := frozenset(nodes)] += 1
        if len(key) == 1:  # A circle that points away from the middle.
            angles = np.arctan2(*(centre - pair[0])[::-1]) + 2 * np.pi * _BEND
            circle = radius * seen[key] * np.column_stack([np.cos(angles), np.sin(angles)])
            paths.append(pair[0] + circle - circle[0])
        elif repeats[key] > 1:
            bow = (seen[key] - (repeats[key] + 1) / 2) * (1 if nodes[0] < nodes[1] else -1)
            paths.append(_along(pair, _BEND) + np.outer(_BOW * bow * np.sin(np.pi * _BEND), (-dy, dx)))
        else:
            paths.append(pair)
    return paths


def _layout(links: Links) -> dict[str, Array]:
    """A place for each node, with links about as long as they are. Separate parts lie in a column."""
    lengths, graph = np.array([link["length"] for link in links.values()]), networkx.Graph()
    lengths = lengths.clip(min=_SHORTEST * np.median(lengths)) / lengths.mean()
    graph.add_weighted_edges_from(
        (link["from"], link["to"], own) for link, own in zip(links.values(), lengths, strict=True)
    )
    places, top = dict[str, Array](), 0.0
    for part in networkx.connected_components(graph):
        own = networkx.Graph()  # In the links' order, which a set of names would not keep.
        own.add_edges_from(edge for edge in graph.edges(data=True) if edge[0] in part)
        found = networkx.kamada_kawai_layout(own)
        drawn = sum(float(np.linalg.norm(found[a] - found[b])) for a, b in own.edges)
        points = np.array([*found.values()]) * own.size("weight") / (drawn or 1)
        points -= (points[:, 0].min(), points[:, 1].max() - top)
        places, top = places | dict(zip(found, points, strict=True)), points[:, 1].min() - _GAP
    return places


def _along(path: Array, shares: Array) -> Array:
    return np.column_stack([np.interp(shares, np.linspace(0, 1, len(path)), axis) for axis in path.T])
