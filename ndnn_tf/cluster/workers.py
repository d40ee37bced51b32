"""Where tasks run: in this process, or on whatever the user's `workers` names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Protocol

from ndnn_tf.errors import ProblemError


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many tasks can run at once."""

    def pack(self, value: Any) -> Callable[[], Any]:
        """A picklable function that returns `value`. If unpickling that fails, only one task does."""

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], places: Sequence[int] = ()
    ) -> list[Any]:
        """The result of each task, or the exception that it raised. `places` are the workers to prefer."""

    def tell_all(self, function: Callable[[Any], None], argument: Any) -> None:
        """Call `function` in every worker that can still be reached."""


class ThisProcess:
    count = 1

    def pack(self, value: Any) -> Callable[[], Any]:
        return lambda: value

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], places: Sequence[int] = ()
    ) -> list[Any]:
        return [_outcome(function, task) for task in tasks]

    def tell_all(self, function: Callable[[Any], None], argument: Any) -> None:
        function(argument)


def _outcome(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except TimeoutError:  # A caller's alarm is meant for the whole run.
        raise
    except Exception as error:
        return error


@contextmanager
def open_workers(workers: Any) -> Iterator[Workers]:
    """`workers` is None, a number of local workers, a scheduler's address or a `Client`, which stays open."""
    if workers is None:
        yield ThisProcess()
        return
    counted = isinstance(workers, Integral) and not isinstance(workers, bool) and int(workers) >= 1
    addressed = isinstance(workers, str) and ":" in workers
    if not (counted or addressed or (hasattr(workers, "submit") and hasattr(workers, "nthreads"))):
        raise ProblemError(
            "workers must be a whole number of at least 1, a scheduler's address such as "
            f"'tcp://127.0.0.1:8786', or a dask.distributed.Client, but it is {workers!r}."
        )
    if find_spec("distributed") is None:
        raise ProblemError(
            f"workers={workers!r} needs Dask, which is not installed. Install the `parallel` extra of "
            "ndnn-tf, or leave workers out to run in this process."
        )
    from ndnn_tf.cluster.connection import connect

    with connect(int(workers) if counted else workers) as cluster:
        yield cluster
