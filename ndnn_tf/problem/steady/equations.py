"""The equations of a system's steady flow, in the states at the links' ends and the nodes' own states.

A port's state is what its node sees. So at a choked outlet it may be shallower than the flow that leaves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.laws.definition import symbols_of
from ndnn_tf.laws.functions import X
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.steady.conditions import Condition, Conditions
from ndnn_tf.problem.steady.profiles import LEAST_UNIT, Inputs, Profiles

AT_REST = 1e-9  # Of a flow's unit.
_FILM, _DRIP = 1e-3, 1e-6  # Of the units of depth and of flow.
_NUDGES = 1e-6, 1e-8  # In units, for a link's difference quotients and for a node's, which has no noise.


class Modes(NamedTuple):
    """By link: the way that it flows, whether it can flow only so, and whether dry land parts its ends.

    `jets` has the mass of any that shoots in at each end, and else NaN.
    """

    ways: Array
    one_way: Array
    parted: Array
    jets: Array


class Linear(NamedTuple):
    """In units of the unknowns: the Jacobian, and what a unit of time stores. Rows are over their `sizes`."""

    jacobian: sparse.csc_array
    storage: sparse.csc_array
    sizes: Array


@dataclass(eq=False)
class Equations:
    """The unknowns are the ports' states (links, 2, variables), and then all the nodes' own.

    Those own states that are `held` keep their first values. `scale` has the variables' units.
    """

    conditions: Conditions
    profiles: Profiles
    held: Array

    def __post_init__(self) -> None:
        self.law, self.balance = self.conditions.law, self.profiles.balance
        self.shape = (len(self.profiles.mesh.ends), 2, self.law.size)
        self.first_own = np.concatenate([np.empty(0), *(each.own for each in self.conditions.listed)])
        self.fed, self.free = np.zeros((2, *self.shape[:2]), bool)
        for marks, ports in ((self.fed, self.conditions.fed), (self.free, self.conditions.free)):
            for port in ports:
                marks[port] = True
        # By link: the carried terms, the pivot, and the free variable at each end.
        self.used = np.column_stack(
            [np.ones((self.shape[0], self.law.size - 1), bool), ~self.fed.any(axis=1), self.free]
        )
        self.scale, self.speed = np.zeros(self.law.size), 0.0

    @property
    def surplus(self) -> int:
        """How many more equations there are than unknowns."""
        return int(self.used.sum() + sum(each.count for each in self.conditions.listed) - np.prod(self.shape))

    def ports(self, unknowns: Array) -> Array:
        return unknowns[: np.prod(self.shape)].reshape(self.shape)

    def own(self, unknowns: Array) -> Array:
        return unknowns[np.prod(self.shape) :]

    def measure(self, unknowns: Array) -> None:
        """Sets the units, in the ratios that waves of the heaviest state have."""
        states, free = self.profiles.states, self.balance.free
        point = np.abs(states[:, free]).argmax()
        law, first = self.law.at(self.profiles.mesh.places[point]), not self.speed
        if first or abs(states[point, free]) > self._least[free]:
            jacobian = np.abs(law.jacobian(states[point]))
            self.speed = float(np.abs(np.linalg.eigvals(jacobian)).max())
            self.scale = np.maximum(np.abs(self.ports(unknowns)).max(axis=(0, 1)), np.abs(states[point]))
            self.scale = np.maximum(self.scale, jacobian @ self.scale / self.speed)
            self._least: Array = LEAST_UNIT * self.scale if first else self._least
            self.scale = np.maximum(self.scale, self._least)
        own = np.maximum(np.abs(self.own(unknowns)), np.abs(self.first_own))
        self.units = np.concatenate(
            [np.tile(self.scale, 2 * self.shape[0]), np.where(self.first_own, own, 1 + own)]
        )

    @cached_property
    def _surface(self) -> Compiled:
        return Compiled([self.law.quantities["surface"]], [*symbols_of(self.law.variables), X], ())

    def levels(self, unknowns: Array) -> tuple[Array, Array]:
        """For water: the surface at each port, and each link's highest bed."""
        mesh = self.profiles.mesh
        crests = np.maximum.reduceat(self._surface(np.zeros(2), mesh.places), mesh.ends[:, 0])
        return self._surface(self.ports(unknowns), mesh.places[mesh.ends]), crests

    @property
    def film(self) -> float:
        """Water that stands no higher above a crest, and only drips over it, has drained."""
        states = np.array([[0, 0], [self.scale[0], 0]])
        return _FILM * float(np.ptp(self._surface(states, self.profiles.mesh.places[0])))

    def modes(self, unknowns: Array) -> Modes:
        nowhere, ways = np.zeros(self.shape[0], bool), np.full(self.shape[0], self.balance.way)
        jets = np.full(self.shape[:2], np.nan)
        if not self.law.can_dry:
            return Modes(ways, nowhere, nowhere, jets)
        flows = self.ports(unknowns)[..., 1].mean(axis=1) / self.scale[1]
        ways, one_way, parted = np.where(flows < 0, -1, 1), nowhere, nowhere
        if self.law.has_head and not self.balance.gains:
            levels, crests = self.levels(unknowns)
            spills = (levels > crests[:, None]) & ~self.free
            one_way, parted = spills.sum(axis=1) == 1, spills.sum(axis=1) == 0
            drained = one_way & (np.abs(flows) < _DRIP) & (levels.max(axis=1) < crests + self.film)
            one_way, parted = one_way & ~drained, parted | drained
            ways = np.where(one_way, np.where(spills[:, 0], 1, -1), ways)
        for each, numbers in self._nodes():
            if each.jets:
                ports, own = (
                    tuple(np.transpose(each.ports)),
                    unknowns[numbers[len(each.ports) * self.law.size :]],
                )
                jets[ports] = each.jets(self.ports(unknowns)[ports][None], own[None])[0]
        fed, jets = self.fed.any(axis=1), np.where(jets > AT_REST * self.scale[0], jets, np.nan)
        return Modes(np.where(fed, np.where(self.fed[:, 0], 1, -1), ways), one_way, parted & ~fed, jets)

    def _links(self, ports: Array, modes: Modes) -> Array:
        """By link, as in `used`. Each is what the link's store of that term would gain."""
        balance, profiles, mesh, ways = self.balance, self.profiles, self.profiles.mesh, modes.ways
        links = np.arange(len(ways))
        inlet, outlet = (links, (ways < 0) * 1), (links, (ways > 0) * 1)
        terms, seen = (
            balance.kept(ports, mesh.places[mesh.ends])[..., balance.carried],
            ports[..., balance.free],
        )
        carries, beyond = terms[inlet], np.where(self.free, np.nan, seen)
        if self.law.can_dry:
            carries[modes.parted | (modes.one_way & (ways * carries[:, 0] < 0)), 0] = 0
            beyond[inlet] = np.where(self.fed[inlet], seen[inlet], modes.jets[inlet])
        sizes = self.speed * self.scale[balance.carried]
        profiles.solve(
            Inputs(ways, carries, float(2.0 ** np.round(np.log2(sizes[0]))), beyond, beyond + np.nan)
        )
        gains = terms[:, 0] - terms[:, 1] + np.diff(profiles.carried[mesh.ends], axis=1)[:, 0]
        traces = profiles.states[mesh.ends, balance.free]
        if balance.two_branches:
            push = seen[inlet] - profiles.against[mesh.ends[inlet], balance.free]
        else:
            push = self._sign * (traces[outlet] - seen[outlet])
        rows = np.column_stack(
            [gains / sizes, np.column_stack([ways * push, traces - seen]) / self.scale[balance.free]]
        )
        if modes.parted.any():
            rows[modes.parted, :2] = terms[modes.parted, :, 0] / sizes * (1, -1)
        return rows

    @cached_property
    def _sign(self) -> float:
        """Of the pivot's slope, for a law with one branch."""
        states, x = self.profiles.states[:1], self.profiles.mesh.places[:1]
        carried = self.balance.kept(states, x)[:, self.balance.carried]
        return float(np.sign(self.balance.local(states[:, self.balance.free], carried, states, x).slope[0]))

    def _nodes(self) -> Iterator[tuple[Condition, Array]]:
        """Each condition, and the numbers of its unknowns."""
        numbers, first = np.arange(np.prod(self.shape)).reshape(self.shape), np.prod(self.shape)
        for each in self.conditions.listed:
            yield (
                each,
                np.concatenate([*(numbers[port] for port in each.ports), first + np.arange(len(each.own))]),
            )
            first += len(each.own)

    def _node(self, condition: Condition, numbers: Array, values: Array) -> Array:
        count = len(condition.ports) * self.law.size
        own, held = values[:, count:], self.held[numbers[count:] - np.prod(self.shape)]
        found = condition.equations(values[:, :count].reshape(len(values), -1, self.law.size), own)
        return np.hstack(
            [found[:, : condition.count], np.where(held, condition.own - own, found[:, condition.count :])]
        )

    def residuals(self, unknowns: Array, modes: Modes) -> Array:
        nodes = (self._node(each, numbers, unknowns[None, numbers])[0] for each, numbers in self._nodes())
        return np.concatenate([self._links(self.ports(unknowns), modes)[self.used], *nodes])

    def title(self, row: int) -> str:
        """Of the node that an equation belongs to. Empty for a link's."""
        counts = [self.used.sum(), *(each.count + len(each.own) for each in self.conditions.listed)]
        return str(np.repeat(["", *(each.title for each in self.conditions.listed)], counts)[row])

    def linear(self, unknowns: Array, modes: Modes) -> Linear:
        ports, (count, _, size), balance = self.ports(unknowns), self.shape, self.balance
        links, base = np.arange(count), self._links(ports, modes)
        slopes, stores = np.zeros((2, *base.shape, 2, size))
        for role, variable in np.ndindex(2, size):
            # Away from rest and from a dry bed, where the links' equations have corners.
            nudges = _NUDGES[0] * (modes.ways if variable == 1 else np.ones(count))
            moved, sides = ports.copy(), (modes.ways < 0) ^ role
            moved[links, sides, variable] += nudges * self.scale[variable]
            slopes[links, :, sides, variable] = (self._links(moved, modes) - base) / nudges[:, None]
        stores[:, np.arange(size), :, [*balance.carried, balance.pivot]] = 0.5
        stores[modes.parted, :2] = np.eye(2)[..., None] * np.eye(size)[0]
        columns = np.arange(ports.size).reshape(count, -1)[np.nonzero(self.used)[0]]
        blocks = [(*(part[self.used].reshape(columns.shape) for part in (slopes, stores)), columns)]
        sizes = [np.ones(len(columns))]
        for each, numbers in self._nodes():
            steps = _NUDGES[1] * np.eye(len(numbers) + 1, len(numbers), -1) * self.units[numbers]
            values = self._node(each, numbers, unknowns[numbers] + steps)
            own = np.nan_to_num(values[1:] - values[0], posinf=0, neginf=0).T / _NUDGES[1]
            sizes.append(np.where(own.any(axis=1), np.abs(own).max(axis=1), 1))
            kept = (
                np.eye(len(own), len(numbers), len(numbers) - len(own))
                * (np.arange(len(own)) >= each.count)[:, None]
            )
            blocks.append((own / sizes[-1][:, None], kept, np.broadcast_to(numbers, own.shape)))
        rows = np.repeat(
            np.arange(len(unknowns)), np.concatenate([[c.shape[1]] * len(c) for *_, c in blocks]).astype(int)
        )
        *entries, columns = (
            np.concatenate([part.ravel() for part in parts]) for parts in zip(*blocks, strict=True)
        )
        jacobian, storage = (
            sparse.csc_array((each, (rows, columns)), (len(unknowns),) * 2) for each in entries
        )
        return Linear(jacobian, storage, np.concatenate(sizes))
