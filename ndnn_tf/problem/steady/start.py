"""The steady start of a problem: found on a coarse mesh, and then on ever finer ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndnn_tf.laws import Law
from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.medium import Medium
from ndnn_tf.problem.segments import Segment, values_at
from ndnn_tf.problem.steady.balance import Balance
from ndnn_tf.problem.steady.equations import AT_REST
from ndnn_tf.problem.steady.faults import none_found, not_unique
from ndnn_tf.problem.steady.guess import moving, with_end_values
from ndnn_tf.problem.steady.mesh import Mesh
from ndnn_tf.problem.steady.pieces import Lakes, flowing_segments
from ndnn_tf.problem.steady.profiles import Profiles
from ndnn_tf.problem.steady.scalars import ScalarFlow
from ndnn_tf.problem.steady.systems import SystemFlow

_MORE_POINTS = (1000, 3000, 2000, 1000)  # The most that each refinement adds. The last serve singular points.
_UNSETTLED = 1e-6  # Of the largest state: the most that a last sweep may have changed, on average.
_TIE, _APART = 1e-11, 1e-3  # Two branches whose fluxes are so close, and whose states so far apart.


class SteadyStart(NamedTuple):
    """`states` has the nodes' own, by their titles. It `lasts` unless some of those keep changing."""

    segments: list[Segment]
    states: dict[str, dict[str, float]]
    lasts: bool

    def settled(self, node: Node) -> Node:
        return replace(node, states=self.states.get(node.title, node.states))


@np.errstate(all="ignore")
def steady_start(
    law: Law,
    guess: Sequence[Segment],
    guessed: bool,
    medium: Medium,
    ends: Sequence[End],
    nodes: Sequence[Node],
) -> SteadyStart:
    """Unless a user has `guessed`, the `guess` says nothing of the flow's size."""
    joints = np.unique([guess[0].start, guess[-1].end, *(port.x for node in nodes for port in node.ports)])
    mesh, nodes = Mesh.first(joints, medium), [n for n in nodes if n.title not in {end.node for end in ends}]
    states = values_at(guess, mesh.places)
    states = moving(
        law.at(mesh.places), states if guessed else with_end_values(law.at(mesh.places), states, ends)
    )
    balance = Balance(law, states[np.abs(states[:, 0]).argmax()], mesh.places)
    flow: ScalarFlow | SystemFlow = (ScalarFlow if law.size == 1 else SystemFlow)(
        Profiles.near(balance, mesh, states), ends, nodes
    )
    for more in _MORE_POINTS:
        scaled = flow.profiles.states / flow.scale
        moves = (np.abs(scaled[:, -1:]) > AT_REST) | (not balance.lies_level)  # A lake needs no points.
        if (finer := mesh.refined(scaled * moves, more)) is None:
            break
        flow.move_to(mesh := finer)
    resting = flow.finish()
    _require_sound(flow.profiles, flow.scale, resting)
    by_link = flowing_segments(flow.profiles, flow.scale, resting)
    if isinstance(flow, SystemFlow) and balance.lies_level and resting.any():
        lakes = Lakes(law, mesh)
        by_link = [lakes.segments(k, flow.levels(k)) if resting[k] else own for k, own in enumerate(by_link)]
    values = iter(flow.own.tolist())
    own = {node.title: {name: next(values) for name in node.states} for node in nodes}
    return SteadyStart([segment for part in by_link for segment in part], own, not flow.held.any())


def _require_sound(profiles: Profiles, scale: Array, resting: Array) -> None:
    balance, mesh, states = profiles.balance, profiles.mesh, profiles.states
    law, moves = balance.law.at(mesh.places), ~resting[mesh.links]
    if (faulty := ~law.admissible(states) & moves).any():
        point = int(faulty.argmax())
        raise none_found(
            f"at {mesh.name(law, point)} it would leave the law's range, with "
            f"{law.format_state(states[point])}. Check the data and the source."
        )
    if not profiles.unsettled < _UNSETTLED:
        raise none_found("the flow along a link does not settle. Give a first guess, or the start itself.")
    if balance.two_branches:
        apart = (np.abs(profiles.along - profiles.against) / scale).max(axis=1) > _APART
        tied = profiles.active & moves & apart & (np.abs(profiles.lead) < _TIE)
        if len(cells := np.flatnonzero(tied[1:] & tied[:-1] & mesh.smooth)):
            first, last = (mesh.name(law, k) for k in (cells[0], cells[-1] + 1))
            raise not_unique(
                f"a jump may stand anywhere from {first} to {last}, as just so much can leave as enters. "
                "Change one of the two a little"
            )
