"""Running a user's callbacks through the many `fit` calls of one solve."""

from collections.abc import Iterator, Sequence
from typing import Any

from ndnn_tf.backend import keras
from ndnn_tf.errors import ProblemError
from ndnn_tf.models.optimizers import settable_rates

_ONE_LINE_AN_EPOCH = 2
_BACKUPS = ("BackupAndRestore", "OrbaxCheckpoint")  # By name, as not every Keras has the second.


def admitted(callbacks: Sequence[keras.callbacks.Callback]) -> Iterator[keras.callbacks.Callback]:
    """The user's callbacks, with lists of them opened. One that cannot serve a solve is refused."""
    for callback in callbacks:
        if backup := next((kind for kind in type(callback).__mro__ if kind.__name__ in _BACKUPS), None):
            raise ProblemError(
                f"{backup.__name__} cannot back up a solve, as the model's networks change at each event. "
                "Pass log_dir and resume=True instead."
            )
        yield from (
            admitted(callback.callbacks) if isinstance(callback, keras.callbacks.CallbackList) else [callback]
        )


class Guests(keras.callbacks.Callback):
    """Forwards Keras's hooks to the user's callbacks, and notes if one has `stopped` or `raised`."""

    def __init__(self, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        super().__init__()
        self.callbacks = list(callbacks)
        self.stopped = self.raised = False
        self._fits = 0
        # Ours do not, and a fit is quick enough for the rates' upkeep to show.
        self.sets_rates = any(not type(each).__module__.startswith("ndnn_tf.") for each in self.callbacks)

    def set_model(self, model: Any) -> None:
        super().set_model(model)
        for callback in self.callbacks:
            callback.set_model(model)

    def set_params(self, params: dict[str, Any]) -> None:
        for callback in self.callbacks:
            wanted = isinstance(callback, keras.callbacks.ProgbarLogger)  # The solve's own fits are silent.
            callback.set_params({**params, "verbose": _ONE_LINE_AN_EPOCH} if wanted else params)

    def tell(self, hook: str, *arguments: Any) -> None:
        for callback in self.callbacks:
            if hasattr(callback, hook):
                self._call(callback, hook, *arguments)

    def _call(self, callback: keras.callbacks.Callback, hook: str, *arguments: Any) -> None:
        model = self.model
        ending = getattr(model, "stop_training", None)
        if ending is not False:  # Keras is slow to set an attribute.
            model.stop_training = False
        self.raised = True
        getattr(callback, hook)(*arguments)
        self.raised = False
        # Early stopping judges one fit, so it ends that fit and the solve goes on.
        self.stopped |= model.stop_training and not isinstance(callback, keras.callbacks.EarlyStopping)
        if ending:
            model.stop_training = True

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        rates = settable_rates(self.model.optimizer) if self.sets_rates else []
        self._rates = [(rate, rate.numpy()) for rate in rates]
        for callback in self.callbacks:
            if self._fits:
                self._begin_again(callback, logs)
            else:
                self._call(callback, "on_train_begin", logs)
        self._fits += 1

    def _begin_again(self, callback: keras.callbacks.Callback, logs: dict[str, Any] | None) -> None:
        """Keras's callbacks expect one fit. Those that judge it start afresh, and those that log go on."""
        state, lasting = vars(callback), {}
        if isinstance(callback, keras.callbacks.EarlyStopping | keras.callbacks.ReduceLROnPlateau):
            callback.best = None
        elif isinstance(callback, keras.callbacks.CSVLogger):
            lasting, callback.append = {"append": callback.append}, True
        elif isinstance(callback, keras.callbacks.TensorBoard | keras.callbacks.History):
            lasting = {name: state[name] for name in ("_global_train_batch", "epoch") if name in state}
        self._call(callback, "on_train_begin", logs)
        state.update(lasting)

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
        for rate, first in self._rates:  # A rate that was lowered for this fit's end would stall the next.
            rate.assign(first)
