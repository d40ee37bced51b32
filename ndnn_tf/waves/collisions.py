"""Replacing fronts that have met by the fronts that leave the point where they did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, takewhile

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.fronts import JUMPS, SEAM, SHOCK, Front
from ndnn_tf.waves import strength
from ndnn_tf.waves.gates import Outflow
from ndnn_tf.waves.junction import Junction, open_junction
from ndnn_tf.waves.nodes import Joint, joints
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thresholds import Thresholds
from ndnn_tf.waves.unrest import unrest

_LEAST_LOAD = 1e-3  # Of the weakest wave: fronts that carry nothing still need weights to be averaged.


@dataclass(frozen=True, eq=False)
class Change:
    """A new decomposition, the events that made it, and the scaled L1 error of the change."""

    decomposition: Decomposition
    events: tuple[Event, ...] = ()
    error: float = 0.0


def open_junctions(setting: Setting, old: Decomposition, closed: set[int], fresh: set[int]) -> Change:
    """Replace each group of fronts that have met, and each `fresh` front, by what leaves that point."""
    fronts, subdomains = list(old.fronts), list(old.subdomains)
    gone = _vanished(setting.thresholds, old, closed)
    breaks = [id(front) in fresh for front in fronts]
    if old.period is not None:
        # Unroll the circle from its widest subdomain round to a copy of it.
        first, count = int(np.argmax(np.diff([front.x for front in fronts]))), len(subdomains)
        turned = old.turned(first)
        fronts = [*turned.fronts, replace(turned.fronts[1], x=turned.fronts[1].x + old.period)]
        subdomains = [*turned.subdomains, turned.subdomains[0]]
        gone = [gone[(first + i) % count] for i in range(count + 1)]
        breaks = [False, *(breaks[(first + j) % count] for j in range(1, count + 1)), False]
    kept = [i for i in range(len(subdomains)) if not gone[i]]
    new_fronts: list[Front] = []
    new_subdomains: list[Subdomain] = []
    events, error = [], 0.0
    gaps = list(zip([-1, *kept], [*kept, len(subdomains)], strict=True))
    ports = _ports_to_open(setting, old, gaps, breaks)
    for before, after in gaps:
        met = fronts[before + 1 : after + 1]
        left = subdomains[before] if before >= 0 else None
        right = subdomains[after] if after < len(subdomains) else None
        leaving: list[Front] = met
        opened: list[Subdomain] = []
        if (own := tuple(ports.get(after, ()))) or len(met) > 1 or breaks[after]:
            around = [left, *subdomains[before + 1 : after], right]
            with_ends = [fronts[max(before, 0)], *met, fronts[min(after + 1, len(subdomains))]]
            junction, moved = _junction(
                setting, old.t, with_ends, around, any(breaks[before + 1 : after + 1])
            )
            junction = replace(junction, ports=own)
            leaving, opened = _resolve(setting, junction, subdomains[before + 1 : after])
            events += _events(setting, junction, leaving)
            error += moved
        new_fronts += leaving
        new_subdomains += [*opened, *([right] if right else [])]
    if old.period is not None:
        last = new_fronts[-2]
        new_fronts = [replace(last, x=last.x - old.period), *new_fronts[1:-1]]
        new_subdomains.pop()
    return Change(
        replace(old, fronts=tuple(new_fronts), subdomains=tuple(new_subdomains)), tuple(events), error
    )


def _ports_to_open(
    setting: Setting, old: Decomposition, gaps: Sequence[tuple[int, int]], breaks: Sequence[bool]
) -> dict[int, list[tuple[Outflow, float]]]:
    """The `Junction.ports` in each gap between two subdomains that stay, by the second of those.

    A wave that reaches one port of a node may leave by any.
    """
    beside, reached = {}, set()
    for before, after in gaps if setting.problem.all_nodes else ():
        for j in (j for j in range(before + 1, after + 1) if setting.places.has_node(old.fronts[j])):
            x = old.fronts[j].x
            for way, i, arrived in ((-1, before, range(before + 1, j)), (1, after, range(j + 1, after + 1))):
                beside[x, way] = after, i
                carried = sum(strength.rise(setting.scales, old.subdomains[k - (way > 0)]) for k in arrived)
                if (
                    breaks[j]
                    or carried >= np.sqrt(setting.tol)
                    or not all(old.fronts[k].cut for k in arrived)
                ):
                    reached.add((x, way))
    found: dict[int, list[tuple[Outflow, float]]] = {}
    for joint in joints(setting, old, beside) if beside else ():
        if any((port.x, port.way) in reached for port in joint.node.ports):
            sides = joint.outflows()
            for gap, side in zip(joint.gates, sides, strict=True):
                found.setdefault(gap, []).append((side, _stir(setting, old, joint, sides)))
    return found


def _stir(setting: Setting, old: Decomposition, joint: Joint, sides: Sequence[Outflow]) -> float:
    """How much the states round a node are changing, which tells whether kinks leave it."""
    found = [strength.REACH * joint.signals_vary(setting.problem.t_end)]
    for i, side in zip(joint.subdomains, sides, strict=True):
        subdomain, edges, end = old.subdomains[i], (old.fronts[i], old.fronts[i + 1]), -(side.direction < 0)
        if setting.law.forced:
            found += [unrest(setting, subdomain, edges, old.t, end)]
            found += [setting.scales.size(wave.right - wave.left) for wave in side.waves]
        else:
            found += [strength.change_near(setting.scales, subdomain, edges, end)]
    return max(found)


def _vanished(thresholds: Thresholds, decomposition: Decomposition, closed: set[int]) -> list[bool]:
    """Subdomains with no width left. One that is merely young goes only beside one that closed."""
    fronts, subdomains = decomposition.fronts, decomposition.subdomains
    widths, growth = np.diff([f.x for f in fronts]), np.diff([f.speed for f in fronts])
    # A wet edge overruns dry land by a little before that counts as closed.
    thin = [
        id(s) in closed or (w < thresholds.narrowest and not s.dry)
        for s, w in zip(subdomains, widths, strict=True)
    ]
    gone: list[bool] = []
    for is_thin, group in groupby(range(len(thin)), key=thin.__getitem__):
        run = list(group)
        closing = any(id(subdomains[i]) in closed or (growth[i] < 0 and not subdomains[i].opens) for i in run)
        gone += [is_thin and closing] * len(run)
    return gone


def _junction(
    setting: Setting, t: float, fronts: list[Front], around: list[Subdomain | None], fresh: bool
) -> tuple[Junction, float]:
    """The junction, and the L1 error of moving the fronts onto its one point.

    `fronts` are those that met, with one more at each end; `around` are the subdomains between them.
    """
    met = fronts[1:-1]
    x = np.array([front.x for front in met])
    jumps = np.array([strength.jump(setting.scales, a, b) if a and b else 0.0 for a, b in pairwise(around)])
    sides = (around[0], (fronts[0], fronts[1]), -1), (around[-1], (fronts[-2], fronts[-1]), 0)
    slope = max(strength.change_near(setting.scales, side, edges, end) for side, edges, end in sides if side)
    left, right = (unrest(setting, side, edges, t, end) if side else 0.0 for side, edges, end in sides)
    # A front drags its own jump along, and stretches the subdomains on its two sides.
    rises = np.array(
        [strength.rise(setting.scales, subdomain) / 2 if subdomain else 0.0 for subdomain in around]
    )
    loads = jumps + rises[:-1] + rises[1:] + _LEAST_LOAD * setting.thresholds.weakest_wave
    place = next((f.x for f in met if f.gate), float(x[0] + np.average(x - x[0], weights=loads**2)))
    junction = Junction(
        t, place, around[0], around[-1], tuple(met), fresh, float(jumps.max()), slope, (left, right)
    )
    return junction, float(loads @ np.abs(x - place)) / setting.scales.length


def _resolve(
    setting: Setting, junction: Junction, vanished: list[Subdomain]
) -> tuple[list[Front], list[Subdomain]]:
    real = [front for front in junction.incoming if not front.cut]
    carried = sum(strength.rise(setting.scales, subdomain) for subdomain in vanished)
    unchanged = len(real) <= 1 and not junction.fresh and carried < np.sqrt(setting.tol)
    if not junction.ports and (unchanged or any(map(setting.places.has_node, real))):
        # Only cuts were swallowed, so no wave has changed.
        slack = any(front.slack for front in junction.incoming)
        return [
            replace((real or junction.incoming)[0], x=junction.x, slack=slack and junction.gate is None)
        ], []
    return open_junction(setting, junction)


def _events_on_links(setting: Setting, junction: Junction, outgoing: list[Front]) -> Iterator[Event]:
    for way in (side.direction for side, _ in junction.ports):
        arrived, leaving = (
            any(front.physical for front in takewhile(lambda front: not front.gate, fronts[::-way]))
            for fronts in (junction.incoming, outgoing)
        )
        if arrived or leaving:
            kind = "reflection" if arrived and leaving else "exit" if arrived else "entry"
            yield Event(junction.t, junction.x + way * setting.places.hair[0], kind)


def _events(setting: Setting, junction: Junction, outgoing: list[Front]) -> list[Event]:
    if junction.ports and setting.problem.all_links:
        return list(_events_on_links(setting, junction, outgoing))
    arrived = [front for front in junction.incoming if front.physical]
    leaving = [front for front in outgoing if front.physical]
    if junction.side is not None:
        wall = setting.problem.boundaries[junction.side].kind == "wall"
        kind = "reflection" if arrived and (wall or leaving) else "exit" if arrived else "entry"
        happened = bool(arrived or leaving)
    elif junction.gate is not None and len(arrived) <= 1:
        born = any(front.kind == SHOCK for front in leaving)
        kind = "crossing" if arrived else "birth" if born else "entry"
        happened = (junction.gate.kind != SEAM and bool(arrived or leaving)) or kind == "birth"
    else:
        born = any(f.kind == SHOCK for f in leaving) and not any(f.kind in JUMPS for f in arrived)
        one_family = len({front.family for front in arrived}) <= 1
        kind = "birth" if born else "split" if len(arrived) == 1 else "merge" if one_family else "interaction"
        happened = born or len(arrived) > 1 or len(leaving) > len(arrived) > 0
    return [Event(junction.t, junction.x, kind)] if happened else []
