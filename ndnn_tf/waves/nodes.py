"""Nodes in a tracked stage: the waves that leave them, their queues, and when either changes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.laws import Law
from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import clustered_nodes
from ndnn_tf.problem.scales import Scales
from ndnn_tf.problem.segments import values_at
from ndnn_tf.riemann.nodes import NodeProblem, ScalarNode, SystemNode
from ndnn_tf.waves.branching import on_plateau
from ndnn_tf.waves.gates import Outflow
from ndnn_tf.waves.places import Places
from ndnn_tf.waves.setting import Setting

Beside = Mapping[tuple[float, int], tuple[int, int]]  # By a port's place and way: its gate and subdomain.

_NODES = clustered_nodes(17)  # Shares of a stage at which queues and signals are sampled.
_EMPTY = 4  # In instants of the greatest flow: a shorter queue has just cleared.
_CLEARLY = 2  # In tolerances of flux: a smaller miss at a port would make no wave worth a front.


@dataclass(frozen=True, eq=False)
class Joint:
    """A node in one decomposition. Each port has its front among the `gates`, and one of the `subdomains`."""

    setting: Setting
    node: Node
    gates: tuple[int, ...]
    subdomains: tuple[int, ...]
    t: float
    first: Array  # The states at the ports at that time.
    queue: float

    @cached_property
    def problem(self) -> NodeProblem:
        return _problem(self.setting.places, self.node, self.setting.whole_law, self.setting.scales)

    @cached_property
    def waiting(self) -> bool:
        """Whether there is a queue, or one begins."""
        if not self.node.states:
            return False
        scales, thresholds = self.setting.scales, self.setting.thresholds
        if self.queue > _EMPTY * thresholds.instant * scales.speed * scales.state[0]:
            return True
        return bool(self._excess(self.first[None], self._now, False)[0] > thresholds.weakest_wave)

    @property
    def _now(self) -> Array:
        return np.array([self.t + self.setting.places.hair[1]])

    @cached_property
    def takes_data(self) -> Array:
        """Whether waves leave into each link, so that the node's formulas govern the state there."""
        setting, ports = self.setting, self.node.ports
        held = [on_plateau(setting, p.x, self.t, p.way, u) for p, u in zip(ports, self.first, strict=True)]
        leaving = self.problem.speeds(self.first[None], self._now)[0] > setting.thresholds.slowest / 2
        return np.asarray(leaving.any(axis=1) & ~np.array(held))

    def signals_vary(self, until: float) -> bool:
        if not self.node.signals:
            return False
        until = min([until, *(t for signal in self.node.signals for t in signal.changes if t > self.t)])
        hair = self.setting.places.hair[1]
        return bool(
            np.ptp(
                self.node.slots_at(self.t + hair + max(until - self.t - 3 * hair, 0) * _NODES), axis=0
            ).any()
        )

    def outflows(self) -> list[Outflow]:
        found = []
        waves = self.problem.waves(self.first, float(self._now[0]), self.waiting)
        for port, own, state in zip(self.node.ports, waves, self.first, strict=True):
            local = self.setting.at(port.x, self.t, port.way)
            found.append(Outflow(local, port.way, own, own[0].left if own and port.way > 0 else state))
        return found

    def traces(self, stage: Stage, tau: Array) -> tuple[Array, Array]:
        """The states (τ, ports, variables), and their times."""
        pairs = zip(self.subdomains, self.node.ports, strict=True)
        states = np.stack([stage.trace(i, port.way < 0, tau) for i, port in pairs], axis=1)
        return states, self.setting.places.times(stage.clock, tau).clip(min=self._now[0])

    def _excess(self, states: Array, t: Array, waiting: bool) -> Array:
        """The scaled rate at which the queue grows."""
        assert isinstance(self.problem, ScalarNode)
        (flows, inflow), scales = self.problem.flows(states, t, waiting), self.setting.scales
        return np.asarray((inflow - flows.joined) / (scales.speed * scales.state[0]))

    def queue_in(self, stage: Stage) -> Callable[[Array], Array]:
        """The queue as a function of time."""
        if not self.waiting or stage.end == stage.start:
            return lambda t: np.full(len(t), self.queue * self.waiting)
        times, scales = stage.start + (stage.end - stage.start) * _NODES, self.setting.scales
        rates = (
            self._excess(*self.traces(stage, stage.clock.tau(times)), True) * scales.speed * scales.state[0]
        )
        return Chebyshev.fit(times, np.nan_to_num(rates), len(times) - 1).integ(
            k=self.queue, lbnd=stage.start
        )  # type: ignore[return-value]

    def watched(self, stage: Stage) -> Iterator[Callable[[Array], Array]]:
        """Functions of τ that turn negative when the node must be opened anew."""
        problem, least = self.problem, _CLEARLY * max(self.setting.tol, self.setting.thresholds.weakest_wave)
        if isinstance(problem, SystemNode):
            yield lambda tau: np.where(problem.is_regular(*self.traces(stage, tau)), 1.0, -1.0)
            return
        if not self.takes_data.all():
            yield (
                lambda tau: (
                    least
                    - np.abs(
                        problem.misses(*self.traces(stage, tau), self.waiting)[:, ~self.takes_data, 0]
                    ).max(axis=1)
                )
            )
        if self.waiting:
            queue = self.queue_in(stage)
            yield (
                lambda tau: queue(stage.start + stage.clock.elapsed(tau)) + (tau == 0) * np.finfo(float).tiny
            )
        elif self.node.states:
            yield lambda tau: least - self._excess(*self.traces(stage, tau), False)


