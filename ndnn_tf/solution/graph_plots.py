"""A graph drawn with its links coloured by a variable."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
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
    ends = [(link["from"], link["to"]) for link in links.values()]
    if positions is not None:
        try:
            return [np.array([positions[node] for node in pair], float).reshape(2, 2) for pair in ends]
        except (KeyError, TypeError, ValueError):
            raise ProblemError(
                f"positions must give (x, y) for every node, but is {shown(positions)}."
            ) from None
    repeats, graph, chains = Counter(map(frozenset, ends)), networkx.Graph(), []
    lengths = np.array([link["length"] for link in links.values()])
    for name, pair, length in zip(links, ends, lengths.clip(min=_SHORTEST * np.median(lengths)), strict=True):
        bends = 3 * (repeats[frozenset(pair)] > 1 or pair[0] == pair[1])
        chains.append([pair[0], *((name, k) for k in range(bends)), pair[1]])
        graph.add_edges_from(pairwise(chains[-1]), weight=length / (bends + 1) / lengths.mean())
    places = networkx.kamada_kawai_layout(graph)
    return [np.array([places[node] for node in chain]) for chain in chains]


def _along(path: Array, shares: Array) -> Array:
    return np.column_stack([np.interp(shares, np.linspace(0, 1, len(path)), axis) for axis in path.T])
