"""Tasks on a Dask cluster: the user's, or a local one that lasts as long as the run."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from threading import Event
from time import monotonic, sleep
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Client, KilledWorker

from ndnn_tf.cluster.local import LocalWorkers
from ndnn_tf.cluster.parcel import Parcel
from ndnn_tf.errors import ProblemError, SolveError

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_CHECKS = 0.5
_SECONDS_BETWEEN_ROLL_CALLS = 0.05


class Cluster:
    """`Workers` on a Dask cluster. A task is run again if its worker dies, so it must be repeatable."""

    def __init__(self, client: Client, local: LocalWorkers | None) -> None:
        self.client, self.local = client, local
        self.address = client.scheduler.address
        self._addresses: list[str] = []
        self._deadline = monotonic()
        self._look()

    @property
    def count(self) -> int:
        return self.local.count if self.local else max(len(self._addresses), 1)

    def pack(self, value: Any) -> Callable[[], Any]:
        try:
            return partial(pickle.loads, cloudpickle.dumps(value))
        except (TypeError, pickle.PicklingError) as error:
            raise ProblemError(
                f"The problem or its options cannot be sent to the workers: {error}. Keep open files, locks "
                "and the like out of its functions, or leave workers out to run in this process."
            ) from error

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], places: Sequence[int] = ()
    ) -> list[Any]:
        # As one opaque object, a task is not searched for Dask's own collections.
        jobs, news = [self.pack(partial(function, task)) for task in tasks], Event()
        self._deadline = monotonic() + _SECONDS_WITHOUT_WORKERS
        # An adaptive cluster starts workers only for tasks that wait, so only our own are waited for.
        addresses = self._look()
        while self.local and len(addresses) < self.local.count and not self.local.restarts:
            sleep(_SECONDS_BETWEEN_ROLL_CALLS)
            addresses = self._look()
        preferred = {k: addresses[place % len(addresses)] for k, place in enumerate(places) if addresses}
        futures = [self._submit(job, preferred.get(k), news) for k, job in enumerate(jobs)]
        try:
            while not all(future.done() for future in futures):
                if news.wait(_SECONDS_BETWEEN_CHECKS):
                    news.clear()
                    continue
                addresses = self._look()
                self._require_workers()
                # If no worker is left when the preferred one dies, Dask offers the task to no newcomer.
                for k in [k for k in preferred if preferred[k] not in addresses and not futures[k].done()]:
                    del preferred[k]
                    futures[k].release()
                    futures[k] = self._submit(jobs[k], None, news)
            return [self._result(future) for future in futures]
        finally:
            for future in futures:
                future.release()

    def tell_all(self, function: Callable[[Any], None], argument: Any) -> None:
        if self.local is None and self.client.status == "running":
            with suppress(OSError):
                self.client.run(function, argument, on_error="ignore")

    def _submit(self, job: Callable[[], Any], preferred: str | None, news: Event) -> Any:
        near = {"workers": [preferred], "allow_other_workers": True} if preferred else {}
        future = self.client.submit(_run, job, key=f"ndnn-{uuid4().hex}", **near)
        future.add_done_callback(lambda _: news.set())
        return future

    def _look(self) -> list[str]:
        """The addresses of the workers now connected. Dead local workers are restarted first."""
        if self.local:
            self.local.replace_dead()
        try:
            if self.client.status != "running":
                raise OSError
            self._addresses = sorted(self.client.nthreads())
        except OSError:
            raise self._lost() from None
        return self._addresses

    def _require_workers(self) -> None:
        """Raise SolveError after a long wait with no workers, unless some are waiting in a batch queue."""
        if self._addresses or self.local or getattr(self.client.cluster, "plan", None):
            self._deadline = monotonic() + _SECONDS_WITHOUT_WORKERS
        elif monotonic() > self._deadline:
            raise SolveError(
                f"The Dask scheduler at {self.address} has had no workers for "
                f"{_SECONDS_WITHOUT_WORKERS} s. Start some with `dask worker {self.address}`."
            )

    def _result(self, future: Any) -> Any:
        if future.cancelled():
            raise self._lost()
        try:
            return future.result().open()
        except KilledWorker:
            return SolveError("Every worker that ran this task died. It may need more memory than they have.")
        except ImportError as error:
            return ProblemError(
                f"A worker cannot load its task: {error}. Install the same packages there as here."
            )

    def _lost(self) -> SolveError:
        return SolveError(f"The connection to the Dask scheduler at {self.address} is lost.")


def _run(job: Callable[[], Callable[[], Any]]) -> Parcel:
    task = job()
    try:
        return Parcel.of(task())
    except (Exception, SystemExit) as error:  # An exit would end the worker, and Dask would try another.
        return Parcel.of_error(error)


@contextmanager
def connect(workers: int | str | Client) -> Iterator[Cluster]:
    with ExitStack() as stack:
        local = stack.enter_context(LocalWorkers(workers)) if isinstance(workers, int) else None
        if isinstance(workers, int | str):
            workers = stack.enter_context(closing(_client(local.address if local else str(workers))))
        elif workers.status != "running":
            raise ProblemError(
                f"workers is a Dask Client that is {workers.status}. Pass one that is running."
            )
        yield Cluster(workers, local)


def _client(address: str) -> Client:
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Check the address and that the "
            "scheduler runs, or pass a number as workers to start a local cluster."
        ) from None
