"""The error of a captured run, from the differences between its three levels."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.profiles import gradients, limited_changes
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.capturing.sharpening import Sharpener
from ndnn_tf.capturing.stencils import TINY
from ndnn_tf.numerics.arrays import Array

# Halving the cells divides the error by so much: by 4 in smooth flow, by 2 at a shock, by 1.6 at a contact.
_GAINS = (1.4, 3.0)
_MOST_GAIN = 4  # A larger one is chance: the two finer levels happen to agree.
_NARROWING = 0.7  # Halving the cells narrows a jump's ramp to at most this share. The rest is its true width.
MEETING = 0.25  # Of what sharpening changes: the error while fronts meet, until frames show it.
_TELLING = 0.3  # Of the largest gap: samples with less say nothing of what sharpening does to that.
_SAFETY = 1.25
_DRIFT = 0.6  # A size that halving the cells cuts to this share is their error, and not the solution's.
_NOTHING = 1e-11  # Of a variable's natural size: round-off, after many steps.
_FAINTEST = 1e-7  # Of the same. Against less, round-off would count as error.


class Tally(Resumable):
    """The largest L1 norms so far, each for the medium and the fine level and then by variable.

    `gaps` are the differences from the next coarser level. At some times, `samples` has those before and
    after sharpening, and what sharpening changed. `natural` is the size that each variable's flux shows.
    """

    STATE = ("gaps", "sizes", "changes", "natural", "samples", "sampled_at")

    def __init__(self, size: int) -> None:
        self.gaps, self.sizes, self.changes = np.zeros((3, 2, size))
        self.natural, self.samples, self.sampled_at = np.zeros(size), np.zeros((1, 3, 2, size)), np.zeros(1)

    def lay(self, levels: Sequence[Cells], initial: Sequence[Array]) -> None:
        """The three `levels` from now on, and the finer two's states at t = 0."""
        self._levels, self.sharpeners = levels, [*map(Sharpener, levels)]
        self._initial = [state[cells.inside].T for cells, state in zip(levels[1:], initial, strict=True)]

    def add(self, frames: Sequence[Array], times: Array, sampled: Array) -> tuple[Array, Array]:
        """Takes each level's states (times, variables, cells).

        Gives the fine level's gaps at each time: in each cell of the domain, and their L1 norm.
        """
        levels = self._levels
        frames = [each[..., cells.inside] for each, cells in zip(frames, levels, strict=True)]
        norms = np.empty((3, 2, *frames[0].shape[:2]))
        for k, (cells, own) in enumerate(zip(levels[1:], frames[1:], strict=True)):
            parts = _gaps(levels[k], frames[k], cells, own), np.abs(own), np.abs(own - self._initial[k])
            norms[:, k] = [part @ cells.volumes[cells.inside] for part in parts]
        self.gaps, self.sizes, self.changes = np.maximum(
            [self.gaps, self.sizes, self.changes], norms.max(axis=2)
        )
        sharpeners = [each.judge_by(self.yardstick) for each in self.sharpeners]
        for k in sampled:
            found = [sharpen(states[k], times[k]) for sharpen, states in zip(sharpeners, frames, strict=True)]
            sharp = [
                sharpen.distance(fine, coarse.snapshot.values, coarse.fronts[:, 1])
                for sharpen, (coarse, fine) in zip(sharpeners[1:], pairwise(found), strict=True)
            ]
            sample = norms[0, :, k], sharp, [each.smear for each in found[1:]]
            self.samples = np.concatenate([self.samples, [sample]])
        self.sampled_at = np.append(self.sampled_at, times[sampled])
        return parts[0], norms[0, 1]

    @property
    def yardstick(self) -> Array:
        """The less of each variable's size and its change. What is steady or zero is judged by the next."""
        natural = np.maximum(np.maximum(self.sizes[1], self.natural), np.finfo(float).tiny ** 0.25)
        found = natural
        for coarser, finer in (self.sizes, self.changes):
            real = finer > np.maximum(_DRIFT * coarser, _NOTHING * natural)
            found = np.where(real, np.minimum(found, np.maximum(finer, _FAINTEST * natural)), found)
        return found

    @property
    def _lasting(self) -> Array:
        """The samples, each the median of itself and its neighbours. Fronts that meet blur for a moment."""
        return np.asarray(median_filter(self.samples, 3, mode="mirror", axes=0))

    def left_by_sharpening(self, times: Array) -> Array:
        """The share of the plain gap that counts as error at each time. Some fronts will meet, and blur."""
        plain, sharp, smear = (self._lasting[:, :, 1] / self.yardstick).max(axis=-1).T
        shares = np.maximum(sharp, MEETING * smear) / np.maximum(plain, TINY)
        return np.interp(times, self.sampled_at, shares.clip(MEETING, 1))

    @property
    def sharp_gaps(self) -> Array:
        plain, sharp, _ = self._lasting.max(axis=0)
        return np.asarray(
            self.gaps * np.where(plain > _TELLING * self.gaps, sharp / np.maximum(plain, TINY), 1)
        )

    @property
    def smear(self) -> Array:
        """The most that sharpening changes on the finest level."""
        return np.asarray(self._lasting[:, 2, 1].max(axis=0))

    @property
    def usual_gains(self) -> Array:
        """What halving the cells divides the gaps by, on the whole."""
        coarser, finer = self.samples[:, 0].sum(axis=0)
        return np.asarray(np.clip(coarser / np.maximum(finer, TINY), *_GAINS))

    @property
    def gains(self) -> Array:
        """Between that and the same at their worst, which few frames see."""
        worst = np.clip(self.gaps[0] / np.maximum(self.gaps[1], TINY), 1, _MOST_GAIN)
        return np.asarray(np.clip(np.sqrt(worst * self.usual_gains), *_GAINS))

    @property
    def errors(self) -> Array:
        """The finest level's L1 error by variable: Richardson's, or that of a smooth wave made a jump."""

        def extrapolated(gaps: Array) -> Array:
            coarser, finer = np.minimum(gaps[0], self.gaps[0]), gaps[1]
            return np.asarray(_SAFETY * np.maximum(finer, coarser / _MOST_GAIN) / (self.gains - 1))

        # Whatever sharpening does to the coarser levels, it adds no more to the finest than it changes.
        found = np.minimum(extrapolated(self.sharp_gaps), extrapolated(self.gaps) + self.smear)
        wider, narrower = self.samples[:, 2].sum(axis=0)
        numerical = np.minimum(_NARROWING * wider / np.maximum(narrower, TINY), 1)
        smooth = self.smear * np.sqrt(np.minimum((1 - numerical**2) / (1 - _NARROWING**2), 1))
        return np.asarray(np.maximum(found, smooth))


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
