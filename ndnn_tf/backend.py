"""TensorFlow and Keras, which the package imports only from here, and limits on BLAS threads."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# At any lower level, TensorFlow logs an error on every machine without a GPU. Faults still raise exceptions.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import keras
import tensorflow as tf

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
    """The BLAS libraries whose thread limit is for the whole process, and those with one for each thread."""
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found.

    found = ThreadpoolController().select(user_api="blas")
    own = found.select(threading_layer=["openmp", "intel", "gnu"])
    files = {info["filepath"] for info in found.info()} - {info["filepath"] for info in own.info()}
    return found.select(filepath=list(files)), own


class _SharedLimit:
    """Holds BLAS to one thread from the start of the first overlapping solve to the end of the last."""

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
    """Hide TensorFlow's warning about retracing, as a training step is traced once a stage by design."""

    def wanted(record: logging.LogRecord) -> bool:
        return "retracing" not in record.getMessage()

    tf.get_logger().addFilter(wanted)
    try:
        yield
    finally:
        tf.get_logger().removeFilter(wanted)
