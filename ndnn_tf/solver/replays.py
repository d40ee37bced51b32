"""Derivatives of a captured solution, from replays of its run with each parameter a little lower and higher.

The replays share the run's grids and compiled step, so their errors all but cancel. They are differenced
before anything is sharpened or left out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from ndnn_tf.capturing.differences import Difference
from ndnn_tf.capturing.profiles import thinned
from ndnn_tf.capturing.recorder import Recorder
from ndnn_tf.capturing.replay import Frame, interfaces, replayed
from ndnn_tf.derivatives.directions import Direction
from ndnn_tf.derivatives.variation import Variation, moved, spread
from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.snapshots import CapturedStage, Snapshot
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.tangents import SHIFT, CellTangent, Sensitivity
from ndnn_tf.solver.floor import Floor

# The step, as a share of a parameter's size, is this factor on the root of the solution's error. A shorter
# one magnifies the ripples that a shock sheds as it crosses cells, and a longer one blurs kinks.
_STEP, _STEP_RANGE = 0.4, (0.003, 0.03)
_MOST_CHANGE = 10  # Times that share. A step that changes the solution by more, as tol measures, is too long.
_SHORTER, _MOST_TRIES = 0.1, 6
_FEWEST_TIMES = 200  # In the run, as a derivative may have waves where the solution is steady.
_MERGED = 0.002  # Of a derivative's mean size: the error allowed in merging cells.
_MERGED_AT_ONCE = 64  # Snapshots.

_Subdivided = tuple[CapturedStage, Array, list[Array]]  # As `_subdivided` gives it.
_Split = tuple[Snapshot, Array, Array]  # As `Difference.split` gives it.


class WholeRunFloor(Floor):
    """For a solve with derivatives. Cells take over at t = 0, as replays have no tracked stages."""

    def handed_over(self, so_far: Solution) -> Solution:
        return super().handed_over(replace(so_far, stages=()))


class _TooLong(ProblemError):
    """The step is, by this `factor`."""

    def __init__(self, factor: float) -> None:
        super().__init__("The solution changes by much, however little the parameter does.")
        self.factor = factor


def replay_derivatives(
    floor: Floor, recorder: Recorder, solution: Solution, variations: Sequence[Variation]
) -> dict[str, Sensitivity]:
    """By each parameter. The `recorder` has captured all of the `solution`."""
    stages = [
        _subdivided(each, solution.t_end) for each in solution.stages if isinstance(each, CapturedStage)
    ]
    share = float(np.clip(_STEP * np.sqrt(solution.error_estimate), *_STEP_RANGE))
    return {
        each.name: _sensitivity(floor, recorder, stages, each, share) for each in spread(variations, solution)
    }


def _subdivided(stage: CapturedStage, t_end: float) -> _Subdivided:
    """The stage, the times of its derivative's snapshots, and the fronts' tracks between each two."""
    times, tracks = [stage.start], []
    for (first, second), rows in zip(pairwise(stage.snapshots), stage.tracks, strict=True):
        # A front that begins or ends between two snapshots has no place there.
        parts = int(np.ceil(_FEWEST_TIMES * (second.t - first.t) / t_end)) if np.isfinite(rows).all() else 1
        times += np.linspace(first.t, second.t, parts + 1)[1:].tolist()
        starts, ends = rows[:, 1::2], rows[:, 2::2]
        states = [starts, *np.linspace(starts, ends, parts + 1)[1:-1], ends]
        tracks += [
            np.column_stack([rows[:, 0], np.stack(pair, -1).reshape(-1, 4)]) for pair in pairwise(states)
        ]
    return stage, np.array(times), tracks


def _sensitivity(
    floor: Floor,
    recorder: Recorder,
    stages: Sequence[_Subdivided],
    variation: Variation,
    share: float,
) -> Sensitivity:
    fault = None if variation.direction.scaled else variation.fault
    step, no_events = share * variation.size, np.empty((0, 2))
    for _ in range(0 if fault else _MOST_TRIES):
        try:
            replays = _Replays(floor, recorder, variation.direction, step, share)
            tangents = tuple(replays.tangents(stages))
            return Sensitivity(tangents, no_events, variation.conversions, replays.error)
        except ProblemError as error:
            step *= 1 / error.factor if isinstance(error, _TooLong) else _SHORTER
            fault = f"{error} Try another value of {variation.direction.of}."
    return Sensitivity((), no_events, (), 0.0, fault)


class _Replays:
    """With one parameter a `step` to each side, or to one if the problem is invalid on the other.

    The step should change the solution by about this `share`.
    `sizes` are the largest so far of `Difference.sizes`.
    """

    def __init__(
        self, floor: Floor, recorder: Recorder, direction: Direction, step: float, share: float
    ) -> None:
        self.recorder, self.share, problem = recorder, share, floor.problem
        before, after = pair = [_moved(problem, direction, way * step) for way in (-1, 1)]
        self.behind = step * (before is not problem)
        self.span = self.behind + step * (after is not problem)
        if not self.span:
            raise ProblemError(f"The problem is invalid on both sides of this {direction.of}.")
        self.jobs = [Floor(each, floor.goal, floor.meter).job(None) for each in pair]
        self.interfaces = np.column_stack(
            [interfaces(problem), (interfaces(after) - interfaces(before)) / self.span]
        )
        self._own_error = recorder.errors.max() * recorder.yardstick
        self.sizes = np.zeros((3, problem.law.size))

    @property
    def error(self) -> float:
        """What halving the cells has changed in the derivative of ∫U dx, relative to that derivative."""
        _, size, miss = (self.sizes / self.recorder.run.job.scheme.scales.state).max(axis=1)
        return float(miss / size) if size else 0.0

    def tangents(self, stages: Sequence[_Subdivided]) -> Iterator[CellTangent]:
        all_times = np.unique(np.concatenate([times for _, times, _ in stages]))
        frames = zip(*(replayed(self.recorder.run, job, all_times) for job in self.jobs), strict=True)
        pair = next(frames)
        for stage, times, tracks in stages:
            found = [self._split(stage, stage.start, pair)]
            merged = 0
            for t, pair in zip(times[1:].tolist(), islice(frames, len(times) - 1), strict=True):
                found.append(self._split(stage, t, pair))
                if len(found) - merged == _MERGED_AT_ONCE or t == stage.end:
                    found[merged:], merged = self._merged(found[merged:], pair[0].volumes.sum()), len(found)
            motions = [
                np.stack([_on_tracks(rows[:, 1 + end], *ends[end][1:]) for end in (0, 1)], axis=1)
                for rows, ends in zip(tracks, pairwise(found), strict=True)
            ]
            yield CellTangent(CapturedStage([each[0] for each in found], tracks, stage.scales, None), motions)

    def _split(self, stage: CapturedStage, t: float, pair: Sequence[Frame]) -> _Split:
        difference = Difference(stage, t, pair[0], pair[1], self.span, self.behind, self.interfaces)
        self.sizes = np.maximum(self.sizes, difference.sizes())
        if (
            excess := (self.span / 2 * self.sizes[0] / self.recorder.yardstick).max() / self.share
        ) > _MOST_CHANGE:
            raise _TooLong(float(excess))
        return difference.split(difference.spikes(self.sizes[0], self._own_error))

    def _merged(self, found: list[_Split], volume: float) -> list[_Split]:
        snapshots, places, motions = zip(*found, strict=True)
        size = np.maximum(_MERGED * self.sizes[0], ROUND_OFF * self.recorder.yardstick / self.span)
        unlimited = [np.full(len(each.level), np.inf) for each in snapshots]
        fewer, _ = thinned(snapshots, places, unlimited, size / volume)
        return list(zip(fewer, places, motions, strict=True))


def _moved(problem: Problem, direction: Direction, step: float) -> Problem:
    """The problem itself, if the moved one is invalid or has other interfaces."""
    try:
        other = moved(problem, direction, step)
    except ProblemError:
        return problem
    return other if len(interfaces(other)) == len(interfaces(problem)) else problem


def _on_tracks(tracked: Array, places: Array, motions: Array) -> Array:
    """The `motions` of the fronts at `places`, in the order of the `tracked` places, some of them NaN."""
    found, present = np.zeros((len(tracked), motions.shape[1])), np.isfinite(tracked)
    found[:, SHIFT] = np.nan
    if present.any():
        found[present] = motions[np.abs(tracked[present, None] - places).argmin(axis=1)]
    return found
