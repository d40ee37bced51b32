"""What the nodes pass into their links in one time step. It is found before any cell moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ndnn_tf.backend import tf
from ndnn_tf.capturing.groups import Nodes, Passed, joined
from ndnn_tf.capturing.ports import Ports
from ndnn_tf.capturing.relations import Relations
from ndnn_tf.capturing.scheme import Crossing, Scheme, Step
from ndnn_tf.capturing.stencils import TINY, Columns, chosen, number, stored
from ndnn_tf.nodes.sharing import divided
from ndnn_tf.numerics.arrays import Tensor

NEAR = 5  # Cells round a port's own, with it in the middle: as far as its slopes reach.
_PATIENCE = 20  # Steps in a row that a node may miss, as when a strong jump has just opened on it.


class Inflow(NamedTuple):
    """Into the cell at each port, after a first zero: the flux and any push, and the fastest wave."""

    flux: Columns
    pushes: Columns
    speed: Tensor


def through_nodes(
    scheme: Scheme, state: Columns, step: Step, given: Mapping[str, Any], memory: Tensor, t: Tensor
) -> tuple[Inflow, Tensor, Columns]:
    """The inflow, the nodes' next memory, and what each variable's total should gain.

    The `state` and the step's cells are those `NEAR` each port. `given` are the ports' arrays.
    """
    ports, ways, areas = scheme.ports, given["ways"], given["areas"]
    cells = step.cells.part(NEAR // 2, NEAR * ports.count - NEAR + 1)
    low, high, _ = scheme.sides(state, replace(step, cells=cells))
    (inside,) = stored(chosen(ways > 0, *([column[::NEAR] for column in side] for side in (low, high))))
    groups = [Nodes(*pair, step, memory) for pair in zip(ports.groups, given["groups"], strict=True)]
    related = [each for each in groups if each.group.form.rule == "relations"]
    means = [column[NEAR // 2 :: NEAR] for column in state]
    sums = _Sums(ports, given["weights"])
    seen = scheme.fed(ways, scheme.beside_node(ways, inside, means, given["beds"], step), sums.mixed, step)
    parts = [Relations(scheme, related, ways, seen, step).passed()] if related else []
    for each in groups[len(related) :]:
        by_port = [
            [column[each.group.rows(p)] for column in (ways, *inside)] for p in range(each.group.ports)
        ]
        parts.append((_shared if each.group.form.rule == "sharing" else _opened)(scheme, each, by_port))
    flux, speed, pushes = joined([part.crossing for part in parts])
    (flux,) = stored([ways * f for f in flux])
    added = tf.concat([part.added for part in parts], 0)
    if related:  # A search that ends beside a kink or a root leaves more than round-off.
        flux[0] = _balanced(sums, flux[0], added, given["conserves"])
    if scheme.drains and scheme.size > 2:
        flux = _mixed(sums, flux, given["mixes"] > 0)
    if scheme.drains:
        flux = _drained(sums, flux, means[0] * given["depths"] / step.dt)
    flux, pushes = ([areas * each for each in columns] for columns in (flux, pushes))

    added *= tf.gather(areas, ports.ports_of[0])
    gains = [tf.reduce_sum(f) for f in flux]
    gains[0] -= tf.reduce_sum(given["conserves"] * (sums.by_node(flux[0]) - added))
    counts, times = tf.split(memory[ports.states :], 2)
    counts = tf.where(tf.concat([part.missed for part in parts], 0), counts + 1, number(0))
    times = tf.where((times == 0) & (counts > _PATIENCE), t, times)
    states = tf.gather(tf.concat([memory[:0], *(y for part in parts for y in part.states)], 0), ports.order)
    inflow = tf.unstack(stored([tf.pad(tf.stack([*flux, *pushes, speed]), [[0, 0], [1, 0]])])[0][0])
    return (
        Inflow(inflow[: len(flux)], inflow[len(flux) : -1], inflow[-1]),
        tf.concat([states, counts, times], 0),
        [step.dt * gain for gain in gains],
    )


def _opened(scheme: Scheme, nodes: Nodes, by_port: list[Columns]) -> Passed:
    """Each port has its way, and then the side of its cell."""
    ways, (end, near, far) = [port[0] for port in by_port], (port[1:] for port in by_port)
    # One call serves both the node and the far end, where waves just leave.
    sides = (chosen(ways[0] < 0, end, near), chosen(ways[0] < 0, near, end))
    left, right = ([tf.concat([a, a, b], 0) for a, b in zip(side, far, strict=True)] for side in sides)
    flux, speed, pushes = scheme.crossing(left, right, nodes.step)
    pushes = [tf.where(tf.concat(ways, 0) < 0, *pushes)] if pushes else []
    return Passed(Crossing(flux, speed, pushes), ways[0] == 0, 0 * ways[0], [])


def _shared(scheme: Scheme, nodes: Nodes, by_port: list[Columns]) -> Passed:
    step, ways, own, zero = nodes.step, nodes.group.form.ways, nodes.states, 0 * by_port[0][0]
    pairs = zip(ways, by_port, strict=True)
    limits, bears = zip(*(scheme.demand_or_supply(way, port[1:], step) for way, port in pairs), strict=True)
    states = [port[1:2] for port in by_port]
    parts = nodes.formulas(states, own)
    if rates := parts.get("rates"):  # To the middle of the step.
        middle = [y + step.dt / 2 * rate for y, rate in zip(own, rates, strict=False)]
        parts = nodes.formulas(states, middle + own[len(middle) :])
    fed = "inflow" in parts
    flows = divided(tf, ways, limits, parts, own[-1] / step.dt if fed else zero)
    new = [y + step.dt * rate for y, rate in zip(own, parts.get("rates", ()), strict=False)]
    new += [tf.maximum(own[-1] + step.dt * (parts["inflow"][0] - flows.joined), 0)] if fed else []
    missed = ~tf.math.is_finite(tf.add_n([*flows.fluxes, *new]))
    for flux, sound in zip(flows.fluxes, bears, strict=True):
        missed |= ~sound(flux)
    flux = tf.concat(flows.fluxes, 0)
    return Passed(Crossing([flux], 0 * flux, []), missed, flows.joined - flows.left, new)


@dataclass(frozen=True, eq=False)
class _Sums:
    """Over each node's ports, with their `weights`."""

    ports: Ports
    weights: Tensor

    def by_node(self, values: Tensor) -> Tensor:
        return tf.reduce_sum(tf.gather(tf.pad(self.weights * values, [[0, 1]]), self.ports.ports_of), 0)

    def by_port(self, values: Tensor) -> Tensor:
        return tf.gather(stored([self.by_node(values)])[0][0], self.ports.node_of)

    def mixed(self, inflow: Tensor, values: Tensor) -> Tensor:
        arriving = tf.maximum(-inflow, 0)
        return self.by_port(arriving * values) / tf.maximum(self.by_port(arriving), TINY)


