"""Which subdomains go on resting: their networks serve the next stage with no planning, training or check."""

from collections.abc import Iterable

from ndnn_tf.geometry.coordinates import Clock
from ndnn_tf.geometry.decomposition import Decomposition, Front

CROWD = 16  # With fewer subdomains, an event is near most of them.


def without_touched(decomposition: Decomposition) -> Decomposition:
    """Wakes the subdomains whose fronts an event has changed."""
    before, fronts = decomposition.before, decomposition.fronts
    if before is None or not decomposition.resting:
        return decomposition
    count = len(before.patches) + (before.period is None)
    same = [front.previous is not None and _same(front, before.fronts[front.previous]) for front in fronts]

    def untouched(i: int) -> bool:
        old, edges = decomposition.subdomains[i].previous, (fronts[i].previous, fronts[i + 1].previous)
        return old is not None and same[i] and same[i + 1] and edges == (old, (old + 1) % count)

    return decomposition.woken(i for i in decomposition.resting if not untouched(i))


def _same(new: Front, old: Front) -> bool:
    return (new.kind, new.family, new.emits, new.slack) == (old.kind, old.family, old.emits, old.slack)


def outlasted(decomposition: Decomposition, clock: Clock) -> list[int]:
    """The subdomains that were not checked for all of this `clock`. Only a steady one suits any pace."""
    return [
        i
        for i, subdomain in enumerate(decomposition.subdomains)
        if (rest := subdomain.rest) and rest.until and (rest.until < clock.horizon or clock.linear != 1)
    ]


def swept(decomposition: Decomposition) -> Iterable[int]:
    """The steady profiles beside a subdomain that changes, which may bend the front between them."""
    subdomains = decomposition.subdomains
    for i in decomposition.resting:
        in_space, in_time = subdomains[i].widths
        beside = subdomains[i - 1], subdomains[(i + 1) % len(subdomains)]
        if in_space > in_time == 1 and any(other.widths[1] > 1 and not other.rest for other in beside):
            yield i
