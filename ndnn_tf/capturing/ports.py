"""A problem's nodes in groups of one form, with their ports, slots and states numbered for a step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.formulas.edges import clearance
from ndnn_tf.nodes.forms import Form
from ndnn_tf.nodes.node import Node, Signal
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales
from ndnn_tf.problem.segments import values_at

OPEN_PORTS = 3  # An open node's own, and the near and far ends of the cells that carry its link on.
_STIRRED = 0.1  # Of a variable's size: a change that shows how much a formula can vary.
_TIMES = 8
# Counted seconds a step: for any nodes, for any relations, for each form, and for each port.
_ANY, _RELATIONS, _A_FORM, _A_PORT = (
    5e-6,
    12e-6,
    3e-6,
    {"relations": 0.4e-6, "sharing": 0.1e-6, "open": 0.1e-6},
)


@dataclass(frozen=True, eq=False)
class Group:
    """Port p of its node n has the number `first + p × len(nodes) + n`. `numbers` are the nodes' own."""

    form: Form
    nodes: Sequence[Node]
    numbers: Sequence[int]
    first: int

    @property
    def ports(self) -> int:
        return OPEN_PORTS if self.form.rule == "open" else len(self.form.waves)

    def rows(self, port: int) -> slice:
        return slice(first := self.first + port * len(self.nodes), first + len(self.nodes))


class Ports:
    """The groups with relations come first. The `memory` of the nodes is their own states, and then for each
    in the groups' order how many steps in a row it has failed, and the time at which that became too many.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales, self.nodes = problem, scales, problem.all_nodes
        by_form: dict[Form, list[int]] = {}
        for number, node in enumerate(self.nodes):
            by_form.setdefault(node.form, []).append(number)
        self.groups: list[Group] = []
        self.count = 0
        for form, numbers in sorted(by_form.items(), key=lambda pair: pair[0].rule != "relations"):
            self.groups.append(Group(form, [self.nodes[k] for k in numbers], numbers, self.count))
            self.count += self.groups[-1].ports * len(numbers)
        self.signals = list(dict.fromkeys(signal for node in self.nodes for signal in node.signals))
        self.first_states = np.cumsum([0, *(len(node.states) for node in self.nodes)])

    @property
    def key(self) -> tuple[Any, ...]:
        return tuple((g.form, tuple(g.numbers), any(node.signals for node in g.nodes)) for g in self.groups)

    @property
    def states(self) -> int:
        return int(self.first_states[-1])

    @property
    def seconds_a_step(self) -> float:
        rules = {group.form.rule for group in self.groups}
        own = sum(_A_FORM + _A_PORT[each.form.rule] * each.ports * len(each.nodes) for each in self.groups)
        return own + _ANY * bool(rules) + _RELATIONS * ("relations" in rules)

    @cached_property
    def _in_order(self) -> list[Node]:
        return [node for group in self.groups for node in group.nodes]

    @cached_property
    def ports_of(self) -> Array:
        """The ports of each node in a column, filled up with their `count`."""
        most = max(group.ports for group in self.groups)
        blocks = (np.arange(g.first, g.rows(g.ports).start).reshape(g.ports, -1) for g in self.groups)
        return np.hstack(
            [np.pad(b, [(0, most - len(b)), (0, 0)], constant_values=self.count) for b in blocks]
        )

    @cached_property
    def node_of(self) -> Array:
        found = np.empty(self.count + 1, int)
        found[self.ports_of] = np.arange(len(self.nodes))
        return found[:-1]

    @cached_property
    def balances(self) -> dict[str, Array]:
        """By port: its `places`, `weights` and whether its node `mixes` flows. By node: if it `conserves`."""
        (weights, places), nodes = np.zeros((2, self.count)), self._in_order
        for node, ports in zip(nodes, self.ports_of.T, strict=True):
            own = (1.0, 1.0) if node.form.rule == "open" else node.weights or (1.0,) * len(node.ports)
            weights[ports[: len(own)]] = own
            places[ports[ports < self.count]] = self._inside(node)
        mixes = np.array([len(node.ports) > 1 for node in nodes], float)[self.node_of]
        return {
            "places": places,
            "weights": weights,
            "mixes": mixes,
            "conserves": np.array([bool(n.weights) for n in nodes], float),
        }

    def memory(self, states: Array) -> Array:
        return np.concatenate([states, np.zeros(2 * len(self.nodes))])

    def failure(self, memory: Array) -> tuple[Node, float] | None:
        """The node whose formulas could not be met, and when."""
        times = memory[self.states + len(self.nodes) :]
        if not times.any():
            return None
        first = int(np.where(times > 0, times, np.inf).argmin())
        return self._in_order[first], float(times[first])

    def signals_at(self, t: Array) -> Array:
        return np.array([signal.values(t) for signal in self.signals]).reshape(-1, len(t)).T

    @cached_property
    def arrays(self) -> list[dict[str, Array]]:
        """For each group, with its nodes on the last axis.

        A slot is its `constants`, plus the one of the signals that `signals` counts from 1.
        """
        numbers = {signal: k + 1 for k, signal in enumerate(self.signals)}
        found = []
        for group in self.groups:
            own = {
                "constants": [[0.0 if s in numbers else s for s in node.slots] for node in group.nodes],
                "signals": [
                    [numbers.get(s, 0) if isinstance(s, Signal) else 0 for s in n.slots] for n in group.nodes
                ],
            }
            arrays = {
                name: np.array(rows, int if name == "signals" else float).T for name, rows in own.items()
            }
            arrays["states"] = self.first_states[group.numbers] + np.arange(group.form.states)[:, None]
            found.append(arrays | (self._units(group) if group.form.rule == "relations" else {}))
        return found

    @cached_property
    def order(self) -> Array:
        """From the nodes' own states, joined group by group, to those in the `memory`."""
        return np.argsort(np.concatenate([each["states"].ravel() for each in self.arrays]))

    def _inside(self, node: Node) -> Array:
        """The place just inside each port."""
        return np.array([port.x + port.way * clearance(*self.problem.domain) for port in node.ports])

    def _units(self, group: Group) -> dict[str, Array]:
        """The size of each relation, and of each of the nodes' own states."""
        problem, units = self.problem, self.scales.state
        times = problem.t_end * (np.arange(_TIMES) + 0.5) / _TIMES
        relations, own_units = [], []
        for node in group.nodes:
            states = np.concatenate([values_at(problem.segments, x[None]) for x in self._inside(node)])
            sizes = _STIRRED * units * np.maximum(np.abs(states / units).max(axis=1, keepdims=True), 1)
            steps = (np.eye(states.size + 1, states.size, -1) * sizes.ravel()).reshape(-1, *states.shape)
            own, slots = np.array([*node.states.values()]), node.slots_at(times)[:, None]
            parts = node.formulas(states + sizes + steps, own, slots)
            relations.append(_spread(parts["relations"]) / _STIRRED)
            rates = np.nan_to_num(np.abs(parts.get("rates", np.zeros((1, 1, 0)))), posinf=0).max(axis=(0, 1))
            own_units.append(np.maximum(np.abs(own), rates * min(problem.t_end, 1 / self.scales.travel(1.0))))
        found = {"relation units": np.array(relations).T, "state units": np.array(own_units).T}
        return {name: np.where(sizes > 0, sizes, 1.0) for name, sizes in found.items()}


def _spread(values: Array) -> Array:
    """By formula, from values (times, steps, formulas): the most that the steps change it together."""
    return np.asarray(np.nan_to_num(np.abs(values - values[:, :1]), posinf=0).sum(axis=1).max(axis=0))
