"""A Dask scheduler in this process and single-threaded workers beside it, all on loopback.

Dask's LocalCluster supplies only the scheduler. Its own workers start through `multiprocessing`, which
runs the user's script again in each: measured, a script without a `__main__` guard fails to start them, and
one with a guard gains no time. Ours start as `python -m` of this module. A worker ends when its standard
input closes, and so never outlives its driver.
"""

import asyncio
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from typing import Self

import dask
from distributed import LocalCluster, Worker

from ndnn_tf.errors import SolveError

_LOOPBACK = "127.0.0.1"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "TF_NUM_INTRAOP_THREADS",
    "TF_NUM_INTEROP_THREADS",
)
_CONFIG = {"distributed.worker.profile.enabled": False, "distributed.scheduler.worker-ttl": None}
_MOST_RESTARTS_EACH = 8


class LocalWorkers:
    """A context that runs a scheduler at `address` and `count` worker processes."""

    def __init__(self, count: int) -> None:
        self.count, self.restarts = count, 0
        self.processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # The scheduler reports closed connections even after Dask has lifted its own silence.
            logger = logging.getLogger("distributed")
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
            self.folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="ndnn-", ignore_cleanup_errors=True)
            )
            with dask.config.set(_CONFIG):
                scheduler = LocalCluster(
                    n_workers=0,
                    host=_LOOPBACK,
                    protocol="tcp://",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    silence_logs=False,
                )
            self.address = stack.enter_context(scheduler).scheduler_address
            stack.callback(self._stop)
            self.processes.extend(self._start() for _ in range(self.count))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def replace_dead(self) -> None:
        for k, process in enumerate(self.processes):
            if process.poll() is None:
                continue
            self.restarts += 1
            if self.restarts > _MOST_RESTARTS_EACH * self.count:
                raise SolveError(
                    f"Local workers have died {self.restarts} times, the last with exit status "
                    f"{process.returncode}. They may be short of memory: use fewer workers, or none."
                )
            process.communicate()
            self.processes[k] = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        # With the driver's import path, a worker finds the modules that define the user's functions.
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self.address, self.folder],
            stdin=subprocess.PIPE,
            env={**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1"), "PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the driver, which then ends the workers.
        )

    def _stop(self) -> None:
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.communicate()


def _take_standard_input() -> int:
    """Move the driver's pipe off standard input, and return its new descriptor.

    On Windows, SciPy's Fortran libraries inspect standard input as they load, and so wait for ever if
    another thread is reading it.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _end_with_driver(pipe: int, folder: str) -> None:
    os.read(pipe, 1)
    for _ in range(3):  # A worker that is closing meanwhile may leave a new lock file.
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _work(address: str, folder: str) -> None:
    async with Worker(
        address,
        nthreads=1,
        host=_LOOPBACK,
        dashboard=False,
        dashboard_address=f"{_LOOPBACK}:0",
        local_directory=folder,
        memory_limit=0,
    ) as worker:
        await worker.finished()


def _main(address: str, folder: str) -> None:
    watcher = threading.Thread(target=_end_with_driver, args=[_take_standard_input(), folder], daemon=True)
    watcher.start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with dask.config.set(_CONFIG):
        asyncio.run(_work(address, folder))
    watcher.join(1)  # If the scheduler went with the driver, let the watcher tidy up.


if __name__ == "__main__":
    _main(*sys.argv[1:])
