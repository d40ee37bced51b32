"""Second-order finite volumes (MUSCL-Hancock) on a graded grid, which share nothing with the solver.

setup = Setup(Water(manning=0.03), (0, 10), 4, {"h": "1", "u": "0"}, left={"hu": "1"}, right="wall")
run = finite_volumes(setup, cells=1000, times=[2, 4])
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from study.fluids import Water
from study.formulas import Array, function
from study.grids import graded, integrals
from study.setups import Setup

COURANT = 0.8
# The fastest wave crosses this many of the smallest cells for each of `cells`, which bounds the cost.
CROSSINGS = 1.4
# A coefficient is read this share of the domain to either side of a face, where it may jump.
BESIDE = 1e-12
# Past an open end, cells go on for so many times the way of a wave, and grow by the second over `cells`.
REACH, STRETCH = 2, 12


@dataclass(frozen=True)
class Run:
    """`averages` has shape (times, variables, cells); `norms` are the largest L1 norms reached.

    `changes` are the same for the change since t = 0.
    """

    edges: Array
    times: Array
    averages: Array
    norms: Array
    changes: Array

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2


def finite_volumes(setup: Setup, cells: int = 800, times: Any = None, split: int = 1) -> Run:
    """At least `cells` cells, and more near the marks. `split` divides each of them, and the time steps."""
    physics = setup.physics
    times = np.array([setup.t_end] if times is None else times, float)
    x = np.linspace(*setup.domain, 1001)
    travel = setup.t_end * physics.fastest(setup.initial_state(x), physics.coefficients(x)).max()
    smallest = min(travel / CROSSINGS, setup.length) / cells
    edges = graded(setup.domain, setup.x_marks, setup.length / cells, smallest or setup.length / cells, split)
    before, after = (
        _beyond(
            abs(pair[1] - pair[0]) * split, REACH * max(travel, setup.length) * (end == "open"), cells, split
        )
        for end, pair in ((setup.left, edges[:2]), (setup.right, edges[-2:]))
    )
    whole = np.concatenate([edges[0] - before[::-1], edges, edges[-1] + after])
    scheme, own = _Scheme(setup, whole), slice(len(before), len(whole) - 1 - len(after))
    state = integrals(lambda x: setup.initial_state(scheme.within(x)), whole[:-1], whole[1:]) / scheme.widths
    first, widths = state[:, own], scheme.widths[own]

    # The clock resolves the sources and the ends, and the waves may divide its ticks further.
    marks = {**setup.t_marks, **dict.fromkeys(times.tolist(), 0.0)}
    ticks = graded((0, setup.t_end), marks, 4 * setup.t_end / cells, 4 * setup.t_end / cells, split)
    narrow = {t: width for t, width in setup.t_marks.items() if width}
    near = [np.linspace(t - 4 * width, t + 4 * width, 64 * split + 1) for t, width in narrow.items()]
    ticks = np.unique(np.concatenate([ticks, times, *near]).clip(0, times.max()))
    norms, changes, kept = np.abs(first) @ widths, np.zeros(len(state)), {0.0: first}
    for t, stop in pairwise(ticks.tolist()):
        left = 0
        while t < stop:
            if left % 4 == 0 or t < 20 * (stop - t):
                rate = np.max(physics.fastest(state, scheme.middle) / scheme.widths)
                if not np.isfinite(rate):
                    raise ValueError(f"The finite volumes left the admissible states before t = {t:g}.")
                left = max(int(np.ceil((stop - t) * rate / COURANT)), 1)
            step = (stop - t) / left
            state, left = scheme.advanced(state, t, step), left - 1
            t = t + step if left else stop
        norms = np.maximum(norms, np.abs(state[:, own]) @ widths)
        changes = np.maximum(changes, np.abs(state[:, own] - first) @ widths)
        if stop in times:
            kept[stop] = state[:, own]
    return Run(edges, times, np.array([kept[t] for t in times.tolist()]), norms, changes)


def _beyond(width: float, reach: float, cells: int, split: int) -> Array:
    """How far each edge lies past an open end. The cells grow from this `width`."""
    growth = STRETCH / cells
    count = int(np.ceil(np.log1p(growth * reach / width) / growth))
    return np.asarray(width / growth * np.expm1(growth * np.arange(1, count * split + 1) / split))


class _Scheme:
    def __init__(self, setup: Setup, edges: Array) -> None:
        self.physics, self.periodic = setup.physics, setup.left == "periodic"
        self._domain = np.array(setup.domain) + BESIDE * setup.length * np.array([1, -1])
        self.widths, centres = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        self.centres = self.within(centres)
        self.low = self.physics.coefficients(self.within(edges[:-1] + BESIDE * setup.length))
        self.high = self.physics.coefficients(self.within(edges[1:] - BESIDE * setup.length))
        self.balanced = np.zeros((len(self.physics.variables), len(centres)))
        for side, past in enumerate((centres < self.centres, centres > self.centres)):
            if past.any():
                slope, self.balanced[:, past] = _past_end(setup, side)
                self.low = self.low + slope * past * (edges[:-1] - setup.domain[side])
                self.high = self.high + slope * past * (edges[1:] - setup.domain[side])
        self.middle = (self.low + self.high) / 2
        self.next_low = np.roll(self.low, -1, axis=-1)
        self.central = (
            2 * self.widths / (np.roll(self.widths, 1) + 2 * self.widths + np.roll(self.widths, -1))
        )
        self.severed = self.physics.severed(setup.initial_state(self.centres), self.high, self.next_low)
        self.ends = [_given(setup, side) for side in (0, 1)]

    def within(self, x: Array) -> Array:
        return x.clip(*self._domain)

    def _rates(self, state: Array, t: float) -> Array:
        return np.asarray(self.physics.rates(state, self.centres, t) - self.balanced)

    def advanced(self, state: Array, t: float, step: float) -> Array:
        physics, low, high, per_width = self.physics, self.low, self.high, step / self.widths
        smooth = physics.to_smooth(state, self.middle)
        half = self._changes(smooth) / 2
        left, right = physics.from_smooth(smooth - half, low), physics.from_smooth(smooth + half, high)
        gain = physics.flux(left, low) - physics.flux(right, high) + physics.bed_force(left, right, low, high)
        t += step / 2
        change = (per_width * gain + step * self._rates(state, t)) / 2
        left, right = left + change, right + change

        leaving, entering = physics.face_fluxes(right, _rolled(left, 1), high, self.next_low)
        entering = _rolled(entering, -1)
        if not self.periodic:
            entering[:, 0] = physics.end_flux(left[:, 0], self.ends[0](t, left[:, 0]), 1, low[..., 0])
            leaving[:, -1] = physics.end_flux(right[:, -1], self.ends[1](t, right[:, -1]), -1, high[..., -1])
        gain = entering - leaving + physics.bed_force(left, right, low, high)
        return state + per_width * gain + step * self._rates(state + change, t)

    def _changes(self, smooth: Array) -> Array:
        """The limited change across each cell."""
        ahead = _rolled(smooth, 1) - smooth
        ahead[:, self.severed] = 0
        if not self.periodic:
            ahead[:, -1] = 0
        behind, steepness = _rolled(ahead, -1), self.physics.steepness
        least = steepness * np.minimum(np.maximum(ahead, behind), 0)
        most = steepness * np.maximum(np.minimum(ahead, behind), 0)
        return np.minimum(np.maximum(self.central * (ahead + behind), least), most)


def _rolled(rows: Array, by: int) -> Array:
    """Each cell's neighbour on the right (1) or the left (-1). Twice as quick as np.roll."""
    return np.concatenate([rows[:, by:], rows[:, :by]], axis=1)


