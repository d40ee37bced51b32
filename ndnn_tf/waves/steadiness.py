"""Whether a problem's data are those of a steady flow, whose change is then nothing but error."""

from functools import lru_cache
from itertools import pairwise

from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.unrest import unrest

_STIRRING = 1e-5  # Less unrest may be the round-off in a steady state's data.


@lru_cache(maxsize=4)
def starts_steady(setting: Setting) -> bool:
    """Without a source or a medium, a steady flow is uniform but for jumps, and has no error to excuse."""
    if setting.problem.driven or not setting.law.forced:
        return False
    start = first_decomposition(setting.with_silent(()))  # Waves of no strength stir nothing.
    parts = zip(start.subdomains, pairwise(start.fronts), strict=True)
    return all(unrest(setting, subdomain, edges, 0.0) <= _STIRRING for subdomain, edges in parts)
