"""Subdomains that nothing can change: a uniform state, ahead of the fastest waves."""

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, KINK, SHOCK, Front
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import data_change

_UNIFORM = 1e-13  # Of each variable: the round-off in a constant network.


def is_still(setting: Setting, subdomain: Subdomain, edges: tuple[Front, Front], t: float) -> bool:
    """Such a state is exact, and must not be trained: the pressure of a cold gas is below any noise."""
    law, problem = setting.law, setting.problem
    if subdomain.opens or subdomain.dry or law.carries_state or law.varies or problem.medium.in_time:
        return False
    states = subdomain.profile.states
    if np.any(np.ptp(states, axis=0) > _UNIFORM * np.abs(states[0])):
        return False
    for side, edge in enumerate(edges):
        end = problem.boundaries[side]
        if edge.kind != BOUNDARY:
            quiet = (
                edge.kind in (SHOCK, KINK) and edge.physical and edge.family == (law.size - 1) * (1 - side)
            )
        elif end.kind == "wall":
            quiet = np.array_equal(np.asarray(law.mirror) * states[0], states[0])
        else:
            quiet = end.kind != "partial" and not data_change(end, t)
            quiet = quiet and np.allclose(end.segment_at(t).sample(2)[1], states[0], rtol=_UNIFORM, atol=0)
        if not quiet:
            return False
    panels = problem.medium.in_space
    x = panels.points(*problem.domain) if panels else np.array(problem.domain)
    return not (law.forced and law.forcing(states[0], *setting.places.at(x, t)).any())
