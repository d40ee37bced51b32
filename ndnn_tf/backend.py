"""TensorFlow and Keras, imported without their start-up noise. The package imports both from here."""

import logging
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from threadpoolctl import ThreadpoolController

# What TensorFlow's C++ runtime logs, short of a fatal error, with the lines that continue its messages.
_NOISE = re.compile(
    rb"(WARNING: All log messages before absl|[IWE]\d{4} [\d:.]+ +\d+ \S+:\d+\] "
    rb"|\d{4}-\d\d-\d\d [\d:.]+: [IWE] \S+:\d+\] ).*\n"
    rb"(To enable the following instructions.*\n|=== Source Location Trace.*\n(\S+:\d+\r?\n)*(\r?\n)?)?"
)
_PIPE_BYTES = 2**20  # More than a pipe holds, so that no read cuts a message in two.
_SECONDS_TO_DRAIN = 0.5  # A process that another thread started meanwhile keeps the pipe open for longer.


def _pass_on(source: int, target: int, noise: list[bytes]) -> None:
    while text := os.read(source, _PIPE_BYTES):
        noise += [match[0] for match in _NOISE.finditer(text)]
        with suppress(OSError), open(target, "wb", closefd=False) as stream:
            stream.write(_NOISE.sub(b"", text))
    os.close(source)
    os.close(target)


@contextmanager
def _filtered_standard_error() -> Iterator[None]:
    """The C++ runtime writes to descriptor 2 before any log level applies. All else there passes at once."""
    try:
        original = os.dup(2)
    except OSError:  # No standard error, so nothing to hide.
        yield
        return
    source, sink = os.pipe()
    noise: list[bytes] = []
    sieve = threading.Thread(target=_pass_on, args=(source, os.dup(2), noise), daemon=True)
    sieve.start()
    os.dup2(sink, 2)
    os.close(sink)
    failed = True
    try:
        yield
        failed = False
    finally:
        if sys.stderr is not None:
            sys.stderr.flush()
        os.dup2(original, 2)
        os.close(original)
        sieve.join(_SECONDS_TO_DRAIN)
        if failed:  # The noise may say why.
            os.write(2, b"".join(noise))


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
with _filtered_standard_error():
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()

if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"ndnn_tf needs Keras's TensorFlow backend, but Keras runs on {keras.backend.backend()!r}. "
        "Set KERAS_BACKEND=tensorflow before Keras is imported."
    )

# Options for calling a graph of many small operations. These cost less than handing them to other threads,
# and optimizing the graph would take longer than it saves in thousands of calls.
AS_TRACED = {
    "executor_type": "SINGLE_THREADED_EXECUTOR",
    "config_proto": tf.compat.v1.ConfigProto(
        graph_options={"rewrite_options": {"disable_meta_optimizer": True}}
    ).SerializeToString(),
}

__all__ = ["AS_TRACED", "keras", "quiet_retracing", "single_threaded_blas", "tf"]


@cache
def _blas() -> tuple[ThreadpoolController, ThreadpoolController]:
    """The libraries whose limit holds for the whole process, and those on OpenMP, with one a thread."""
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found.

    found = ThreadpoolController().select(user_api="blas")
    own = found.select(threading_layer=["openmp", "intel", "gnu"])
    files = {info["filepath"] for info in found.info()} - {info["filepath"] for info in own.info()}
    return found.select(filepath=list(files)), own


class _SharedLimit:
    """One thread for the whole process, from when the first solve enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas()[0].limit(limits=1)
                self._let_go()
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                self._let_go()

    def _let_go(self) -> None:
        # Once a thread has set a limit, threadpoolctl ignores all others until that thread ends a `with`.
        with _blas()[0].limit(limits=None):
            pass


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context for many small factorizations, which threads slow down and make irreproducible."""
    with _SHARED_LIMIT, _blas()[1].limit(limits=1):
        yield


@contextmanager
def quiet_retracing() -> Iterator[None]:
    """A gradient optimizer's step is traced once a stage by design, so TensorFlow need not warn of it."""

    def wanted(record: logging.LogRecord) -> bool:
        return "retracing" not in record.getMessage()

    tf.get_logger().addFilter(wanted)
    try:
        yield
    finally:
        tf.get_logger().removeFilter(wanted)
