"""When a solve captures, and that it is still a Keras run when it does."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from solving import example

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.cli import main
from ndnn_tf.reference import lax_oleinik

SINES = " + ".join(f"sin({2 * k}*pi*x + {k * k})/{k}" for k in range(1, 13))
ROUGH = nd.Problem(nd.Burgers(), (0, 1), 1, SINES, left="periodic", right="periodic")
X, T = np.linspace(0, 1, 401), np.linspace(0, 1, 23)[:, None]


def solve(problem=ROUGH, tol=1e-2, **options):
    return nd.solve(problem, tol=tol, **{"verbose": 0, **options})


class Cuts(nd.SolverCallback):
    """Ends stages at even times, notes each hook, and may stop or interrupt the solve after a time."""

    def __init__(self, stop=np.inf, interrupt=np.inf):
        super().__init__()
        self.stop, self.interrupt, self.heard = stop, interrupt, []

    def on_solve_begin(self, problem, solution):
        for t in (0.4, 0.6, 0.8):
            self.model.report.redecompose(t)

    def on_stage_begin(self, stage, t):
        self.t = t
        self.heard.append((stage, t))

    def on_epoch_end(self, epoch, logs=None):
        if self.t >= self.interrupt:
            raise KeyboardInterrupt

    def on_stage_end(self, stage, solution):
        self.model.stop_training = solution.t_end >= self.stop


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return solve(log_dir=folder, callbacks=[Cuts()]), folder


def test_a_simple_problem_is_tracked_at_any_tol():
    assert [solve(example("merge"), tol).captured for tol in (None, 1e-2, 1e-8)] == [[], [], []]


def test_cells_take_over_from_tracked_stages_that_grow_dear(whole):
    solution, _ = whole
    ((start, end),) = solution.captured
    assert 0 < start < 0.4 < end == 1
    assert solution.events.t.between(0, start).all()
    truth, x = lax_oleinik(ROUGH), X[1:] - 1 / 800
    for t in (start / 2, start, 0.5, 1):
        assert (
            np.abs(solution(x, t) - truth(x, t)).mean()
            < 2 * solution.error_estimate * np.abs(truth(x, 1e-9)).mean()
        )
    assert solution.error_estimate <= 1e-2


@pytest.mark.long
def test_a_jump_that_no_riemann_solver_opens_is_captured():
    """Two solutes enter a clean column. By Langmuir's law, the second's front runs at a speed of 25."""
    held = "/(1 + 0.04*a + 0.06*b))/0.1"
    column = nd.CustomLaw([f"a*(1 + 2{held}", f"b*(1 + 3{held}"], ["a", "b"])
    problem = nd.Problem(column, (-10, 200), 2, nd.Piecewise([0, 60], [(0, 0), (10, 10), (0, 0)]))
    solution = solve(problem, 5e-2)
    assert solution.captured == [(0, 2)]
    assert solution.fronts(2).x.to_numpy()[1] == pytest.approx(50, abs=0.5)
    assert 210 * solution.cell_averages(2, cells=1)[["a", "b"]].to_numpy() == pytest.approx(600, rel=1e-10)


@pytest.mark.parametrize(
    "ending", [{"stop": 0.6}, {"interrupt": 0.6}, pytest.param({"stop": 1e-9}, marks=pytest.mark.long)]
)
def test_resuming_gives_the_same_bits(whole, ending, tmp_path):
    solution, folder = whole
    try:
        assert solve(log_dir=tmp_path, callbacks=[Cuts(**ending)]).status == "stopped"
    except KeyboardInterrupt:
        assert nd.load(tmp_path).t_end == 0.6
    again = solve(log_dir=tmp_path, resume=True, callbacks=[Cuts()])
    assert np.array_equal(again(X, T), solution(X, T))
    assert again.error_estimate == solution.error_estimate
    assert (tmp_path / "metrics.csv").read_text() == (folder / "metrics.csv").read_text()


def test_a_finished_run_resumes_to_itself(whole):
    solution, folder = whole
    again = solve(log_dir=folder, resume=True, callbacks=[Cuts()])
    assert again.status == "solved"
    assert np.array_equal(again(X, T), solution(X, T))


def test_it_loads_and_evaluates_without_tensorflow(whole):
    solution, folder = whole
    code = "import sys, ndnn_tf; print(ndnn_tf.load(sys.argv[1])(0.3, 0.9), 'tensorflow' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True, check=True)
    assert printed.stdout.split() == [str(float(solution(0.3, 0.9))), "False"]
    assert nd.load(folder).captured == solution.captured


def test_keras_callbacks_run_through_captured_stages(tmp_path, capsys):
    cuts, saved = Cuts(), tmp_path / "last.keras"
    given = [
        cuts,
        keras.callbacks.CSVLogger(tmp_path / "keras.csv"),
        keras.callbacks.ModelCheckpoint(saved),
        keras.callbacks.ReduceLROnPlateau("loss"),
        keras.callbacks.TerminateOnNaN(),
        nd.FrontsSettled(),
    ]
    solution = solve(capture="always", callbacks=given, verbose=1)
    assert cuts.heard[-4:] == [(0, 0), (1, 0.4), (2, 0.6), (3, 0.8)]
    assert pd.read_csv(tmp_path / "keras.csv").epoch.tolist() == solution.history.epoch.tolist()
    assert solution.history.loss.iloc[-1] == solution.error_estimate
    assert keras.saving.load_model(saved)(np.array([[0.3, 0.9]])).numpy().item() == solution(0.3, 0.9)
    assert "From t = 0 to 1 the values come from finite volumes" in capsys.readouterr().out


def test_plots_show_jumps_and_the_times_captured(whole):
    solution, _ = whole
    x, u = solution.plot_profile(0.9).lines[0].get_xydata().T
    steepest = np.abs(np.diff(u)).argmax()
    assert x[steepest] == x[steepest + 1]
    assert np.abs(solution.fronts(0.9).x - x[steepest]).min() < 1e-12
    lines = {line.get_label(): line for line in solution.plot_spacetime().lines}
    assert tuple(lines["captured (finite volumes)"].get_ydata()) == solution.captured[0]
    plt.close("all")


def test_a_tol_out_of_reach_is_refused_with_one_that_works():
    with pytest.raises(nd.SolveError, match="tol = 1e-09 is out of reach") as refusal:
        solve(tol=1e-9, capture="always", max_seconds=6)
    advised = float(re.search(r"Use tol=([^,]+),", str(refusal.value))[1])
    assert solve(tol=advised, capture="always").error_estimate <= advised < 1e-3


@pytest.mark.parametrize("capture", [False, True, "always"])
def test_max_seconds_ends_a_solve(capture):
    with pytest.raises(nd.SolveError, match="max_seconds = 1e-06") as stop:
        solve(capture=capture, max_seconds=1e-6)
    assert stop.value.solution.status == "failed"


def test_a_fault_within_tracking_leads_to_capture(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("ndnn_tf.callbacks.interaction.next_decomposition", singular)
    assert solve(tol=3e-2).status == "solved"
    with pytest.raises(np.linalg.LinAlgError):
        solve(tol=3e-2, capture=False)


def test_an_error_in_a_callback_is_not_taken_for_a_failure_of_tracking():
    def fail(epoch, logs):
        raise nd.SolveError("mine")

    with pytest.raises(nd.SolveError, match="mine"):
        solve(callbacks=[keras.callbacks.LambdaCallback(on_epoch_end=fail)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capture": "never"}, "True, False or \"always\", but it is 'never'"),
        ({"capture": "always", "width": 20}, "width as given needs them"),
        ({"max_seconds": 0}, "positive number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(nd.ProblemError, match=message):
        solve(**options)


def test_the_command_line_can_capture(tmp_path):
    problem = tmp_path / "ring.toml"
    problem.write_text(
        '[law]\nname = "burgers"\n[domain]\nx = [0, 1]\nt_end = 1\n[initial]\nu = "sin(2*pi*x)"\n'
        '[boundary]\nleft = "periodic"\nright = "periodic"\n'
    )
    options = ["--out", tmp_path / "run", "--tol", "0.01", "--capture", "always", "--max-seconds", "100"]
    assert CliRunner().invoke(main, ["solve", str(problem), *map(str, options)]).exit_code == 0
    assert nd.load(tmp_path / "run").captured == [(0, 1)]
