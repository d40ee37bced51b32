"""The loop over captured stages. To callbacks, each is a fit whose epochs are blocks of time steps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ndnn_tf.callbacks.guests import Guests
from ndnn_tf.capturing.forecast import Forecast
from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.recorder import Recorder
from ndnn_tf.capturing.run import Run
from ndnn_tf.errors import SolveError
from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.snapshots import CapturedStage, Snapshot
from ndnn_tf.models.cell_model import CellModel
from ndnn_tf.models.report import CapturedReport, Request
from ndnn_tf.numerics.arrays import ROUND_OFF, Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solver.checkpoints import Capturing, Checkpoint, RunState
from ndnn_tf.solver.floor import LOOSEST, Floor
from ndnn_tf.solver.limits import Limits, require_within
from ndnn_tf.training.gauss_newton import GaussNewton

_SECONDS_A_STAGE, _SNAPSHOTS_A_STAGE = 2.0, 400  # A stage ends at whichever comes first.
_MOST_RUNS = 4
_FINEST_STORED = 1e-5  # Without a tol, storing aims no lower.


class Capture:
    """Carries on from the tracked stages of the solution `before`, which may have none.

    `reason` says why tracking ended, if it did.
    """

    def __init__(
        self,
        floor: Floor,
        guests: Guests,
        limits: Limits,
        before: Solution,
        requests: Iterable[Request],
        reason: str,
    ) -> None:
        self.floor, self.guests, self.limits, self.reason = floor, guests, limits, reason
        self.problem, self.goal, self.tell = floor.problem, floor.goal, guests.tell
        self.before, self.rows, self.runs = before, list(before.epoch_rows), 0
        self.last = before.tracked[-1] if before.tracked else None
        self.recorder: Recorder | None = None
        self._forget_stages()
        bed = before.law_description.get("bed")
        self.bed = bed and Outline(bed)
        self.model = CellModel(CapturedReport(self.problem.domain, requests), bed)
        self.model.compile(GaussNewton())  # Callbacks that set or log a learning rate need one.
        guests.set_model(self.model)

    def _forget_stages(self) -> None:
        self._note(self.before, Checkpoint.of(self.before).estimates[: len(self.before.stages)], None)

    def _note(self, solution: Solution, estimates: tuple[float, ...], state: RunState | None) -> None:
        capturing = Capturing(self.before.error_estimate, self.before.conservation_defect, self.runs, state)
        self._noted = Checkpoint(estimates, len(solution.event_list), len(self.rows), capturing=capturing)
        self.latest = replace(solution, checkpoint=self._noted.stored())

    def resume(self, earlier: Solution) -> None:
        self.latest, self._noted = earlier, Checkpoint.of(earlier)
        assert self._noted.capturing is not None
        self.runs = self._noted.capturing.runs
        if saved := self._noted.capturing.state:
            grids = [Grid(edges, self.problem.domain) for edges in saved.grids]
            run = Run(self.floor.job(self.last), [grids[k] for k in saved.periods], may_hold=True)
            run.restore(saved.run)
            self.recorder = Recorder(run, saved.yardstick, self.goal.aim)
            self.recorder.restore(saved.recorder)

    @property
    def finished(self) -> bool:
        return self.latest.t_end >= self.problem.t_end

    @property
    def accurate(self) -> bool:
        """Without a tol, the last run is as good as the work allows."""
        return self.finished and (
            self.recorder is None or self.latest.error_estimate <= (self.goal.tol or LOOSEST)
        )

    def solution(self, status: str) -> Solution:
        return replace(self.latest, status=status, epoch_rows=tuple(self.rows))

    def outcome(self, status: str) -> Solution:
        """The final solution. A solved one drops the cells' states, which only serve to go on."""
        noted = self._noted
        if status == "solved" and noted.capturing:
            noted = replace(noted, capturing=replace(noted.capturing, state=None))
        return replace(self.solution(status), checkpoint=noted.stored())

    def explained(self, error: Exception) -> str:
        return str(error)

    def proceed(self) -> None:
        """Until the solution is accurate, or a callback stops it."""
        while not (self.accurate or self.guests.stopped):
            if self.recorder is None:
                self._begin_run(self.floor.forecast(self.last, self.before.error_estimate))
            elif self.finished:
                self._refine(self.recorder)
            else:
                self._capture_stage(self.recorder)

    def _begin_run(self, forecast: Forecast) -> None:
        if obstacle := self.floor.out_of_reach(forecast, self.before.error_estimate):
            raise SolveError(f"{self.reason} {obstacle}".strip())
        option = self.floor.choice(forecast, self.before.error_estimate)
        tol = (
            self.goal.tol - self.before.error_estimate if self.goal.tol else max(option.error, _FINEST_STORED)
        )
        self.recorder, self.runs = Recorder(forecast.started(option), forecast.yardstick, tol), self.runs + 1

    def _refine(self, recorder: Recorder) -> None:
        """Begins a finer run, with the one that missed as its forecast, or else ends the solve."""
        self.reason = (
            f"The solution reaches t_end, but its estimated error is {self.latest.error_estimate:.1e}. "
            "Take it as it is, from this error's `solution`."
        )
        if (forecast := self._worth_following(recorder)) is None:
            if self.goal.tol:
                raise SolveError(f"{self.reason} Finer cells did not help, so use a larger tol.")
            self.recorder = None
            return
        self._begin_run(forecast)
        self._forget_stages()
        self.tell("on_retreat", self.solution("running"))

    def _worth_following(self, recorder: Recorder) -> Forecast | None:
        """The forecast from a finished run, or None if no other run is allowed or worth its work."""
        if self.runs == _MOST_RUNS:
            return None
        # A second miss may come from corners that lie within cells, so the next run heeds them all.
        job, tol = recorder.run.job, self.floor.typical_tol if self.runs == 1 else 0
        forecast = Forecast(recorder.run, Landmarks(job.scheme, job.start, tol), float(recorder.errors.max()))
        error = self.floor.choice(forecast, self.before.error_estimate).error
        return forecast if self.goal.tol or error < forecast.error / 2 else None

    def _capture_stage(self, recorder: Recorder) -> None:
        run, report, number = recorder.run, self.model.report, len(self.latest.stages)
        require_within(self.limits, "max_stages", number + 1, run.t)
        stop = min([self.problem.t_end, *(t for t, _ in report.requests if t > run.t)])
        until, report.stage = run.seconds + _SECONDS_A_STAGE, None
        snapshots: list[Snapshot] = []
        tracks: list[Array] = []
        states: list[Array] = []
        self.tell("on_stage_begin", number, run.t)
        self.guests.set_params({"verbose": 0, "epochs": len(self.rows) + self.limits.epochs, "steps": 1})
        self.model.stop_training = False
        self.guests.on_train_begin({})
        while True:
            epoch = len(self.rows)
            self.guests.on_epoch_begin(epoch, {})
            self.guests.on_train_batch_begin(0, {})
            more, between = recorder.record(stop, goes_on=bool(snapshots))
            snapshots, tracks = snapshots + more, tracks + between
            states.append(recorder.states[bool(states) :])
            report.stage = CapturedStage(
                snapshots, tracks, run.job.scheme.scales, self.bed, np.vstack(states)
            )
            if not self.goal.tol:
                recorder.keep_small(LOOSEST)
            logs = {"loss": self._estimate(recorder), "cells": len(run.fine.state), "steps": run.fine.steps}
            self.guests.on_train_batch_end(0, logs)
            self.guests.on_epoch_end(epoch, logs)
            self.rows.append({"stage": number, "epoch": epoch, **logs})
            full = run.seconds >= until or len(snapshots) >= _SNAPSHOTS_A_STAGE
            if full or run.t >= stop or self.model.stop_training:
                break
        self.guests.on_train_end(logs)
        self._accept(recorder, report.stage)

    def _estimate(self, recorder: Recorder) -> float:
        return self.before.error_estimate + max(float(recorder.errors.max()), recorder.run.defect, ROUND_OFF)

    def _accept(self, recorder: Recorder, stage: CapturedStage) -> None:
        run, stages = recorder.run, (*self.latest.stages, stage)
        defect = self.before.conservation_defect + run.defect
        so_far = replace(
            self.latest, stages=stages, error_estimate=self._estimate(recorder), conservation_defect=defect
        )
        grids = list(dict.fromkeys(period.grid for period in run.periods))
        edges, periods = tuple(grid.edges for grid in grids), tuple(grids.index(p.grid) for p in run.periods)
        state = RunState(edges, periods, recorder.yardstick, run.saved(), recorder.saved())
        self.tell("on_accept", self.model.report)
        self._note(so_far, (*self._noted.estimates, so_far.error_estimate), state)
        self.tell("on_stage_end", len(stages) - 1, self.solution("running"))
