"""What the march says when it gives up. Each message offers only the remedies that apply."""

import numpy as np

from ndnn_tf.callbacks.accuracy import Verdict
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.solution.solution import Solution
from ndnn_tf.waves.setting import Setting


def inaccurate(goal: Setting, architecture: Architecture, verdict: Verdict, cut_short: bool) -> str:
    """The message for a stage that keeps failing its check. `cut_short` if it ran out of epochs."""
    (left, right), fault, t = verdict.place, verdict.assessment.fault, verdict.stage.start
    left, right = np.array([left, right]) + goal.places.wrapped((left + right) / 2) - (left + right) / 2
    missed = max(verdict.assessment.error / verdict.allowance, verdict.excess.max())
    cause = fault[1] if fault else f"the networks' error stays {missed:.2g} times above what tol allows"
    remedies = {
        "leave optimizer, width and depth unset so that the solver sizes its own networks": (
            not architecture.adaptive
        ),
        "allow more epochs": cut_short,
        "use a larger tol": not fault,
        f"use a t_end below {t:.6g}": t > 0,
    }
    advice = ", or ".join(remedy for remedy, applies in remedies.items() if applies)
    advice = advice or "check the data and the law there"
    return (
        f"Cannot reach tol = {goal.tol:g} after t = {t:.6g}: between x = {left:.6g} and {right:.6g}, "
        f"{cause}. {advice[0].upper()}{advice[1:]}."
    )


def degenerate(goal: Setting, t: float, x: float) -> str:
    advice = f" Use a t_end below {t:.6g}." if t > 0 else ""
    return (
        f"At t = {t:.6g}, x = {goal.places.wrapped(x):.6g}, the waves are degenerate: the decomposition "
        f"keeps changing and no time passes.{advice}"
    )


def above_tol(goal: Setting, best: Solution, obstacle: str) -> str:
    """The message for a finished solve above tol. `obstacle` says what ended the tighter passes."""
    return (
        f"The solution reaches t_end, but its estimated error is {best.error_estimate:.1e}, above tol = "
        f"{goal.tol:g}. Take it as it is, from this error's `solution`, or use a tol well above that "
        f"estimate. The solver tried again, tighter: {obstacle}"
    )
