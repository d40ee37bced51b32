"""All the nodes that have relations, solved together in one time step.

Each operation of a compiled step has a price however small its arrays are, so all forms share one search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.capturing.groups import Nodes, Passed, joined
from ndnn_tf.capturing.newton import root_of
from ndnn_tf.capturing.scheme import Crossing, PortCurve, Scheme, Step
from ndnn_tf.capturing.stencils import Columns, picked, stored
from ndnn_tf.numerics.arrays import Array, Tensor

_MISSED = 1e-3  # Of a relation's size.


class _Family(NamedTuple):
    """The `ports` that take so many `waves`, and the places of their amounts among the unknowns."""

    waves: int
    ports: Array
    unknowns: Array
    curve: PortCurve


class Relations:
    """A node's unknowns are the waves into each link, and its own states in the middle of the step.

    Its groups come first among all. `ways` and the sides `inside` are by port.
    """

    def __init__(
        self, scheme: Scheme, groups: Sequence[Nodes], ways: Tensor, inside: Columns, step: Step
    ) -> None:
        self.scheme, self.groups, self.ways, self.inside, self.step = scheme, groups, ways, inside, step
        forms, counts = [each.group.form for each in groups], [len(each.group.nodes) for each in groups]
        self.size, self.firsts = max(sum(form.waves) + form.states for form in forms), np.cumsum([0, *counts])
        self.count, self.copies = int(self.firsts[-1]), self.size + 1
        rows = [
            (waves, (sum(form.waves[:p]) * self.count + first + k), p * self.count + first + k)
            for form, first, count in zip(forms, self.firsts, counts, strict=False)
            for p, waves in enumerate(form.waves)
            for k in range(count)
        ]
        waves, unknowns, self.places = np.array(rows).T
        self.families = []
        for number in np.unique(waves).tolist():
            ports = np.flatnonzero(waves == number)
            way, *side = picked([ways, *inside], np.tile(ports, self.copies))
            curve = scheme.port(way, side, number, step)
            self.families.append(
                _Family(number, ports, unknowns[ports] + self.count * np.arange(number)[:, None], curve)
            )
        self.order = np.argsort(np.concatenate([family.ports for family in self.families]))
        self.jets = any("jets" in form.places for form in forms)
        self.table = scheme.ports.ports_of[: max(len(form.waves) for form in forms), : self.count]

    def passed(self) -> Passed:
        guesses = [row[: len(family.ports)] for family in self.families for row in family.curve.first]
        sources = np.zeros(self.size * self.count, int)
        sources[np.concatenate([family.unknowns.ravel() for family in self.families])] = 1 + np.arange(
            sum(row.shape[0] for row in guesses)
        )
        first = tf.reshape(tf.gather(tf.pad(tf.concat(guesses, 0), [[1, 0]]), sources), [self.size, -1])
        outputs = self.scheme.size + self.jets
        root = root_of(self._equations, first, outputs * len(self.table))
        found = tf.unstack(tf.gather(tf.reshape(root.outputs, [outputs, -1]), self.places, axis=1))
        crossings = [
            self._crossing(family, *picked(stored(found)[0], family.ports)) for family in self.families
        ]
        crossing = tf.nest.map_structure(lambda column: tf.gather(column, self.order), joined(crossings))
        # At an end, the flow may be choked or swept out, and then no wave can answer its relation.
        chokes = tf.concat([family.curve.chokes[: len(family.ports)] for family in self.families], 0)
        alone = (self.table[1:] == self.scheme.ports.count).all(axis=0)
        excused = tf.gather(chokes, self.order[self.table[0]]) & alone & (root.slope == 0)
        missed = ~(root.miss <= tf.where(excused, tf.float64.max, np.float64(_MISSED)))
        states = [
            y + 2 * unit * root.unknowns[row, low:high]
            for each, low, high in zip(self.groups, self.firsts, self.firsts[1:], strict=False)
            for row, (y, unit) in enumerate(
                zip(each.states, _units(each), strict=True), sum(each.group.form.waves)
            )
        ]
        return Passed(crossing, missed, 0 * root.miss, states)

    def _equations(self, unknowns: Tensor) -> tuple[Tensor, Tensor]:
        by_copy = tf.reshape(tf.transpose(unknowns, [1, 0, 2]), [self.copies, -1])
        reached = []
        for family in self.families:
            amounts = [tf.reshape(tf.gather(by_copy, row, axis=1), [-1]) for row in family.unknowns]
            states = tf.stack(tf.nest.flatten(family.curve.reached(amounts)))
            reached.append(tf.reshape(states, [2, self.scheme.size, self.copies, -1]))
        seen, traces = tf.unstack(stored([tf.gather(tf.concat(reached, -1), self.order, axis=-1)])[0][0])
        pairs = zip(self.groups, self.firsts, self.firsts[1:], strict=False)
        residuals, jets = zip(
            *(self._residuals(each, seen, unknowns[..., a:b]) for each, a, b in pairs), strict=True
        )
        outputs = tf.concat([traces, tf.concat(jets, -1)[None]], 0) if self.jets else traces
        outputs = tf.gather(outputs, self.table.clip(max=len(self.order) - 1), axis=-1)
        return tf.concat(residuals, -1), tf.reshape(
            tf.transpose(outputs, [0, 2, 1, 3]), [-1, self.copies, self.count]
        )

    def _residuals(self, nodes: Nodes, seen: Tensor, unknowns: Tensor) -> tuple[Tensor, Tensor]:
        """One group's, (unknowns, copies, nodes), and its jets by port. Spare unknowns are just zero."""
        group, units, waves = nodes.group, _units(nodes), sum(nodes.group.form.waves)
        at_ports = [
            tf.unstack(tf.reshape(seen[..., group.rows(p)], [group.form.size, -1]))
            for p in range(group.ports)
        ]
        rows = tf.unstack(unknowns)[waves:]
        own = [
            tf.reshape(y + unit * row, [-1]) for y, unit, row in zip(nodes.states, units, rows, strict=False)
        ]
        parts = tf.nest.map_structure(
            lambda v: tf.reshape(v, [self.copies, -1]), nodes.formulas(at_ports, own, self.copies)
        )
        for k, rate in enumerate(parts.get("rates", ())):
            rows[k] -= self.step.dt / 2 * rate / units[k]
        sizes = tf.unstack(nodes.arrays["relation units"])
        relations = [value / size for value, size in zip(parts["relations"], sizes, strict=True)]
        return tf.stack([*relations, *rows]), tf.concat(
            parts.get("jets", [0 * unknowns[0]] * group.ports), -1
        )

    def _crossing(self, family: _Family, *outputs: Tensor) -> Crossing:
        """A jet that has more momentum than the water ahead sweeps the jump away from the node."""
        scheme, step, trace, jet = self.scheme, self.step, [*outputs[: self.scheme.size]], outputs[-1]
        way, *inside = picked([self.ways, *self.inside], family.ports)
        plain = scheme.through_port(way, inside, trace, family.waves, step)
        if not self.jets:
            return plain
        own = scheme.through_port(way, inside, [jet, trace[1]], 1, step)
        shoots = (
            (way * trace[1] > 0)
            & (jet > scheme.film(step))
            & (jet < trace[0])
            & (own.flux[1] > plain.flux[1])
        )
        return tf.nest.map_structure(lambda a, b: tf.where(shoots, a, b), own, plain)  # type: ignore[no-any-return]


def _units(nodes: Nodes) -> Columns:
    return [*map(tf.maximum, tf.unstack(nodes.arrays["state units"]), map(tf.abs, nodes.states))]
