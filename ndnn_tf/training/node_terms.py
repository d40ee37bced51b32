"""A node's terms of the loss: the flux that wrongly crosses each port into which waves leave."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.training.term import Tap, Term
from ndnn_tf.waves.nodes import Joint

_NUDGE = 1e-6  # Of a scaled state, for a difference quotient.


def node_terms(
    joint: Joint, edges: Mapping[tuple[int, int], Tensor], times: Array, weights: Array, measure: Array
) -> Iterator[Term]:
    """Each takes the states at all the ports. `edges` are those of each subdomain's two ends."""
    ends = [(i, int(port.way < 0)) for i, port in zip(joint.subdomains, joint.node.ports, strict=True)]
    if not all(end in edges for end in ends):
        raise ProblemError(f"Networks do not follow a flow that is dry at {joint.node.title}.")
    size = joint.setting.law.size
    taps = [Tap(2 * i + 1, k, edges[i, side], slice(0, size)) for k, (i, side) in enumerate(ends)]
    for port in np.flatnonzero(joint.takes_data).tolist():
        constants, refresh = (
            [np.zeros((len(times), size))] * len(ends),
            partial(_linearized, joint, port, times),
        )
        yield Term(
            "node", "boundary", taps[port].block, constants, taps, np.zeros(0), weights, measure, refresh
        )


def _linearized(joint: Joint, port: int, times: Array, inputs: Array) -> Array:
    """The data of `residuals.node`, whose rows past this port's are zero."""
    (points, slots), units = inputs.shape, joint.setting.scales.state
    nudged = inputs + _NUDGE * np.eye(slots + 1, slots, -1)[:, None]
    misses = joint.problem.misses(
        nudged.reshape(slots + 1, points, -1, len(units)) * units, times, joint.waiting
    )
    misses = np.pad(misses[:, :, port], [(0, 0), (0, 0), (0, slots - len(units))])
    matrices = np.moveaxis(misses[1:] - misses[0], 0, -1) / _NUDGE
    return np.column_stack(
        [misses[0] - np.einsum("pij,pj->pi", matrices, inputs), matrices.reshape(points, -1)]
    )
