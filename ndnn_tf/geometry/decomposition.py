"""Fronts, subdomains and events, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.profile import Profile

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

JUMPS = (SHOCK, CONTACT, THIN_FAN)
CUTS = (SEAM, ARTIFICIAL)


@dataclass(frozen=True)
class Front:
    """A front at the start of a stage.

    It moves with characteristic `family`, or at the fixed `speed` if that is -1. `emits` is -1 or 1
    for a shock that sheds characteristics tangentially to its left or right. `previous` is its index
    in the stage before, if no event has touched it. A `slack` front carries waves too weak to track: the
    residual that they leave in its conditions is counted as error, and not trained against.
    """

    kind: str
    x: float
    speed: float = 0.0
    family: int = -1
    emits: int = 0
    previous: int | None = None
    slack: bool = False

    @property
    def free(self) -> bool:
        return self.family >= 0

    @property
    def physical(self) -> bool:
        return self.kind not in (*CUTS, BOUNDARY)


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A subdomain at the start of a stage.

    If it `opens` from a point, its profile is only a first guess, and is over x/t in place of x.
    `widths` are its network's in ξ and τ; `previous` is as for a front.
    """

    profile: Profile
    opens: bool = False
    dry: bool = False
    chart: Chart = field(default_factory=Chart)
    widths: tuple[int, int] = (1, 1)
    previous: int | None = None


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
    | enter  | front     |                    | a wave starts to come in through this boundary |
    """

    kind: str
    t: float
    x: float
    index: int
    where: float = 0.0
