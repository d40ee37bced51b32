"""From the means of cells to straight pieces, and from those to as few as a tolerance needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ndnn_tf.geometry.snapshots import Snapshot
from ndnn_tf.numerics.arrays import Array

_IDLE_PASSES = 2  # Pairs are tried from the even pieces and from the odd ones.
_WORTH_A_PASS = 0.02  # The share of pieces that a pass must save.


def least(first: Array, second: Array) -> Array:
    """The one nearer to zero, or zero if their signs differ."""
    return np.asarray(first.clip(np.minimum(second, 0), np.maximum(second, 0)))


def gradients(means: Array, per_distance: Array) -> Array:
    """At every face of cells that lie along the last axis. `per_distance` is zero where slopes are cut."""
    found = np.zeros((*means.shape[:-1], len(per_distance)))
    np.subtract(means[..., 1:], means[..., :-1], out=found[..., 1:-1])
    return found * per_distance


def limited_changes(slopes: Array, widths: Array, per_distance: Array) -> Array:
    """Across each cell, from the `slopes` at its faces. One beside an end or an interface looks one way."""
    behind, ahead = slopes[..., :-1], slopes[..., 1:]
    found = least((behind + ahead) / 2, 2 * least(behind, ahead))
    cuts, last = np.flatnonzero(per_distance == 0), len(widths)
    for cell, way in ((cuts[:-1], 1), (cuts[1:] - 1, -1)):
        near = cell + (way > 0)
        found[..., cell] = least(slopes[..., near], slopes[..., (near + way).clip(0, last)])
    return np.asarray(found * widths)


def thinned(
    snapshots: Sequence[Snapshot], fronts: Sequence[Array], clearances: Sequence[Array], allowed: Array
) -> tuple[list[Snapshot], float]:
    """With neighbours merged while the root mean square error stays within `allowed`, by variable.

    Totals are kept, no piece reaches over one of its snapshot's `fronts`, and no amount turns negative:
    a level piece moves by no more than its entry in `clearances`.
    The number is the most of `allowed` that a snapshot has used, on average over its length.
    """
    joinable = [
        np.append(~np.isin(each.edges[1:-1], places) & (each.level[1:] == each.level[:-1]), False)
        for each, places in zip(snapshots, fronts, strict=True)
    ]
    columns = zip(*((s.edges[:-1], np.diff(s.edges), s.level) for s in snapshots), strict=True)
    starts, widths, level = map(np.concatenate, columns)
    means = np.concatenate([each.means for each in snapshots]).T.copy()
    changes = np.concatenate([each.changes for each in snapshots]).T.copy()
    owners = np.repeat(np.arange(len(snapshots)), [len(each.level) for each in snapshots])
    joins, errors = np.concatenate(joinable), np.zeros(len(widths))
    signed, clear = (means[0] < 0).any(where=~level), np.concatenate(clearances)
    passes = idle = 0
    while idle < _IDLE_PASSES:
        count = len(widths)
        a, b = slice(passes % 2, count - 1, 2), slice(passes % 2 + 1, count, 2)
        whole = widths[a] + widths[b]
        first, second = widths[a] / whole, widths[b] / whole
        rise = means[:, b] - means[:, a]
        mean = means[:, a] + second * rise
        change = 6 * first * second * rise + first**2 * changes[:, a] + second**2 * changes[:, b]
        misses = first * second * (rise - change / 2) ** 2
        misses += (
            first * (changes[:, a] - first * change) ** 2 + second * (changes[:, b] - second * change) ** 2
        ) / 12
        error = first * errors[a] + second * errors[b] + allowed**-2 @ misses
        lowered = np.maximum(
            *(
                share * np.abs(rise[0] - change[0] / 2)
                + np.abs(changes[0, own] - (1 - share) * change[0]) / 2
                for own, share in ((a, second), (b, first))
            )
        )
        left = np.minimum(clear[a], clear[b]) - lowered
        merged = (
            joins[a]
            & (error <= 1)
            & np.where(level[a], left > 0, signed | (np.abs(change[0]) <= 2 * mean[0]))
        )
        news = mean, change, whole, error, joins[b], left
        for array, new in zip((means, changes, widths, errors, joins, clear), news, strict=True):
            np.copyto(array[..., a], new, where=merged)
        kept = np.ones(count, bool)
        kept[b] = ~merged
        means, changes, widths, errors, joins, starts, level, owners, clear = (
            array.compress(kept, axis=-1)
            for array in (means, changes, widths, errors, joins, starts, level, owners, clear)
        )
        passes, idle = passes + 1, idle + 1 if merged.sum() < _WORTH_A_PASS * count else 0
    firsts = np.searchsorted(owners, np.arange(len(snapshots) + 1))
    used = np.bincount(owners, widths * np.sqrt(errors)) / np.bincount(owners, widths)
    changes = (changes * (1 - np.finfo(np.float32).eps)).astype(np.float32)  # Totals do not depend on them.
    return [
        replace(
            each,
            edges=np.append(starts[own], each.edges[-1]),
            means=means[:, own].T.copy(),
            changes=changes[:, own].T.copy(),
            level=level[own],
        )
        for each, own in zip(snapshots, map(slice, firsts[:-1], firsts[1:]), strict=True)
    ], float(used.max())
