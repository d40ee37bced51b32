"""The steady flow in every link, for given conditions at the links' ends.

The branch whose waves run against the flow is swept upstream, and chokes at each *control*. The other is
swept downstream from the inlet and from each control, and holds until it meets the first in a jump.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.steady.balance import Balance, Local
from ndnn_tf.problem.steady.mesh import Mesh
from ndnn_tf.problem.steady.sweep import Path, lags, swept

TRICKLE = 1e-13  # Of a flow's size. Less has no critical depth to speak of.
LEAST_UNIT = 1e-3  # Of the first guess's size, as a flow may drain away.
_MOST_STEPS, _FREE_LAGS = 80, 12  # After so many the lags are held, as they could swing for ever.
_CONVERGED, _NOISE = 1e-11, 1e-7  # Of the largest state: a last step, and one that may fail to shrink.
_OFF = 1e-5  # Of a critical state: the nearest at which a branch has a slope to go by.
_MOST_FALL, _MOST_RISE = 0.8, 3  # Of a state, in one step.
_TIE = 1e-12


class Inputs(NamedTuple):
    """By link: the way that it flows, and what it `carries` at its inlet. `size` is a discharge's.

    At its two ends: the free variable beyond, which acts if its waves enter, or else an `offer` of the pivot.
    Either may be NaN.
    """

    ways: Array
    carries: Array
    size: float
    beyond: Array
    offers: Array


@dataclass(eq=False)
class Profiles:
    """The states on both branches, from which each `solve` goes on. `along` holds where it is `active`."""

    balance: Balance
    mesh: Mesh
    along: Array
    against: Array
    critical: Array
    active: Array
    unsettled: float = np.inf  # The last step, on average and as a share of the largest state.
    _critical: Local | None = None
    _inputs: Inputs | None = None

    @staticmethod
    def near(balance: Balance, mesh: Mesh, states: Array) -> "Profiles":
        return Profiles(balance, mesh, states, states, states, np.full(len(states), not balance.two_branches))

    def moved_to(self, mesh: Mesh) -> "Profiles":
        parts = (self.along, self.against, self.critical, self.active[:, None] * 1.0)
        along, against, critical, active = (self.mesh.carried_to(mesh, part) for part in parts)
        return Profiles(self.balance, mesh, along, against, critical, active[:, 0] > 0.5)

    @property
    def states(self) -> Array:
        return np.where(self.active[:, None], self.along, self.against)

    @property
    def lead(self) -> Array:
        """By how much the flux on the branch along the flow outdoes the other, as a share. Zero at a jump."""
        law, pivot = self.balance.law.at(self.mesh.places), self.balance.pivot
        along, against = law.flux(self.along)[:, pivot], law.flux(self.against)[:, pivot]
        sizes = np.abs(along) + np.abs(against)
        sizes += (
            0 if self.balance.law.size > 1 else np.abs(law.flux(self.critical)[:, 0]) + np.finfo(float).tiny
        )
        return np.asarray(self.balance.sense * (along - against) / sizes)

    def solve(self, inputs: Inputs) -> None:
        if self._inputs and all(map(_same, inputs, self._inputs)):
            return
        balance, self._inputs, earlier = self.balance, inputs, np.inf
        if self._critical is None:
            self.carried = inputs.carries[self.mesh.links]
        self._lags: dict[int, Array] = {}
        for count in range(_MOST_STEPS):
            self._carry(inputs)
            if count < _FREE_LAGS:
                self._lags.clear()
            steps, choked = np.zeros(len(self.active)), np.zeros(len(self.active), bool)
            if balance.two_branches:
                self.against, steps, choked = self._step(self.against, inputs, -1, choked)
            steps = np.maximum(steps, self._step_along(inputs, choked))
            size = max(np.abs(self.states[:, balance.free]).max(), LEAST_UNIT * balance.size)
            largest, self.unsettled = steps.max() / size, steps.mean() / size
            if not largest > _CONVERGED or _NOISE > largest > earlier / 2:
                break
            earlier = largest

    def _carry(self, inputs: Inputs) -> None:
        """Sets what is carried to each point, and the critical states for that."""
        balance, mesh, old = self.balance, self.mesh, self.carried
        carried, states = inputs.carries[mesh.links], self.states
        inlets = mesh.ends[np.arange(len(inputs.ways)), (inputs.ways < 0) * 1][mesh.links]
        for count in range(_MOST_STEPS if balance.gains else 0):
            earlier = carried if count else old
            rates = balance.local(
                states[:, balance.free], self._flowing(earlier), states, mesh.places
            ).carried_rates
            totals = np.cumsum(
                np.vstack([0 * rates[:1], np.diff(mesh.x)[:, None] * (rates[1:] + rates[:-1]) / 2]), 0
            )
            carried = inputs.carries[mesh.links] + totals - totals[inlets]
            if not (np.abs(carried - earlier) > _TIE * np.abs(carried).max(axis=0)).any():
                break
        self.carried, new = carried, self._flowing(carried)
        spread = np.inf if self._critical is None else np.abs(new / self._flowing(old) - 1).max(initial=0)
        if balance.sense and spread > _TIE:
            self._critical = balance.critical(new, self.critical, 2 * spread, mesh.places)
            self.critical = self._critical.states

    def _flowing(self, carried: Array) -> Array:
        assert self._inputs is not None
        if not self.balance.law.can_dry:
            return carried
        least, found = TRICKLE * self._inputs.size, carried.copy()
        found[:, 0] = np.where(
            np.abs(found[:, 0]) > least, found[:, 0], least * self._inputs.ways[self.mesh.links]
        )
        return found

    @property
    def _still(self) -> Array:
        """Where a fluid has no more than a trickle."""
        assert self._inputs is not None
        least = TRICKLE * self._inputs.size if self.balance.law.can_dry else -1
        return np.asarray(np.abs(self.carried[:, :1]).sum(axis=1) <= least)

    def _calmed(self, local: Local) -> Local:
        """Without the friction of a trickle, which only stands in for water at rest."""
        moves = ~(self._still & self.balance.lies_level)
        return local._replace(rate=local.rate * moves, rate_slope=local.rate_slope * moves)

    def _step_along(self, inputs: Inputs, choked: Array) -> Array:
        """Moves that branch, and where it is active. Gives its steps where they matter."""
        balance, mesh = self.balance, self.mesh
        order, scalar = mesh.order(inputs.ways), balance.law.size == 1
        inlets = np.diff(mesh.links, prepend=-1) > 0
        fed = np.isfinite(inputs.beyond[np.arange(len(inputs.ways)), (inputs.ways < 0) * 1])
        if balance.two_branches and not (scalar or choked.any() or fed.any()):
            self.active = choked
            return np.zeros(len(choked))
        after_active = np.empty_like(choked)
        after_active[order] = np.roll(self.active[order], 1) | inlets
        self.along, steps, _ = self._step(self.along, inputs, 1, self._still | (choked & ~after_active))
        if not balance.two_branches:
            return steps
        wins, numbers = (choked | (self.lead > -_TIE))[order], np.arange(len(order))
        began, ended = (
            np.maximum.accumulate(np.where(marks, numbers, -1))
            for marks in (wins & (choked[order] | inlets), ~wins)
        )
        earlier, self.active = self.active, np.empty_like(choked)
        self.active[order] = began > ended
        # A point that changes its branch counts for the difference of the two.
        moved = (earlier != self.active) * np.abs(self.along - self.against)[:, balance.free]
        return np.maximum(steps * (scalar | self.active | after_active), moved)

    def _step(self, states: Array, inputs: Inputs, way: int, restarts: Array) -> tuple[Array, Array, Array]:
        """For the branch along (1) or against (-1) the flow: new states, the steps, and where it chokes."""
        balance, mesh, critical = self.balance, self.mesh, self._critical
        ways, carried, free = way * inputs.ways, self._flowing(self.carried), states[:, balance.free]
        port = np.arange(len(ways)), (ways < 0) * 1
        beyond, points = inputs.beyond[port], mesh.ends[port]
        size = (
            np.abs(free)
            if balance.law.can_dry
            else np.maximum(np.abs(free), np.abs(free).max() or balance.size)
        )
        enters = np.isfinite(beyond)
        if critical is not None:
            side, turn = way * balance.side_along, critical.states[:, balance.free]
            least = _OFF * np.abs(turn) + (0 if balance.law.can_dry else _TIE * size)
            free = np.where(side * (free - turn) > least, free, turn + side * least)
            size = np.maximum(np.abs(free), 0 if balance.law.can_dry else size)
            enters &= side * (beyond - turn[points]) > 0
        if balance.positive:  # A branch that is not in use could fall for ever.
            free = np.maximum(free, TRICKLE * (self.critical[:, 0] if balance.law.can_dry else size))
        local = self._calmed(balance.local(free, carried, states, mesh.places))
        given = balance.local(
            np.where(enters, beyond, free[points]), carried[points], local.states[points], mesh.places[points]
        )
        starts, order = np.full(len(free), np.nan), mesh.order(ways)
        starts[points] = np.where(enters, given.value, inputs.offers[port])
        begins = np.diff(mesh.links, prepend=-1) > 0
        steps = np.where(begins, 0, np.diff(mesh.x[order], prepend=0))
        path = Path(order, steps, begins | restarts[order], starts[order])
        lag = self._lags.setdefault(way, lags(local, path))
        limits = np.array([-_MOST_FALL * free if balance.positive else -_MOST_RISE * size, _MOST_RISE * size])
        change, choked = swept(
            local, critical and self._calmed(critical), balance.free, balance.sense, path, lag, limits
        )
        new = balance.moved(free + change, carried, local.states, mesh.places)
        return new, np.abs(new - states)[:, balance.free], choked


def _same(first: Any, second: Any) -> bool:
    return np.array_equal(first, second, equal_nan=True)
