"""The kinds of front, and a front as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

SHOCK = "shock"
CONTACT = "contact"
KINK = "kink"  # The state is continuous and its slope is not, as at the edge of a fan.
THIN_FAN = "thin-fan"  # A fan of a system that stays too narrow to matter at the tolerance.
WET_EDGE = "wet-edge"
ARTIFICIAL = "artificial"  # A line that the user placed.
SEAM = "seam"  # A cut that the solver made in smooth data, to keep each network small.
BOUNDARY = "boundary"
INTERFACE = "interface"  # Where a coefficient of the flux, or the bed, jumps.

BOTH_WAYS = 2  # For `Front.emits`.
JUMPS = (SHOCK, CONTACT, THIN_FAN)
CUTS = (SEAM, ARTIFICIAL)


@dataclass(frozen=True)
class Front:
    """A front at the start of a stage.

    It moves with characteristic `family`, or at the fixed `speed` if that is -1. `emits` is -1 or 1
    for a shock that sheds characteristics tangentially to its left or right. `previous` is its index
    in the stage before, if no event has touched it. A `slack` front carries waves too weak to track: the
    residual that they leave in its conditions is counted as error, and not trained against.

    A `pinned` front stands on one of the medium's posts. If it, or a boundary, `chokes` a family, the
    flow there is sonic in that family, and it may emit both ways.
    A cut that `drifts` moves with the fluid, as a wet edge does.
    """

    kind: str
    x: float
    speed: float = 0.0
    family: int = -1
    emits: int = 0
    previous: int | None = None
    slack: bool = False
    pinned: bool = False
    chokes: int = -1
    drifts: bool = False

    @property
    def free(self) -> bool:
        return self.family >= 0

    def sheds_to(self, direction: int) -> bool:
        return self.emits in (direction, BOTH_WAYS)

    @property
    def material(self) -> bool:
        """Whether it moves with the fluid, in place of its family."""
        return self.drifts or self.kind == WET_EDGE

    @property
    def physical(self) -> bool:
        """Whether it is a wave."""
        return not (self.gate or self.cut)

    @property
    def gate(self) -> bool:
        """Whether it stands at a fixed place, where waves arrive and leave."""
        return self.pinned or self.kind == BOUNDARY

    @property
    def cut(self) -> bool:
        return self.kind in CUTS and not self.pinned


def zone(fronts: Sequence[Front], subdomain: int, period: float | None) -> tuple[float, float]:
    """The places of the nearest gates round a subdomain, between which the medium is smooth."""
    if subdomain + 1 < len(fronts) and fronts[subdomain].gate and fronts[subdomain + 1].gate:
        return fronts[subdomain].x, fronts[subdomain + 1].x  # Among many posts, a search would be slow.
    before = [front.x for front in fronts[: subdomain + 1] if front.gate]
    after = [front.x for front in fronts[subdomain + 1 :] if front.gate]
    if period is not None and (before or after):
        return before[-1] if before else after[-1] - period, after[0] if after else before[0] + period
    return before[-1] if before else -math.inf, after[0] if after else math.inf
