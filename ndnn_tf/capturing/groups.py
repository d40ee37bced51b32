"""The nodes of one form inside a compiled step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.ports import Group
from ndnn_tf.capturing.scheme import Crossing, Step
from ndnn_tf.capturing.stencils import Columns
from ndnn_tf.numerics.arrays import Tensor


class Passed(NamedTuple):
    """By port, what crosses it. By node: whether it has `missed` its formulas, and the flux of the first
    variable that it has `added` to its links. Then the nodes' own states after the step.
    """

    crossing: Crossing
    missed: Tensor
    added: Tensor
    states: Columns


class Nodes:
    """A `group` with its `arrays`, as `Ports` has them, and its `slots` and own `states` in this step."""

    def __init__(self, group: Group, arrays: Mapping[str, Tensor], step: Step, memory: Tensor) -> None:
        self.group, self.arrays, self.step, self.slots = group, arrays, step, arrays["constants"]
        self.states: Columns = tf.unstack(tf.gather(memory, arrays["states"]))
        if any(node.signals for node in group.nodes):
            self.slots += tf.gather(tf.pad(step.signals["nodes"][0], [[1, 0]]), arrays["signals"])

    def formulas(self, at_ports: Sequence[Columns], own: Columns, copies: int = 1) -> dict[str, Columns]:
        """Each part of the form, for so many copies of the nodes, one after another."""
        slots = tf.unstack(tf.tile(self.slots, [1, copies]))
        values = self.group.form.compiled.on_tensors([*tf.nest.flatten(at_ports), *own, *slots])
        return {name: values[place] for name, place in self.group.form.places.items()}


def joined(crossings: Sequence[Crossing]) -> Crossing:
    return tf.nest.map_structure(lambda *parts: tf.concat(parts, 0), *crossings)  # type: ignore[no-any-return]
