"""Training one tracked stage, and refining it until it passes its check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ndnn_tf.backend import keras
from ndnn_tf.callbacks.accuracy import AccuracyCheck, Verdict
from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.callbacks.lineup import Lineup
from ndnn_tf.errors import SolveError
from ndnn_tf.models.ndnn import NDNN
from ndnn_tf.planning.refinement import Miss, refine
from ndnn_tf.solver import advice
from ndnn_tf.solver.limits import Limits
from ndnn_tf.solver.work import Meter
from ndnn_tf.waves.setting import Setting

# Networks of fixed size can only be given a shorter stage, which soon helps no more.
_MOST_FITS, _MOST_FIXED_FITS = 24, 4


class Fitter:
    """Runs every `fit` of the `model`, and keeps a row of logs for each epoch.

    `before_fit` may raise to end the tracking.
    """

    def __init__(
        self,
        model: NDNN,
        limits: Limits,
        meter: Meter,
        before_fit: Callable[[], None],
        callbacks: Sequence[keras.callbacks.Callback],
        guests: Guests,
        anneals: bool = False,
    ) -> None:
        self.model, self.limits, self.meter, self.before_fit = model, limits, meter, before_fit
        self.rows: list[Mapping[str, float]] = []
        self._check, self._stage, self._restarts = AccuracyCheck(), 0, 0
        self.lineup = Lineup(model, callbacks, guests, self._check, anneals, self._annotate, self._record)

    def fit(self, goal: Setting, stage: int, restarts: int) -> Verdict | None:
        """The verdict on the first fit that passes, or None if a callback stops the solve before that."""
        self._stage, self._restarts, shape = stage, restarts, self.model.report.plan.architecture
        before: Miss | None = None
        for failures in range(_MOST_FITS if shape.adaptive else _MOST_FIXED_FITS):
            plan, first = self.model.report.plan, len(self.rows)
            self.meter.charge_fit(plan)
            self.before_fit()
            epochs, callbacks = first + self.limits.epochs, self.lineup.callbacks
            self.model.fit(epochs=epochs, initial_epoch=first, callbacks=callbacks, verbose=0)
            verdict, assessment = self._check.verdict, self._check.verdict.assessment
            if verdict.passed:
                return verdict
            if self.lineup.stopped:
                return None
            cut_short = len(self.rows) == epochs and not self.model.settled
            broken = assessment.fault is not None and verdict.excess.max() <= 1
            errors, miss = (
                assessment.residual + assessment.initial,
                Miss(plan.clock.span, verdict.excess.max()),
            )
            plan, before = refine(plan, verdict.stage, errors, verdict.excess, broken, before), miss
            if plan.clock.span < plan.setting.thresholds.instant:
                break
            self.model.begin(replace(plan, failures=failures + 1))
        raise SolveError(advice.inaccurate(goal, shape, verdict, cut_short))

    def _annotate(self, epoch: int, logs: dict[str, float]) -> None:
        if self._restarts:
            logs["restarts"] = self._restarts

    def _record(self, epoch: int, logs: Mapping[str, float]) -> None:
        self.rows.append({"stage": self._stage, "epoch": epoch, **logs})
        self.meter.charge_epoch(self.model.report.plan)
