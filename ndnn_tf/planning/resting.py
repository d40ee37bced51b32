"""Which subdomains go on resting: their networks serve the next stage with no planning, training or check."""

from collections.abc import Iterable
from operator import attrgetter

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition
from ndnn_tf.planning.reach import within_reach
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import data_change

CROWD = 16  # With fewer subdomains, an event is near most of them.
_NATURE = attrgetter("kind", "family", "emits", "slack", "chokes")


def without_touched(decomposition: Decomposition) -> Decomposition:
    """Wakes the subdomains whose fronts or profiles an event has changed."""
    before, fronts = decomposition.before, decomposition.fronts
    if before is None or not decomposition.resting:
        return decomposition
    count = len(before.patches) + (before.period is None)
    same = [f.previous is not None and _NATURE(f) == _NATURE(before.fronts[f.previous]) for f in fronts]

    def untouched(i: int) -> bool:
        old, edges = decomposition.subdomains[i].previous, (fronts[i].previous, fronts[i + 1].previous)
        if old is None or decomposition.subdomains[i].profile.known is None:
            return False
        return same[i] and same[i + 1] and edges == (old, (old + 1) % count)

    return decomposition.woken(i for i in decomposition.resting if not untouched(i))


def outlasted(decomposition: Decomposition, clock: Clock) -> list[int]:
    """The subdomains that were not checked for all of this `clock`. Only a steady one suits any pace."""
    return [
        i
        for i, subdomain in enumerate(decomposition.subdomains)
        if (rest := subdomain.rest) and rest.until and (rest.until < clock.horizon or clock.linear != 1)
    ]


def exposed(setting: Setting, decomposition: Decomposition, span: float) -> set[int]:
    """The subdomains that waves can enter through posts, which takes no event."""
    if not (setting.law.forced and decomposition.resting):
        return set()
    sources = [not each.rest for each in decomposition.subdomains]
    for side, end in enumerate(setting.problem.boundaries if decomposition.period is None else ()):
        sources[-side] = data_change(end, decomposition.t) or not _stood(decomposition, -side)
    return within_reach(setting, decomposition, span, sources)


def _stood(decomposition: Decomposition, i: int) -> bool:
    """Whether the subdomain was steady in the last stage, and no event has touched it."""
    old, before = decomposition.subdomains[i].previous, decomposition.before
    return before is not None and old is not None and before.patches[old].bases[1].width == 1


def swept(decomposition: Decomposition) -> Iterable[int]:
    """The steady profiles beside a subdomain that changes, which may bend the front between them."""
    subdomains = decomposition.subdomains
    for i in decomposition.resting:
        in_space, in_time = subdomains[i].widths
        beside = subdomains[i - 1], subdomains[(i + 1) % len(subdomains)]
        if in_space > in_time == 1 and any(other.widths[1] > 1 and not other.rest for other in beside):
            yield i
