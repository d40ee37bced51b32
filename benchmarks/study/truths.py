"""True cell averages, from finite volumes or exactly, and the error of a solution against them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from study.formulas import Array, function, values
from study.grids import antiderivative, graded, integrals
from study.setups import TIMES, Setup
from study.volumes import finite_volumes

# Finite volumes are compared on few cells, whose averages are far more accurate than their own.
WINDOWS = 44
# A front may fill a window, so the most doubtful few edges are left out.
MERGED = 4
# The finer run's error is taken as this many times its distance from the coarser: right for an order of 0.4.
SAFETY = 3
# A change is only error if finer cells cut it to this share, or if it is this share of its variable.
DRIFT, STEADY = 0.6, 1e-7
EXACT_CELLS = 400
# The uncertainty of an exact truth, from quadrature and differences of potentials.
EXACT = 1e-11


@dataclass(frozen=True)
class Truth:
    """`edges` and `averages` have a row for each time. `norms` and `uncertainty` are for each variable."""

    times: Array
    edges: Array
    averages: Array
    norms: Array
    uncertainty: Array

    def distance(self, averages: Array) -> Array:
        """Each variable's relative L1 distance at the worst time."""
        gaps = np.abs(averages - self.averages) * np.diff(self.edges)[:, None]
        return gaps.sum(axis=-1).max(axis=0) / self.norms

    def error(self, averages: Array) -> float:
        """The worst variable's distance, as far as the truth's own uncertainty cannot explain it."""
        excess = np.maximum(self.distance(averages) - self.uncertainty, 0)
        return float(np.nan_to_num(excess, nan=np.inf).max())


def from_volumes(setup: Setup, cells: int = 700) -> Truth:
    """Finite volumes at two resolutions, on windows whose edges keep clear of the smeared fronts."""
    coarse, fine = (finite_volumes(setup, cells, setup.t_end * TIMES, split) for split in (1, 2))
    totals = [
        np.cumsum(np.pad(run.averages * np.diff(run.edges), [(0, 0), (0, 0), (1, 0)]), axis=-1)
        for run in (coarse, fine)
    ]
    totals[1] = totals[1][..., ::2]
    norms = _yardsticks(fine.norms, fine.changes * (fine.changes > DRIFT * coarse.changes))
    doubts = (np.abs(np.diff(totals[1] - totals[0])) / norms[:, None]).max(axis=1)
    windows = np.array_split(np.arange(len(coarse.centres)), WINDOWS)[1:-1]
    edges, means = [], []
    for index, doubt in enumerate(doubts):
        nearby = np.convolve(doubt, np.ones(8), "same")
        best = np.array([window[nearby[window].argmin()] for window in windows])
        chosen = [0, *np.sort(best[nearby[best].argsort()[:-MERGED]]), -1]
        edges.append(coarse.edges[chosen])
        means.append([np.diff(total[index][:, chosen]) / np.diff(edges[-1]) for total in totals])
    rough, averages = np.swapaxes(means, 0, 1)
    gap = Truth(fine.times, np.array(edges), averages, norms, 0 * norms).distance(rough)
    return Truth(fine.times, np.array(edges), averages, norms, SAFETY * gap + EXACT)


def manufactured(setup: Setup, solution: tuple[str, ...]) -> Truth:
    """A solution known as formulas in x and t, with jumps and corners only at the marks."""

    def contents(edges: Array, t: float) -> Array:
        def state(x: Array) -> Array:
            return np.array([function(text, "x", "t")(x, t) + 0 * x for text in solution])

        return integrals(state, edges[:-1], edges[1:])

    return _exact(setup, contents, [*np.linspace(0, setup.t_end, 41), *setup.t_marks])


