"""Running a user's callbacks through the many `fit` calls of one solve."""

from collections.abc import Sequence
from typing import Any

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.stopping import FrontsSettled

# These judge one fit, so they end that fit and the solve goes on.
_ENDING_ONE_FIT = (keras.callbacks.EarlyStopping, FrontsSettled)


class Guests(keras.callbacks.Callback):
    """Forwards Keras's hooks to the user's callbacks, and notes when one of them stops the solve."""

    def __init__(self, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        super().__init__()
        self.callbacks = list(callbacks)
        self.stopped = False
        self._fits = 0

    def set_model(self, model: Any) -> None:
        super().set_model(model)
        for callback in self.callbacks:
            callback.set_model(model)

    def set_params(self, params: dict[str, Any]) -> None:
        for callback in self.callbacks:
            callback.set_params(params)

    def tell(self, hook: str, *arguments: Any) -> None:
        for callback in self.callbacks:
            if hasattr(callback, hook):
                self._call(callback, hook, *arguments)

    def _call(self, callback: keras.callbacks.Callback, hook: str, *arguments: Any) -> None:
        model = self.model
        ending, model.stop_training = getattr(model, "stop_training", False), False
        getattr(callback, hook)(*arguments)
        self.stopped |= model.stop_training and not isinstance(callback, _ENDING_ONE_FIT)
        model.stop_training |= ending

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        for callback in self.callbacks:
            if self._fits and isinstance(callback, keras.callbacks.EarlyStopping):
                callback.best = None  # Keras would keep the best loss of a stage that is over.
            if self._fits and isinstance(callback, keras.callbacks.CSVLogger):
                wanted, callback.append = callback.append, True  # Or each fit would wipe the file.
                callback.on_train_begin(logs)
                callback.append = wanted
            else:
                self._call(callback, "on_train_begin", logs)
        self._fits += 1

    def on_epoch_begin(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        self.tell("on_epoch_begin", epoch, logs)

    def on_train_batch_begin(self, batch: int, logs: dict[str, Any] | None = None) -> None:
        self.tell("on_train_batch_begin", batch, logs)

    def on_train_batch_end(self, batch: int, logs: dict[str, Any] | None = None) -> None:
        self.tell("on_train_batch_end", batch, logs)

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        self.tell("on_epoch_end", epoch, logs)

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        self.tell("on_train_end", logs)
