"""TensorFlow and Keras, imported without their start-up noise. The package imports both from here."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager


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

__all__ = ["keras", "tf"]
