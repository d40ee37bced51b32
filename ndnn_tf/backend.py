"""TensorFlow and Keras, imported without their start-up noise. The package imports both from here."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@contextmanager
def _hold_back_standard_error() -> Iterator[None]:
    # The C++ runtime writes to descriptor 2 before any log level applies.
    try:
        original = os.dup(2)
    except OSError:  # No standard error, so nothing to hide.
        yield
        return
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except BaseException:
            held.seek(0)
            os.write(original, held.read())
            raise
        finally:
            if sys.stderr is not None:
                sys.stderr.flush()
            os.dup2(original, 2)
            os.close(original)


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
with _hold_back_standard_error():
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()

if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"ndnn_tf needs Keras's TensorFlow backend, but Keras runs on {keras.backend.backend()!r}. "
        "Set KERAS_BACKEND=tensorflow before Keras is imported."
    )

__all__ = ["keras", "quiet_retracing", "single_threaded_blas", "tf"]


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found.

    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """A context for many small factorizations, which threads slow down and make irreproducible."""
    return _thread_pools().limit(limits=1, user_api="blas")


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
