"""All that a problem gives as a function of time, as cubics that a compiled step can evaluate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.formulas.edges import margin
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.problem import Problem

Signal = Callable[[Array], Array]  # From rising times (n,) to values (n, any).

TERMS = 4
_NODES = gauss_nodes(TERMS)[0]
_CHECKS = np.array([0.005, 0.21, 0.54, 0.995])  # Unlike the nodes, and in no ratio that a period could hide.
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_MISFIT = 1e-6  # Of a signal's range: below any error that cells reach.
_ROUND_OFF = 1e-12  # Of its size.
_HALVINGS = 24  # Round a cusp, pieces would shrink without end.
_FEWEST = 8  # Pieces of a signal that varies.


@dataclass(frozen=True, eq=False)
class Timetable:
    """One cubic between each two `knots`, in rising powers of the share of the way: (pieces, 4, signals).

    Time steps end on every knot, so none steps over a jump, a corner or a narrow pulse.
    """

    knots: Array
    terms: Array
    counts: Mapping[str, int]  # How many signals go by each name, in their order.

    @cached_property
    def constant_from(self) -> float:
        """The time after which no signal changes."""
        changes = self.terms[:, 1:].any(axis=(1, 2)) | (self.terms[:, 0] != self.terms[-1, 0]).any(axis=1)
        return float(self.knots[1:][changes].max(initial=0))

    def window(self, t: float, pieces: int) -> tuple[Array, Array]:
        """The knots and terms of so many pieces from time `t` on. The last is repeated if there are fewer."""
        first = min(int(np.searchsorted(self.knots, t, side="right")) - 1, len(self.terms) - 1)
        rows = first + np.arange(pieces + 1)
        return self.knots.take(rows, mode="clip"), self.terms.take(rows[:-1], axis=0, mode="clip")


def timetable(problem: Problem, signals: Mapping[str, Signal]) -> Timetable:
    def values(low: Array, high: Array, shares: Array) -> Array:
        times = (low[:, None] + (high - low)[:, None] * shares).ravel()
        found = np.hstack([np.empty((len(times), 0)), *(signal(times) for signal in signals.values())])
        return found.reshape(len(low), len(shares), found.shape[1])

    knots = _landmarks(problem)
    low, high, done = knots[:-1], knots[1:], []
    allowed = None
    for halvings in range(_HALVINGS + 1):
        samples = values(low, high, _NODES)
        if allowed is None:
            ranges = np.ptp(samples, axis=(0, 1))
            allowed = _MISFIT * ranges + _ROUND_OFF * np.abs(samples).max(axis=(0, 1))
        # About the first sample, so that a constant stays one to the last bit.
        terms = _FIT @ (samples - samples[:, :1])
        terms[:, 0] += samples[:, 0]
        misfit = np.abs(np.vander(_CHECKS, increasing=True) @ terms - values(low, high, _CHECKS))
        unresolved = (misfit > allowed).any(axis=(1, 2)) & (halvings < _HALVINGS)
        done.append((low[~unresolved], terms[~unresolved]))
        if not unresolved.any():
            break
        halves = np.column_stack([low, (low + high) / 2, high])[unresolved]
        low, high = halves[:, :2].ravel(), halves[:, 1:].ravel()
    starts, terms = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts)
    counts = {name: signal(knots[:1]).shape[1] for name, signal in signals.items()}
    return Timetable(np.append(starts[order], problem.t_end), terms[order], counts)


def _landmarks(problem: Problem) -> Array:
    """The times of jumps, corners and narrow features that inspecting the problem has found."""
    medium, t_end = problem.medium, problem.t_end
    times = [np.array(medium.changes), np.linspace(0, t_end, _FEWEST + 1)]
    times += [medium.in_time.edges] if medium.in_time else []
    for end in problem.boundaries:
        if end.kind in ("given", "partial"):
            times.append(np.array([t for segment in end.segments for t in (segment.start, *segment.marks)]))
    ordered, gap = np.unique(np.concatenate(times)), 16 * margin(0, t_end)
    inner = ordered[(np.diff(ordered, prepend=0) > gap) & (ordered < t_end - gap)]
    return np.array([0, *inner, t_end])
