"""How a law's source and coefficients vary in x and t: their steps, corners and narrow features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy

from ndnn_tf.formulas.continuity import case_switches
from ndnn_tf.formulas.edges import FEW, PROBES, clearance
from ndnn_tf.formulas.knots import are_edges
from ndnn_tf.formulas.landmarks import switch_points, telling_points
from ndnn_tf.formulas.lookup import Lookup
from ndnn_tf.formulas.panels import Panels, find_panels
from ndnn_tf.formulas.thinning import fewer
from ndnn_tf.laws.functions import T, X
from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.centre import Centre, find_centre

Line = Callable[[Array], Array]

_GRID = 331  # Points a side in the search for lines, besides the telling ones.
_MOST_LINES = 8  # What this many lines cannot describe is a feature that moves.
_SAME = 1e-9  # Values that differ by less than this share of the largest are equal.
_NARROW = 0.04  # Panels below this share of the domain make a feature, which gets a post at each end.
# A coefficient may act only on a branch of the flux that the data have yet to reach.
_LADDER = 2 ** np.arange(-3.1, 6, 0.5)


@dataclass(frozen=True, slots=True)
class Post:
    """A place that needs a fixed front: the flux jumps, the source has a jump or kink, or a feature ends."""

    x: float
    kind: Literal["interface", "kink", "seam"]


@dataclass(frozen=True, eq=False)
class Medium:
    """Where and when a law's source and coefficients are not smooth, and how finely they vary.

    `changes` are the times of jumps and kinks. `in_space` and `in_time` resolve the variation, and are None
    if there is none. `moving_step` is an (x, t) on a jump that moves, if there is one.
    """

    posts: tuple[Post, ...] = ()
    changes: tuple[float, ...] = ()
    in_space: Panels | None = None
    in_time: Panels | None = None
    moving_step: tuple[float, float] | None = None
    centre: Centre | None = None


def inspect_medium(
    law: Law, domain: tuple[float, float], t_end: float, kinds: Sequence[str], states: Array
) -> Medium:
    """The law's `Medium`. `kinds` are those of the two boundaries, and `states` are samples of the data."""
    periodic, law = kinds[0] == "periodic", law.outline
    space, time = _Axis(law, X, *domain), _Axis(law, T, 0.0, t_end)
    if not (space.matters or time.matters):
        return Medium()
    field = _Field(law, states)
    centre = field.centre = find_centre(law, domain, kinds, field.states)
    places, times, separable = _lines(field, space.sparse_grid(), time.sparse_grid())

    def along_x(x: Array, values: Callable[[Array, Array], Array] = field) -> Array:
        x = domain[0] + (x - domain[0]) % (domain[1] - domain[0]) if periodic else x
        return values(x[:, None], times).reshape(len(x), -1)

    def along_t(t: Array) -> Array:
        return field(places, t[:, None]).reshape(len(t), -1)

    edges, changes = space.edges(along_x, periodic), time.edges(along_t, False)
    carried = space.jumps(lambda x: along_x(x, field.carried), edges)
    posts = [Post(x, "interface" if jumps else "kink") for x, jumps in zip(edges, carried, strict=True)]
    if not separable:
        in_space, step = space.finest_everywhere(times, lambda x, t: field(x, t))
        in_time, _ = time.finest_everywhere(places, lambda t, x: field(x, t))
        return Medium(tuple(posts), tuple(changes), in_space, in_time, step, centre)
    panels = space.panels(along_x, edges)
    ends = panels.features(_NARROW * (domain[1] - domain[0])) if panels else []
    posts += [Post(x, "seam") for x in set(ends).difference(edges)]
    posts.sort(key=lambda post: post.x)
    return Medium(tuple(posts), tuple(changes), panels, time.panels(along_t, changes), centre=centre)


class _Field:
    """The law's terms at a few fixed states, as a function of x and t with a last axis for the terms."""

    centre: Centre | None = None

    def __init__(self, law: Law, states: Array) -> None:
        some = states[np.unique([states.argmin(axis=0), states.argmax(axis=0)])]
        # A term may vanish at every state of the data, as friction does at rest.
        primitive = law.to_primitive(some)
        shift = np.where(primitive.any(axis=0), np.abs(primitive).max(axis=0), 1.0)
        self.law, self.states = (
            law,
            np.vstack([some[:3], law.to_conserved(0.83 * primitive[:1] + 0.11 * shift)]),
        )

        if law.has_branches:
            self.states = np.vstack([self.states, np.copysign(shift, states.sum()) * _LADDER[:, None]])

    def _terms(self, function: Callable[[Array, Array, Array], Array], x: Array, t: Array) -> Array:
        values = function(self.states, np.asarray(x)[..., None], np.asarray(t)[..., None])
        return np.nan_to_num(values.reshape(*values.shape[:-2], -1), posinf=0, neginf=0)

    def carried(self, x: Array, t: Array) -> Array:
        return self._terms(self.law.carried, x, t)

    def __call__(self, x: Array, t: Array) -> Array:
        forcing = self._terms(self.law.forcing, x, t)
        if self.centre is not None:  # The flow stops at the wall, so the pole is no feature.
            forcing = forcing * self.centre.distance(x)[..., None]
        return np.concatenate([forcing, self.carried(x, t)], axis=-1)


