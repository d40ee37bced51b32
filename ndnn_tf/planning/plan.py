"""One attempt at a stage: its clock, and its subdomains with their charts and widths."""

from dataclasses import dataclass

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.horizon import plan_clock
from ndnn_tf.planning.mesh import mesh
from ndnn_tf.planning.resting import exposed, outlasted, swept, without_touched
from ndnn_tf.waves.setting import Setting

_REGROWTH = 1.3  # After a retreat, the step grows only by this factor.
_AS_MESHED = 1.2  # Charts and seams still suit a stage so many times as long as they were chosen for.
_MOSTLY_USED = 0.6  # A step doubles if its stage lasted for this share of it.


@dataclass(frozen=True, eq=False)
class Plan:
    """`decomposition` is `unmeshed` with its seams, charts and widths; `step` is the longest stage to try.

    So many `failures` came before it, and `misses` are the errors of those that led to a split.
    """

    setting: Setting
    architecture: Architecture
    unmeshed: Decomposition
    decomposition: Decomposition
    clock: Clock
    step: float
    failures: int = 0
    misses: tuple[float, ...] = ()


def plan_stage(
    setting: Setting, architecture: Architecture, decomposition: Decomposition, step: float
) -> Plan:
    decomposition = without_touched(decomposition)
    recut = architecture.frozen or architecture.seamed
    clock = plan_clock(setting, decomposition, step)
    if spent := outlasted(decomposition, clock):
        return plan_stage(setting, architecture, decomposition.woken(spent), step)
    span = clock.span
    decomposition = decomposition.woken(exposed(setting, decomposition, span))
    meshed = mesh(setting, decomposition, span, recut, architecture.seamed)
    clock = plan_clock(setting, meshed, step)
    if clock.span > _AS_MESHED * span:  # What was in sight concerned a seam, which has since gone or turned.
        meshed = mesh(setting, decomposition, clock.span, recut, architecture.seamed)
        clock = plan_clock(setting, meshed, clock.span)
    meshed = meshed.woken(outlasted(meshed, clock))
    meshed = meshed.woken(swept(meshed))
    return Plan(setting, architecture, decomposition, meshed, clock, step)


def next_step(tried: float, worked: float, used: float) -> float:
    """The longest stage to try next: a little more after a retreat, and double if all of it was used."""
    if worked < tried:
        return _REGROWTH * worked
    return 2 * worked if used > _MOSTLY_USED * worked else worked
