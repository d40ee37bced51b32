"""The callback that decides whether a trained stage is accurate enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ndnn_tf.backend import keras
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.training.assessment import Assessment, assess
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.training.rests import disturbed, grant_rests


@dataclass(frozen=True, eq=False)
class Verdict:
    """`excess` is each subdomain's error over its share of the allowance.

    A long run lets a stage pass with up to `leniency` times that, as a second fit would cost a whole stage.
    """

    stage: Stage
    assessment: Assessment
    allowance: float
    excess: Array
    most_drift: float = np.inf
    leniency: float = 1.0

    @property
    def passed(self) -> bool:
        drifts = self.assessment.drift.max() > self.most_drift
        return self.assessment.fault is None and not drifts and bool(self.excess.max() <= self.leniency)

    @property
    def place(self) -> tuple[float, float]:
        """The ends of the worst subdomain, half-way through the stage."""
        worst = self.assessment.fault[0] if self.assessment.fault else int(np.argmax(self.excess))
        left, right = (
            self.stage.position(j, np.array([self.stage.last_tau / 2]))[0] for j in (worst, worst + 1)
        )
        return float(left), float(right)


class AccuracyCheck(keras.callbacks.Callback):
    """When a `fit` ends, accepts the stage only if it keeps within what the `ledger` allows."""

    turn = 2
    ledger: Ledger
    verdict: Verdict

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        report = self.model.report
        setting, stage = report.plan.setting, report.stage
        layout, decomposition = report.active_layout, report.plan.decomposition
        if disturbed(layout, report.guess, stage):
            layout, decomposition = report.layout, decomposition.woken()
        assessment = assess(layout, decomposition, stage)
        allowance = self.ledger.allowance(setting, stage)
        if not report.plan.architecture.adaptive:
            # Networks of fixed size fit the first state no better in a shorter stage.
            allowance = max(allowance, 0.5 * (setting.tol - self.ledger.estimate(setting)))
        if stage.end == stage.start and all(trigger.kind == "detach" for trigger in report.triggers):
            # Nothing of this fit is kept. It need only show which way a shock's speed changes.
            allowance = max(allowance, 0.3 * np.sqrt(setting.tol))
        errors = assessment.residual + assessment.initial
        most_drift = max(0.5 * setting.tol, allowance)
        excess = np.maximum(errors / allowance, assessment.drift / most_drift)
        if errors.sum() > allowance:
            # Blame the subdomains that make up most of the sum.
            culprits = errors >= min(errors.max(), max(allowance / len(errors), 0.1 * errors.max()))
            excess = np.where(
                culprits, np.maximum(excess, errors / errors.max() * errors.sum() / allowance), excess
            )
            excess[culprits] = np.maximum(excess[culprits], 1.01)
        leniency = self.ledger.leniency(setting) if report.plan.architecture.adaptive else 1.0
        self.verdict = Verdict(stage, assessment, allowance, excess, most_drift, leniency)
        report.accepted, report.thrift = self.verdict.passed, self.ledger.thrift(setting, stage.end)
        if report.accepted and report.plan.architecture.adaptive:
            report.rests = grant_rests(layout, decomposition, stage, assessment)
