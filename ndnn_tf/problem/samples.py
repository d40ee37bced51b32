"""Smooth interpolation of one variable's samples. A curve that would overshoot is an error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.corners import ADVICE, EXACT, differences, split_at_corners

# Coarser rounding than this share of the range is not smoothed away: such values may be meant exactly.
_MAX_SMOOTHING = 2e-3
_EVEN = 0.05  # Points this share of a step from an even grid are that grid, rounded.
_POINTS_A_WAVE = 64  # On which a quintic spline follows a sine to about 1e-10.


@dataclass(frozen=True, repr=False)
class Interpolant:
    """A smooth curve through the samples (x, y)."""

    x: Array
    y: Array
    curve: Callable[[Array], Array]

    def __call__(self, points: Array) -> Array:
        # A fit may miss the end samples by their rounding, which would put a tiny jump at each corner.
        ends = self.x[[0, -1]]
        return self.curve(points) + np.interp(points, ends, self.y[[0, -1]] - self.curve(ends))

    def __repr__(self) -> str:
        return f"<{len(self.x)} samples from {self.x[0]:g} to {self.x[-1]:g}>"


def interpolate_ring(x: Array, y: Array, period: float) -> Interpolant | None:
    """A smooth periodic curve through the samples, over three periods, or None if they have a corner."""
    from scipy.interpolate import make_interp_spline

    wide_x, wide_y = np.concatenate([x - period, x, x + period]), np.tile(y, 3)
    rounding = rounding_of(x, y)
    if len(split_at_corners(wide_x, wide_y, rounding)) > 1:
        return None
    knots, values = np.append(x, x[0] + period), y
    even = np.abs(knots - np.linspace(knots[0], knots[-1], len(knots))).max() < _EVEN * period / len(x)
    if even and (series := _fourier_series(y, _tolerance(y, rounding))) is not None:
        # A spline through the series on a finer grid is as exact, and far quicker to evaluate.
        count = max(_POINTS_A_WAVE * len(series), 512)
        knots, values = (
            np.linspace(knots[0], knots[-1], count + 1),
            np.fft.irfft(series, count, norm="forward"),
        )
    curve = make_interp_spline(knots, np.append(values, values[0]), k=5, bc_type="periodic")
    if values is y:
        _require_no_ringing(wide_x, wide_y, curve, max(1e-3 * np.ptp(y), 2 * rounding))
    return Interpolant(wide_x, curve(wide_x), curve)


def _fourier_series(y: Array, tolerance: float) -> Array | None:
    """The shortest Fourier series that matches even samples, or None if that needs nearly all terms."""
    series = np.fft.rfft(y, norm="forward")
    for count in np.unique(np.geomspace(1, max(0.9 * len(series), 1), 40).astype(int)):
        if np.abs(np.fft.irfft(series[:count], len(y), norm="forward") - y).max() <= tolerance:
            return series[:count]
    return None


def _tolerance(y: Array, rounding: float) -> float:
    """How far a curve may miss the samples."""
    return max(EXACT * float(np.abs(y).max()), rounding if rounding <= _MAX_SMOOTHING * np.ptp(y) else 0)


def interpolate(x: Array, y: Array) -> list[Interpolant]:
    """A smooth curve for each stretch between the corners of samples with increasing x."""
    rounding = rounding_of(x, y)
    size = float(np.ptp(y))
    runs = split_at_corners(x, y, rounding)
    tolerance = _tolerance(y, rounding)
    curves = []
    for points, values in runs:
        fits = (fit for fit in _fits(points, values) if np.abs(fit(points) - values).max() <= tolerance)
        curve = next(fits, None)
        if curve is None:
            curve = _spline(points, values, degree=5)
            _require_no_ringing(points, values, curve, max(1e-3 * size, 2 * rounding))
        curves.append(Interpolant(points, values, curve))
    return curves


def rounding_of(x: Array, y: Array) -> float:
    """The unit of the last digit written, or 0 if the values look exact."""
    distinct = np.unique(y)
    if len(distinct) < 12:
        return 0.0
    largest = np.abs(y).max()
    some = distinct[:: len(distinct) // 500 + 1]
    digits = next(count for count in range(1, 18) if all(float(f"{v:.{count - 1}e}") == v for v in some))
    unit = 10.0 ** (np.ceil(np.log10(largest)) - digits)
    if digits > 14:
        single = largest < 1e38 and np.array_equal(y.astype(np.float32), y)
        unit = float(np.spacing(np.float32(largest))) if single else 0.0
    # An even grid that was rounded too moves each value along the slope.
    shift = np.abs(x - np.linspace(x[0], x[-1], len(x))).max()
    if unit and shift < 0.05 * np.diff(x).min():
        unit += 1.5 * shift * np.quantile(np.abs(np.diff(y) / np.diff(x)), 0.98)
    return float(unit)


def _fits(x: Array, y: Array) -> Iterator[Callable[[Array], Array]]:
    """Least-squares curves, smoothest first, each with fewer unknowns than there are samples."""
    from scipy.interpolate import make_lsq_spline

    yield Chebyshev([y[0]])
    # Higher degrees, or wide gaps between samples, let a polynomial swing between them.
    even = (x[-1] - x[0]) / np.diff(x).max()
    highest = min(len(x) - 2, max(5, int(min(even / 2, 3 * np.sqrt(even)))), 80)
    some = np.unique(np.linspace(0, len(x) - 1, 2000).astype(int))
    for degree in (*range(1, 12), *range(12, 81, 4)):
        if degree <= highest:
            yield Chebyshev.fit(x[some], y[some], degree, full=True)[0]
    for count in (16, 24, 32, 48, 64, 96, 128, 192, 256):
        if 3 * count <= len(x):
            knots = x[np.linspace(0, len(x) - 1, count).astype(int)]
            yield make_lsq_spline(x, y, np.pad(knots, 5, mode="edge"), k=5)


def _spline(x: Array, y: Array, degree: int) -> Callable[[Array], Array]:
    # Imported late: SciPy is slow to load, and most problems have no samples.
    from scipy.interpolate import make_interp_spline

    if len(x) <= degree + 1:
        return Chebyshev.fit(x, y, len(x) - 1)
    return make_interp_spline(x, y, k=degree)


def _require_no_ringing(x: Array, y: Array, curve: Callable[[Array], Array], allowed: float) -> None:
    """Refuse a curve that overshoots monotone samples, bends between straight ones, or is only a guess."""
    if len(x) < 3:
        return
    if len(x) > 30:
        allowed = max(allowed, 20 * float(np.quantile(differences(x, y, 6), 0.25)))
    shares = np.linspace(0.1, 0.9, 5)[:, None]
    steps = np.diff(y)
    points = x[:-1] + shares * np.diff(x)
    values = curve(points)
    overshoot = np.maximum(values - np.maximum(y[:-1], y[1:]), np.minimum(y[:-1], y[1:]) - values).max(axis=0)
    signs = np.sign(steps)
    around = np.stack([signs[:-2], signs[1:-1], signs[2:]])
    # An end interval may hide a true extremum, so it is judged only when level.
    monotone = np.concatenate([signs[:1] == 0, np.ptp(around, axis=0) < 2, signs[-1:] == 0])
    # One sample on a line with its neighbours may be an inflection; two in a row are a straight stretch.
    in_line = np.pad(differences(x, y, 2) <= EXACT * np.abs(y).max(), 1)
    straight = in_line[:-1] & in_line[1:]
    bend = np.abs(values - y[:-1] - shares * steps).max(axis=0)
    excess = np.maximum(overshoot * monotone, bend * straight) - allowed
    if len(x) > 6:
        doubt = np.abs(values - _spline(x, y, degree=3)(points)).max(axis=0)
        excess = np.maximum(excess, doubt - max(0.05 * np.ptp(y), allowed))
    if excess.max() > 0:
        worst = excess.argmax()
        raise ProblemError(
            f"a curve through the samples would ring between x = {x[worst]:.9g} and {x[worst + 1]:.9g}."
            f" {ADVICE}"
        )
