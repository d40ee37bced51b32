"""Corners and unmarked jumps in samples, found where finite differences stand out from their neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import MAX_SEARCHED, roundest
from ndnn_tf.numerics.arrays import Array

ADVICE = (
    "Repeat the x at each jump or corner, with the value on each side, or add samples if the data are smooth."
)
_STANDS_OUT = 30
# Samples that agree to this, relative to the largest, agree to round-off.
EXACT = 1e-13
# Anything smaller, relative to the largest value, is not worth a front.
_NEGLIGIBLE = 1e-8

Run = tuple[Array, Array]


def differences(x: Array, y: Array, order: int) -> Array:
    """How far each `order + 1` samples in a row are from a polynomial of lower degree, in units of y."""
    windows = sliding_window_view(x, order + 1)
    scaled = (windows - windows[:, :1]) / (windows[:, -1:] - windows[:, :1])
    weights = np.empty_like(scaled)
    for index in range(order + 1):
        weights[:, index] = 1 / np.prod(scaled[:, [index]] - np.delete(scaled, index, axis=1), axis=1)
    return np.abs((weights * sliding_window_view(y, order + 1)).sum(axis=1)) / np.abs(weights).sum(axis=1)


def _divided_differences(x: Array, y: Array, order: int) -> Array:
    for level in range(1, order + 1):
        y = np.diff(y) * (x[-1] - x[0]) / (x[level:] - x[:-level])
    return np.abs(y)


def split_at_corners(x: Array, y: Array, rounding: float) -> list[Run]:
    """The samples (x, y) cut into runs at each clear corner. Neighbouring runs share the corner's point."""
    scale = float(np.abs(y).max())
    done: list[Run] = []
    pending = [(x, y)]
    while pending:
        if len(done) + len(pending) > MAX_SEARCHED:
            raise ProblemError(
                f"the samples have over {MAX_SEARCHED} corners, which is the limit. Smooth them, or join"
                ' them with interpolation "linear".'
            )
        x, y = pending.pop()
        corner = _between_lines(x, y, rounding, scale) or _between_curves(x, y, rounding, scale)
        if corner is None:
            done.append((x, y))
            continue
        place, value = corner
        before, after = x < place, x > place
        pending.append((np.append(place, x[after]), np.append(value, y[after])))
        pending.append((np.append(x[before], place), np.append(y[before], value)))
    return done


def corners_of_lines(bends: Array, rounding: float, scale: float) -> Array:
    """The samples at which two exactly straight stretches meet, from the `differences` of order 2."""
    straight = bends <= EXACT * scale
    # Rounded values fall on lines by chance; then only a polygon throughout counts.
    polygon = np.all(straight[1:] | straight[:-1]) and np.mean(straight) > 0.9
    least = max(_NEGLIGIBLE * scale, 0 if polygon and (~straight).sum() < 10 else 2 * rounding)
    return np.flatnonzero(straight[:-2] & (bends[1:-1] > least) & straight[2:]) + 2


def _between_lines(x: Array, y: Array, rounding: float, scale: float) -> tuple[float, float] | None:
    """A sample at which two exactly straight stretches meet."""
    if len(x) < 5:
        return None
    found = corners_of_lines(differences(x, y, 2), rounding, scale)
    if not found.size:
        return None
    middle = found[len(found) // 2]
    return x[middle], y[middle]


def _between_curves(x: Array, y: Array, rounding: float, scale: float) -> tuple[float, float] | None:
    """The (x, y) of the clearest corner between two curved stretches, or None."""
    for order, straight in ((2, True), (6, False), (4, False), (2, False)):
        if len(x) < 2 * order + 2:
            continue
        bends = differences(x, y, order)
        # Each row: two stencils before an interval, those across it, and two after it.
        rows = sliding_window_view(np.pad(bends, 1), order + 4)
        across = rows[:, 2:-2].max(axis=1)
        sides = rows[:, [1, -2]].max(axis=1)
        noise = max(_NEGLIGIBLE * scale, rounding / 20, float(np.quantile(bends, 0.25)))
        if straight:
            clear = (sides <= EXACT * scale) & (not rounding)
        else:
            # One stencil may vanish by chance, and among few samples any steep slope stands out.
            sides = np.maximum(sides, rows[:, [0, -1]].max(axis=1))
            clear = np.full(len(rows), order > 2 or len(x) > 20)
        clear &= across > _STANDS_OUT * np.maximum(sides, noise)
        if not straight:
            # On an uneven grid a stencil may stand out only because it is wide.
            slopes = sliding_window_view(np.pad(_divided_differences(x, y, order), 1), order + 4)
            clear &= slopes[:, 2:-2].max(axis=1) > _STANDS_OUT / 2 * slopes[:, [0, 1, -2, -1]].max(axis=1)
        if clear.any():
            contrast = np.where(clear, across / (sides + 1e-16 * scale), 0)
            return _meeting_point(x, y, int(contrast.argmax()) + order, order, rounding + EXACT * scale)
    return None


def _meeting_point(x: Array, y: Array, index: int, count: int, noise: float) -> tuple[float, float]:
    """The corner between samples `index` and `index + 1`, from `count` samples on each side."""
    step = x[index + 1] - x[index]
    left, right = (
        Polynomial.fit((x[side] - x[index]) / step, y[side], count - 1).convert()
        for side in (slice(index + 1 - count, index + 1), slice(index + 1, index + 1 + count))
    )
    gap = left - right
    # The curves cross at a corner, and touch where only the curvature jumps.
    shares = np.clip(np.concatenate([[0, 1], gap.roots().real, gap.deriv().roots().real]), 0, 1)
    share = shares[np.abs(gap(shares)).argmin()]
    if abs(gap(share)) > 0.02 * np.abs(gap(np.array([-1, 2]))).max() + 2**count * noise:
        raise ProblemError(f"the samples jump between x = {x[index]:.9g} and {x[index + 1]:.9g}. {ADVICE}")
    nearest = round(share)
    if abs(share - nearest) < 1e-3 or abs(gap(nearest)) <= 2**count * noise:
        return x[index + nearest], y[index + nearest]
    value = (left(share) + right(share)) / 2
    # A corner on a level stretch, such as a shore, must keep that level exactly.
    level = [sample for sample in y[index : index + 2] if abs(sample - value) <= abs(gap(share)) + noise]
    return roundest(x[index] + share * step, 1e-12 * step), level[0] if level else value
