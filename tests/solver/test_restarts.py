"""A solve that ends above tol tightens itself, and the advice of one that gives up works."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from solving import solve
from tensorboard.backend.event_processing.event_file_loader import EventFileLoader

import ndnn_tf as nd
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.reference import closed_form, godunov

MERGE, X = closed_form(5), np.linspace(-1, 2, 50)


class Wasteful(nd.Redecomposer):
    """Charges the merge with an error that depends on the aim, as leaving out a weak wave does."""

    def __init__(self, error=lambda aim: 10 * aim):
        super().__init__()
        self.error, self.heard = error, []

    def on_train_end(self, logs=None):
        super().on_train_end(logs)
        report = self.model.report
        if self.events:
            report.change = replace(report.change, error=self.error(report.plan.setting.tol))

    def on_stage_end(self, stage, solution):
        self.heard.append(stage)

    def on_restart(self, solution):
        self.heard.append("restart")

    def on_solve_end(self, solution):
        self.heard.append(solution.status)


@pytest.mark.long
def test_a_hump_over_a_bed_is_solved():
    """The discharge is far below its scale, which a first pass learns too late."""
    water = nd.ShallowWater(g=9.8, bed="0.8*exp(-x^2/0.04) - 1")
    depth = "1 - 0.8*exp(-x^2/0.04) + 0.1*exp(-(x + 0.4)^2/0.04)"
    problem = nd.Problem(water, (-1, 1), 0.4, {"h": depth, "u": 0})
    solution, cells = solve(problem, tol=3e-3), godunov(problem, 3000)
    assert solution.error_estimate <= 3e-3
    assert np.abs(solution(cells.centres, 0.4) - cells.values[-1]).mean() < 2e-3


@pytest.mark.parametrize("method", ["global", "schwarz"])
def test_a_restart_leaves_one_solution_and_the_whole_history(method, tmp_path, capsys):
    wasteful = Wasteful()
    solution = nd.solve(MERGE.problem, tol=1e-4, method=method, callbacks=[wasteful], log_dir=tmp_path)
    assert wasteful.heard == [0, 1, "restart", 0, 1, "solved"]
    assert "Solving again" in capsys.readouterr().out
    assert solution.error_estimate <= 1e-4 and solution(X, 0.6) == pytest.approx(MERGE(X, 0.6), abs=1e-4)
    history = solution.history
    assert history.epoch.tolist() == list(range(len(history))) and set(history.restarts.fillna(0)) == {0, 1}
    assert len(pd.read_csv(tmp_path / "metrics.csv")) == len(history)
    assert pd.read_csv(tmp_path / "events.csv").kind.tolist() == ["merge"]
    (file,) = tmp_path.glob("*tfevents*")
    logged = [(value.tag, e.step) for e in EventFileLoader(str(file)).Load() for value in e.summary.value]
    assert len(set(logged)) == len(logged)


@pytest.mark.parametrize("stop_after", [2, 3])
def test_resuming_around_a_restart_gives_the_same_bits(stop_after, tmp_path):
    class Interrupted(Wasteful):
        def on_stage_begin(self, stage, t):
            if len(self.heard) > stop_after:
                raise KeyboardInterrupt

    whole = solve(MERGE.problem, tol=1e-4, callbacks=[Wasteful()])
    with pytest.raises(KeyboardInterrupt):
        solve(MERGE.problem, tol=1e-4, callbacks=[Interrupted()], log_dir=tmp_path)
    assert nd.load(tmp_path).t_end == pytest.approx(0.6 if stop_after == 2 else 4 / 9, abs=1e-4)
    resumed = solve(MERGE.problem, tol=1e-4, callbacks=[Wasteful()], log_dir=tmp_path, resume=True)
    assert np.array_equal(resumed(X, 0.6), whole(X, 0.6)) and resumed.history.equals(whole.history)


def test_giving_up_keeps_the_best_pass_and_names_a_tol_that_works(tmp_path):
    stubborn = Wasteful(lambda aim: 1e-3 if aim == 1e-4 else 2e-3)
    with pytest.raises(nd.SolveError, match=r"above tol = 0\.0001.*well above that estimate") as caught:
        solve(MERGE.problem, tol=1e-4, callbacks=[stubborn], log_dir=tmp_path)
    kept = caught.value.solution
    assert stubborn.heard.count("restart") == 3 and stubborn.heard[-1] == kept.status == "failed"
    assert kept(X, 0.6) == pytest.approx(MERGE(X, 0.6), abs=1e-4)
    assert nd.load(tmp_path).error_estimate == kept.error_estimate
    assert solve(MERGE.problem, tol=3 * kept.error_estimate, callbacks=[stubborn]).status == "solved"


def test_a_tighter_pass_that_fails_loses_nothing():
    with pytest.raises(nd.SolveError, match=r"reaches t_end.*tighter: Cannot reach tol = 0\.01") as caught:
        solve(MERGE.problem, tol=1e-2, width=20, callbacks=[Wasteful(lambda aim: 1)])
    assert caught.value.solution(X, 0.6) == pytest.approx(MERGE(X, 0.6), abs=0.05)


def test_each_remedy_for_an_inaccurate_stage_works():
    problem = nd.Problem(nd.Burgers(), (0, 4), 1.3, 1, left=nd.Piecewise([1], [1, "1 - sin(5*(t - 1))^2/2"]))
    with pytest.raises(nd.SolveError, match=r"width and depth unset.*larger tol.*t_end below") as caught:
        solve(problem, tol=1e-6, width=3)
    assert "epochs" not in str(caught.value)
    before = 0.99 * float(re.search(r"below ([.\d]*\d)", str(caught.value))[1])
    solve(problem, tol=1e-6)
    solve(problem, tol=0.9, width=3)
    solve(replace(problem, t_end=before), tol=1e-6, width=3)


def test_more_epochs_are_advised_when_they_ran_out():
    problem = nd.Problem(nd.Burgers(), (0, 1), 0.2, "1 + x/2", left="1 + sin(t)")
    options = {"optimizer": nd.GaussNewton(learning_rate=0.5), "width": 100, "points": 256, "tol": 1e-4}
    with pytest.raises(nd.SolveError, match="more epochs"):
        solve(problem, **options, epochs=1)
    solve(problem, **options, epochs=40)


def test_degenerate_waves_are_avoided_by_the_advised_t_end():
    class Stuck(nd.InteractionDetector):
        """Finds the merge again and again, at the start of the stage that follows it."""

        def on_train_end(self, logs=None):
            super().on_train_end(logs)
            report = self.model.report
            if report.stage.start > 0:
                report.stage = replace(report.stage, end=report.stage.start)
                report.triggers = (Trigger("again", report.stage.start, 5 / 9, 0),)

    with pytest.raises(nd.SolveError, match=r"degenerate.*t_end below 0\.4444"):
        solve(MERGE.problem, callbacks=[Stuck()])
    solve(replace(MERGE.problem, t_end=0.44), callbacks=[Stuck()])
