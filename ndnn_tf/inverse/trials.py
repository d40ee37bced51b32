"""The misfits of all the experiments at one set of values, as one least-squares problem."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ndnn_tf.inverse.experiments import joined
from ndnn_tf.inverse.misfit import Misfit
from ndnn_tf.inverse.sketches import Sketch
from ndnn_tf.inverse.unknowns import Unknowns
from ndnn_tf.numerics.arrays import Array


class Trial:
    """Rows hold a value and then its derivatives: by each number, and by each value of the `sketches`.

    All are in the search's units. `columns` says where each unknown lies among the derivatives.
    """

    def __init__(self, values: Mapping[str, Any], misfits: Sequence[Misfit], unknowns: Unknowns) -> None:
        self.values, self.misfits, self.unknowns = values, misfits, unknowns
        self.readings = joined([misfit.readings for misfit in misfits])
        directions = [each for misfit in misfits for each in misfit.instruments.directions]
        self.sketches = {
            name: Sketch.of(values[name], [each for each in directions if each.of == name])
            for name in unknowns.functions
        }
        counts = dict.fromkeys(unknowns.names, 1) | {k: len(each.points) for k, each in self.sketches.items()}
        ends = dict(zip(counts, np.cumsum([*counts.values()]).tolist(), strict=True))
        self.columns = {name: slice(end - counts[name], end) for name, end in ends.items()}
        self.count = max(ends.values())

    @property
    def captured(self) -> bool:
        """Whether any experiment is."""
        return any(misfit.solution.captured for misfit in self.misfits)

    @property
    def error_estimate(self) -> float:
        return max(misfit.solution.error_estimate for misfit in self.misfits)

    @property
    def derivative_error(self) -> float:
        return max((d.error_estimate for misfit in self.misfits for d in misfit.derivatives), default=0.0)

    @property
    def size(self) -> float:
        """The root mean square of the weighted residuals."""
        return float(np.sqrt(np.mean(np.concatenate([misfit.plain[:, 0] for misfit in self.misfits]) ** 2)))

    def cost(self, reach: float) -> float:
        return float(sum(np.sum(misfit.matched(reach)[0][:, 0] ** 2) for misfit in self.misfits))

    def matched(self, reach: float) -> Array:
        """As `Misfit.matched`, for one experiment after another."""
        return self._stacked([misfit.matched(reach)[0] for misfit in self.misfits])

    @property
    def of_places(self) -> Array:
        """Which rows of `matched` are distances from jumps, and not values."""
        return np.concatenate([np.repeat([False, True], len(misfit.readings)) for misfit in self.misfits])

    def sound(self, reach: float) -> Array:
        """A row for each reading's value. It leaves out the spikes of cells, whose height the grid sets."""
        parts = [misfit.matched(reach)[0][: len(misfit.readings)] for misfit in self.misfits]
        for part, misfit in zip(parts, self.misfits, strict=True):
            if misfit.solution.captured:
                part[:, 1:] *= ~(misfit.doubtful & (misfit.readings.dt == 0)[:, None])
        return self._stacked(parts)

    def margins(self, reach: float) -> Array:
        return self._stacked([misfit.margins(reach) for misfit in self.misfits])

    @cached_property
    def rests_on_noise(self) -> list[str]:
        """The unknowns on which most of the information comes from noise in networks' slopes.

        On cells a doubtful derivative is a jump that passes the reading, which steers a search the right way.
        """
        balance = dict.fromkeys(self.columns, 0.0)
        for misfit in self.misfits:
            signs = np.where(misfit.doubtful & (not misfit.solution.captured), 1, -1)
            excesses = np.sum(signs * misfit.plain[:, 1:] ** 2, axis=0)
            for direction, excess in zip(misfit.instruments.directions, excesses, strict=True):
                balance[direction.of] += excess
        return [name for name, excess in balance.items() if excess > 0]

    def _stacked(self, parts: Sequence[Array]) -> Array:
        return np.vstack([part @ own for part, own in zip(parts, self._conversions, strict=True)])

    @cached_property
    def _conversions(self) -> list[Array]:
        """From each experiment's own rows to these."""
        return [
            block_diag(1, np.vstack([np.empty((0, self.count)), *self._amounts(each)]))
            for each in self.misfits
        ]

    def _amounts(self, misfit: Misfit) -> Iterator[Array]:
        units = dict(zip(self.unknowns.names, self.unknowns.units, strict=True))
        for name, columns in self.columns.items():
            if own := [each for each in misfit.instruments.directions if each.of == name]:
                rows = np.zeros((len(own), self.count))
                rows[:, columns] = units[name] if name in units else self.sketches[name].amounts(own)
                yield rows
