"""How far a stage's waves get through a medium of many posts. What lies beyond stays as it is."""

from collections.abc import Sequence

from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.waves.setting import Setting

_MARGIN = 1.5  # In spans: a stage may grow once it is meshed, and a wave speeds up the state that it enters.


def within_reach(
    setting: Setting, decomposition: Decomposition, span: float, sources: Sequence[bool]
) -> set[int]:
    """The subdomains that waves from the `sources` can enter in a stage of this `span`."""
    order = list(range(len(sources))) * (1 if decomposition.period is None else 2)
    reached = set()
    for way in (1, -1):
        time_left = 0.0
        for i in order[::way]:
            if sources[i]:
                time_left = _MARGIN * span
            elif time_left > 0:
                reached.add(i)
                time_left -= _crossing_time(setting, decomposition, i, way)
    return reached


def _crossing_time(setting: Setting, decomposition: Decomposition, i: int, way: int) -> float:
    if decomposition.subdomains[i].opens:
        return 0.0
    x, states = decomposition.subdomains[i].profile.samples
    fastest = (way * setting.at(x[1:-1], decomposition.t).law.speeds(states[1:-1])).max()
    return float(x[-1] - x[0]) / max(float(fastest), setting.thresholds.slowest)
