"""What a solution can be differentiated by: a number, or one way in which a table or a network can change.

A network acts on the solution only through its values on one interval. So however many weights it has, a few
directions stand for them all. Which those are is known only once the problem is solved.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ndnn_tf.derivatives.arguments import arguments_reached
from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.perceptron import Perceptron
from ndnn_tf.formulas.smooth import Series
from ndnn_tf.formulas.tables import Table
from ndnn_tf.messages import shown, unknown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution

_INDEXED = re.compile(r"(\w+)\[(\d+)\]")
_UNEVEN = 0.6180339887  # Weights move by unequal shares, so that their effects cannot cancel.
_SPARE = 0.02  # Of a range of arguments, on each side, as samples may miss its very ends.
_NARROWEST = 1e-3  # Of the arguments' size: the least range.
_SPARE_TERMS, _MOST_TERMS = (
    4,
    24,
)  # A series that stands for a network has so many more terms than it has neurons.
_TERMS_ON_CELLS = 8  # Cells take only half of any more, as each costs two replays.
_SAMPLES = 200  # Of the arguments, evenly by rank and again by value.
# A direction that changes a network by less than this share of the first one's change is left out. On cells
# the derivatives themselves are good to about a percent.
_NEGLIGIBLE, _NEGLIGIBLE_ON_CELLS = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class Direction:
    """A change of the parameter `of`, whose derivative has this `name`. This class moves a number."""

    name: str
    of: str
    # Whether an amount of 1 changes a function by about its size, so that no step need be searched for.
    scaled: ClassVar[bool] = False

    def value(self, problem: Problem) -> float:
        """The number that the amounts add to."""
        return float(problem.parameters[self.of])

    def moved(self, parameter: Any, amount: float) -> Any:
        return parameter + amount

    def spread(self, problem: Problem, solution: Solution) -> Sequence["Direction"]:
        """The directions that this stands for."""
        return [self]


@dataclass(frozen=True, eq=False)
class Weight(Direction):
    """One value of a table, or one weight of a network."""

    index: int

    def value(self, problem: Problem) -> float:
        return float(problem.parameters.tables[self.of].weights[self.index])

    def moved(self, parameter: Any, amount: float) -> Any:
        weights = parameter.weights.copy()
        weights[self.index] += amount
        return parameter.with_weights(weights)


@dataclass(frozen=True, eq=False)
class _Scaled(Direction):
    scaled = True

    def value(self, problem: Problem) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class Weights(_Scaled):
    """All the weights at once, by this `change`."""

    change: Array

    def moved(self, parameter: Any, amount: float) -> Any:
        return parameter.with_weights(parameter.weights + amount * self.change)


@dataclass(frozen=True, eq=False)
class Term(_Scaled):
    """Adds a Chebyshev polynomial on the `interval`, of this `size`: number `degree` of `count`."""

    interval: tuple[float, float]
    size: float
    degree: int
    count: int

    def moved(self, parameter: Any, amount: float) -> Any:
        return parameter.plus(Series.of(*self.interval, amount * self.size * np.eye(self.count)[self.degree]))


@dataclass(frozen=True, eq=False)
class Whole(_Scaled):
    """Stands for every change of a function: of each value of a table, or of a network's weights.

    With `any_shape`, a network's are all the smooth changes of its values, whether or not a small change of
    its weights can make them.
    """

    any_shape: bool

    def moved(self, parameter: Any, amount: float) -> Any:
        shares = 0.5 + np.arange(len(parameter.weights)) * _UNEVEN % 1
        return parameter.with_weights(parameter.weights + amount * size_of(parameter.weights) * shares)

    def spread(self, problem: Problem, solution: Solution) -> Sequence[Direction]:
        function = problem.parameters.tables[self.of]
        if not isinstance(function, Perceptron):
            changes = size_of(function.weights) * np.eye(len(function.weights))
            if self.any_shape and isinstance(function, Table) and function.smooth:
                # Its slopes are not linear in its values, so their changes need not add up to a constant's.
                changes = np.vstack([changes, changes.sum(axis=0)])
        elif not len(arguments := arguments_reached(problem, solution, self.of)):
            return []
        elif self.any_shape:
            count, size = terms_for(function), size_of(function(arguments))
            count = min(count, max(count // 2, _TERMS_ON_CELLS)) if solution.captured else count
            return [Term(self._name(k), self.of, _padded(arguments), size, k, count) for k in range(count)]
        else:
            changes = _principal(
                function, arguments, _NEGLIGIBLE_ON_CELLS if solution.captured else _NEGLIGIBLE
            )
        return [Weights(self._name(k), self.of, change) for k, change in enumerate(changes)]

    def _name(self, number: int) -> str:
        return f"{self.of}, direction {number}"


def size_of(values: Array) -> float:
    return float(np.abs(values).max(initial=0)) or 1.0


def terms_for(network: Perceptron) -> int:
    return min(network.neurons + _SPARE_TERMS, _MOST_TERMS)


def _padded(arguments: Array) -> tuple[float, float]:
    spare = max(_SPARE * np.ptp(arguments), _NARROWEST * size_of(arguments) - np.ptp(arguments))
    return float(arguments[0] - spare), float(arguments[-1] + spare)


def _principal(network: Perceptron, arguments: Array, negligible: float) -> Array:
    """Orthogonal changes of the weights, of one length, that give all that the `arguments` can feel.

    Slopes count as well as values, as a wave's speed is one.
    """
    points = np.union1d(
        np.quantile(arguments, np.linspace(0, 1, _SAMPLES)), np.linspace(*_padded(arguments), _SAMPLES)
    )
    even = network.slopes(np.linspace(points[0], points[-1], _SAMPLES))
    rows = np.vstack([network.slopes(points), np.diff(even, axis=0) * _SAMPLES / (2 * np.pi)])
    _, sizes, changes = np.linalg.svd(rows, full_matrices=False)
    changes = changes[sizes > negligible * sizes[0]]
    # A network that is near zero by chance is still moved by a step that suits its weights.
    length = max(size_of(network(points)) / size_of(even @ changes[:1].T), _SPARE * size_of(network.weights))
    return np.asarray(min(length, size_of(network.weights)) * changes)


def every_parameter(problem: Problem) -> dict[str, Any]:
    """The numbers, tables and networks."""
    return {**problem.parameters, **problem.parameters.tables}


def read_names(known: Mapping[str, Any], names: object, option: str) -> list[str]:
    """The `known` parameters that a user has named, once each."""
    for name in (listed := _listed(names, option)):
        if not known:
            raise ProblemError(
                f"{option} names {shown(name)}, but the problem has no parameters. Give it some, as in "
                "Problem(..., parameters={'a': 2}), and use them in its formulas."
            )
        if not isinstance(name, str) or name not in known:
            raise ProblemError(f"{option}: {unknown('parameter', name, known)}")
        if isinstance(known[name], Perceptron) and not len(known[name].weights):
            raise ProblemError(f"{option}: the model {name} has no trainable weights. Set trainable = True.")
    return list(dict.fromkeys(listed))


def _listed(names: Any, option: str) -> list[Any]:
    if not np.iterable(names):
        raise ProblemError(f"{option} must be a list of parameters' names, but it is {shown(names)}.")
    return [names] if isinstance(names, str) else list(names)


def read_directions(problem: Problem, wrt: object) -> list[Direction]:
    """A function's name stands for each of its weights, which are called `name[0]` and so on."""
    found = (direction for entry in _listed(wrt, "wrt") for direction in _directions(problem, entry))
    return list({direction.name: direction for direction in found}.values())


def _directions(problem: Problem, entry: Any) -> Iterator[Direction]:
    if isinstance(entry, Direction):
        yield entry
        return
    tables, indexed = problem.parameters.tables, _INDEXED.fullmatch(str(entry))
    (name,) = read_names(
        every_parameter(problem), [indexed[1] if indexed and indexed[1] in tables else entry], "wrt"
    )
    if name not in tables:
        yield Direction(name, name)
        return
    count = len(tables[name].weights)
    if indexed and int(indexed[2]) >= count:
        raise ProblemError(f"wrt names {entry}, but there are only {name}[0] to {name}[{count - 1}].")
    yield from (Weight(f"{name}[{k}]", name, k) for k in ([int(indexed[2])] if indexed else range(count)))


def freed(problem: Problem, directions: Sequence[Direction]) -> Problem:
    """The problem with the tables that will change as inputs of its kernels, which its neighbours share."""
    tables = {each.of: problem.parameters.tables.get(each.of) for each in directions}
    fixed = {
        k: each.with_weights(each.y)
        for k, each in tables.items()
        if isinstance(each, Table) and not each.free
    }
    return problem.with_parameters(**fixed) if fixed else problem