def _balanced(sums: _Sums, inflow: Tensor, added: Tensor, conserves: Tensor) -> Tensor:
    """The ports of a node that `conserves` the first variable share what it would gain, by their flows."""
    gained = conserves * (sums.by_node(inflow) - added) / tf.maximum(sums.by_node(tf.abs(inflow)), TINY)
    return inflow - tf.abs(inflow) * tf.gather(gained, sums.ports.node_of)


def _mixed(sums: _Sums, inflow: Columns, mixes: Tensor) -> Columns:
    """What leaves a node carries the mean heat or tracer of all that arrives."""
    arrives = inflow[0] < 0
    mass, *others = (sums.by_port(tf.where(arrives, f, number(0))) for f in (inflow[0], *inflow[2:]))
    mixed = [inflow[0] * total / tf.minimum(mass, -TINY) for total in others]
    return [*inflow[:2], *chosen(mixes & ~arrives & (mass < 0), mixed, inflow[2:])]


def _drained(sums: _Sums, inflow: Columns, holds: Tensor) -> Columns:
    """No cell gives more than it `holds` in a unit of time. What one cannot give, the others do not get."""
    cut = tf.maximum(-inflow[0] - tf.maximum(holds, 0), 0)
    lasts = 1 - cut / tf.maximum(-inflow[0], TINY)
    share = tf.maximum(1 - sums.by_port(cut) / tf.maximum(sums.by_port(tf.maximum(inflow[0], 0)), TINY), 0)
    return [
        tf.where((inflow[0] > 0) & (sums.weights > 0), share, lasts) * inflow[0],
        *(lasts * f for f in inflow[1:]),
    ]
