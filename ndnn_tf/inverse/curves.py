"""A fitted function with its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ndnn_tf.formulas.unary import Unary
from ndnn_tf.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400
_SHOWN = 1e-6  # Of a range, which is printed to six digits: an end that is nearer to zero is zero.
_ROOM = 0.5  # Of the range of the values: how far beyond them a plot follows the band.


@dataclass(frozen=True, eq=False)
class Curve:
    """`errors` are the standard errors at the `points`, and the readings have `seen` that range of them.

    If it `floats`, they fix it only up to a constant, which the errors leave out.
    """

    function: Unary
    points: Array
    errors: Array
    seen: tuple[float, float]
    floats: bool

    @property
    def identified(self) -> bool:
        return not np.isinf(self.errors).any()

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"argument": self.points, "value": self.function(self.points), "standard_error": self.errors}
        )

    def draw(self, ax: Axes) -> None:
        points = np.union1d(self.points, np.linspace(self.points[0], self.points[-1], _POINTS))
        values, band = self.function(points), 2 * np.interp(points, self.points, self.errors)
        if np.isfinite(self.seen).all():
            ax.axvspan(*self.seen, color="0.93", label="seen by the readings")
        (line,) = ax.plot(points, values, label="fit" + ", up to a constant" * self.floats)
        ax.fill_between(
            points,
            values - band,
            values + band,
            color=line.get_color(),
            alpha=0.25,
            linewidth=0,
            label="± 2 standard errors",
        )
        if room := _ROOM * np.ptp(values):
            low, high = ax.get_ylim()
            ax.set_ylim(max(low, values.min() - room), min(high, values.max() + room))
        ax.set(xlabel=f"argument of {self.function.name}", ylabel=self.function.name)
        ax.legend(fontsize="small")

    def __str__(self) -> str:
        if not self.identified:
            return "a function that the readings do not fix"
        near = np.interp(np.linspace(*self.seen, _POINTS), self.points, self.errors)
        low, high = (0 if abs(end) < _SHOWN * np.ptp(self.seen) else end for end in self.seen)
        return (
            f"a function ± {near.max():.2g}{', up to a constant,' * self.floats} on the arguments that the "
            f"readings saw, {low:.6g} to {high:.6g}"
        )
