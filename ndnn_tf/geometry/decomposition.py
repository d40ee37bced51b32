"""The fronts and subdomains at the start of a stage, as plain data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array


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

    def woken(self, which: Iterable[int] | None = None) -> "Decomposition":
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

    def turned(self, first: int) -> "Decomposition":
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
