"""Finds the conditions inside a Python function that uses `if` or `math`, and so has no one formula.

The function is called on a symbol that also has a value. The value decides each `if`, and the symbol records
it. The comparisons cut the interval into stretches, and each stretch not yet visited gets a call of its own.
Where the symbol is lost, as in `np.interp(float(t), ...)`, the numbers that the function holds are a guide.
"""

import inspect
import numbers
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import sympy
from sympy.core.function import Application

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.landmarks import switch_points
from ndnn_tf.formulas.proxy import WITNESS, trace_with_proxies
from ndnn_tf.numerics.arrays import Array

_MOST_QUESTIONS = 5000  # Comparisons and conversions in all calls together: about a second.
_MOST_CALLS = 200  # Each takes some milliseconds.
_MOST_ROUNDS = 12  # Each round of calls sees at least one more level of nested conditions.
_FIRST_CALLS = np.array([0.0113, 0.4871, 0.9887])  # Shares of the interval, none of them a likely break.
_SHARE = 0.4871  # Of a stretch: where it is visited.
_NUDGE = 1e-3  # Of a stretch: how far away a second call is made.
_DEEPEST = 4  # Steps from a function to its numbers: a wrapper, the function, a list, and a row of that.
_MOST_HELD = 1_000_000  # Entries of one list or array: probing between so many takes seconds.


@dataclass
class _Call:
    """One call of the function on a symbol whose value is `point`. It records the conditions in `parts`."""

    axis: sympy.Symbol
    point: float
    questions: int  # How many it may still ask. A loop on the argument may never end.
    parts: set[sympy.Basic] = field(default_factory=set)
    measured: bool = False

    def decide(self, condition: sympy.Basic) -> bool:
        return bool(self._answer(condition, condition))

    def measure(self, expression: sympy.Expr) -> float:
        self.measured = True
        # Any smooth function stands for the unknown one that takes this argument.
        return float(self._answer(expression, sympy.exp(expression, evaluate=False)))

    def _answer(self, expression: sympy.Basic, part: sympy.Basic) -> sympy.Basic:
        self.questions -= 1
        if self.questions < 0:
            raise TypeError("it makes too many comparisons")
        self.note(part)
        return expression.xreplace({self.axis: sympy.Float(self.point)})

    def note(self, expression: sympy.Basic) -> None:
        self.parts |= {
            part for part in expression.atoms(Application, sympy.Pow, sympy.Rel) if part.has(self.axis)
        }

    def run(self, function: Callable[..., Any]) -> "_Call":
        token = WITNESS.set(self)
        try:
            with suppress(Exception):  # What was seen before the symbol failed still counts.
                self.note(*trace_with_proxies(function, [self.axis]))
        finally:
            WITNESS.reset(token)
        return self


def conditional_parts(
    function: Callable[..., Any], axis: sympy.Symbol, start: float, end: float
) -> list[sympy.Basic]:
    """The conditions, tables and inner functions that the function evaluates on the interval, in SymPy."""
    parts: set[sympy.Basic] = set()
    questions, visited = _MOST_QUESTIONS, np.empty(0)
    visits = [(point, _NUDGE * (end - start)) for point in start + _FIRST_CALLS * (end - start)]
    for _ in range(_MOST_ROUNDS):
        seen: set[sympy.Basic] = set()
        for point, nudge in visits[: _MOST_CALLS - len(visited)]:
            call = _Call(axis, point, questions).run(function)
            if call.measured:  # A float that came from the argument is no constant, and differs next time.
                first, call = call, _Call(axis, point + nudge, call.questions).run(function)
                call.parts &= first.parts
            seen, questions, visited = seen | call.parts, call.questions, np.append(visited, point)
        if not (new := {part for part in seen - parts if _is_readable(part, axis)}):
            break
        try:
            cuts = np.array([start, *switch_points(parts | new, axis, start, end), end])
        except ProblemError:  # So many switches may lie in a case that seldom applies.
            break
        parts |= new
        unseen = np.diff(np.searchsorted(np.sort(visited), cuts)) == 0
        widths = np.diff(cuts)[unseen]
        visits = list(zip(cuts[:-1][unseen] + _SHARE * widths, _NUDGE * widths, strict=True))
    return sorted(parts, key=str)


def between_held_numbers(function: Callable[..., Any], start: float, end: float) -> Array:
    """A point between each two of the numbers in the interval that the function's code or variables hold."""
    held = np.hstack([start, end, *_held(function, _DEEPEST)])
    held = np.unique(held[(held >= start) & (held <= end)])
    return np.asarray(held[:-1] + _SHARE * np.diff(held))


def _held(value: Any, depth: int) -> Iterator[Array | float]:
    """The numbers that `value` holds, directly or through up to `depth` references."""
    if isinstance(value, numbers.Real):
        with suppress(OverflowError):
            yield float(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        if value.size <= _MOST_HELD:
            yield np.asarray(value, dtype=float).ravel()
    elif depth:
        for part in _contents(value):
            yield from _held(part, depth - 1)


def _contents(value: Any) -> list[Any]:
    """What a function, a container, a SciPy interpolant or a pandas table refers to."""
    if inspect.isfunction(value):
        with suppress(ValueError):  # A variable of the enclosing function may have no value yet.
            named = inspect.getclosurevars(value)
            written = *value.__code__.co_consts, *(value.__defaults__ or ())
            return [*written, *named.nonlocals.values(), *named.globals.values()]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, list | tuple | dict):
        entries = [*value, *value.values()] if isinstance(value, dict) else list(value)
        return entries if len(entries) <= _MOST_HELD else []
    # The package that defines a class or one of its bases is known without importing that package.
    packages = {base.__module__.partition(".")[0] for base in type(value).__mro__}
    if "scipy" in packages:
        knots = value.get_knots() if hasattr(value, "get_knots") else None
        return [knots, getattr(value, "x", None), getattr(value, "t", None)]
    if "pandas" in packages and hasattr(value, "axes"):
        columns = [column for _, column in value.items()] if value.ndim == 2 else [value]
        return [np.asarray(each) for each in (value.index, *columns)]
    return []


def _is_readable(part: sympy.Basic, axis: sympy.Symbol) -> bool:
    try:
        Compiled([part], [axis], ())
    except Exception:
        return False
    return True
