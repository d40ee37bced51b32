"""The problems of a fit, each with its readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ndnn_tf.derivatives.directions import every_parameter
from ndnn_tf.errors import ProblemError
from ndnn_tf.inverse.readings import Readings, read_readings
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Experiment:
    problem: Problem
    readings: Readings

    def problem_at(self, values: Mapping[str, Any]) -> Problem:
        """With those of the values that it has parameters for."""
        known = every_parameter(self.problem)
        return self.problem.with_parameters(**{name: values[name] for name in values if name in known})


@dataclass(frozen=True, eq=False)
class _Pooled(Readings):
    """Readings whose `spreads` were measured together with those of other experiments."""

    spreads: Array = field(default_factory=lambda: np.ones(1))

    @property
    def spread(self) -> Array:
        return self.spreads


def read_problems(given: Any) -> list[Problem]:
    problems = list(given) if isinstance(given, list | tuple) else [given]
    if not problems or not all(isinstance(problem, Problem) for problem in problems):
        raise ProblemError(
            f"fit needs a Problem or a list of them, but got {shown(given)}. For a file, call "
            "load_problem(path) first."
        )
    return problems


def read_experiments(given: Any, data: Any, missing: Any) -> list[Experiment]:
    """A variable is weighed alike in all of them, so that a quiet one does not outweigh the others."""
    problems = read_problems(given)
    if isinstance(given, Problem):
        return [Experiment(given, read_readings(data, given, missing))]
    if not isinstance(data, list | tuple) or len(data) != len(problems):
        raise ProblemError(
            f"data must be a list with one data set for each of the {len(problems)} problems, but it is "
            f"{shown(data)}."
        )
    each = []
    for number, pair in enumerate(zip(data, problems, strict=True)):
        with within(label := f"experiment {number}"):
            readings = read_readings(*pair, missing)
        each.append(replace(readings, origins=[f"{label}: {origin}" for origin in readings.origins]))
    weighed = [readings.sigma is not None for readings in each]
    if any(weighed) and not all(weighed):
        raise ProblemError(
            f"experiment {weighed.index(True)} has a column sigma, and experiment {weighed.index(False)} has "
            "none. Give it for all, or for none."
        )
    names = np.concatenate([np.array(readings.names)[readings.column] for readings in each])
    together = replace(joined(each), column=np.unique(names, return_inverse=True)[1])
    spreads = np.split(together.spread, np.cumsum([*map(len, each)])[:-1])
    return [
        Experiment(problem, _pooled(readings, own))
        for problem, readings, own in zip(problems, each, spreads, strict=True)
    ]


def joined(each: Sequence[Readings]) -> Readings:
    """As one list, for statistics alone: each experiment has its own columns, and so its own noise."""
    if len(each) == 1:
        return each[0]
    firsts = np.cumsum([0, *(len(readings.names) for readings in each)])
    arrays = {
        name: np.concatenate([getattr(readings, name) for readings in each])
        for name in ("t", "x", "dt", "dx", "value", *["sigma"] * (each[0].sigma is not None))
    }
    column = np.concatenate([readings.column + first for readings, first in zip(each, firsts, strict=False)])
    if isinstance(each[0], _Pooled):
        arrays["spreads"] = np.concatenate([readings.spread for readings in each])
    return replace(each[0], column=column, **arrays)  # type: ignore[arg-type]


def _pooled(readings: Readings, spreads: Array) -> Readings:
    return _Pooled(**{each.name: getattr(readings, each.name) for each in fields(Readings)}, spreads=spreads)
