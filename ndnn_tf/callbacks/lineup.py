"""The callbacks of every `fit` in a solve, in their order."""

from collections.abc import Callable, Sequence

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.accuracy import AccuracyCheck
from ndnn_tf.callbacks.cycles import Cycles
from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.callbacks.interaction import InteractionDetector, Redecomposer
from ndnn_tf.callbacks.stopping import FrontsSettled, KeepBestWeights, StopWhenSettled
from ndnn_tf.models.ndnn import NDNN

EpochHook = Callable[[int, dict[str, float]], None]


def guests_among(given: Sequence[keras.callbacks.Callback]) -> Guests:
    """Those that hear of every stage. The others serve to end a tracked one."""
    return Guests(
        [each for each in given if not isinstance(each, InteractionDetector | Redecomposer | FrontsSettled)]
    )


class Lineup:
    """The user's callbacks and ours. `annotate` gets an epoch's logs before them, and `record` after."""

    def __init__(
        self,
        model: NDNN,
        given: Sequence[keras.callbacks.Callback],
        guests: Guests,
        check: AccuracyCheck,
        anneals: bool,
        annotate: EpochHook,
        record: EpochHook,
    ) -> None:
        # A user's subclass of the detector or the redecomposer takes the place of ours.
        detector, redecomposer = (
            next((callback for callback in given if isinstance(callback, kind)), None) or kind()
            for kind in (InteractionDetector, Redecomposer)
        )
        self._guests, self._given = guests, detector in given or redecomposer in given
        self._finders = Guests([detector, check, redecomposer])
        rules = [callback for callback in given if isinstance(callback, FrontsSettled)]
        self.callbacks = [
            StopWhenSettled(),
            *rules,
            keras.callbacks.LambdaCallback(on_epoch_end=annotate),
            self._guests,
            keras.callbacks.LambdaCallback(on_epoch_end=record),
        ]
        if not model.report.plan.architecture.frozen:
            self.callbacks = [Cycles(anneals, not rules, given), *self.callbacks, KeepBestWeights()]
        self.callbacks.append(self._finders)
        for group in (self._guests, self._finders):
            group.set_model(model)

    @property
    def stopped(self) -> bool:
        return self._guests.stopped or self._finders.stopped

    @property
    def raised(self) -> bool:
        """Whether the last error came out of a detector or a redecomposer that the user gave."""
        return self._given and self._finders.raised

    def tell(self, hook: str, *arguments: object) -> None:
        self._finders.tell(hook, *arguments)
        self._guests.tell(hook, *arguments)