def _given(setup: Setup, side: int) -> Callable[[float, Array], Mapping[str, float] | None]:
    """The values at an end, from the time and the state inside; none for a wall."""
    end = (setup.left, setup.right)[side]
    if not isinstance(end, str):
        return lambda t, _: {name: float(function(text, "t")(t)) for name, text in end.items()}
    if end in ("wall", "periodic"):
        return lambda t, _: None
    if end != "open":
        raise ValueError(f'An end is "open", "wall", "periodic" or a dict of formulas, not {end!r}.')
    return lambda t, inside: dict(zip(setup.physics.variables, inside.tolist(), strict=True))


def _past_end(setup: Setup, side: int) -> tuple[float, Array]:
    """The bed's slope past an open end, and the source taken away there: minmod(S, f_x) at t = 0.

    For water, the slope stands for what is taken from the momentum.
    """
    physics = setup.physics
    x = setup.domain[side] + (1 - 2 * side) * setup.length * np.array([BESIDE, 1e-7])
    c, near = physics.coefficients(x), setup.initial_state(x)
    force = physics.bed_force(near[:, :1], near[:, :1], c[..., :1], c[..., 1:]) / (x[1] - x[0])
    source = physics.rates(near[:, :1], x[:1], 0.0) + force
    balanced = np.clip(
        np.diff(physics.flux(near, c)) / (x[1] - x[0]), np.minimum(source, 0), np.maximum(source, 0)
    )
    if not isinstance(physics, Water):
        return 0.0, balanced
    return (c[1] - c[0]) / (x[1] - x[0]) + balanced[1, 0] / (physics.g * near[0, 0]), balanced * [[1], [0]]
