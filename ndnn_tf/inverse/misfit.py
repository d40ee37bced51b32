"""The misfit between readings and a solution, made continuous where a jump passes a reading.

A reading on the wrong side of a jump has a large misfit, which no derivative connects with the jump's
place. So it may instead be matched with the state on the jump's other side, at a cost in proportion to its
distance from the jump. Both vanish at the truth, so this adds no bias as smoothing would.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndnn_tf.geometry.fronts import JUMPS
from ndnn_tf.inverse.instruments import Instruments
from ndnn_tf.inverse.predictions import predict
from ndnn_tf.inverse.readings import Readings
from ndnn_tf.numerics.arrays import Array

_AT_END = 1e-6  # Of the domain: a jump so near an end has just come in, or is leaving.
_VISIBLE = 1e-3  # Of the readings' spread: a smaller jump tells nothing of its place.


@dataclass(frozen=True, eq=False)
class Passing:
    """One jump at the times of some readings, the `rows`. Last axes hold a value and then its derivatives.

    `gap` is the distance from the jump to each reading, and `sides` are the jump's left and right values.
    """

    rows: Array
    gap: Array
    speed: Array
    sides: Array


class Misfit:
    def __init__(self, instruments: Instruments, readings: Readings) -> None:
        self.instruments, self.readings = instruments, readings
        self.solution, self.derivatives = instruments.solution, instruments.derivatives
        self.predicted = predict(instruments, readings)
        self.length = self.solution.domain[1] - self.solution.domain[0]

    def _against(self, values: Array, rows: Array | slice) -> Array:
        residuals = values.copy()
        residuals[..., 0] -= self.readings.value[rows]
        return np.asarray(residuals / self.readings.unit[rows, None])

    @cached_property
    def plain(self) -> Array:
        """Each reading's own weighted residual, and then its derivatives."""
        return self._against(self.predicted, slice(None))

    @cached_property
    def doubtful(self) -> Array:
        """Whether each derivative (readings, parameters) may be mostly error. A mean over x is sound."""
        readings = self.readings
        columns = [d.doubtful(readings.x, readings.t) for d in self.derivatives]
        doubtful = np.array(columns, dtype=bool).reshape(-1, len(readings)).T
        return np.asarray(doubtful & (readings.dx == 0)[:, None])

    def matched(self, reach: float) -> tuple[Array, Array]:
        """Residuals in value and then in place, (2 × readings, 1 + parameters), and which passing each takes.

        A distance of `reach` domains costs as much as a misfit of the readings' whole spread.
        """
        readings = self.readings
        best, taken = np.stack([self.plain, 0 * self.plain]), np.full(len(readings), -1)
        for number, passing in enumerate(self.passings):
            rows = passing.rows
            width, (value, gap) = self._width(passing), self._met(passing)
            stiffness = (readings.spread / readings.unit)[rows, None] / (reach * self.length)
            other = np.stack([self._against(value, rows), stiffness * gap])
            better = np.sum(other[..., 0] ** 2, axis=0) < np.sum(best[:, rows, 0] ** 2, axis=0)
            better &= width < reach * self.length  # From nearer, a window's own derivative sees the jump.
            best[:, rows[better]], taken[rows[better]] = other[:, better], number
        return best.reshape(2 * len(readings), -1), taken

    def _width(self, passing: Passing) -> Array:
        """Of each reading's window, as a distance that the jump covers."""
        return np.asarray(
            self.readings.dx[passing.rows] + np.abs(passing.speed) * self.readings.dt[passing.rows]
        )

    def _met(self, passing: Passing) -> tuple[Array, Array]:
        """What each reading would be if the jump moved far enough to explain it, and how far that is."""
        (left, right), width = passing.sides, self._width(passing)
        share = (self.readings.value[passing.rows] - left[:, 0]) / (right - left)[:, 0]
        share = np.where(width > 0, share.clip(0, 1), passing.gap[:, 0] < 0)[:, None]
        value, gap = (1 - share) * left + share * right, passing.gap.copy()
        gap[:, 0] += width * (0.5 - share[:, 0])
        within = (share[:, 0] > 0) & (share[:, 0] < 1)
        gap[within, 1:] += (width[:, None] * value[:, 1:] / (right - left)[:, :1])[within]
        value[within, 1:] = 0
        return value, gap

    def margins(self, reach: float) -> Array:
        """How far each jump is from passing each reading, and then the derivatives of that."""
        taken, found = self.matched(reach)[1], [self.plain[:0]]
        for number, passing in enumerate(self.passings):
            rows = passing.rows
            margin = (
                passing.gap
                * (np.where(passing.gap[:, 0] < 0, -1, 1) * np.where(taken[rows] == number, -1, 1))[:, None]
            )
            margin[:, 0] -= self._width(passing) / 2
            found.append(margin[(margin[:, 0] >= 0) | (taken[rows] == number)])
        return np.concatenate(found) / self.length

    @cached_property
    def passings(self) -> list[Passing]:
        return list(self._passings())

    def _passings(self) -> Iterator[Passing]:
        solution, t = self.solution, self.readings.t
        reached = min((len(d.sensitivity.tangents) for d in self.derivatives), default=None)
        for number, stage in enumerate(solution.tracked[:reached]):
            for j in stage.inner_fronts():
                if stage.fronts[j].kind not in JUMPS:
                    continue
                # Before it comes in and after it leaves, a jump is taken to keep its speed and its states.
                ends = stage.position(j, np.array([0, stage.last_tau]))
                outside = (np.abs(ends[:, None] - solution.domain).min(axis=1) < _AT_END * self.length) & (
                    stage.period is None
                )
                last = outside[1] or stage.end == solution.t_end
                rows = np.flatnonzero(((t >= stage.start) | outside[0]) & ((t < stage.end) | last))
                if len(rows):
                    yield self._tracked(number, j, rows)
        for path in self.instruments.captured_jumps:
            if len(rows := np.flatnonzero((t > path[0, 1]) & (t <= path[-1, 1]))):
                yield self._captured(path, rows)

    def _captured(self, path: Array, rows: Array) -> Passing:
        (places, times), t = path.T, self.readings.t[rows]
        x, speed = (
            np.interp(t, times, places),
            (np.diff(places) / np.diff(times))[np.searchsorted(times, t) - 1],
        )
        shifts = [d.shifts_along(x, t) for d in self.derivatives]
        return self._passing(
            rows, x, speed, shifts, lambda own, kind: self.instruments.along(x[own], t[own], kind)[0]
        )

    def _tracked(self, number: int, j: int, rows: Array) -> Passing:
        readings, stage = self.readings, self.solution.tracked[number]
        t = readings.t[rows].clip(stage.start, stage.end)
        tau = stage.clock.tau(t)
        speed = stage.speed(j, tau)
        x = stage.position(j, tau) + speed * (readings.t[rows] - t)
        shifts = [d.shift(number, j, tau) for d in self.derivatives]
        return self._passing(
            rows, x, speed, shifts, lambda own, kind: self.instruments.beside(number, j, tau[own], kind)
        )

    def _passing(
        self, rows: Array, x: Array, speed: Array, shifts: list[Array], beside: Callable[[Array, int], Array]
    ) -> Passing:
        """The jump is at `x`. `beside` gives its sides for some of the `rows`, which are of one kind."""
        readings, gap = self.readings, self.readings.x[rows] - x
        if self.instruments.problem.boundaries[0].kind == "periodic":
            gap = (gap + self.length / 2) % self.length - self.length / 2
        gap = np.column_stack([gap, *np.negative(shifts)])
        sides = np.empty((2, len(rows), gap.shape[1]))
        for kind in np.unique(readings.kind[rows]).tolist():
            own = np.flatnonzero(readings.kind[rows] == kind)
            values = beside(own, kind)
            sides[:, own] = values[:, np.arange(len(own)), readings.variable[rows[own]]]
        seen = np.abs(sides[1, :, 0] - sides[0, :, 0]) > _VISIBLE * readings.spread[rows]
        seen &= np.isfinite(gap).all(axis=1)
        return Passing(rows[seen], gap[seen], speed[seen], sides[:, seen])
