"""What a run leaves in its folder, and resuming it."""

import json
import os
import signal
import subprocess
import sys
import time
from unittest.mock import patch
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from tensorboard.backend.event_processing.event_file_loader import EventFileLoader

import ndnn_tf as nd
from ndnn_tf.callbacks.csv_logs import CSVLogs
from ndnn_tf.cli import main

# Curved shocks that merge one by one, in more stages than are written straight into solution.ndnn.
CASCADE = """
[law]
name = "burgers"
[domain]
x = [-1, 12]
t_end = 2.2
[initial]
breaks = [0, 0.2, 0.5, 0.9, 1.4, 2.0, 2.7, 3.5]
u = [4, "3.5 + x/9", 3, 2.5, "2 + x/20", 1.5, 1, 0.5, "x/50"]
"""
LOSSES = ["loss", "residual", "rankine_hugoniot", "initial", "boundary"]
# Runs the command line, and kills itself in the first epoch of stage 6.
KILLED = """
import signal, sys
from ndnn_tf.callbacks.csv_logs import CSVLogs
from ndnn_tf.cli import main

write_row = CSVLogs.on_epoch_end

def write_row_and_die(self, epoch, logs):
    write_row(self, epoch, logs)
    if self._stage == 6:
        signal.raise_signal(signal.SIGKILL)

CSVLogs.on_epoch_end = write_row_and_die
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def problem_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "cascade.toml"
    path.write_text(CASCADE)
    return path


@pytest.fixture(scope="module")
def run(problem_file):
    folder = problem_file.parent / "run"
    return folder, nd.solve(nd.load_problem(problem_file), log_dir=folder, verbose=0)


def one_shock(left=1):
    return nd.Problem(nd.Burgers(), (0, 1), 0.2, nd.Piecewise([0.5], [left, 0]))


def tensorboard_steps(folder):
    events = [event for file in folder.glob("*tfevents*") for event in EventFileLoader(str(file)).Load()]
    return sorted((value.tag, event.step) for event in events for value in event.summary.value)


def test_the_folder_holds_the_run(run):
    folder, solution = run
    names = {path.name for path in folder.iterdir() if "tfevents" not in path.name}
    assert names - {".lock"} == {
        "metrics.csv",
        "events.csv",
        "solution.ndnn",
        "spacetime.png",
        "profiles.png",
        "losses.png",
    }
    metrics = pd.read_csv(folder / "metrics.csv")
    assert list(metrics) == ["stage", "epoch", *LOSSES]
    assert metrics.equals(solution.history) and metrics.equals(nd.load(folder).history)
    assert metrics.epoch.tolist() == list(range(len(metrics)))
    assert pd.read_csv(folder / "events.csv").equals(solution.events)
    assert solution.events.kind.tolist() == ["merge"] * 7


def test_a_new_process_gets_the_same_bits(run):
    folder, solution = run
    words = [sys.executable, "-m", "ndnn_tf", "sample", folder / "solution.ndnn", "--t", "0.1,1,2.2"]
    expected = solution.sample([0.1, 1, 2.2], 400).to_csv(index=False)
    assert subprocess.check_output(words, text=True) == expected


def test_ctrl_c_then_kill_then_resume_gives_the_same_run(run, problem_file, tmp_path):
    whole, _ = run
    words = ["solve", str(problem_file), "--out", str(tmp_path), "--resume"]
    write_row = CSVLogs.on_epoch_end

    def write_row_and_interrupt(self, epoch, logs):
        write_row(self, epoch, logs)
        if self._stage == 2:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    try:
        with patch.object(CSVLogs, "on_epoch_end", write_row_and_interrupt):
            interrupted = CliRunner().invoke(main, words, catch_exceptions=False)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert interrupted.exit_code == 130
    assert "--resume" in interrupted.stderr and "Traceback" not in interrupted.stderr
    assert nd.load(tmp_path).status == "stopped"
    killed = subprocess.run([sys.executable, "-c", KILLED, *words], capture_output=True, timeout=600)
    assert killed.returncode == -signal.SIGKILL
    assert nd.load(tmp_path).status == "running" and list(tmp_path.glob("*.checkpoint"))
    for stages in (6, len(nd.load(whole).stages)):  # The second time, nothing is left to do.
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert f"after {stages} stages" in result.stdout and "Solved to t = 2.2" in result.stdout
        for name in ("solution.ndnn", "metrics.csv", "events.csv"):
            assert (tmp_path / name).read_bytes() == (whole / name).read_bytes()
        assert tensorboard_steps(tmp_path) == tensorboard_steps(whole)
        assert len(list(tmp_path.iterdir())) == len(list(whole.iterdir()))


def test_an_earlier_run_is_safe(run, problem_file):
    folder, problem = run[0], nd.load_problem(problem_file)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for given, options, message in [
        (problem, {}, "earlier run"),
        (one_shock(), {"resume": True}, "different problem"),
        (problem, {"resume": True, "tol": 1e-4}, "tol was 1e-06 and is now 0.0001"),
        (problem, {"resume": True, "seed": 1}, "seed was 0"),
        (problem, {"overwrite": True, "lines": [99]}, "outside the domain"),
    ]:
        with pytest.raises(nd.ProblemError, match=message):
            nd.solve(given, log_dir=folder, verbose=0, **options)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    with pytest.raises(nd.ProblemError, match="needs the log_dir"):
        nd.solve(problem, resume=True)


def test_a_failed_solve_leaves_its_files_and_overwrite_removes_only_ours(problem_file, tmp_path):
    with pytest.raises(nd.SolveError, match="max_stages") as failure:
        nd.solve(nd.load_problem(problem_file), log_dir=tmp_path, max_stages=1, verbose=0)
    assert nd.load(tmp_path).status == "failed"
    assert nd.load(tmp_path).t_end == failure.value.solution.t_end > 0
    assert (tmp_path / "spacetime.png").exists()
    (tmp_path / "notes.png").write_text("mine")
    solution = nd.solve(one_shock(), log_dir=tmp_path, overwrite=True, verbose=0)
    assert (tmp_path / "notes.png").read_text() == "mine"
    assert pd.read_csv(tmp_path / "metrics.csv").equals(solution.history)
    assert len(list(tmp_path.glob("*tfevents*"))) == 1


def test_late_keys_keep_one_header_while_the_solve_runs(problem_file, tmp_path):
    class Watcher(nd.SolverCallback):
        stage = 0

        def on_epoch_end(self, epoch, logs):
            logs.update({f"only_{self.stage}": epoch + 0.5, "remark": "no number"})

        def on_stage_end(self, stage, solution):
            assert pd.read_csv(tmp_path / "metrics.csv").equals(solution.history)
            assert pd.read_csv(tmp_path / "events.csv").equals(solution.events)
            self.stage, self.model.stop_training = stage + 1, stage == 1

    history = nd.solve(
        nd.load_problem(problem_file), callbacks=[Watcher()], log_dir=tmp_path, verbose=0
    ).history
    assert list(history) == ["stage", "epoch", *LOSSES, "only_0", "only_1"]
    assert np.array_equal(history.only_1.notna(), history.stage == 1)
    assert nd.load(tmp_path).history.equals(history)


def test_what_is_printed_and_that_nothing_is_written_without_log_dir(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    nd.solve(one_shock(), verbose=0)
    assert capfd.readouterr() == ("", "")
    nd.solve(one_shock())
    summary, bar = capfd.readouterr()
    assert "100%" in bar and summary.startswith("Solved to t = 0.2: 1 stage") and "error" in summary
    assert not list(tmp_path.iterdir())


def test_a_tensorboard_server_shows_the_run(run):
    folder, solution = run
    words = ["--logdir", folder, "--host", "127.0.0.1", "--port", "0", "--load_fast", "false"]
    # Without TensorFlow, which it does not need, the server starts in a fraction of the time.
    script = "import sys; sys.modules['tensorflow'] = None; from tensorboard.main import run_main; run_main()"
    environment = {**os.environ, "TMPDIR": str(folder.parent)}
    command = [sys.executable, "-c", script, *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            address = next(word for line in server.stderr for word in line.split() if "//127.0.0.1:" in word)

            def fetch(route):
                with build_opener(ProxyHandler({})).open(
                    f"{address}data/plugin/{route}", timeout=60
                ) as reply:
                    return json.load(reply)

            for _ in range(600):  # It loads the files in the background.
                if len(fetch("images/tags").get(".", {})) == len(solution.stages):
                    break
                time.sleep(0.1)
            assert len(fetch("images/tags")["."]) == len(solution.stages)
            assert {*LOSSES, "fronts/count", "fronts/x_0"} <= set(fetch("scalars/tags")["."])
            losses = [value for _, _, value in fetch("scalars/scalars?run=.&tag=loss")]
            assert np.allclose(losses, solution.history.loss, rtol=1e-6, atol=1e-37)
            first, second, *_ = sorted(fetch("scalars/tags")["."])
            decades, errors = (fetch(f"scalars/scalars?run=.&tag={tag}") for tag in (first, second))
            assert [value for *_, value in decades] == pytest.approx(
                np.log10([v for v in solution.history.loss if v])
            )
            assert [step for _, step, _ in errors] == [int(1000 * (s.end / 2.2)) for s in solution.stages]
            assert 10 ** errors[-1][2] == pytest.approx(solution.error_estimate, rel=1e-5)
            options = fetch("hparams/experiment?request=%7B%7D")["hparamInfos"]
            assert {"tol", "optimizer", "seed", "law"} <= {option["name"] for option in options}
        finally:
            server.kill()
