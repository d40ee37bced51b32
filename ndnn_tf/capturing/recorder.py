"""Which of a run's frames to keep, so that the states between them follow within a share of the tolerance."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ndnn_tf.capturing.kernel import FRAMES
from ndnn_tf.capturing.profiles import thinned
from ndnn_tf.capturing.run import Run
from ndnn_tf.capturing.sharpening import Sharpened, Sharpener
from ndnn_tf.geometry.decomposition import WET_EDGE
from ndnn_tf.geometry.snapshots import KINDS, Passage, Snapshot
from ndnn_tf.numerics.arrays import Array

_IN_TIME, _IN_SPACE = 0.4, 0.2  # Shares of the tolerance, for leaving out frames and for merging cells.
_DOUBT = 0.5  # Of what sharpening changes, as a ramp may be a steep wave that is truly smooth.
_JITTER = 0.25  # Of the same: by so much a jump's sides vary as it crosses a cell.
_USUAL_GAP = 12  # Frames from one kept to the next, which leaves room for sudden events.
_FIRST_FRAMES, _FEWEST_FRAMES = 2000, 500  # In a whole run.
_LAG, _CELLS_OFF = 0.25, 4  # A front may miss where its speed leads by a share of its way, and some cells.


class Recorder:
    """Carries a `run` on, a block of frames at a time. `tol` is relative to `yardstick`.

    `lost` is the largest L1 error by variable that storing has added, and `doubt` that of sharpening.
    """

    def __init__(self, run: Run, yardstick: Array, tol: float) -> None:
        self.run, self.yardstick, self.tol = run, yardstick, tol
        self._sharpen = Sharpener(run.fine.cells, yardstick / run.tally.volume)
        self._duration = run.job.scheme.problem.t_end - run.job.start.t
        self.spacing, self.gap = self._duration / _FIRST_FRAMES, _USUAL_GAP
        self.lost, self.doubt = np.zeros((2, len(yardstick)))

    @property
    def errors(self) -> Array:
        """Relative, by variable. The parts arise apart and mostly peak at different times."""
        tally = self.run.tally
        return np.asarray(np.hypot(np.maximum(tally.errors, self.doubt), self.lost) / tally.yardstick)

    def record(self, stop: float) -> tuple[list[Snapshot], list[Array]]:
        """The snapshots from now to some time up to `stop`, and the tracks between each two."""
        run, fine = self.run, self.run.fine
        before, first, t = run.saved(), fine.state.T[None], run.t
        while True:
            times = run.times(self.spacing, stop)
            frames = run.advance(times)
            states = np.concatenate([first, frames[-1]])[..., fine.cells.inside]
            if found := self._chosen(states, np.append(t, times), can_retry=np.diff(times).max() > fine.dt):
                break
            run.restore(before)
            self.spacing = np.diff(times).max() / 4
        run.note(frames, times)
        kept, tracks = found
        self.doubt = np.max([self.doubt, *(_DOUBT * each.smear for each in kept)], axis=0)
        allowed = _IN_SPACE * self.tol * self.yardstick / run.tally.volume
        return thinned(
            [each.snapshot for each in kept], [each.fronts[:, 1] for each in kept], allowed
        ), tracks

    def _chosen(
        self, states: Array, times: Array, can_retry: bool
    ) -> tuple[list[Sharpened], list[Array]] | None:
        """None if even neighbouring frames are too far apart."""
        frame: Callable[[int], Sharpened] = cache(lambda k: self._sharpen(states[k], times[k]))
        allowed, gap, lost = _IN_TIME * self.tol * self.yardstick, self.gap, self.lost
        sketch = states[..., :: max(states.shape[-1] // 256, 1)] / self.yardstick[:, None]
        kept, tracks, gaps = [0], [], []
        while (first := kept[-1]) < FRAMES:
            last = min(first + gap, FRAMES)
            low = min(first, last - 2)
            between = self._tracks(frame(low), frame(last))
            probes = _telling(sketch[low : last + 1], times[low : last + 1])
            errors = np.max(
                [self._miss(frame(low), frame(last), between, frame(low + k)) for k in probes], axis=0
            )
            excess = float((errors / allowed).max())
            gap = int(np.clip(0.9 * (last - low) / np.sqrt(excess + 1e-9), 2, max(2 * gap, 4)))
            if excess > 1 and last - low > 2:
                gap = min(gap, last - low - 1)
                continue
            if excess > 2 and can_retry:
                return None
            gaps.append(gap)
            if excess > 1 or low < first:  # No frame lies between to tell, but the error at least halves.
                ends, errors = list(range(first + 1, last + 1)), errors / 2
                tracks += [self._tracks(frame(a), frame(b)) for a, b in pairwise([first, *ends])]
            else:
                ends = [last]
                tracks.append(between)
            kept, lost = kept + ends, np.maximum(lost, errors)
        growth = np.clip(np.quantile(gaps, 0.25) / _USUAL_GAP, 0.5, 4)
        self.spacing = min(max(self.spacing * growth, self.run.fine.dt / 2), self._duration / _FEWEST_FRAMES)
        self.gap, self.lost = max(int(gap / growth), 2), lost
        return [*map(frame, kept)], tracks

    def _miss(self, first: Sharpened, second: Sharpened, tracks: Array, truth: Sharpened) -> Array:
        """The L1 error by variable of the states between two frames, less what sharpening leaves open."""
        passage, t = Passage(first.snapshot, second.snapshot, tracks), truth.snapshot.t
        cuts = np.sort(np.concatenate([truth.snapshot.edges, passage.fronts(t)[:, 1]]), kind="stable")
        x = (cuts[1:] + cuts[:-1]) / 2
        bed = self._sharpen.bed_under(x)
        misses = np.abs(passage.values(x, t, bed) - truth.snapshot.values(x, bed))
        smears = np.array([each.smear for each in (first, second, truth)])
        slack = _JITTER * smears.max(axis=0) + np.ptp(smears, axis=0)
        return np.asarray(np.maximum((np.diff(cuts) * self.run.fine.cells.area(x)) @ misses - slack, 0))

    def _tracks(self, first: Sharpened, second: Sharpened) -> Array:
        """Fronts of one kind are one if each is the other's nearest, halfway along at their own speeds."""
        old, new, half = first.fronts, second.fronts, (second.snapshot.t - first.snapshot.t) / 2
        pairs = np.empty((2, 0), int)
        if len(old) and len(new):
            sharpen = self._sharpen
            misses = np.abs((old[:, 1] + half * old[:, 2])[:, None] - (new[:, 1] - half * new[:, 2]))
            allowed = 2 * half * _LAG * np.abs(old[:, 2]) + _CELLS_OFF * np.interp(
                old[:, 1], sharpen.centres, sharpen.widths
            )
            allowed[old[:, 0] == KINDS.index(WET_EDGE)] *= (
                _CELLS_OFF  # A film's speed says little of its edge's.
            )
            misses[(old[:, :1] != new[:, 0]) | ~(misses <= allowed[:, None])] = np.inf
            i, j = np.arange(len(old)), misses.argmin(axis=1)
            pairs = np.stack([i, j])[:, np.isfinite(misses[i, j]) & (misses.argmin(axis=0)[j] == i)]
            j = pairs[1]  # Fronts that have crossed have met.
            pairs = pairs[:, (j == np.maximum.accumulate(j)) & (j == np.minimum.accumulate(j[::-1])[::-1])]
        ended, begun = np.delete(old, pairs[0], axis=0), np.delete(new, pairs[1], axis=0)
        old = np.concatenate([old[pairs[0]], ended, begun * (1, np.nan, np.nan)])
        new = np.concatenate([new[pairs[1]], ended * (1, np.nan, np.nan), begun])
        return np.column_stack([old[:, :2], new[:, 1], old[:, 2], new[:, 2]])

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("tol", "spacing", "gap", "lost", "doubt")}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, value in saved.items():
            setattr(self, name, np.array(value) if np.ndim(value) else value)


def _telling(states: Array, times: Array) -> set[int]:
    """The middle frame, and that which is furthest from a straight line in time if it is another."""
    shares = (times - times[0]) / (times[-1] - times[0])
    misses = np.abs(states - states[0] - shares[:, None, None] * (states[-1] - states[0])).sum(axis=(1, 2))
    middle, worst = (len(times) - 1) // 2, 1 + int(misses[1:-1].argmax())
    return {middle, worst} if misses[worst] > 1.2 * misses[middle] else {middle}
