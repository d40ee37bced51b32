"""A survey inside an expression: a table of two arguments, of which the second is x."""

import hashlib
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ndnn_tf.formulas.lookup import Lookup, Polynomials, unbounded
from ndnn_tf.laws.survey import ARRAYS, RATES, Backend, Survey, on_tensors
from ndnn_tf.numerics.arrays import Array, Tensor

DEPTH = "depth"


class Measure(Polynomials):
    """The depth at an area, or a `kind` of measure at a depth. With `along`, the latter's derivative in x.

    A level below the bed, as a node may have beside a dry link, stands for a negative area: that of the
    section's whole width. Other measures stay as they are at the bed.
    """

    __slots__ = ("along", "kind", "survey")
    survey: Survey
    kind: str
    along: bool

    def __new__(
        cls, reaches: Array, firsts: Array, points: Array, divided: bool, kind: str, along: bool
    ) -> "Measure":
        survey = _shared(
            divided, *(np.ascontiguousarray(each, float).tobytes() for each in (reaches, firsts, points))
        )
        self: Any = super().__new__(cls, survey.reaches.ravel(), survey.points, "")
        self.survey, self.kind, self.along = survey, kind, along
        self.digest = hashlib.sha256(
            f"{self.digest} {firsts.tolist()} {divided} {kind} {along}".encode()
        ).hexdigest()[:16]
        return self  # type: ignore[no-any-return]

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (
            self.survey.reaches,
            self.survey.firsts,
            self.survey.points,
            self.survey.divided,
            self.kind,
            self.along,
        )

    def joints(self) -> Array:
        return self.survey.joints

    def require_covers(self, arguments: Array, slack: float = 0.0, **place: Array) -> None:
        """Walls rise without end."""

    def on_arrays(self, argument: Array, selector: Array, *_: Any) -> Array:
        return np.asarray(self._values(argument, selector, self.survey.reach_at(selector), ARRAYS))

    def on_tensors(self, argument: Tensor, selector: Tensor, *_: Any) -> Tensor:
        from ndnn_tf.backend import tf

        x, bounds = selector + tf.zeros_like(argument), np.append(self.survey.joints, np.inf)
        return self._values(argument, x, tf.searchsorted(bounds, x, "right"), on_tensors())

    def _values(self, argument: Tensor, x: Tensor, reach: Tensor, backend: Backend) -> Tensor:
        survey, place = self.survey, self.survey.place(x, reach, backend)
        above, below = backend.xp.maximum(argument, 0), backend.xp.minimum(argument, 0)
        if self.kind == DEPTH:
            widest = survey.widest(place, backend)
            return survey.with_area(place, above, backend).depth + below / widest
        water = survey.at_depth(place, above, backend)
        return water.change(self.kind) / survey.length(reach, backend) if self.along else water[self.kind]


@lru_cache(maxsize=8)
def _shared(divided: bool, reaches: bytes, firsts: bytes, points: bytes) -> Survey:
    """One object for equal surveys, so that its tables are made once."""
    return Survey(
        np.frombuffer(reaches).reshape(-1, 5),
        np.frombuffer(firsts),
        np.frombuffer(points).reshape(-1, 2),
        divided,
    )


class Surveyed(Lookup):
    """`Surveyed(measure, argument, x)`."""

    @classmethod
    def eval(cls, table: Polynomials, argument: sympy.Expr, x: sympy.Expr, *_: Any) -> sympy.Expr | None:
        if argument.is_number and x.is_number:
            return sympy.Float(float(table.on_arrays(np.array(float(argument)), np.array(float(x)))), 17)
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        table, argument, x = self.args
        survey, (by_argument, by_x) = table.survey, (each.diff(symbol) for each in (argument, x))
        if table.kind == DEPTH:
            gained = by_argument - by_x * measure(survey, "area", self, x, along=True)
            return gained / measure(survey, "width", self, x)
        rate = RATES[table.kind]
        deeper = 0 if rate is None else by_argument * measure(survey, rate, argument, x, table.along)
        return (
            sympy.S.Zero
            + deeper
            + (0 if table.along else by_x * measure(survey, table.kind, argument, x, True))
        )


def measure(
    survey: Survey, kind: str, argument: sympy.Expr, x: sympy.Expr, along: bool = False
) -> sympy.Expr:
    return Surveyed(
        Measure(survey.reaches, survey.firsts, survey.points, survey.divided, kind, along), argument, x
    )


def lowest_level(survey: Survey, x: sympy.Expr) -> sympy.Expr:
    (slopes, levels), (start, end) = survey.lowest, survey.span
    last = levels[-1] + slopes[-1] * (end - survey.reaches[-1, 0])
    # The end pieces reach a little further, so that the ends themselves have their slopes.
    more = (end - start) * np.array([-1, 1])
    breaks = np.array([start + more[0], *survey.joints, end + more[1]])
    first = levels[0] + more[0] * slopes[0]
    values = np.array([first, first, *levels[1:], last + more[1] * slopes[-1]])
    return unbounded(breaks, np.pad(slopes, 1), values, x)
