"""The rules that end one `fit`."""

from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.models.optimizers import workers_of
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes


class FrontsSettled(keras.callbacks.Callback):
    """The paper's stopping rule: stop once the fronts hardly move from one epoch to the next.

    The movement is the sum of the fronts' root-mean-square changes, over the domain's length. It must
    stay below `epsilon` for `patience` epochs. With no front to watch, training goes on.
    """

    def __init__(self, epsilon: float = 1e-5, patience: int = 3) -> None:
        super().__init__()
        self.epsilon, self.patience = epsilon, patience
        self.movement = np.inf

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        self._positions, self._quiet = self._measure(), 0

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        before, self._positions = self._positions, self._measure()
        if len(before):
            self.movement = float(np.sqrt((self._positions - before) ** 2 @ gauss_nodes(16)[1]).sum())
            self._quiet = self._quiet + 1 if self.movement < self.epsilon else 0
            if self._quiet >= self.patience:
                self.model.stop_training = True

    def _measure(self) -> Array:
        stage = self.model.snapshot()
        free = [j for j in stage.inner_fronts() if stage.fronts[j].free]
        return np.array([stage.position(j, gauss_nodes(16)[0]) for j in free]) / stage.scales.length


class StopWhenSettled(keras.callbacks.Callback):
    """Stops Gauss-Newton when it has nothing more to gain, and any optimizer when its loss is not finite."""

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        if self.model.settled or not np.isfinite((logs or {}).get("loss", 0)):
            self.model.stop_training = True


class KeepBestWeights(keras.callbacks.Callback):
    """Ends a `fit` on its best epoch, as a gradient optimizer's loss spikes now and then.

    Keras's EarlyStopping would restore the first epoch's weights even if they are NaN; this falls back on the
    first guess. An optimizer with `use_ema` ends on its average instead, as Keras promises.
    """

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        self._loss, self._weights = np.inf, self.model.get_weights()

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        if logs and logs["loss"] < self._loss:
            self._loss, self._weights = logs["loss"], self.model.get_weights()

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        if not any(each.use_ema for each in workers_of(self.model.optimizer)):
            self.model.set_weights(self._weights)
