"""What a fit is to find: numbers and functions, with their first guesses and bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.derivatives.directions import Direction, Whole, every_parameter, read_names, size_of
from ndnn_tf.derivatives.variation import vary
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.tables import Table
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem

_COLUMNS = ("solve", "misfit", "note")
_BENT = 1e-3  # Of a table's size: how far a straight one is bent before the first solve.
_STRAIGHT = 1e-9  # Of that size: a point that lies no further from its neighbours' chord makes no corner.


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The numbers to fit are the `names`. The search counts each in its `units`, from 1 at the start.

    `functions` are the first guesses of the tables and networks, and `ranges` the bounds on their values.
    """

    names: list[str]
    start: Array
    low: Array
    high: Array
    units: Array
    sizes: Array  # As `Variation.size`.
    functions: Mapping[str, Unary]
    ranges: Mapping[str, tuple[float, float]]

    def values(self, point: Array) -> dict[str, float]:
        values = np.clip(self.start + (point - 1) * self.units, self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def point(self, values: Mapping[str, Any]) -> Array:
        return np.clip(
            1 + (np.array([values[name] for name in self.names]) - self.start) / self.units, *self.limits
        )

    @property
    def limits(self) -> tuple[Array, Array]:
        return 1 + (self.low - self.start) / self.units, 1 + (self.high - self.start) / self.units

    def directions(self, problem: Problem) -> list[Direction]:
        """Those that this problem has."""
        numbers = [Direction(name, name) for name in self.names if name in problem.parameters]
        return numbers + [
            Whole(name, name, True) for name in self.functions if name in problem.parameters.tables
        ]


def read_unknowns(problems: Sequence[Problem], start: Any, bounds: Any) -> Unknowns:
    """A parameter without a first guess starts from its value in the first problem that has it."""
    known: dict[str, Any] = {}
    for problem in problems:
        known = every_parameter(problem) | known
    names = read_names(known, start, "start")
    if not names:
        raise ProblemError("start names no parameter. Give those to fit, as in start={'max_speed': 80}.")
    for name in set(names) & set(_COLUMNS):
        raise ProblemError(f"The fit's history has a column {name} of its own. Rename that parameter.")
    if not isinstance(bounds, Mapping | None):
        raise ProblemError(
            f"bounds must be a dict such as {{'{names[0]}': (0, 10)}}, but it is {shown(bounds)}."
        )
    bounds = bounds or {}
    for name in bounds.keys() - set(names):
        raise ProblemError(f"bounds: {unknown('parameter to fit', name, names)}")
    homes = _homes(problems, names, start if isinstance(start, Mapping) else {})
    first = {name: every_parameter(homes[name])[name] for name in names}
    limits = {name: _limits(name, first[name], bounds.get(name)) for name in names}
    functions = {
        name: _first_guess(first[name], limits[name]) for name in names if isinstance(first[name], Unary)
    }
    numbers = [name for name in names if name not in functions]
    variations = [vary(homes[name], Direction(name, name)) for name in numbers]
    rows = [(first[each.name], *limits[each.name], each.scale, each.size) for each in variations]
    values, low, high, units, sizes = np.reshape(rows, (-1, 5)).T
    return Unknowns(numbers, values, low, high, units, sizes, functions, limits)


def _homes(
    problems: Sequence[Problem], names: Sequence[str], guesses: Mapping[str, Any]
) -> dict[str, Problem]:
    """The first problem that has each name, with the guesses put in."""
    homes: dict[str, Problem] = {}
    for number, problem in enumerate(problems):
        own = [name for name in names if name in every_parameter(problem)]
        if not own:
            raise ProblemError(
                f"experiment {number} has none of the parameters {', '.join(names)}. Leave it out."
            )
        changes = {name: guesses[name] for name in own if name in guesses}
        problem = problem.with_parameters(**changes) if changes else problem
        for name in own:
            if (name in homes.setdefault(name, problem).parameters) != (name in problem.parameters):
                raise ProblemError(
                    f"{name} is a number in one problem and a function in another. Rename one."
                )
    return homes


def _limits(name: str, value: Any, given: Any) -> tuple[float, float]:
    if given is None:
        return -np.inf, np.inf
    if isinstance(value, Unary) and not isinstance(value, Table):
        raise ProblemError(
            f"{name} is a Keras model, which takes no bounds. End it with a softplus to keep it positive, or "
            "with a sigmoid to keep it between 0 and 1."
        )
    try:
        low, high = given
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ProblemError(f"The bounds of {name} must be a low and a higher number, but are {shown(given)}.")
    for each in value.y if isinstance(value, Table) else [value]:
        if not low <= each <= high:
            raise ProblemError(
                f"{name} starts at {each:g}, outside its bounds ({low:g}, {high:g}). Start within them."
            )
    return low, high


def _first_guess(function: Unary, limits: tuple[float, float]) -> Unary:
    """A straight table is bent: tracking has no fronts for corners that a change would add."""
    if not isinstance(function, Table):
        return function
    x, y, size = function.x, function.y, size_of(function.y)
    if not (gaps := np.diff(x)).all():
        raise ProblemError(
            f"The table {function.name} has x = {x[gaps.argmin()]:g} twice, so it cannot be fitted. Give "
            "each x once; for jumps, use steps=True."
        )
    if (np.abs(np.diff(np.diff(y) / gaps)) * gaps[1:] <= _STRAIGHT * size).any():
        bend = _BENT * size * np.exp((x[0] - x) / np.ptp(x))
        y = np.clip(y + bend if y.max() + bend[0] <= limits[1] else y - bend, *limits)
    return function.with_weights(y)
