"""The nodes that stand where a coefficient jumps, for a law whose flux does not carry across such a step."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.formulas.edges import clearance
from ndnn_tf.nodes.node import Port
from ndnn_tf.nodes.scope import Site
from ndnn_tf.problem.junctions import Stated
from ndnn_tf.problem.medium import Medium
from ndnn_tf.problem.parameters import Context

_SAME_PLACE = 64  # In clearances: what counts as a port's place.


def nodes_on_steps(
    medium: Medium, stated: Sequence[Stated], domain: tuple[float, float], context: Context
) -> list[Stated]:
    """A plain junction on each interface that has none of the `stated` nodes."""
    if not context.law.steps_are_nodes:
        return []
    taken, gap = np.array([site.port.x for node in stated for site in node.sites]), clearance(*domain)
    found = []
    for x in (post.x for post in medium.posts if post.kind == "interface"):
        if np.abs(taken - x).min(initial=np.inf) > _SAME_PLACE * gap:
            ports = Port("left", x, -1), Port("right", x, 1)
            sites = [Site(port, x + port.way * gap, x, context.values) for port in ports]
            name = f"step at {context.law.place_name(x)}"
            found.append(Stated(name, name, {}, sites, domain))
    return found
