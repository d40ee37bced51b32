"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ndnn_tf.inverse.instruments import Instruments, measurable
from ndnn_tf.messages import unknown
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 8
_POINTS = 600


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The best `parameters`, with the `problem` and `solution` that they give.

    Those in `unidentified` can change, alone or together, with no effect on the readings; their standard
    errors are infinite. `history` has a row for each solve, and `residuals` one for each reading.
    `status` is "converged" or "stopped", and `remarks` are the warnings that the fit gave.
    """

    parameters: dict[str, float]
    covariance: pd.DataFrame
    unidentified: tuple[str, ...]
    problem: Problem
    solution: Solution
    history: pd.DataFrame
    residuals: pd.DataFrame
    status: str
    remarks: tuple[str, ...]

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def plot(self, variable: str | None = None, ax: Axes | None = None) -> Axes:
        """One variable's readings and the fit: over t at a few places, x at a few times, or each other."""
        import matplotlib.pyplot as plt

        measured = list(self.residuals.variable.unique())
        if (variable := variable or measured[0]) not in measured:
            raise unknown("measured variable", variable, measured)
        ax = ax or plt.subplots(layout="constrained")[1]
        rows = self.residuals[self.residuals.variable == variable]
        links = ["link"] if "link" in rows else []
        places = len(rows.drop_duplicates([*links, "x"]))
        fixed, along = ("x", "t") if places <= rows.t.nunique() else ("t", "x")
        if len(rows.drop_duplicates([*links, fixed])) > _MOST_CURVES:
            ax.axline((rows.fitted.iloc[0],) * 2, slope=1, color="0.7", linewidth=1)
            ax.plot(rows.fitted, rows.measured, ".")
            ax.set(xlabel=f"fitted {variable}", ylabel=f"measured {variable}")
            return ax
        instruments = Instruments(self.problem, self.solution, [])
        kind, column = divmod(measurable(self.problem.law).index(variable), self.problem.law.size)
        for (*link, value), some in rows.groupby([*links, fixed]):
            part = self.solution[link] if link else self.solution
            low, high = part.domain if along == "x" else (0, part.t_end)
            points = np.linspace(low, high, _POINTS)
            where = {fixed: np.full(_POINTS, value), along: points}
            curve = instruments.at_points(part.on_line(where["x"]), where["t"], kind)[:, column, 0]
            (line,) = ax.plot(
                points, curve, linewidth=1.2, label=", ".join([*link, f"{fixed} = {value:.6g}"])
            )
            ax.plot(some[along], some.measured, ".", markersize=4, color=line.get_color())
        ax.set(xlabel=along, ylabel=variable)
        ax.legend(fontsize="small", title="dots: data; lines: fit", title_fontsize="small")
        return ax

    def __repr__(self) -> str:
        errors = self.standard_errors
        found = ", ".join(
            f"{name} = {value:.9g} ± {errors[name]:.2g}" for name, value in self.parameters.items()
        )
        return f"<Fit {self.status} after {len(self.history)} solves: {found}>"
