"""The least and the greatest value that a quantity takes at each place, over the whole run.

The time at a place is cut wherever a front passes, so no pulse between two fronts is missed however brief.
Each panel is sampled, and every peak that could be the highest is then closed in on.
"""

import numpy as np

from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.panels import PLACES_AT_ONCE, Panels, cuts
from ndnn_tf.solution.quantities import Quantity

# Samples in a panel. A network resolves nothing much narrower than their spacing.
_TRACKED_SAMPLES, _CAPTURED_SAMPLES = 25, 3
_CLOSER_SAMPLES, _NARROWING = 9, 4  # So many samples narrow a peak's panel at least so many times.
_INSET = 1e-7  # Of a panel: its ends are read from inside it, as a jump may stand there.
_SHARE, _FINEST = 0.1, 1e-12  # A peak is found to this share of the solution's error.
_ALIKE = 1e-5  # Of the range, at most: peaks that differ by less count as one height, which the first has.
_PLACE, _LOW, _HIGH, _TIME, _VALUE, _DOUBT = range(6)  # A peak's row. It may be higher by the doubt.


def extremes(quantity: Quantity, x: Array) -> Array:
    """Rows of the minimum, the maximum and the time of each, for places on the line."""
    batches = (x[k : k + PLACES_AT_ONCE] for k in range(0, len(x), PLACES_AT_ONCE))
    return np.concatenate([np.empty((0, 4)), *(_extremes(quantity, batch) for batch in batches)])


def _extremes(quantity: Quantity, x: Array) -> Array:
    solution, error = quantity.solution, quantity.solution.error_estimate
    peaks, best = [np.empty((0, 6))] * 2, np.full((2, len(x)), -np.inf)
    for stage in solution.stages:
        panels = Panels.between(*cuts(stage, x))
        count = _TRACKED_SAMPLES if isinstance(stage, Stage) else _CAPTURED_SAMPLES
        times, values = _sampled(quantity, x, panels, count)
        for side, sign in enumerate((-1, 1)):
            np.maximum.at(best[side], panels.place, (sign * values).max(axis=1))
            peaks[side] = np.vstack([peaks[side], _peaks(panels, times, sign * values)])
        size = max(best[0].max() + best[1].max(), _ALIKE * np.abs(best).max())
        alike = min(10 * error, _ALIKE) * size
        peaks = [_promising(rows, highest - alike) for rows, highest in zip(peaks, best, strict=True)]
    found, accuracy = np.empty((len(x), 4)), max(_SHARE * error, _FINEST)
    for side, sign in enumerate((-1, 1)):
        rows = peaks[side]
        for _ in range(1 + int(-np.log(min(accuracy, 1)) / np.log(_NARROWING))):
            if not (unsure := np.flatnonzero(rows[:, _DOUBT] > accuracy * size)).size:
                break
            panels = Panels(rows[unsure, _PLACE].astype(int), rows[unsure, _LOW], rows[unsure, _HIGH])
            times, values = _sampled(quantity, x, panels, _CLOSER_SAMPLES)
            rows[unsure] = _rows(
                panels, times, sign * values, np.arange(len(panels)), (sign * values).argmax(axis=1)
            )
            np.maximum.at(best[side], panels.place, rows[unsure, _VALUE])
            rows = _promising(rows, best[side] - alike)
        rows[:, _DOUBT], heights, first = 0, np.full(len(x), -np.inf), np.full(len(x), solution.t_end)
        np.maximum.at(heights, rows[:, _PLACE].astype(int), rows[:, _VALUE])
        rows = _promising(rows, heights - alike)
        np.minimum.at(first, rows[:, _PLACE].astype(int), rows[:, _TIME])
        found[:, side], found[:, 2 + side] = sign * best[side], first
    for end in (0, solution.t_end):
        found[:, 2:][np.abs(found[:, 2:] - end) <= 2 * _INSET * solution.t_end] = end
    return found


def _sampled(quantity: Quantity, x: Array, panels: Panels, count: int) -> tuple[Array, Array]:
    times = panels.times(np.linspace(0, 1, count).clip(_INSET, 1 - _INSET))
    return times, quantity.at(x[panels.place, None], times)


def _peaks(panels: Panels, times: Array, values: Array) -> Array:
    """A row for each sample that is higher than the one before it and no lower than the next."""
    rises = np.diff(values, prepend=-np.inf, append=-np.inf) > 0
    return _rows(panels, times, values, *np.nonzero(rises[:, :-1] & ~rises[:, 1:]))


def _rows(panels: Panels, times: Array, values: Array, row: Array, k: Array) -> Array:
    before, after = np.maximum(k - 1, 0), np.minimum(k + 1, times.shape[1] - 1)
    low = np.where(k == before, panels.low[row], times[row, before])
    high = np.where(k == after, panels.high[row], times[row, after])
    # A peak between samples bends the line through them by at least as much as it stands above them.
    first, middle, last = values[row, k.clip(1, times.shape[1] - 2) + np.array([[-1], [0], [1]])]
    doubt = np.abs(first - 2 * middle + last) + _INSET * times.shape[1] * np.abs(last - first)
    return np.column_stack([panels.place[row], low, high, times[row, k], values[row, k], doubt])


def _promising(rows: Array, heights: Array) -> Array:
    """The peaks that may reach their place's height."""
    return np.asarray(rows[rows[:, _VALUE] + rows[:, _DOUBT] >= heights[rows[:, _PLACE].astype(int)]])
