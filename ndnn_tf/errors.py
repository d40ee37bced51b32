"""The errors that users see."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ndnn_tf.solution.solution import Solution


class ProblemError(ValueError):
    """Bad input. The message names the value and the fix."""


class SolveError(RuntimeError):
    """The solver could not go on. `solution` holds every stage finished before the failure."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution
