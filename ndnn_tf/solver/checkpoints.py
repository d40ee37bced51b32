"""What a solve notes after each stage, and how it goes on from such a note."""

from dataclasses import asdict
from typing import Any

from ndnn_tf.callbacks.interaction import following
from ndnn_tf.geometry.decomposition import Decomposition, Rest, Trigger
from ndnn_tf.models.report import Report
from ndnn_tf.solution.solution import Solution
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.redecompose import state_at_end
from ndnn_tf.waves.setting import Setting


def checkpoint_of(
    so_far: Solution, ledger: Ledger, report: Report, step: float, restarts: int
) -> dict[str, Any]:
    """The solution `so_far` ends with the stage of this `report`, and still has the checkpoint before."""
    earlier, setting = so_far.checkpoint or {}, report.plan.setting
    return {
        "triggers": [asdict(trigger) for trigger in report.triggers],
        "rests": [rest and list(rest) for rest in report.rests],
        "step": step,
        "thrift": report.thrift,
        "rigour": setting.rigour,
        "aim": setting.tol,
        "estimates": [*earlier.get("estimates", ()), so_far.error_estimate],
        "sums": [*earlier.get("sums", ()), ledger.used],
        "restarts": restarts,
        **ledger.saved(),
        "stages": len(so_far.stages),
        "events": len(so_far.event_list),
        "epochs": len(so_far.epoch_rows),
    }


def next_start(aim: Setting, earlier: Solution, saved: dict[str, Any]) -> tuple[Setting, Decomposition]:
    """Where the stage after the `saved` checkpoint of an `earlier` solution begins."""
    last = earlier.tracked[saved["stages"] - 1]
    setting = aim.with_scales(last.scales).with_rigour(saved["rigour"])
    ending = state_at_end(last, aim.law.can_dry, [rest and Rest(*rest) for rest in saved["rests"]])
    triggers = [Trigger(**each) for each in saved["triggers"]]
    return setting, following(setting.with_thrift(saved["thrift"]), ending, triggers).decomposition