@lru_cache(maxsize=4096)
def _problem(places: Places, node: Node, law: Law, scales: Scales) -> NodeProblem:
    x = np.array([places.at(port.x, 0.0, port.way)[0] for port in node.ports])
    first = np.concatenate([values_at(places.problem.segments, own[None]) for own in x])
    return (ScalarNode if law.size == 1 else SystemNode)(node, law, x, first, scales)


def joints(setting: Setting, decomposition: Decomposition, beside: Beside | None = None) -> list[Joint]:
    """Each node at the start of a stage. The ports have the subdomains `beside` their gates, unless given."""
    before, subdomains = decomposition.before, decomposition.subdomains
    queues = np.zeros(len(setting.problem.all_nodes)) if before is None else before.states[-1, 1:]
    beside = beside or _beside(setting, decomposition.fronts)
    return _joints(
        setting, decomposition.t, beside, lambda i, end: subdomains[i].profile.states[-end], queues
    )


def trained_joints(setting: Setting, stage: Stage) -> list[Joint]:
    """The same, from the finished stage."""
    beside, start = _beside(setting, stage.fronts), np.zeros(1)
    return _joints(
        setting, stage.start, beside, lambda i, end: stage.trace(i, end, start)[0], stage.states[0, 1:]
    )


def _beside(setting: Setting, fronts: Sequence[Front]) -> Beside:
    gates = [(j, front.x) for j, front in enumerate(fronts) if setting.places.has_node(front)]
    return {(x, way): (j, j - (way < 0)) for j, x in gates for way in (-1, 1)}


def _joints(
    setting: Setting, t: float, beside: Beside, state_at: Callable[[int, int], Array], queues: Array
) -> list[Joint]:
    found, lengths = [], iter(queues.tolist())
    for node in setting.problem.all_nodes:
        gates, subdomains = zip(*(beside[port.x, port.way] for port in node.ports), strict=True)
        first = np.array([state_at(i, int(p.way < 0)) for i, p in zip(subdomains, node.ports, strict=True)])
        found.append(Joint(setting, node, gates, subdomains, t, first, next(lengths) if node.states else 0.0))
    return found


def with_queues(setting: Setting, decomposition: Decomposition, stage: Stage) -> Stage:
    queued = [joint for joint in joints(setting, decomposition) if joint.node.states]
    if not queued:
        return stage
    times = stage.start + (stage.end - stage.start) * _NODES
    queues = (np.maximum(joint.queue_in(stage)(times), 0) for joint in queued)
    return replace(stage, states=np.column_stack([times, *queues]))


def stirred_by_nodes(setting: Setting, decomposition: Decomposition, span: float) -> set[float]:
    """The places of the ports whose states a node may change within the `span`."""
    found = set()
    for joint in joints(setting, decomposition):
        uneven = any(
            np.ptp(decomposition.subdomains[i].profile.states, axis=0).any() for i in joint.subdomains
        )
        if (uneven and len(joint.subdomains) > 1) or joint.signals_vary(decomposition.t + span):
            found |= {port.x for port in joint.node.ports}
    return found


def changing_at(setting: Setting, t: float) -> set[float]:
    """The places of the ports of the nodes whose signals have a step or a corner at this time."""
    nodes = (
        node for node in setting.problem.all_nodes if any(t in signal.changes for signal in node.signals)
    )
    return {port.x for node in nodes for port in node.ports}
