"""Which of a run's frames to keep, so that the states between them follow within a share of the tolerance."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ndnn_tf.capturing.profiles import thinned
from ndnn_tf.capturing.resumable import Resumable
from ndnn_tf.capturing.run import COMPARED, Run
from ndnn_tf.capturing.sharpening import Sharpened, Sharpener
from ndnn_tf.geometry.fronts import WET_EDGE
from ndnn_tf.geometry.snapshots import KINDS, Passage, Snapshot
from ndnn_tf.numerics.arrays import Array

_IN_TIME, _IN_SPACE = 0.4, 0.45  # Shares of the tolerance, for leaving out frames and for merging cells.
_DOUBT = 0.6  # Of what sharpening changes at fronts that begin or end, as they are then blurred for a moment.
_JITTER = 0.25  # Of the same: by so much a jump's sides vary as it crosses a cell.
_USUAL_GAP = 12  # Frames from one kept to the next, which leaves room for sudden events.
_FIRST_FRAMES, _FEWEST_FRAMES = 2000, 500  # In a whole run.
_LAG, _CELLS_OFF = 0.25, 4  # A front may miss where its speed leads by a share of its way, and some cells.
_BYTES, _SNAPSHOTS = 4e6, 800  # What a small record holds,
_HEAD_START = 0.3  # of which this share may be used at once.
_LOOSENING = 3  # The most by which one block loosens tol.


class Recorder(Resumable):
    """Carries a `run` on, a block of frames at a time. `tol` is relative to `yardstick`.

    `lost` is the largest L1 error by variable from leaving out frames, and `doubt` that of sharpening.
    `merged` is the relative one from merging cells. `states` are the last block's, as a stage has them.
    """

    _last: Sharpened
    states: Array
    STATE = ("tol", "spacing", "stride", "lost", "merged", "doubt", "bytes", "snapshots")

    def __init__(self, run: Run, yardstick: Array, tol: float) -> None:
        self.run, self.yardstick, self.tol = run, yardstick, tol
        self._duration = run.job.scheme.problem.t_end - run.job.start.t
        self.spacing = self._duration / _FIRST_FRAMES  # From frame to frame,
        self.stride = _USUAL_GAP * self.spacing  # and from one that is kept to the next.
        self.merged, self.bytes, self.snapshots = 0.0, 0, 0
        self.lost, self.doubt = np.zeros((2, len(yardstick)))

    @property
    def errors(self) -> Array:
        """Relative, by variable. The parts arise apart and mostly peak at different times."""
        tally = self.run.tally
        return np.asarray(
            np.hypot(np.maximum(tally.errors, self.doubt), np.hypot(self.lost, self.merged * self.yardstick))
            / tally.yardstick
        )

    def record(self, stop: float, goes_on: bool) -> tuple[list[Snapshot], list[Array]]:
        """The snapshots up to some time no later than `stop`, and the tracks between each two.

        They begin with the present one, unless the record `goes_on` from the last call's.
        """
        run = self.run
        run.regrid()
        # A run that has clearly missed tol is not worth storing to it.
        self.tol = max(
            self.tol, float((run.tally.errors / np.maximum(self.yardstick, run.tally.yardstick)).max()) / 2
        )
        fine, before, t = run.fine, run.saved(), run.t
        own = fine.memory[: run.job.scheme.ports.states]
        self._sharpen = Sharpener(fine.cells).judge_by(self.yardstick)
        first = fine.state.T[None, :, fine.cells.inside]
        self._last = self._last if goes_on else self._sharpen(first[0], t)
        while True:
            times = run.times(self.spacing, stop, COMPARED)
            frames = run.advance(times, COMPARED)
            states = np.concatenate([first, frames[-1][..., fine.cells.inside]])
            if found := self._chosen(states, np.append(t, times), can_retry=np.diff(times).max() > fine.dt):
                break
            run.restore(before)
            self.spacing = np.diff(times).max() / 4
        self.states = np.column_stack([np.append(t, times), np.vstack([own, fine.states])])
        compared = slice(COMPARED - 1, None, COMPARED)
        run.note([*frames[:-1], frames[-1][compared]], times[compared])
        run.hold_if_steady(frames[-1], times)
        kept, tracks = found
        self._last = kept[-1]
        for pair, rows in zip(pairwise(kept), tracks, strict=True):
            for column, each in enumerate(pair, 1):
                alone = np.isin(each.fronts[:, 1], rows[np.isnan(rows[:, 3 - column]), column])
                self.doubt = np.maximum(self.doubt, _DOUBT * each.smears[alone].sum(axis=0))
        allowed = _IN_SPACE * self.tol * self.yardstick / self._sharpen.volumes.sum()
        kept = kept[goes_on:]
        fronts, clearances = [each.fronts[:, 1] for each in kept], [each.clearance for each in kept]
        snapshots, used = thinned([each.snapshot for each in kept], fronts, clearances, allowed)
        self.merged = max(self.merged, used * _IN_SPACE * self.tol)
        self.bytes += sum(each.means.nbytes + each.changes.nbytes + each.edges.nbytes for each in snapshots)
        self.snapshots += len(snapshots)
        return snapshots, tracks

    def keep_small(self, loosest: float) -> None:
        """Loosens `tol`, up to `loosest`, if the record is on its way to being too large."""
        done = (self.run.t - self.run.job.start.t) / self._duration
        used = max(self.bytes / _BYTES, self.snapshots / _SNAPSHOTS) / (
            _HEAD_START + (1 - _HEAD_START) * done
        )
        self.tol = max(self.tol, min(self.tol * min(used, _LOOSENING), loosest))

    def _chosen(
        self, states: Array, times: Array, can_retry: bool
    ) -> tuple[list[Sharpened], list[Array]] | None:
        """None if even neighbouring frames are too far apart."""
        frame: Callable[[int], Sharpened] = cache(
            lambda k: self._sharpen(states[k], float(times[k])) if k else self._last
        )
        allowed, lost, count = _IN_TIME * self.tol * self.yardstick, self.lost, len(times) - 1
        spacing = (times[-1] - times[0]) / count
        gap = max(int(self.stride / spacing), 2)
        sketch = states[..., :: max(states.shape[-1] // 256, 1)] / self.yardstick[:, None]
        kept, tracks, gaps = [0], [], []
        while (first := kept[-1]) < count:
            last = min(first + gap, count)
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
        wanted = np.clip(np.quantile(gaps, 0.25) * spacing / _USUAL_GAP, self.spacing / 2, 4 * self.spacing)
        self.spacing = min(max(wanted, self.run.fine.dt / 2), self._duration / _FEWEST_FRAMES)
        self.stride, self.lost = gap * spacing, lost
        return [*map(frame, kept)], tracks

    def _miss(self, first: Sharpened, second: Sharpened, tracks: Array, truth: Sharpened) -> Array:
        """The L1 error by variable of the states between two frames, less what sharpening leaves open."""
        passage, t = Passage(first.snapshot, second.snapshot, tracks), truth.snapshot.t
        misses = self._sharpen.distance(
            truth, lambda x, bed: passage.values(x, t, bed), passage.fronts(t)[:, 1]
        )
        smears = np.array([each.smear for each in (first, second, truth)])
        slack = _JITTER * smears.max(axis=0) + np.ptp(smears, axis=0)
        return np.asarray(np.maximum(misses - slack, 0))

    def _tracks(self, first: Sharpened, second: Sharpened) -> Array:
        """Fronts of one kind are one if each is the other's nearest, halfway along at their own speeds."""
        old, new, half = first.fronts, second.fronts, (second.snapshot.t - first.snapshot.t) / 2
        pairs = np.empty((2, 0), int)
        if len(old) and len(new):
            sharpen = self._sharpen
            # No front is followed through an interface, and so none from one link into another.
            keys = [
                rows[:, 0] * (len(sharpen.interfaces) + 1) + np.searchsorted(sharpen.interfaces, rows[:, 1])
                for rows in (old, new)
            ]
            places = old[:, 1] + half * old[:, 2], new[:, 1] - half * new[:, 2]
            (j, misses), (back, _) = _nearest(places, keys), _nearest(places[::-1], keys[::-1])
            allowed = 2 * half * _LAG * np.abs(old[:, 2]) + _CELLS_OFF * np.interp(
                old[:, 1], sharpen.centres, sharpen.widths
            )
            allowed[old[:, 0] == KINDS.index(WET_EDGE)] *= (
                _CELLS_OFF  # A film's speed says little of its edge's.
            )
            i = np.arange(len(old))
            pairs = np.stack([i, j])[:, (misses <= allowed) & (back[j] == i)]
            j = pairs[1]  # Fronts that have crossed have met.
            pairs = pairs[:, (j == np.maximum.accumulate(j)) & (j == np.minimum.accumulate(j[::-1])[::-1])]
        ended, begun = np.delete(old, pairs[0], axis=0), np.delete(new, pairs[1], axis=0)
        old = np.concatenate([old[pairs[0]], ended, begun * (1, np.nan, np.nan)])
        new = np.concatenate([new[pairs[1]], ended * (1, np.nan, np.nan), begun])
        return np.column_stack([old[:, :2], new[:, 1], old[:, 2], new[:, 2]])


def _nearest(places: Sequence[Array], keys: Sequence[Array]) -> tuple[Array, Array]:
    """For each of the first places: the nearest of the second that has its key, and how far that is."""
    own, others = (key + 1j * np.nan_to_num(x) for key, x in zip(keys, places, strict=True))
    order = np.argsort(others)  # Complex numbers sort by their real parts first.
    beside = order[(np.searchsorted(others[order], own) + np.array([[-1], [0]])).clip(0, len(order) - 1)]
    misses = np.where(keys[1][beside] == keys[0], np.abs(places[1][beside] - places[0]), np.inf)
    return beside[misses.argmin(axis=0), np.arange(len(own))], misses.min(axis=0)


def _telling(states: Array, times: Array) -> set[int]:
    """The middle frame, and that which is furthest from a straight line in time if it is another."""
    shares = (times - times[0]) / (times[-1] - times[0])
    misses = np.abs(states - states[0] - shares[:, None, None] * (states[-1] - states[0])).sum(axis=(1, 2))
    middle, worst = (len(times) - 1) // 2, 1 + int(misses[1:-1].argmax())
    return {middle, worst} if misses[worst] > 1.2 * misses[middle] else {middle}
