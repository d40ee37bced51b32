"""A task's result or exception, pickled so that it always gets back from a worker.

Dask fails a whole call if one result does not unpickle. A parcel holds only bytes and text, and each is
unpickled separately.
"""

import pickle
import traceback
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from ndnn_tf.errors import ProblemError, SolveError


@dataclass(frozen=True)
class Parcel:
    """`copies` are pickles of the outcome, the fullest first. If none loads, `excuse` is the error's text."""

    copies: tuple[bytes, ...]
    excuse: str

    @staticmethod
    def of(result: Any) -> "Parcel":
        return Parcel(_pickles(result), "A worker's result cannot be sent back, as it does not pickle.")

    @staticmethod
    def of_error(error: BaseException) -> "Parcel":
        trace = "".join(traceback.format_exception(error))
        excuse = f"A worker raised {type(error).__name__}: {error}\n\n{trace}"
        if not isinstance(error, Exception):
            return Parcel((), excuse)
        if not isinstance(error, ProblemError | SolveError):
            error.add_note(f"On the worker:\n{trace}")
        return Parcel(_pickles(*[error] * _survives(error), _Remains(error)), excuse)

    def open(self) -> Any:
        for copy in self.copies:
            with suppress(Exception):
                return pickle.loads(copy)
        return SolveError(self.excuse)


class _Remains:
    """Unpickles as an exception of the same class, with the attributes that pickle, without `__init__`."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.error.args if _pickles(self.error.args) else (str(self.error),)
        state = {name: value for name, value in vars(self.error).items() if _pickles(value)}
        return _revived, (type(self.error), arguments), state


def _revived(kind: type[Exception], arguments: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind)
    error.args = arguments
    return error


def _survives(error: Exception) -> bool:
    """Whether the exception has the same message after pickling, which a custom `__init__` may garble."""
    with suppress(Exception):
        return str(pickle.loads(cloudpickle.dumps(error))) == str(error)
    return False


def _pickles(*values: Any) -> tuple[bytes, ...]:
    """The pickles of those values that can be pickled."""
    found = []
    for value in values:
        with suppress(Exception):  # A class's own pickling may raise anything.
            found.append(cloudpickle.dumps(value))
    return tuple(found)
