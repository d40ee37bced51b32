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
from ndnn_tf.cluster.workers import outcome
from ndnn_tf.errors import ProblemError, SolveError

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_CHECKS = 0.5


class Cluster:
    """Dask runs a task again if its worker dies, so tasks must not depend on what a worker remembers."""

    def __init__(self, client: Client, local: LocalWorkers | None) -> None:
        self.client, self.local = client, local
        self.address = client.scheduler.address
        self._addresses: list[str] = []
        self.count = local.count if local else len(self._await_workers(1))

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
        jobs, news = [self.pack(partial(outcome, function, task)) for task in tasks], Event()
        addresses = self._await_workers(1 if self._addresses else self.count)
        preferred = {k: addresses[place % len(addresses)] for k, place in enumerate(places)}
        futures = [self._submit(job, preferred.get(k), news) for k, job in enumerate(jobs)]
        try:
            while not all(future.done() for future in futures):
                if news.wait(_SECONDS_BETWEEN_CHECKS):
                    news.clear()
                    continue
                addresses = self._await_workers(1)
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

    def _await_workers(self, least: int) -> list[str]:
        deadline = monotonic() + _SECONDS_WITHOUT_WORKERS
        while True:
            if self.local:
                self.local.replace_dead()
            try:
                if self.client.status != "running":
                    raise OSError
                self._addresses = sorted(self.client.nthreads())
            except OSError:
                raise self._lost() from None
            if len(self._addresses) >= least:
                return self._addresses
            if self.local is None and monotonic() > deadline:
                raise SolveError(
                    f"The Dask scheduler at {self.address} has had no workers for "
                    f"{_SECONDS_WITHOUT_WORKERS} s. Start some with `dask worker {self.address}`."
                )
            sleep(0.05)

    def _result(self, future: Any) -> Any:
        if future.cancelled():
            raise self._lost()
        try:
            return future.result()
        except KilledWorker:
            return SolveError("Every worker that ran this task died. It may need more memory than they have.")
        except ImportError as error:
            return ProblemError(
                f"A worker cannot load its task: {error}. Install the same packages there as here."
            )

    def _lost(self) -> SolveError:
        return SolveError(f"The connection to the Dask scheduler at {self.address} is lost.")


def _run(job: Callable[[], Callable[[], Any]]) -> Any:
    return job()()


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
