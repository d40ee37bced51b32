"""Values, cell means and curves from stages of either kind, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.geometry.fronts import SEAM, WET_EDGE
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes

# From conserved variables, on the last axis, to the variables asked for.
Conversion = Callable[[Array], Array]
AnyStage = Stage | CapturedStage

_SORTED_AT_ONCE = 2**18
_EVALUATED_AT_ONCE = 4096
# Features oscillate fastest near a subdomain's ends, so the quadrature's panels crowd there.
_PANELS = (1 - np.cos(np.pi * np.arange(32) / 32)) / 2
_NODES_A_PANEL = 8


def shown_fronts(stage: Stage) -> list[int]:
    """The inner fronts but for seams, which are the solver's own business."""
    return [j for j in stage.inner_fronts() if stage.fronts[j].kind != SEAM]


def evaluate(stages: Sequence[AnyStage], x: Array, t: Array, convert: Conversion, sets: int = 1) -> Array:
    """The state at each point of `x` and `t`, which have one shape and may be broadcast views.

    The stages give so many `sets` of the variables, one after another.
    """
    size = sets * len(stages[0].scales.state)
    states = np.empty((x.size, size))
    for first in range(0, x.size, _SORTED_AT_ONCE):
        places, times = (part.flat[first : first + _SORTED_AT_ONCE] for part in (x, t))
        for number, batch in by_stage(stages, times):
            states[first + batch] = convert(stages[number].evaluate(places[batch], times[batch]))
    return states.reshape(*x.shape, size)


def by_stage(stages: Sequence[AnyStage], times: Array) -> Iterator[tuple[int, Array]]:
    """Batches of indices into `times`, each with the number of the stage that holds them."""
    order = np.argsort(times, kind="stable")
    ends = np.searchsorted(times[order], [stage.start for stage in stages[1:]])
    for number, members in enumerate(np.split(order, ends)):
        for batch in _batches(members, _EVALUATED_AT_ONCE):
            yield number, batch


