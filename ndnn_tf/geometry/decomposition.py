"""Fronts, subdomains and events, as plain data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.numerics.arrays import Array

if TYPE_CHECKING:
    from ndnn_tf.geometry.stage import Stage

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


class Rest(NamedTuple):
    """What the check has found of networks that may serve on as they are, `until` that time or for ever.

    The `left` front, the subdomain `itself` and the `right` front add at most so much to the scaled error in
    a unit of time. Each `refit` to a new stage's clock adds that much more.
    """

    until: float | None
    left: float
    itself: float
    right: float
    refit: float


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A subdomain at the start of a stage.

    If it `opens` from a point, its profile is only a first guess, and is over x/t in place of x.
    `widths` are its network's in ξ and τ; `previous` is as for a front. One at `rest` keeps its network.
    """

    profile: Profile
    opens: bool = False
    dry: bool = False
    chart: Chart = field(default_factory=Chart)
    widths: tuple[int, int] = (1, 1)
    previous: int | None = None
    rest: Rest | None = None


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Subdomain i lies between fronts i and i + 1.

    On a periodic domain the last front is the first, one `period` on, and x runs past the domain's ends.
    """

    t: float
    fronts: tuple[Front, ...]
    subdomains: tuple[Subdomain, ...]
    period: float | None = None
    last_birth: float | None = None
    before: Stage | None = None
    birth_power: int = 2  # As for `Clock.after_birth`.

    @cached_property
    def resting(self) -> list[int]:
        """The subdomains at rest."""
        return [i for i, subdomain in enumerate(self.subdomains) if subdomain.rest]

    def woken(self, which: Iterable[int] | None = None) -> Decomposition:
        """With these subdomains, or all, no longer at rest."""
        subdomains, chosen = list(self.subdomains), list(self.resting if which is None else which)
        for i in chosen:
            subdomains[i] = replace(subdomains[i], rest=None)
        return replace(self, subdomains=tuple(subdomains)) if chosen else self

    def beside(self, j: int) -> tuple[Subdomain, Subdomain]:
        """The subdomains to the left and right of front j, unless that is a boundary."""
        return self.subdomains[j - 1], self.subdomains[j % len(self.subdomains)]

    def sides(self, fronts: Sequence[int]) -> tuple[Array, Array]:
        """The states to the left and right of these inner fronts, each (fronts, m)."""
        pairs = [self.beside(j) for j in fronts]
        return np.array([p[0].profile.states[-1] for p in pairs]), np.array(
            [p[1].profile.states[0] for p in pairs]
        )

    def is_idle(self, j: int) -> bool:
        """Whether front j has a subdomain at rest on both sides."""
        left, right = self.beside(j)
        return bool(left.rest and right.rest)

    def is_held(self, j: int) -> bool:
        """Whether front j must keep its path. A uniform state rests however its fronts move."""
        return self.is_idle(j) or any(s.rest and s.widths != (1, 1) for s in self.beside(j))

    def turned(self, first: int) -> Decomposition:
        """The same periodic decomposition, listed from front `first`."""
        period = self.period
        assert period is not None
        fronts = [replace(front, x=front.x + period) for front in self.fronts[1 : first + 1]]
        subdomains = [
            replace(s, profile=s.profile.shifted(period * (not s.opens))) for s in self.subdomains[:first]
        ]
        return replace(
            self, fronts=(*self.fronts[first:], *fronts), subdomains=(*self.subdomains[first:], *subdomains)
        )


@dataclass(frozen=True)
class Event:
    """A change of decomposition at time `t` and place `x`."""

    t: float
    x: float
    kind: str


@dataclass(frozen=True)
class Trigger:
    """Why a stage ends, and where.

    | kind   | index     | where              | meaning                                        |
    |--------|-----------|--------------------|------------------------------------------------|
    | close  | subdomain |                    | its two fronts meet                            |
    | fold   | subdomain | ξ                  | a gradient blows up                            |
    | detach | front     | the side, -1 or 1  | a shock starts to shed characteristics         |
    | attach | front     |                    | it stops                                       |
    | enter  | front     |                    | a wave starts to leave this gate               |
    """

    kind: str
    t: float
    x: float
    index: int
    where: float = 0.0
