"""The errors that users see."""

from typing import Any


class ProblemError(ValueError):
    """Bad input. The message names the value and the fix."""


class IllPosed(ProblemError):
    """The problem has no solution as it is stated, so no other method would find one."""


class SolveError(RuntimeError):
    """The solver could not go on. `solution` holds every stage finished before the failure."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
