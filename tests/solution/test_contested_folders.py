"""A run folder that another run, a spreadsheet or Ctrl-C gets in the way of."""

import errno
import io
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.inverse import search
from ndnn_tf.solution.run_folder import RunFolder

LEVEL = nd.Problem(nd.Burgers(), (0, 1), 1, "ρ", parameters={"ρ": 1})
READINGS = pd.DataFrame({"t": 1, "x": [0.2, 0.5, 0.8], "u": 30})


@pytest.fixture
def spreadsheet(monkeypatch):
    """As on Windows, if every CSV file is opened in a spreadsheet once it is there."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).suffix == ".csv" and os.path.exists(target):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_second_run_is_refused_while_the_first_lasts_and_after_it(tmp_path):
    started_together = RunFolder(tmp_path, resume=False, overwrite=False)
    refusals = []

    class Rival(nd.SolverCallback):
        def on_stage_end(self, stage, solution):
            with pytest.raises(nd.ProblemError, match="in use by another run") as refusal:
                solve(LEVEL.with_parameters(ρ=2), log_dir=tmp_path, overwrite=True)
            refusals.append(refusal)

    solve(LEVEL, log_dir=tmp_path, callbacks=[Rival()])
    with pytest.raises(nd.ProblemError, match="Another run has written"):
        started_together.prepare(resuming=False)
    assert refusals and nd.load(tmp_path)(0.5, 1) == pytest.approx(1)


def test_a_solve_outlasts_a_spreadsheet(tmp_path, spreadsheet):
    with pytest.warns(UserWarning, match="cannot be replaced"):
        solution = solve(LEVEL, log_dir=tmp_path)
    assert nd.load(tmp_path).status == "solved"
    assert len(pd.read_csv(tmp_path / "metrics.new.csv")) == len(solution.history) > 0


def test_a_fit_outlasts_a_spreadsheet_and_an_output_without_greek(tmp_path, spreadsheet, monkeypatch):
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.warns(UserWarning, match="history.new.csv"):
        nd.fit(LEVEL, READINGS, ["ρ"], log_dir=tmp_path)
    assert pd.read_csv(tmp_path / "parameters.csv").value[0] == pytest.approx(30)
    assert rb"\u03c1 = 30" in output.buffer.getvalue()


def test_ctrl_c_leaves_a_fits_best_values(tmp_path, monkeypatch):
    tried = []

    def interrupted(problem, **options):
        if len(tried) == 3:
            raise KeyboardInterrupt
        tried.append(problem.parameters["ρ"])
        return nd.solve(problem, **options)

    monkeypatch.setattr(search, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nd.fit(LEVEL, READINGS, ["ρ"], log_dir=tmp_path, verbose=0)
    best = min(tried, key=lambda value: abs(value - 30))
    assert best > 1 and pd.read_csv(tmp_path / "parameters.csv").value[0] == pytest.approx(best)
    assert nd.load(tmp_path)(0.5, 1) == pytest.approx(best)
