"""The error of a captured run, from the differences between its three levels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.profiles import gradients, limited_changes
from ndnn_tf.numerics.arrays import Array

# Halving the cells divides the error by so much: by 4 in smooth flow, by 2 at a shock, by 1.6 at a contact.
_GAINS = (1.4, 3.0)
_MOST_GAIN = 4  # A larger one is chance: the two finer levels happen to agree.
_SAFETY = 1.25
_DRIFT = 0.6  # A size that halving the cells cuts to this share is their error, and not the solution's.
_FAINTEST = 1e-7  # Of a variable's natural size. Against less, round-off would count as error.


class Tally:
    """The largest L1 norms so far, each by level or pair of levels and then by variable.

    `gaps` are the differences between neighbouring levels. `where` sums the finer pair's over time, for
    each coarse cell of the domain.
    """

    def __init__(self, levels: Sequence[Cells], initial: Sequence[Array]) -> None:
        self._levels, size = levels, levels[0].scheme.size
        self._initial = [state[cells.inside].T for cells, state in zip(levels, initial, strict=True)]
        self.gaps, self.sizes, self.changes = np.zeros((3, 2, size))
        self.where, self.natural = np.zeros(self._initial[0].shape), np.zeros(size)
        self.volume = float(levels[0].volumes[levels[0].inside].sum())

    def add(self, frames: Sequence[Array], durations: Array) -> None:
        """Each level's states (times, variables, cells of the domain), and the time that each stands for."""
        for pair, (cells, fine) in enumerate(zip(self._levels[1:], frames[1:], strict=True)):
            volumes = cells.volumes[cells.inside]
            gaps = _gaps(self._levels[pair], frames[pair], cells, fine)
            norms = (gaps, np.abs(fine), np.abs(fine - self._initial[pair + 1]))
            for largest, values in zip((self.gaps, self.sizes, self.changes), norms, strict=True):
                largest[pair] = np.maximum(largest[pair], (values @ volumes).max(axis=0))
        self.where += (np.tensordot(durations, gaps, 1) * volumes).reshape(*self.where.shape, -1).sum(axis=-1)

    @property
    def yardstick(self) -> Array:
        """The less of each variable's size and its change. What is steady or zero is judged by the next."""
        natural = np.maximum(np.maximum(self.sizes[1], self.natural), np.finfo(float).tiny ** 0.25)
        found = natural
        for coarser, finer in (self.sizes, self.changes):
            real = finer >= _DRIFT * coarser
            found = np.where(real, np.minimum(found, np.maximum(finer, _FAINTEST * natural)), found)
        return found

    @property
    def gains(self) -> Array:
        return np.asarray(np.clip(self.gaps[0] / np.maximum(self.gaps[1], np.finfo(float).tiny), *_GAINS))

    @property
    def errors(self) -> Array:
        """The finest level's L1 error by variable, by Richardson's rule."""
        return np.asarray(_SAFETY * np.maximum(self.gaps[1], self.gaps[0] / _MOST_GAIN) / (self.gains - 1))

    def saved(self) -> dict[str, Array]:
        return {name: getattr(self, name).copy() for name in ("gaps", "sizes", "changes", "where", "natural")}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, value in saved.items():
            setattr(self, name, np.array(value))


def _gaps(coarse: Cells, frames: Array, fine: Cells, finer_frames: Array) -> Array:
    """From each fine cell to the straight line in its coarse one, so that what lies within a cell counts."""

    def gaps(values: Array, finer: Array) -> Array:
        widths, per_distance = coarse.grid.widths[coarse.inside], coarse.per_distance_inside
        rises = limited_changes(gradients(values, per_distance), widths / 4, per_distance)
        return np.asarray(np.abs(np.stack([values - rises, values + rises], -1).reshape(finer.shape) - finer))

    found = gaps(frames, finer_frames)
    if coarse.scheme.has_bed:  # Deep water is stored by its surface.
        surfaces = frames[:, 0] + coarse.bed[coarse.inside], finer_frames[:, 0] + fine.bed[fine.inside]
        np.minimum(found[:, 0], gaps(*surfaces), out=found[:, 0])
    return found
