"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.curves import Curve
from ndnn_tf.inverse.instruments import Instruments, measurable
from ndnn_tf.messages import shown, unknown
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

    A function among the `parameters` is a new `Table` or Keras model. For a list of experiments, `problem`
    and `solution` are lists too.
    """

    parameters: dict[str, Any]
    covariance: pd.DataFrame
    unidentified: tuple[str, ...]
    problem: Any
    solution: Any
    history: pd.DataFrame
    residuals: pd.DataFrame
    status: str
    remarks: tuple[str, ...]
    _curves: dict[str, Curve] = field(default_factory=dict)

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of the numbers. A function's are in `curves`."""
        return dict(zip(self.covariance, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest argument of each function that the readings saw."""
        return {name: curve.seen for name, curve in self._curves.items()}

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        """Each function's argument, value and standard_error: at a table's points, or at even ones."""
        return {name: curve.table() for name, curve in self._curves.items()}

    @property
    def findings(self) -> list[str]:
        """A line for each parameter."""
        numbers = [
            f"{k} = {self.parameters[k]:.10g} ± {error:.2g}" for k, error in self.standard_errors.items()
        ]
        return numbers + [f"{name} = {curve}" for name, curve in self._curves.items()]

    def plot_function(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """A fitted function, by default the first, with its uncertainty and the range that was seen."""
        import matplotlib.pyplot as plt

        if not self._curves:
            raise ProblemError("This fit has no function. Name a Table or a Keras model in its start.")
        if (name := name or next(iter(self._curves))) not in self._curves:
            raise unknown("fitted function", name, self._curves)
        ax = ax or plt.subplots(layout="constrained")[1]
        self._curves[name].draw(ax)
        return ax

    def _experiment(self, number: int) -> tuple[Problem, Solution, pd.DataFrame]:
        count = len(self.problem) if isinstance(self.problem, list) else 1
        if number not in range(count):
            raise ProblemError(
                f"experiment must be a whole number from 0 to {count - 1}, but is {shown(number)}."
            )
        if not isinstance(self.problem, list):
            return self.problem, self.solution, self.residuals
        rows = self.residuals[self.residuals.experiment == number].dropna(axis=1, how="all")
        return self.problem[number], self.solution[number], rows

    def plot(self, variable: str | None = None, ax: Axes | None = None, experiment: int = 0) -> Axes:
        """One variable's readings and the fit: over t at a few places, x at a few times, or each other."""
        import matplotlib.pyplot as plt

        problem, solution, rows = self._experiment(experiment)
        measured = list(rows.variable.unique())
        if variable in self._curves and variable not in measured:
            return self.plot_function(variable, ax)
        if (variable := variable or measured[0]) not in measured:
            raise unknown("measured variable", variable, measured)
        ax = ax or plt.subplots(layout="constrained")[1]
        rows = rows[rows.variable == variable]
        links = ["link"] if "link" in rows else []
        places = len(rows.drop_duplicates([*links, "x"]))
        fixed, along = ("x", "t") if places <= rows.t.nunique() else ("t", "x")
        if len(rows.drop_duplicates([*links, fixed])) > _MOST_CURVES:
            ax.axline((rows.fitted.iloc[0],) * 2, slope=1, color="0.7", linewidth=1)
            ax.plot(rows.fitted, rows.measured, ".")
            ax.set(xlabel=f"fitted {variable}", ylabel=f"measured {variable}")
            return ax
        instruments = Instruments(problem, solution, [])
        kind, column = divmod(measurable(problem.law).index(variable), problem.law.size)
        for (*link, value), some in rows.groupby([*links, fixed]):
            part = solution[link] if link else solution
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
        return f"<Fit {self.status} after {len(self.history)} solves: {', '.join(self.findings)}>"
