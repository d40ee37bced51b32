"""What the nodes pass into their links in one time step. It is found before any cell moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.newton import root_of
from ndnn_tf.capturing.ports import Group
from ndnn_tf.capturing.scheme import Crossing, Scheme, Step
from ndnn_tf.capturing.stencils import TINY, Columns, Cut, chosen, number, stored
from ndnn_tf.nodes.sharing import divided
from ndnn_tf.numerics.arrays import Tensor

NEAR = 5  # Cells round a port's own, with it in the middle: as far as its slopes reach.
_MISSED = 1e-3  # Of a relation's size.
_PATIENCE = 20  # Steps in a row that a node may miss, as when a strong jump has just opened on it.


class Inflow(NamedTuple):
    """Into the cell at each port, after a first zero: the flux and any push, and the fastest wave."""

    flux: Columns
    pushes: Columns
    speed: Tensor


class _Passed(NamedTuple):
    """By port, what crosses it. By node: its own states after the step, whether it `missed` its formulas, and
    the flux of the first variable that it has `added` to its links.
    """

    crossings: Sequence[Crossing]
    states: Columns
    missed: Tensor
    added: Tensor


def through_nodes(
    scheme: Scheme, state: Columns, step: Step, given: Mapping[str, Any], memory: Tensor, t: Tensor
) -> tuple[Inflow, Tensor, Columns]:
    """The inflow, the nodes' next memory, and what each variable's total should gain.

    The `state` and the step's cells are those `NEAR` each port. `given` are the ports' arrays.
    """
    ports, ways = scheme.ports, given["ways"]

    def own(columns: Sequence[Tensor], first: int = 0) -> Columns:
        return [column[first::NEAR] for column in columns]

    cells: Cut = step.cells.part(NEAR // 2, NEAR * ports.count - NEAR + 1)
    sides = scheme.sides(state, replace(step, cells=cells))
    (inside,) = stored(chosen(ways > 0, own(sides.low), own(sides.high)))
    # What a cell holds, for each unit of area and of time.
    holds = own(state[:1], NEAR // 2)[0] * given["depths"] / step.dt
    counts, times = tf.split(memory[ports.states :], 2)
    flows: list[Crossing] = []
    kept, leaks = [], []
    for group, arrays in zip(ports.groups, given["groups"], strict=True):
        by_port = [[column[group.rows(p)] for column in (ways, holds, *inside)] for p in range(group.ports)]
        nodes = _Nodes(
            scheme, group, arrays, step, [part[0] for part in by_port], [part[2:] for part in by_port], memory
        )
        passed = {"relations": nodes.related, "sharing": nodes.shared, "open": nodes.opened}[
            group.form.rule
        ]()
        crossings = passed.crossings
        if scheme.drains and group.form.rule != "open":
            crossings = nodes.drained(crossings, [part[1] for part in by_port])
        flows += crossings
        leaks.append(nodes.leak(crossings, passed.added) * given["areas"][group.rows(0)])
        count = tf.where(passed.missed, tf.gather(counts, group.numbers) + 1, number(0))
        time = tf.gather(times, group.numbers)
        kept.append((passed.states, count, tf.where((time == 0) & (count > _PATIENCE), t, time)))
    states, counts, times = zip(*kept, strict=True)
    memory = tf.gather(tf.concat([*tf.nest.flatten(states), *counts, *times], 0), ports.order)
    flux, speed, pushes = tf.nest.map_structure(lambda *parts: tf.concat(parts, 0), *flows)
    flux, pushes = [ways * given["areas"] * f for f in flux], [given["areas"] * each for each in pushes]
    gains = [tf.reduce_sum(f) for f in flux]
    gains[0] -= tf.reduce_sum(tf.concat(leaks, 0))
    inflow = tf.nest.map_structure(lambda column: tf.pad(column, [[1, 0]]), Inflow(flux, pushes, speed))
    return (
        tf.nest.pack_sequence_as(inflow, stored(tf.nest.flatten(inflow))[0]),
        memory,
        [step.dt * g for g in gains],
    )


@dataclass(frozen=True, eq=False)
class _Nodes:
    """One group. Each of its ports has a way, and the side of its cell that lies `inside`."""

    scheme: Scheme
    group: Group
    arrays: Mapping[str, Tensor]
    step: Step
    ways: Columns
    inside: Sequence[Columns]
    memory: Tensor

    @cached_property
    def _slots(self) -> Columns:
        (signals,) = self.step.signals["nodes"]
        slots = self.arrays["constants"] + tf.gather(tf.pad(signals, [[1, 0]]), self.arrays["signals"])
        return list(tf.unstack(stored([slots])[0][0]))

    @cached_property
    def _states(self) -> Columns:
        return list(tf.unstack(tf.gather(self.memory, self.arrays["states"])))

    @property
    def _weights(self) -> Columns:
        return list(tf.unstack(self.arrays["weights"]))

    def _formulas(self, states: Sequence[Columns], own: Columns, slots: Columns) -> dict[str, Columns]:
        values = self.group.form.compiled.on_tensors([*tf.nest.flatten(states), *own, *slots])
        return {name: values[place] for name, place in self.group.form.places.items()}

    def opened(self) -> _Passed:
        (way, *_), (end, near, far), zero = self.ways, self.inside, 0 * self.ways[0]
        pairs = (chosen(way < 0, end, near), chosen(way < 0, near, end)), (far, far)
        across, away = (self.scheme.crossing(*pair, self.step) for pair in pairs)
        crossings = [
            each._replace(pushes=[tf.where(way < 0, *each.pushes)] if each.pushes else [])
            for each, way in zip((across, across, away), self.ways, strict=True)
        ]
        return _Passed(crossings, [], zero > 0, zero)

    def shared(self) -> _Passed:
        scheme, step, ways, own = self.scheme, self.step, self.group.form.ways, self._states
        limits, holds = zip(*map(scheme.demand_or_supply, ways, self.inside, [step] * len(ways)), strict=True)
        states, zero = [side[:1] for side in self.inside], 0 * self.ways[0]
        parts = self._formulas(states, own, self._slots)
        if rates := parts.get("rates"):  # To the middle of the step.
            middle = [y + step.dt / 2 * rate for y, rate in zip(own, rates, strict=False)]
            parts = self._formulas(states, middle + own[len(middle) :], self._slots)
        fed = "inflow" in parts
        flows = divided(tf, ways, limits, parts, own[-1] / step.dt if fed else zero)
        new = [y + step.dt * rate for y, rate in zip(own, parts.get("rates", ()), strict=False)]
        new += [tf.maximum(own[-1] + step.dt * (parts["inflow"][0] - flows.joined), 0)] if fed else []
        missed = ~tf.math.is_finite(tf.add_n([*flows.fluxes, *new]))
        for flux, sound in zip(flows.fluxes, holds, strict=True):
            missed |= ~sound(flux)
        return _Passed(
            [Crossing([flux], zero, []) for flux in flows.fluxes], new, missed, flows.joined - flows.left
        )

    def related(self) -> _Passed:
        """The unknowns are the waves into each link, and the node's states in the middle of the step."""
        scheme, step, form, count = self.scheme, self.step, self.group.form, len(self.group.nodes)
        stops = list(accumulate(form.waves, initial=0))

        def copies(columns: Sequence[Tensor]) -> Columns:
            return [tf.tile(column, [stops[-1] + form.states + 1]) for column in columns]

        ports = zip(copies(self.ways), map(copies, self.inside), form.waves, strict=True)
        curves = [scheme.port(way, inside, waves, step) for way, inside, waves in ports]
        old, slots, sizes = (
            copies(self._states),
            copies(self._slots),
            copies(tf.unstack(self.arrays["relation units"])),
        )
        units = [
            tf.maximum(unit, tf.abs(y))
            for unit, y in zip(copies(tf.unstack(self.arrays["state units"])), old, strict=True)
        ]

        def equations(unknowns: Tensor) -> tuple[Tensor, Tensor]:
            rows = tf.unstack(unknowns)
            reached = (
                curve.reached(rows[a:b]) for curve, (a, b) in zip(curves, pairwise(stops), strict=True)
            )
            seen, traces = zip(*reached, strict=True)
            own = [y + unit * row for y, unit, row in zip(old, units, rows[stops[-1] :], strict=True)]
            parts = self._formulas(stored(*seen), own, slots)
            residuals = [value / size for value, size in zip(parts["relations"], sizes, strict=True)]
            rates = zip(rows[stops[-1] :], parts.get("rates", ()), units, strict=True)
            residuals += [row - step.dt / 2 * rate / unit for row, rate, unit in rates]
            return tf.stack(residuals), tf.stack([*tf.nest.flatten(traces), *parts.get("jets", ())])

        first = [row[:count] for curve in curves for row in curve.first] + [0 * y for y in self._states]
        jets = len(curves) * ("jets" in form.places)
        root = root_of(equations, tf.stack(first), form.size * len(curves) + jets)
        outputs, crossings = tf.unstack(root.outputs), []
        for p, waves in enumerate(form.waves):
            trace = outputs[p * form.size : (p + 1) * form.size]
            crossing = scheme.through_port(self.ways[p], self.inside[p], trace, waves, step)
            crossings.append(self._with_jet(p, crossing, trace, outputs[p - jets]) if jets else crossing)
        if scheme.drains and form.size > 2 and len(curves) > 1:
            crossings = self._mixed(crossings)
        changes = zip(self._states, units, tf.unstack(root.unknowns)[stops[-1] :], strict=True)
        # At an end, the flow may be choked or swept out, and then no wave can answer its relation.
        excused = (
            (root.slopes == 0) & tf.math.is_finite(root.miss) & (len(curves) == 1) & curves[0].chokes[:count]
        )
        missed = ~(root.miss <= _MISSED) & ~excused
        return _Passed(
            crossings, [y + 2 * unit[:count] * row for y, unit, row in changes], missed, 0 * root.miss
        )

    def _with_jet(self, p: int, crossing: Crossing, trace: Columns, jet: Tensor) -> Crossing:
        """A jet that has more momentum than the water ahead sweeps the jump away from the node."""
        shoots = (self.ways[p] * trace[1] > 0) & (jet > self.scheme.film(self.step)) & (jet < trace[0])
        own = self.scheme.through_port(self.ways[p], self.inside[p], [jet, trace[1]], 1, self.step)
        shoots &= own.flux[1] > crossing.flux[1]
        return tf.nest.map_structure(lambda a, b: tf.where(shoots, a, b), own, crossing)  # type: ignore[no-any-return]

    def _mixed(self, crossings: Sequence[Crossing]) -> list[Crossing]:
        """What leaves the node carries the mean heat or tracer of all that arrives."""
        arrives = [way * each.flux[0] < 0 for way, each in zip(self.ways, crossings, strict=True)]
        parts = zip(arrives, self.ways, self._weights, crossings, strict=True)
        brought = [
            [tf.where(a, -way * weight * f, number(0)) for f in each.flux] for a, way, weight, each in parts
        ]
        mass, _, *others = map(tf.add_n, zip(*brought, strict=True))
        found = []
        for arriving, each in zip(arrives, crossings, strict=True):
            mixed = [each.flux[0] * total / tf.maximum(mass, TINY) for total in others]
            found.append(
                each._replace(flux=[*each.flux[:2], *chosen(arriving | (mass <= 0), each.flux[2:], mixed)])
            )
        return found

    def drained(self, crossings: Sequence[Crossing], holds: Columns) -> list[Crossing]:
        """No cell gives more than it `holds`. What one cannot give, the others do not get."""
        inflows = [way * each.flux[0] for way, each in zip(self.ways, crossings, strict=True)]
        cuts = [
            tf.maximum(-inflow - tf.maximum(most, 0), 0) for inflow, most in zip(inflows, holds, strict=True)
        ]
        lacking, taken = (
            tf.add_n(
                [weight * tf.maximum(part, 0) for weight, part in zip(self._weights, parts, strict=True)]
            )
            for parts in (cuts, inflows)
        )
        share = tf.maximum(1 - lacking / tf.maximum(taken, TINY), 0)
        found = []
        for each, inflow, cut in zip(crossings, inflows, cuts, strict=True):
            lasts = 1 - cut / tf.maximum(-inflow, TINY)
            flux = [tf.where(inflow > 0, share, lasts) * each.flux[0], *(lasts * f for f in each.flux[1:])]
            found.append(each._replace(flux=flux))
        return found

    def leak(self, crossings: Sequence[Crossing], added: Tensor) -> Tensor:
        """By node: the flux of the first variable that it makes out of nothing, if it is to conserve that."""
        inflows = (
            w * way * each.flux[0] for w, way, each in zip(self._weights, self.ways, crossings, strict=False)
        )
        return self.arrays["conserves"] * (reduce(tf.add, inflows) - added)
