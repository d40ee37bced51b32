"""A wet edge that reaches the far side of dry land: a boundary, a post or other water.

At the edge itself there is no mass, and so no Riemann problem. The event therefore waits until a tip of
negligible mass has passed that place, and the water is cut there, where it has some depth.

This keeps a flood tracked past its arrival. Ritter's flood then meets a wall at tol = 1e-6 in seconds, which
cells do not reach at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.fronts import KINK, SEAM, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import FINEST_ROOT, Array
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.scope import LEAVE_TO_CELLS
from ndnn_tf.waves.setting import Setting

_TIP_MASS = 0.01  # Of tol: leaves room for some tens of landings.
_INWARDS = np.concatenate([[0], np.geomspace(1e-7, 1, 57)])  # Shares of a profile, from its wet edge.
_LONGEST_TIP = 0.3  # Of its subdomain, which must keep some of its width.


@dataclass(frozen=True, eq=False)
class Tip:
    """The water next to a wet edge, which is at one `end` of its profile, 0 or 1.

    At each of the `distances` from the edge, `masses` has its scaled L1 norm so far.
    """

    profile: Profile
    end: int
    distances: Array
    masses: Array
    length: float  # That of a negligible mass.

    @staticmethod
    def of(setting: Setting, profile: Profile, end: int) -> "Tip":
        x, states = profile.at(np.abs(end - _INWARDS))
        distances = np.maximum.accumulate(np.abs(x - x[0]))
        sizes = np.abs(states / setting.scales.state).max(axis=1)
        masses = cumulative_trapezoid(sizes, distances, initial=0) / setting.scales.length
        length = min(np.interp(_TIP_MASS * setting.tol, masses, distances), _LONGEST_TIP * distances[-1])
        return Tip(profile, end, distances, masses, float(length))

    def mass(self, length: float) -> float:
        return float(np.interp(length, self.distances, self.masses))

    def cut(self, length: float) -> tuple[Profile, Profile]:
        """The profile without this `length` at the edge, and that part."""
        x = self.profile.x[-self.end] + (1 - 2 * self.end) * length
        share = brentq(lambda s: self.profile.at(np.array([s]))[0][0] - x, 0, 1, xtol=FINEST_ROOT)
        first, second = self.profile.part(0, share), self.profile.part(share, 1)
        return (first, second) if self.end else (second, first)


def overrunning(edges: Sequence[Front]) -> list[int]:
    """The sides from which water can overrun a dry subdomain. A cut in dry land stops nothing."""
    return (
        [] if any(edge.cut for edge in edges) else [side for side in (0, 1) if edges[side].kind == WET_EDGE]
    )


def _tips(setting: Setting, edges: Sequence[Front], beside: Sequence[Profile]) -> dict[int, Tip]:
    return {side: Tip.of(setting, beside[side], 1 - side) for side in overrunning(edges)}


def _is_passable(front: Front) -> bool:
    """Whether it is a post beyond which a tip runs on."""
    return front.pinned and front.kind in (KINK, SEAM)


def overlap(setting: Setting, edges: Sequence[Front], beside: Sequence[Profile]) -> float:
    """How far the `edges` of a dry subdomain may pass each other, given the profiles `beside` it."""
    return sum(tip.length for tip in _tips(setting, edges, beside).values())


def on_time(change: Change, stage: Stage) -> Change:
    """The change with each landing's events at the edge's arrival, and not once its tip has passed."""
    events = list(change.events)
    for i, edges in enumerate(pairwise(stage.fronts)):

        def width(tau: float, i: int = i) -> float:
            return float((stage.position(i + 1, np.array([tau])) - stage.position(i, np.array([tau])))[0])

        if WET_EDGE in (edges[0].kind, edges[1].kind) and width(stage.last_tau) < 0 < width(0):
            tau = np.array([brentq(width, 0, stage.last_tau, xtol=FINEST_ROOT)])
            t, x = float(stage.start + stage.clock.elapsed(tau)[0]), float(stage.position(i, tau)[0])
            near = -2 * width(stage.last_tau)
            events = [replace(event, t=t) if abs(event.x - x) <= near else event for event in events]
    return replace(change, events=tuple(sorted(events, key=lambda event: event.t)))


def land(setting: Setting, old: Decomposition, closed: Sequence[int]) -> tuple[Change, list[int]]:
    """The water cut where it has overrun `closed` dry subdomains, and those that remain closed."""
    fronts, subdomains, count = list(old.fronts), list(old.subdomains), len(old.subdomains)
    remaining, events, error = list(closed), [], 0.0
    for i in closed:
        edges, excess = fronts[i : i + 2], fronts[i].x - fronts[i + 1].x
        if not (subdomains[i].dry and excess > 0):
            continue
        beside = (i - 1) % count, (i + 1) % count
        tips = _tips(setting, edges, [subdomains[k].profile for k in beside])
        for side, tip in tips.items():
            length, k = excess * tip.length / sum(each.length for each in tips.values()), beside[side]
            if len(tips) == 2 and side and beside[0] == k:  # On a ring, the water meets its own other end.
                tip = replace(tip, profile=subdomains[k].profile)
            if length > tip.profile.width:
                raise ProblemError(
                    f"At t = {old.t:.6g}, x = {edges[side].x:.6g}, a wave catches up with a wet edge just as "
                    f"that runs out of dry land, which networks do not follow. {LEAVE_TO_CELLS}"
                )
            body, beyond = tip.cut(length)
            error += tip.mass(length)
            subdomains[k] = replace(subdomains[k], profile=body, previous=None)
            edge, other = edges[side], edges[1 - side]
            fronts[i + side] = replace(edge, x=edge.x + (2 * side - 1) * length)
            if _is_passable(other):
                fronts[i + side], fronts[i + 1 - side] = (replace(f, previous=None) for f in (other, edge))
                subdomains[i] = Subdomain(beyond.shifted(edge.x - beyond.x[side - 1]))
                events += [Event(old.t, other.x, "crossing")] * (other.kind == KINK)
                remaining.remove(i)
        _close_ring(fronts, i, old.period)
    landed = replace(old, fronts=tuple(fronts), subdomains=tuple(subdomains))
    return Change(landed, tuple(events), error), remaining


def _close_ring(fronts: list[Front], changed: int, period: float | None) -> None:
    """Make the first and last fronts one again, after those of a subdomain have `changed`."""
    if period is not None and changed in (0, len(fronts) - 2):
        source, turn = (0, period) if changed == 0 else (-1, -period)
        fronts[-1 - source] = replace(fronts[source], x=fronts[source].x + turn)
