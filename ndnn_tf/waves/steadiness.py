"""Whether a problem's data are those of a steady flow, whose change is then nothing but error."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ndnn_tf.geometry.decomposition import Subdomain
from ndnn_tf.problem.segments import sample_all, values_at
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.unrest import Edges, unrest

_SAMPLES, _ROUND_OFF = 257, 1e-10
_STIRRING = 1e-5  # Less unrest may be the round-off in a steady state's data.


@lru_cache(maxsize=4)
def starts_steady(setting: Setting) -> bool:
    problem, scales = setting.problem, setting.scales
    if problem.driven:
        return False
    if problem.starts_steady:
        return True
    if not setting.law.forced:  # Then a steady flow has one flux everywhere, whatever its jumps.
        data = (problem.segments, *(end.segments for end in problem.boundaries if end.kind == "given"))
        fluxes = setting.law.flux(np.concatenate([sample_all(segments, _SAMPLES)[1] for segments in data]))
        if scales.size(np.ptp(fluxes, axis=0)) > _ROUND_OFF * scales.speed:
            return False
    start = first_decomposition(Setting.of(problem, setting.tol, scales=scales))  # With no silent waves.
    parts = zip(start.subdomains, pairwise(start.fronts), strict=True)
    return all(_stirring(setting, subdomain, edges) <= _STIRRING for subdomain, edges in parts)


def _stirring(setting: Setting, subdomain: Subdomain, edges: Edges) -> float:
    """The subdomain's unrest. For one that has yet to open, how far its states are from those beside it."""
    if not (subdomain.opens or subdomain.profile.width < setting.thresholds.narrowest):
        return unrest(setting, subdomain, edges, 0.0)
    beside = np.clip(
        setting.places.wrapped(edges[0].x) + setting.places.hair[0] * np.array([-1, 1]),
        *setting.problem.domain,
    )
    gaps = subdomain.profile.samples[1][:, None] - values_at(setting.problem.segments, beside)
    return float(np.abs(gaps / setting.scales.state).max(axis=2).min(axis=1).max())
