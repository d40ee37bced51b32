"""A problem's nodes in groups of one form, with their ports, slots and states numbered for a step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.nodes.forms import Form
from ndnn_tf.nodes.node import Node, Signal
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales
from ndnn_tf.problem.segments import values_at

OPEN_PORTS = 3  # An open node's own, and the near and far ends of the cells that carry its link on.
_STIRRED = 0.1  # Of a variable's size: a change that shows how much a formula can vary.
_TIMES = 8
_SECONDS = {
    "relations": (14e-6, 0.5e-6),
    "sharing": (3e-6, 0.1e-6),
    "open": (2e-6, 0.1e-6),
}  # A group, a port.
_A_STEP = 5e-6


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
    """The `memory` of the nodes is their own states, and then for each how many steps in a row it has failed,
    and the time at which that became too many.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales, self.nodes = problem, scales, problem.all_nodes
        by_form: dict[Form, list[int]] = {}
        for number, node in enumerate(self.nodes):
            by_form.setdefault(node.form, []).append(number)
        self.groups: list[Group] = []
        self.count = 0
        for form, numbers in by_form.items():
            self.groups.append(Group(form, [self.nodes[k] for k in numbers], numbers, self.count))
            self.count += self.groups[-1].ports * len(numbers)
        self.signals = list(dict.fromkeys(signal for node in self.nodes for signal in node.signals))
        self.first_states = np.cumsum([0, *(len(node.states) for node in self.nodes)])

    @property
    def key(self) -> tuple[Any, ...]:
        return tuple((group.form, len(group.nodes)) for group in self.groups)

    @property
    def states(self) -> int:
        return int(self.first_states[-1])

    @property
    def seconds_a_step(self) -> float:
        own = (np.dot(_SECONDS[each.form.rule], (1, each.ports * len(each.nodes))) for each in self.groups)
        return float(sum(own, _A_STEP * bool(self.groups)))

    def memory(self, states: Array) -> Array:
        return np.concatenate([states, np.zeros(2 * len(self.nodes))])

    def failure(self, memory: Array) -> tuple[Node, float] | None:
        """The node whose formulas could not be met, and when."""
        times = memory[self.states + len(self.nodes) :]
        if not times.any():
            return None
        first = int(np.where(times > 0, times, np.inf).argmin())
        return self.nodes[first], float(times[first])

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
                "ways": [[float(port.way) for port in node.ports] for node in group.nodes],
                "weights": [node.weights or [1.0] * len(node.ports) for node in group.nodes],
                "conserves": [float(node.weights is not None) for node in group.nodes],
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
        """From the groups' states, counts and times, each joined group by group, to the `memory`."""
        numbers = np.concatenate([group.numbers for group in self.groups])
        states = np.concatenate([each["states"].ravel() for each in self.arrays])
        return np.argsort(
            np.concatenate([states, self.states + numbers, self.states + len(numbers) + numbers])
        )

    def _units(self, group: Group) -> dict[str, Array]:
        """The size of each relation, and of each of the nodes' own states."""
        problem, units, hair = self.problem, self.scales.state, self.scales.length * 1e-12
        times = problem.t_end * (np.arange(_TIMES) + 0.5) / _TIMES
        relations, own_units = [], []
        for node in group.nodes:
            places = (np.array([port.x + port.way * hair]) for port in node.ports)
            states = np.concatenate([values_at(problem.segments, x) for x in places])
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
