"""A node as plain data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ndnn_tf.nodes.forms import Form
from ndnn_tf.numerics.arrays import Array

QUEUE = "queue"  # The state that holds what a node's inflow could not bring in.


@dataclass(frozen=True)
class Port:
    """One end of a link. The link lies to the right of x if `way` is 1, and to the left if it is -1."""

    name: str
    x: float
    way: int


@dataclass(frozen=True, eq=False)
class Signal:
    """A number that changes with time. `values` takes rising times, and is smooth between `changes`."""

    values: Callable[[Array], Array]
    changes: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Node:
    """The `form` has its formulas, and `slots` the numbers and signals that go into them.

    `states` are its own, with their values at t = 0. If it conserves the first variable, then that is the sum
    of the `weights` times each port's flux of it. `title` names it in messages.
    """

    name: str
    title: str
    ports: tuple[Port, ...]
    form: Form
    slots: tuple[float | Signal, ...]
    states: Mapping[str, float] = field(default_factory=dict)
    weights: tuple[float, ...] | None = None

    @property
    def signals(self) -> list[Signal]:
        return [slot for slot in self.slots if isinstance(slot, Signal)]

    def slots_at(self, t: Array) -> Array:
        """(times, slots), at rising times."""
        columns = [s.values(t) if isinstance(s, Signal) else np.full(len(t), s) for s in self.slots]
        return np.array(columns).reshape(len(self.slots), len(t)).T

    def formulas(self, states: Array, own: Array, slots: Array) -> dict[str, Array]:
        """Each part of the form, with a last axis for its formulas.

        The `states` are (..., ports, variables), and the leading axes of all three broadcast.
        """
        values = self.form.compiled(self._arguments(states, own, slots))
        return {name: values[..., place] for name, place in self.form.places.items()}

    def require_tables_hold(self, states: Array, own: Array, t: float, slack: float) -> None:
        """Refuse states that take a table's argument outside it by more than `slack` of its span."""
        for table, argument in self.form.tables:
            slots = self.slots_at(np.array([t]))
            table.require_covers(argument(self._arguments(states, own[: len(self.states)], slots)), slack)

    def _arguments(self, states: Array, own: Array, slots: Array) -> Array:
        flat = states.reshape(*states.shape[:-2], -1)
        leading = np.broadcast_shapes(*(part.shape[:-1] for part in (flat, own, slots)))
        parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in (flat, own, slots)]
        return np.concatenate(parts, axis=-1)


def first_states(nodes: Sequence[Node]) -> Array:
    """The own states of all the nodes at t = 0, in the order in which stages store them."""
    return np.array([value for node in nodes for value in node.states.values()])
