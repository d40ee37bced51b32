"""A function of one argument, given by points."""

from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.lookup import Lookup, Polynomials
from ndnn_tf.formulas.markers import Missing
from ndnn_tf.formulas.points import MAX_ROWS, finite_array, runs
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array


class Table(Unary):
    """The function through the points (x, y): straight between them, or with `smooth` a cubic (PCHIP).

    The cubic has a continuous slope, and rises and falls where the points do. A repeated x marks a jump or
    a corner. Call a table on numbers or arrays, or on a variable inside a flux or source function. An
    argument outside the table raises ProblemError, whose message gives the table's `name`. Points whose y is
    among the markers `missing`, such as -999, are left out; [] says that all are real. With `steps`, each
    y holds until the next x, and the last for as long as the one before it.
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        smooth: bool = False,
        *,
        name: str = "",
        missing: Any = None,
        steps: bool = False,
    ) -> None:
        with within(f"table {name}".strip()):
            points, values = finite_array("x", x), finite_array("y", y)
            if points.ndim == 1 and points.shape == values.shape:
                real = ~np.isnan(Missing.of(missing).cleared("y", values, "sample {}".format))
                points, values = points[real], values[real]
            if points.ndim != 1 or points.shape != values.shape or len(points) < 2:
                raise ProblemError(
                    "x and y must be two lists of one length, at least 2, but have the shapes "
                    f"{points.shape} and {values.shape}."
                )
            if (rows := 1 + np.count_nonzero(np.diff(points))) > MAX_ROWS:
                raise ProblemError(f"there are {rows} different x; the limit is {MAX_ROWS}. Thin the table.")
            for word, flag in (("smooth", smooth), ("steps", steps)):
                if not isinstance(flag, bool | np.bool_):
                    raise ProblemError(f"{word} must be true or false, but is {shown(flag)}.")
            if smooth and steps:
                raise ProblemError("it cannot be both smooth and in steps; drop one.")
            if points[-1] < points[0]:
                points, values = points[::-1], values[::-1]
            points.flags.writeable = values.flags.writeable = False
            self.x, self.y, self.smooth, self.steps, self.name = (
                points,
                values,
                bool(smooth),
                bool(steps),
                name,
            )
            if steps:
                points, values = staircase(points, values)
            stretches = runs(points)
        lefts = np.delete(np.arange(len(points)), [run.stop - 1 for run in stretches])
        terms = np.stack([np.diff(values)[lefts] / np.diff(points)[lefts], values[lefts]])
        if smooth:
            terms = np.vstack([np.zeros_like(terms), terms])
            for repeats, run in enumerate(stretches):
                if run.stop - run.start > 2:
                    terms[:, run.start - repeats : run.stop - repeats - 1] = _cubics(points[run], values[run])
        self._polynomials = Polynomials(np.append(points[lefts], points[-1]), terms, name)

    def __repr__(self) -> str:
        name = f" {self.name}" * bool(self.name)
        return f"<Table{name}: {len(self.x)} points from {self.x[0]:g} to {self.x[-1]:g}>"

    @property
    def weights(self) -> Array:
        return self.y

    @property
    def free(self) -> bool:
        """Whether `with_weights` made it."""
        return self._polynomials.free

    def with_weights(self, weights: Array) -> "Table":
        """The table with these for its y. All tables made so share the kernels that the first has traced."""
        table = Table(self.x, weights, self.smooth, name=self.name, missing=[], steps=self.steps)
        table._polynomials = table._polynomials.freed()
        return table

    def named(self, name: str) -> "Table":
        return (
            self
            if name == self.name
            else Table(self.x, self.y, self.smooth, name=name, missing=[], steps=self.steps)
        )

    def describe(self) -> dict[str, Any]:
        """The arguments that make this table, as JSON data."""
        return {"x": self.x.tolist(), "y": self.y.tolist(), "smooth": self.smooth} | (
            {"steps": True} if self.steps else {}
        )

    def _expression(self, argument: sympy.Expr) -> sympy.Expr:
        if argument.is_number:
            self._polynomials.require_covers(np.array(float(argument)))
        return Lookup(self._polynomials, argument, argument)

    def _values(self, points: Array) -> Array:
        self._polynomials.require_covers(points)
        return self._polynomials.on_arrays(points, points)


def staircase(x: Array, y: Array) -> tuple[Array, Array]:
    """The corners of steps in which each y holds until the next x, and the last as long as the one before."""
    if (stalled := np.flatnonzero(np.diff(x) <= 0)).size:
        raise ProblemError(
            f"{x[stalled[0] + 1]:.12g} follows {x[stalled[0]]:.12g}. For steps, give each row once, in order."
        )
    return np.repeat(np.append(x, 2 * x[-1] - x[-2]), 2)[1:-1], np.repeat(y, 2)


def _cubics(x: Array, y: Array) -> Array:
    from scipy.interpolate import PchipInterpolator  # Slow to import.

    return np.asarray(PchipInterpolator(x, y).c)
