"""Interpolation of one variable's samples: smooth, linear or piecewise constant.

Each way takes the samples and the slices between repeated x, and returns a `Joined`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.edges import FEW, MAX_SEARCHED
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.bundles import groups
from ndnn_tf.problem.corners import EXACT, corners_of_lines, differences
from ndnn_tf.problem.samples import Interpolant, interpolate, rounding_of

_HALF_A_STEP = 0.501  # With room for rounded x.
_MOST_BEYOND = 0.05  # Of a curve's samples' span: how far it is trusted past them.


@dataclass(frozen=True, eq=False, repr=False)
class Joined:
    """Interpolated samples. Piece k is `curves[k]`, or else the line `lines[:, k]` = x0, x1, y0, y1.

    The pieces meet at `breaks`. `span` is the samples' range, and `reach` the slightly wider one in which
    they may be used, as cell centres stop short of the ends.
    """

    breaks: Array
    lines: Array
    span: tuple[float, float]
    reach: tuple[float, float]
    curves: Mapping[int, Interpolant] = field(default_factory=dict)

    def __call__(self, x: Array, piece: Any) -> Array:
        x0, x1, y0, y1 = self.lines[:, piece]
        share = (x - x0) / (x1 - x0)
        # From the nearer end, so that each sample is met exactly.
        values = np.where(share < 0.5, y0 + share * (y1 - y0), y1 - (1 - share) * (y1 - y0))
        if self.curves:
            pieces = np.broadcast_to(piece, x.shape)
            for key, rows in groups(np.where(np.isin(pieces, list(self.curves)), pieces, -1)):
                if key >= 0:
                    values[rows] = self.curves[key](x[rows])
        return values

    def __repr__(self) -> str:
        return f"<samples from {self.span[0]:g} to {self.span[1]:g}>"

    def require_covers(self, axis: str, start: float, end: float) -> None:
        for last, point, short in zip(
            self.span, (start, end), (start < self.reach[0], end > self.reach[1]), strict=True
        ):
            if short:
                raise ProblemError(
                    f"the samples stop at {axis} = {last:.9g}, but values are needed at {axis} = {point:.9g}."
                    " Add samples, or shorten the interval."
                )


def straight(x: Array, y: Array, stretches: list[slice]) -> Joined:
    """Lines between the samples, and the end values for half a step beyond them."""
    bends, sizes = _bends(x, y, stretches)
    first, last = _between(stretches, np.flatnonzero(bends > EXACT * sizes))
    ends = [[x[0], x[1], y[0], y[0]]], [[x[-2], x[-1], y[-1], y[-1]]]
    lines = np.vstack([ends[0], _lines(x, y, first, last).T, ends[1]]).T
    return Joined(np.append(x[first], x[-1]), lines, (x[0], x[-1]), _reach(x))


def level(x: Array, y: Array, stretches: list[slice]) -> Joined:
    """Each sample's value up to halfway to its neighbours."""
    steps = np.union1d(np.flatnonzero(np.diff(y)), [run.start - 1 for run in stretches[1:]]).astype(int)
    values = y[np.append(0, steps + 1)]
    lines = np.stack(np.broadcast_arrays(x[0], x[-1], values, values))
    return Joined((x[steps] + x[steps + 1]) / 2, lines, (x[0], x[-1]), _reach(x))


def smooth(x: Array, y: Array, stretches: list[slice]) -> Joined:
    """Smooth curves between the corners. Straight stretches, if there are many, are found all at once."""
    bends, sizes = _bends(x, y, stretches)
    with np.errstate(all="ignore"):  # Rounding x moves a sample off its line.
        bends = np.maximum(bends - 2 * np.abs(np.gradient(y) / np.gradient(x) * np.spacing(x)), 0)
    corners = corners_of_lines(bends[1:-1], rounding_of(x, y), sizes.max()) if len(x) > FEW else np.arange(0)
    first, last = _between(stretches, corners if len(corners) > FEW else corners[:0])
    bent = np.cumsum(bends > EXACT * sizes)
    curved = (bent[last - 1] > bent[first]) | (len(first) <= FEW)
    _require_few(curved.sum())
    fits: list[Interpolant] = []
    for low, high in zip(first[curved], last[curved] + 1, strict=True):
        fits += interpolate(x[low:high], y[low:high])
        _require_few(len(fits))
    lines = np.hstack([_ends_of(fits), _lines(x, y, first[~curved], last[~curved])])
    order = np.argsort(lines[0])
    return _with_curves(x, lines[:, order], dict(zip(np.argsort(order).tolist(), fits, strict=False)))


def one_curve(curve: Interpolant) -> Joined:
    return _with_curves(curve.x, _ends_of([curve]), {0: curve})


def _with_curves(x: Array, lines: Array, curves: Mapping[int, Interpolant]) -> Joined:
    (low, high), beyond = _reach(x), _MOST_BEYOND * (lines[1] - lines[0])
    reach = max(low, x[0] - beyond[0]), min(high, x[-1] + beyond[-1])
    return Joined(lines[0, 1:], lines, (x[0], x[-1]), reach, curves)


def _ends_of(curves: list[Interpolant]) -> Array:
    return np.reshape([[*curve.x[[0, -1]], *curve.y[[0, -1]]] for curve in curves], (-1, 4)).T


def _lines(x: Array, y: Array, first: Array, last: Array) -> Array:
    return np.stack([x[first], x[last], y[first], y[last]])


def _bends(x: Array, y: Array, stretches: list[slice]) -> tuple[Array, Array]:
    """Each sample's distance from its neighbours' line, NaN at a stretch's end; and its stretch's size."""
    starts, stops = np.array([(run.start, run.stop) for run in stretches]).T
    bends = np.zeros(len(x))
    if len(x) > 2:
        with np.errstate(all="ignore"):
            bends[1:-1] = differences(x, y, 2)
    bends[starts] = bends[stops - 1] = np.nan
    return bends, np.repeat(np.maximum.reduceat(np.abs(y), starts), stops - starts)


def _between(stretches: list[slice], corners: Array) -> tuple[Array, Array]:
    """The first and the last sample of each piece, when the stretches are cut at these samples."""
    first, last = np.array([(run.start, run.stop - 1) for run in stretches]).T
    return np.union1d(first, corners), np.union1d(last, corners)


def _reach(x: Array) -> tuple[float, float]:
    return x[0] - _HALF_A_STEP * (x[1] - x[0]), x[-1] + _HALF_A_STEP * (x[-1] - x[-2])


def _require_few(count: int) -> None:
    if count > MAX_SEARCHED:
        raise ProblemError(
            f"the samples have over {MAX_SEARCHED} curved pieces, which is the limit. Join them with"
            ' interpolation "linear", or use a Table.'
        )


JOININGS: dict[str, Callable[[Array, Array, list[slice]], Joined]] = {
    "smooth": smooth,
    "linear": straight,
    "constant": level,
}
