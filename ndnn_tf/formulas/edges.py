"""Edge detection: the points where a function, known only by its values, jumps or has a kink.

An interval that a Chebyshev interpolant resolves holds no edge. In any other, finite differences zoom in on
the least smooth point; if that proves to be steep but smooth, the interval is bisected.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import ROUND_OFF, Array

MAX_PIECES = 500_000  # The longest table, with room for a shore between each two of its points.
MAX_SEARCHED = 1000  # Edges or pieces that each need a search or a fit, which takes milliseconds.
FEW = 64  # So many pieces are examined one by one, and more all at once.
PROBES = 4097  # Even points at which a function is sampled in the search for features.
MARGIN = 16  # In spacings of floats: how far rounding may move an edge.
_MAX_INTERVALS = 5000  # A few for each edge that may be searched for.
# An edge that changes the values by less than this, relative to the largest, is ignored.
_TOLERANCE = 1e-12
_MAX_NOISE = 1e-6  # Of the largest value: above float32's rounding. More would hide kinks.
_ORDER = 6  # Differences of this order are tiny where the data are smooth.
_ZOOM_POINTS = 49  # Over 12 steps of the grid before, so each zoom is four times finer.


def margin(start: float, end: float) -> float:
    """The uncertainty, from rounding, in the position of a jump in this interval."""
    return MARGIN * float(np.spacing(max(abs(start), abs(end))))


def clearance(start: float, end: float) -> float:
    """How far from a jump or a port in this interval a value is surely on one side of it."""
    return 4 * margin(start, end)


def roundest(value: float, radius: float) -> float:
    """The number with the fewest decimals within the radius: 0.3 rather than 0.30000000000000004."""
    candidates = (0.0, *(float(f"{value:.{digits}e}") for digits in range(17)))
    return next(candidate for candidate in candidates if abs(candidate - value) <= radius)


def find_edges(
    function: Callable[[Array], Array],
    start: float,
    end: float,
    suspects: Iterable[float] = (),
    hints: Array | None = None,
) -> list[float]:
    """The sorted jumps and kinks strictly inside the interval. The `suspects` are tested first.

    `hints` are further rising points to sample, where evenly spaced ones might miss a narrow feature.
    """
    search = _Search(function, start, end, hints)
    points = [start, *sorted({x for x in suspects if start < x < end}), end]
    edges = [
        x
        for before, x, after in zip(points, points[1:], points[2:], strict=False)
        if search.is_edge(x, before, after)
    ]
    pending = list(pairwise([start, *edges, end]))
    for _ in range(_MAX_INTERVALS):
        if not pending:
            return sorted(edges)
        if len(edges) >= MAX_SEARCHED:
            break
        low, high = pending.pop()
        if known := [x for x in edges if low < x < high]:
            pending += pairwise([low, *sorted(known), high])
        elif high - low > 16 * search.margin and not search.resolves(low, high):
            x = search.least_smooth_point(low, high)
            if search.is_edge(x, low, high):
                edges.append(x)
                pending += [(low, x), (x, high)]
            else:
                # The halves overlap, so that an edge in the very middle is inside both.
                reach = 0.55 * (high - low)
                pending += [(low, low + reach), (high - reach, high)]
    raise ProblemError(
        f"the values are too irregular: they have over {MAX_SEARCHED} jumps, kinks or oscillations between"
        f" {start:g} and {end:g}. Give smoother data; for measurements, use a Table."
    )


class _Search:
    def __init__(
        self, function: Callable[[Array], Array], start: float, end: float, hints: Array | None
    ) -> None:
        self.function = function
        self.margin = margin(start, end)
        self.probes = np.linspace(start + self.margin, end - self.margin, PROBES)
        self.probed = function(self.probes)
        self.hints = np.empty(0) if hints is None else hints
        self.hinted = function(self.hints) if len(self.hints) else np.empty(0)
        # Without the ends, where a pole would set the scale.
        self.scale = float(np.abs(self.probed[1:-1]).max()) or 1.0
        self.noise = self._measure_noise(start, end)

    def _measure_noise(self, start: float, end: float) -> float:
        """The function's own rounding error, from short windows at arbitrary places."""
        places = np.modf(np.arange(1, 16) * np.sqrt(2))[0]
        x = start + (end - start) * (places[:, None] + 1.1e-6 * np.arange(16))
        values = self.function(x.ravel()).reshape(x.shape)
        noise = float(np.quantile(np.abs(np.diff(values, _ORDER)).max(axis=1), 0.75)) / 2**_ORDER
        if noise > _MAX_NOISE * self.scale:
            raise ProblemError(
                f"the values are noisy or oscillate fast between {start:g} and {end:g}. Give smoother data."
            )
        return noise

    def _noise_in(self, x: Array, values: Array) -> float:
        """The rounding error of these values, with that from rounding x. The median ignores a jump."""
        slope = np.median(np.abs(np.diff(values)) / np.maximum(np.abs(np.diff(x)), self.margin / 16))
        size = max(self.scale, np.abs(values).max())
        return max(self.noise, ROUND_OFF * (size + slope * np.abs(x).max()))

    def _fit(self, low: float, high: float, degree: int) -> tuple[Array, float]:
        """Chebyshev coefficients on the interval less its margins, and the size below which they are zero."""
        x = (low + high) / 2 + ((high - low) / 2 - self.margin) * np.cos(np.linspace(0, np.pi, degree + 1))
        values = self.function(x)
        coefficients = np.fft.rfft(np.concatenate([values, values[-2:0:-1]])).real / degree
        coefficients[[0, -1]] /= 2
        return coefficients, max(_TOLERANCE * self.scale, 30 * self._noise_in(x, values))

    def _misfit(self, low: float, high: float, degree: int) -> float:
        """Above 1 if polynomials of this degree do not resolve the function."""
        coefficients, tolerance = self._fit(low, high, degree)
        return float(np.abs(coefficients[-degree // 4 :]).max() / tolerance)

    def _probes_in(self, low: float, high: float) -> tuple[Array, Array]:
        inside = slice(*np.searchsorted(self.probes, [low + self.margin, high - self.margin]))
        return self.probes[inside], self.probed[inside]

    def resolves(self, low: float, high: float) -> bool:
        """Whether one polynomial matches the function here, even at probes between its own points."""
        coefficients, tolerance = self._fit(low, high, 64)
        if np.abs(coefficients[-16:]).max() > tolerance:
            return False
        x, values = self._probes_in(low, high)
        inside = slice(*np.searchsorted(self.hints, [low + self.margin, high - self.margin]))
        x, values = np.append(x, self.hints[inside]), np.append(values, self.hinted[inside])
        fitted = chebyshev.chebval((x - (low + high) / 2) / ((high - low) / 2 - self.margin), coefficients)
        return bool(np.all(np.abs(fitted - values) <= 100 * tolerance))

    def least_smooth_point(self, low: float, high: float) -> float:
        """The likeliest place of a jump or kink, by zooming in on the largest high-order difference."""
        x, values = self._probes_in(low, high)
        low, high = low + self.margin, high - self.margin
        centre, step = (low + high) / 2, (high - low) / 8
        if len(x) < _ZOOM_POINTS or self._peak(x, values) is None:
            x = np.linspace(low, high, _ZOOM_POINTS)
            values = self.function(x)
        while (peak := self._peak(x, values)) is not None:
            centre, step = peak, (x[-1] - x[0]) / (len(x) - 1)
            if step <= self.margin / 8:
                break
            x = np.linspace(max(low, centre - 6 * step), min(high, centre + 6 * step), _ZOOM_POINTS)
            values = self.function(x)
        return roundest(centre, 2 * step)

    def _peak(self, x: Array, values: Array) -> float | None:
        differences = np.abs(np.diff(values, _ORDER))
        if differences.max() <= 2**_ORDER * self._noise_in(x, values):
            return None
        return float(x[differences.argmax() + _ORDER // 2])

    def is_edge(self, x: float, low: float, high: float) -> bool:
        """Whether x is a jump, kink or cusp and not just steep, judged by fits in shrinking windows."""
        radius = min(x - low, high - x)
        misfits: list[float] = []
        while radius > 8 * self.margin:
            misfit = self._misfit(x - radius, x + radius, 64)
            if misfit <= 1:
                # Around a cusp such as sqrt|x| it falls as a steady power; for smooth data, ever faster.
                falls = -np.diff(np.log2(misfits[-5:]))
                return len(falls) == 4 and bool(falls.min() > 0.2 and np.ptp(falls) < 0.3)
            if max(self._misfit(x - radius, x, 16), self._misfit(x, x + radius, 16)) <= 1:
                return True
            misfits.append(misfit)
            radius /= 2
        return len(misfits) > 4