def _lines(field: _Field, x: Array, t: Array) -> tuple[Array, Array, bool]:
    """A few places and times whose slices span the field (cross approximation), and whether they do."""
    if min(len(x), len(t)) == 1:
        return x[:: max(len(x) // 3, 1)], t[:: max(len(t) // 3, 1)], True
    values = field(x[:, None], t)
    # Any mixture of the terms serves, so long as nothing cancels.
    rest = values @ (np.sqrt(np.arange(2, 2 + values.shape[-1])) / (np.abs(values).max(axis=(0, 1)) + 1e-300))
    rows, columns = [len(x) // 2], [len(t) // 2]
    for _ in range(_MOST_LINES):
        i, j = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[i, j]) < _SAME:
            return x[rows], t[columns], True
        rest = rest - np.outer(rest[:, j], rest[i]) / rest[i, j]
        rows.append(int(i))
        columns.append(int(j))
    return x[rows], t[columns], False


class _Axis:
    """Sampling of the law's terms along x or along t. A `line` gives their values at points on that axis."""

    def __init__(self, law: Law, symbol: sympy.Symbol, start: float, end: float) -> None:
        self.symbol, self.start, self.end, self.gap = symbol, start, end, clearance(start, end)
        self.expressions = [expression for expression in law.expressions if expression.has(symbol)]
        self.matters = bool(self.expressions)
        self.switches = self._switches(self.expressions)
        self.telling = telling_points(self.expressions, symbol, start, end) if self.matters else np.empty(0)

    def _switches(self, expressions: list[sympy.Expr]) -> list[float]:
        points = switch_points(expressions, self.symbol, self.start, self.end)
        return [x for x in points if self.start + 4 * self.gap < x < self.end - 4 * self.gap]

    def _probes(self, count: int, breaks: list[float]) -> Array:
        even = self.start + (self.end - self.start) * (np.arange(count) + np.sqrt(0.2)) / count
        ends = np.array([self.start, *breaks, self.end])
        return np.unique(np.concatenate([even, self.telling, ends[:-1] + np.sqrt(0.2) * np.diff(ends)]))

    def grid(self) -> Array:
        return self._probes(_GRID, self.switches) if self.matters else np.array([self.start])

    def sparse_grid(self) -> Array:
        """As `grid`, but with only some of a long table's points, to be crossed with the other axis."""
        if len(self.switches) <= FEW:
            return self.grid()
        return np.union1d(self._probes(_GRID, []), fewer(self.expressions, self.symbol, self.grid(), _GRID))

    def edges(self, line: Line, periodic: bool) -> list[float]:
        """The switch points at which `line` jumps or kinks, and the start if periodic ends do not join."""
        points, sizes = (
            np.array([self.start, *self.switches, self.end]),
            np.abs(line(self.grid())).max(axis=0),
        )
        return list(points[are_edges(line, points, sizes, periodic and self.matters)].tolist())

    def jumps(self, line: Line, points: list[float]) -> Array:
        """Whether `line` is discontinuous at each of the points."""
        if not points:
            return np.zeros(0, dtype=bool)
        far_left, left, right, far_right = (line(np.array(points) + k * self.gap) for k in (-8, -1, 1, 8))
        steep = np.abs(far_right - right) + np.abs(far_left - left)
        least = 4 * steep + _SAME * np.abs(line(self.grid())).max(axis=0)
        return np.asarray((np.abs(right - left) > least).any(axis=1))

    def panels(self, line: Line, breaks: list[float]) -> Panels | None:
        ends = np.unique([self.start, *breaks, self.end])
        return find_panels(line, ends, self._probes(PROBES, breaks)) if self.matters else None

    def finest_everywhere(
        self, others: Array, field: Callable[[Array, Array], Array]
    ) -> tuple[Panels, tuple[float, float] | None]:
        """Equal panels that resolve the field at all `others`, and an (x, t) on a moving jump or None."""
        other = T if self.symbol == X else X
        moving = [
            sympy.sign(s) for e in self.expressions for s in case_switches(e) if s.free_symbols == {X, T}
        ]
        moving += [n for e in self.expressions for n in e.atoms(Lookup) if n.free_symbols == {X, T}]
        finest, step = self.end - self.start, None
        for value in others:

            def line(points: Array, value: Array = value) -> Array:
                return field(points, value)

            crossings = self._switches([switch.subs(other, value) for switch in moving])
            for point, jumps in zip(crossings, self.jumps(line, crossings), strict=True):
                step = (point, float(value)) if jumps else step
            breaks = sorted({*crossings, *self.switches})
            edges = find_panels(
                line, np.array([self.start, *breaks, self.end]), self._probes(PROBES, breaks)
            ).edges
            fixed = np.isin(edges, [self.start, self.end, *self.switches])
            finest = float(np.diff(edges)[~(fixed[:-1] | fixed[1:])].min(initial=finest))
        count = min(int(np.ceil((self.end - self.start) / finest)), PROBES)
        return Panels(np.linspace(self.start, self.end, count + 1)), step