def transported(setup: Setup, speed: str) -> Truth:
    """`u_t + (speed(x) u)_x = 0` on a ring: the mass between two characteristics stays."""
    mass = antiderivative(lambda x: setup.initial_state(x)[0], _edges(setup))
    clock = antiderivative(lambda x: 1 / values(speed, "x", x), _edges(setup))
    fastest = values(speed, "x", _edges(setup)).max()

    def contents(edges: Array, t: float) -> Array:
        low, high, departure = edges - 2 * fastest * t, edges, clock(edges) - t
        for _ in range(55):
            middle = (low + high) / 2
            late = clock(middle) > departure
            low, high = np.where(late, low, middle), np.where(late, middle, high)
        return np.diff(mass(high))[None]

    return _exact(setup, contents, [0.0])


def forced(setup: Setup, drift: float, curvature: float, supply: str, damping: float) -> Truth:
    """The flux `drift u + curvature u²/2` with the source `supply(t) - damping u`, on a ring.

    Along characteristics u = exp(-damping t) u(0) + b(t). In a moving frame and a slowed time, u(0) obeys
    Burgers' equation, whose potential is the least value in Hopf's formula.
    """
    mass = antiderivative(lambda x: setup.initial_state(x)[0], _edges(setup))
    largest = np.abs(setup.initial_state(_edges(setup))).max()
    sign = np.sign(curvature)

    def slowed(t: Array | float) -> Array:
        return np.asarray(-np.expm1(-damping * t) / damping if damping else t)

    def contents(edges: Array, t: float) -> Array:
        ticks = graded((0, t), setup.t_marks, t / 100, 1e-4 * setup.t_end)
        added, carried = integrals(
            lambda s: values(supply, "t", s) * np.array([np.exp(damping * (s - t)), slowed(t - s)]),
            ticks[:-1],
            ticks[1:],
        ).sum(axis=1)
        x, spread = edges - drift * t - curvature * carried, abs(curvature) * slowed(t)
        reach = 1.1 * spread * largest + 0.01 * setup.length
        feet = np.linspace(x[0] - reach, x[-1] + reach, 6000)
        least = _least(lambda x, y: sign * mass(y) + (x - y) ** 2 / (2 * spread), x, feet)
        return (np.exp(-damping * t) * sign * np.diff(least) + added * np.diff(edges))[None]

    return _exact(setup, contents, [1e-3 * setup.t_end])


def _least(cost: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """For each x the least cost, from a search around every local minimum on the grid y."""
    table = cost(x[:, None], y)
    rows, columns = np.nonzero((table[:, 1:-1] <= table[:, :-2]) & (table[:, 1:-1] <= table[:, 2:]))
    low, high = y[columns], y[columns + 2]
    for _ in range(70):
        third = (high - low) / 3
        rising = cost(x[rows], low + third) < cost(x[rows], high - third)
        low, high = np.where(rising, low, low + third), np.where(rising, high - third, high)
    least = np.full(len(x), np.inf)
    np.minimum.at(least, rows, cost(x[rows], low))
    return least


def _yardsticks(sizes: Array, changes: Array) -> Array:
    """The less of each variable's size and its change, unless that is nothing."""
    sizes = np.where(sizes > 0, sizes, sizes.max())
    return np.where(changes > STEADY * sizes, np.minimum(sizes, changes), sizes)


def _edges(setup: Setup) -> Array:
    return graded(setup.domain, setup.x_marks, setup.length / EXACT_CELLS, setup.length / 4000)


def _exact(setup: Setup, contents: Callable[[Array, float], Array], more_times: list[float]) -> Truth:
    """From the integrals over cells. The norms are also measured at `more_times`."""
    edges, times = _edges(setup), setup.t_end * TIMES
    found = np.array([contents(edges, t) for t in [*times, *more_times]])
    changes = found - integrals(setup.initial_state, edges[:-1], edges[1:])
    norms = _yardsticks(*(np.abs(each).sum(axis=-1).max(axis=0) for each in (found, changes)))
    averages = found[: len(times)] / np.diff(edges)
    return Truth(times, np.tile(edges, (len(times), 1)), averages, norms, np.full(len(norms), EXACT))
