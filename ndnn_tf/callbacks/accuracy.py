"""The callback that decides whether a trained stage is accurate enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.report import Report
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.assessment import Assessment, assess
from ndnn_tf.training.rests import disturbed, grant_rests

# Of tol: what a stage may add for its share of the time that is left, and however short it is.
_BY_DURATION, _BY_STAGE = 0.32, 0.016
# Each failed fit adds this share to the allowance, up to that factor. The ledger counts the error in full.
_RELENTING, _MOST_RELENTING = 0.25, 3
_FIXED_SIZE = 0.5  # Of tol. Networks of fixed size fit the first state no better in a shorter stage.
_DRIFT = 0.5  # Of tol: how far a front may stray.
_TREND = 0.3  # Of √tol: enough to show which way a shock's speed changes.
_CULPRIT = 0.1  # Of the largest error: a subdomain with less is not blamed for the sum.


@dataclass(frozen=True, eq=False)
class Verdict:
    """`excess` is each subdomain's error over its share of the allowance."""

    stage: Stage
    assessment: Assessment
    allowance: float
    excess: Array

    @property
    def passed(self) -> bool:
        return self.assessment.fault is None and bool(self.excess.max() <= 1)

    @property
    def place(self) -> tuple[float, float]:
        """The ends of the worst subdomain, half-way through the stage."""
        worst = self.assessment.fault[0] if self.assessment.fault else int(np.argmax(self.excess))
        left, right = (
            self.stage.position(j, np.array([self.stage.last_tau / 2]))[0] for j in (worst, worst + 1)
        )
        return float(left), float(right)


class AccuracyCheck(keras.callbacks.Callback):
    """When a `fit` ends, accepts the stage only if its error is within its allowance."""

    turn = 2
    verdict: Verdict

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        report = self.model.report
        stage, layout, decomposition = report.stage, report.active_layout, report.plan.decomposition
        if disturbed(layout, report.guess, stage):
            layout, decomposition = report.layout, decomposition.woken()
        assessment, allowance = assess(layout, decomposition, stage), _allowance(report, stage)
        errors = assessment.residual + assessment.initial
        excess = np.maximum(
            errors / allowance, assessment.drift / max(_DRIFT * layout.setting.tol, allowance)
        )
        if errors.sum() > allowance:
            culprits = errors >= min(errors.max(), max(allowance / len(errors), _CULPRIT * errors.max()))
            shares = np.maximum(errors / errors.max() * errors.sum() / allowance, np.nextafter(1, 2))
            excess = np.maximum(excess, culprits * shares)
        self.verdict = Verdict(stage, assessment, allowance, excess)
        report.accepted = self.verdict.passed
        if report.accepted and report.plan.architecture.adaptive:
            report.rests = grant_rests(layout, decomposition, stage, assessment)


def _allowance(report: Report, stage: Stage) -> float:
    """The scaled L1 error that the stage may add."""
    setting = report.plan.setting
    share = _BY_STAGE + _BY_DURATION * (stage.end - stage.start) / (setting.problem.t_end - stage.start)
    share *= min(1 + _RELENTING * report.plan.failures, _MOST_RELENTING)
    share = share if report.plan.architecture.adaptive else _FIXED_SIZE
    allowance = max(share * setting.thresholds.budget * setting.tol, 2 * setting.thresholds.fit_error)
    if stage.end == stage.start and all(trigger.kind == "detach" for trigger in report.triggers):
        return max(allowance, _TREND * np.sqrt(setting.tol))  # Nothing of this fit is kept.
    return allowance