def cell_points(stage: Stage, edges: Array, t: float) -> Iterator[tuple[int, Array, Array, Array]]:
    """Gauss points on pieces that no front or edge crosses: a subdomain, its pieces' cells, ξ and weights."""
    marks = np.concatenate([_marks(stage, batch, t) for batch in _batches(edges, _EVALUATED_AT_ONCE)])
    marks = np.maximum.accumulate(marks)
    panels = (np.arange(np.floor(marks[0]), marks[-1])[:, None] + _PANELS).ravel()
    cuts = np.union1d(marks, panels[(panels > marks[0]) & (panels < marks[-1])])
    starts, spans = cuts[:-1], np.diff(cuts)
    cells = np.searchsorted(marks, starts, side="right") - 1
    nodes, shares = gauss_nodes(_NODES_A_PANEL)
    subdomains, firsts = np.unique(np.floor(starts).astype(int), return_index=True)
    for subdomain, pieces in zip(subdomains, np.split(np.arange(len(starts)), firsts)[1:], strict=True):
        for batch in _batches(pieces, _EVALUATED_AT_ONCE // _NODES_A_PANEL):
            xi = (starts[batch] - subdomain)[:, None] + spans[batch, None] * nodes
            yield subdomain % len(stage.patches), cells[batch], xi, spans[batch, None] * shares


@dataclass(frozen=True)
class TrackedView:
    """A tracked stage, with the methods by which a captured one is read."""

    stage: Stage
    domain: tuple[float, float]

    @property
    def has_wet_edge(self) -> bool:
        return any(front.kind == WET_EDGE for front in self.stage.fronts)

    def fronts_at(self, t: float) -> list[tuple[float, str, float]]:
        """Each front's place, kind and speed, from left to right."""
        stage, (low, high), tau = self.stage, self.domain, self.stage.clock.tau(np.array([t]))
        rows = []
        for j in shown_fronts(stage):
            x = stage.position(j, tau)[0]
            # A wet edge runs on past an end by a tip of negligible mass.
            x = min(max(x, low), high) if stage.period is None else low + (x - low) % stage.period
            rows.append((x, stage.fronts[j].kind, stage.speed(j, tau)[0]))
        return rows if stage.period is None else sorted(rows, key=lambda row: row[0])

    def cell_means(self, edges: Array, t: float, convert: Conversion) -> Array:
        """The mean over each cell, by quadrature in ξ."""
        stage, tau = self.stage, self.stage.clock.tau(np.array([t]))
        totals, lengths = np.zeros((len(edges) - 1, len(stage.scales.state))), np.zeros(len(edges) - 1)
        for subdomain, cells, xi, shares in cell_points(stage, edges, t):
            _, stretch, states = stage.on_grid(subdomain, xi.ravel(), tau)
            weights = shares * stretch.reshape(xi.shape)
            values = convert(states[:, 0]).reshape(*xi.shape, -1)
            np.add.at(totals, cells, np.einsum("pn,pnm->pm", weights, values))
            np.add.at(lengths, cells, weights.sum(axis=1))
        # A cell narrower than ξ can resolve is a point.
        points = lengths <= 0
        totals[points] = evaluate([stage], edges[:-1][points], np.full(points.sum(), t), convert)
        return totals / np.where(points, 1, lengths)[:, None]

    def outline(self, t: float) -> tuple[Array, Array]:
        """x and the state along the whole domain. Each front's x comes twice, so that a jump is vertical."""
        stage, domain, tau = self.stage, self.domain, self.stage.clock.tau(np.array([t]))
        ends = np.concatenate([stage.position(j, tau) for j in range(len(stage.fronts))])
        places, states = [], []
        for i in np.flatnonzero(np.diff(ends) > 0).tolist():
            count = 32 + int(600 * (ends[i + 1] - ends[i]) / (domain[1] - domain[0]))
            x, _, values = stage.on_grid(i, np.linspace(0, 1, count), tau)
            places.append(np.concatenate([ends[[i]], x[1:-1, 0], ends[[i + 1]]]))
            states.append(values[:, 0])
        x, values = np.concatenate(places), np.concatenate(states)
        if stage.period is None:
            return x, values
        x = x - stage.period * np.ceil((x[0] - domain[0]) / stage.period)
        x, values = np.concatenate([x, x[-1] + (x - x[0])]), np.concatenate([values, values])
        inside = (x >= domain[0]) & (x <= domain[1])
        # The domain's ends are one point. A jump there is drawn at both.
        kept, at_end = values[inside], stage.evaluate(np.array(domain[:1]), np.array([t]))
        return np.concatenate([domain[:1], x[inside], domain[1:]]), np.concatenate([at_end, kept, at_end])

    def front_lines(self, points: int) -> Iterator[tuple[str, Array]]:
        """Each front's kind and its path as rows (x, t), once for each turn round a periodic domain."""
        stage, domain = self.stage, self.domain
        tau = np.linspace(0, stage.last_tau, points)
        t = stage.start + stage.clock.elapsed(tau)
        for j in shown_fronts(stage):
            x, period = stage.position(j, tau), stage.period
            turns = np.zeros(1) if period is None else period * np.unique((x - domain[0]) // period)
            for shift in turns:
                yield stage.fronts[j].kind, np.stack([x - shift, t], axis=1)


def view_of(stage: AnyStage, domain: tuple[float, float]) -> TrackedView | CapturedStage:
    return TrackedView(stage, domain) if isinstance(stage, Stage) else stage


def _marks(stage: Stage, x: Array, t: float) -> Array:
    """The subdomain's number plus ξ, counted on round a periodic domain."""
    subdomain, xi, tau = stage.locate(x, np.full(len(x), t))
    if stage.period is not None:
        subdomain = subdomain + len(stage.patches) * ((x - stage.position(0, tau[:1])) // stage.period)
    return subdomain + xi


def _batches(items: Array, size: int) -> Iterator[Array]:
    return (items[first : first + size] for first in range(0, len(items), size))
