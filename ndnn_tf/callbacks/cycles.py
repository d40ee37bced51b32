"""How long a gradient optimizer trains in one fit of a solve, and at what rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.models.optimizers import settable_rates

_FIRST_CYCLE = 10  # In epochs. The first guess is close, so most of the gain comes early.
_WORTH_ANOTHER = 0.4  # A cycle that leaves more of the loss than this is the last.
_RESIDUAL = 0.25  # Of tol: the root of a loss that leaves the accuracy check some room.
_LOOSEST = 1e-2  # A looser tol only accepts more: the few cycles that it would save cost little.
_FAR_BELOW = 0.001  # Of the target: a loss that is worth no more steps, even to finish a cycle.
_PEAK_RATE = 5e-3  # Measured to do best for Adam, whose own default is a fifth of it.
_WARM_UP = 0.1  # A new optimizer's first steps have full length whatever the gradient, and spoil the guess.
_SETTING_RATES = (keras.callbacks.LearningRateScheduler, keras.callbacks.ReduceLROnPlateau)


class Cycles(keras.callbacks.Callback):
    """Trains in cycles, each twice as long as the last, until the loss suits tol or a cycle gains little.

    If it `anneals`, the rate falls along a cosine in each cycle, from half the last peak. It leaves that
    to any of the user's `others` that sets the rate, and the stopping too unless it `stops`.
    """

    def __init__(self, anneals: bool, stops: bool, others: Sequence[keras.callbacks.Callback]) -> None:
        super().__init__()
        self.anneals = anneals and not any(isinstance(other, _SETTING_RATES) for other in others)
        self.stops = stops

    def on_train_begin(self, logs: dict[str, Any] | None = None) -> None:
        plan = self.model.report.plan
        span, whole = (
            float(plan.setting.scales.travel(t)) for t in (plan.clock.span, plan.setting.problem.t_end)
        )
        self._target = (_RESIDUAL * min(plan.setting.tol, _LOOSEST) / max(whole, 1)) ** 2 * max(span, 1)
        self._length, self._done = _FIRST_CYCLE, 0
        self._best = self._before = np.inf
        self._rates = settable_rates(self.model.optimizer) if self.anneals else []
        self._first = self._given = [float(rate.numpy()) for rate in self._rates]

    def on_epoch_begin(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        if self._given != [float(rate.numpy()) for rate in self._rates]:
            self._rates, self._first, self._given = [], [], []  # A callback of the user's has taken over.
        length = min(self._length, self._done + self.params["epochs"] - epoch)
        share = np.cos(np.pi / 2 * self._done / length) ** 2 if self._best < np.inf else _WARM_UP
        for rate, first in zip(self._rates, self._first, strict=True):
            rate.assign(share * max(first, _PEAK_RATE) * _FIRST_CYCLE / self._length)
        self._given = [float(rate.numpy()) for rate in self._rates]

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        self._best, self._done = min(self._best, (logs or {})["loss"]), self._done + 1
        enough = self._best < _FAR_BELOW * self._target
        if self._done == self._length:
            enough = not self._target < self._best < _WORTH_ANOTHER * self._before
            self._before, self._length, self._done = self._best, 2 * self._length, 0
        if self.stops and enough:
            self.model.stop_training = True

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        for rate, first in zip(self._rates, self._first, strict=True):
            rate.assign(first)
