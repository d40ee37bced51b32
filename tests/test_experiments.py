"""Runs the scripts in experiments/ and checks the numbers in their errors.csv."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

sys.path.insert(0, str(Path(__file__).parents[1] / "experiments"))

import scaffold

import ndnn_tf as nd
from ndnn_tf.reference import closed_form

EXPERIMENTS = Path(scaffold.__file__).parent
SOLVE_FIGURES = ["spacetime", "profiles", "losses"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a script with some of its constants replaced, and returns its errors.csv."""

    def run(name, figures, *arguments, **constants):
        script = importlib.import_module(name)
        for constant, value in constants.items():
            monkeypatch.setattr(script, constant, value)
        scaffold.launch(script.experiment, ["--log-dir", str(tmp_path), *arguments])
        return results(tmp_path, figures)

    return run


def results(folder, figures):
    for name in figures:
        assert imread(folder / f"{name}.png").std() > 0.02, f"{name}.png is blank"
    return pd.read_csv(folder / "errors.csv", index_col="quantity")


def near(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance)


def test_experiment_5_runs_as_a_command_from_any_folder(tmp_path):
    command = [sys.executable, EXPERIMENTS / "exp5_interaction.py", "--seed", "3"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "logs").iterdir()
    table = results(folder, [*SOLVE_FIGURES, "redecomposition", "against_exact"])
    assert list(table.value[["t*", "x*"]]) == near([4 / 9, 5 / 9])
    assert table.error.max(skipna=False) < 1e-6
    assert "0.44444444" in done.stdout and folder.name in done.stdout
    assert "cuda" not in done.stderr.lower()
    assert list(pd.read_csv(folder / "events.csv").kind) == ["merge"]
    assert set(pd.read_csv(folder / "metrics.csv").stage) == {0, 1}


@pytest.mark.long
def test_experiment_5_with_adam(run):
    table = run("exp5_interaction", ["redecomposition"], "--optimizer", "adam", "--epochs", "20")
    assert list(table.value[["t*", "x*"]]) == near([4 / 9, 5 / 9], 1e-2)
    assert 1e-6 < table.error["L1 error"] < 0.03


@pytest.mark.long
def test_experiment_1_beats_the_direct_pinn(run):
    table = run("exp1_fan_and_shock", [*SOLVE_FIGURES, "three_solutions", "against_exact"], "--epochs", "2")
    assert table.value["fan meets shock: t"] == near(0.5)
    assert table.value["shock at t = 0.75"] == near(-0.1010205144)
    assert table.error["L1 error"] < 1e-6
    assert 0.01 < table.error["direct PINN: L1 error"] < 0.5


def test_experiment_2_is_sharp_where_godunov_smears(run):
    table = run("exp2_two_shocks", [*SOLVE_FIGURES, "against_godunov"])
    assert list(table.value.dropna()) == near([0.375, 0.625], 1e-9)
    assert table.error["L1 error"] < 1e-9
    assert 1e-3 < table.error["Godunov: L1 error"] < 2e-2


@pytest.mark.long
def test_experiment_3_converges(run, tmp_path):
    sizes = {"NEURONS": [2, 8], "MORE_NEURONS": [32, 200], "POINTS": (18, 288), "TOLERANCES": (1e-3, 1e-7)}
    table = run("exp3_convergence", [*SOLVE_FIGURES, "convergence"], GODUNOV_CELLS=1500, **sizes)
    study = pd.read_csv(tmp_path / "convergence.csv")
    assert set(study.varied) == {"neurons", "points", "tol"}
    for _, series in study.groupby("varied"):
        errors = series[["first_line", "second_line"]].max(axis=1, skipna=False)
        assert errors.is_monotonic_decreasing
        assert errors.iloc[-1] < min(1e-7, errors.iloc[0] / 100)
    assert table.error["lines: Godunov"] < 3e-4
    assert study.first_to_godunov.iloc[-1] < 3e-4


@pytest.mark.long
def test_experiment_4_finds_the_birth_with_and_without_a_line(run, tmp_path):
    table = run("exp4_birth", [*SOLVE_FIGURES, "birth", "lines"])
    for prefix in "", "placed line: ":
        assert list(table.value[[f"{prefix}t*", f"{prefix}x*"]]) == near([0.5, 0.375])
    assert table.error.max(skipna=False) < 1e-6
    lines = dict(list(pd.read_csv(tmp_path / "lines.csv").groupby("line")))
    assert lines["placed line"].flux_jump.abs().max() < 1e-5
    # The born shock joins 3/4 ± a, where a = tanh(2 a t), and moves at 3/4.
    born = lines["born shock"].query("t > 0.51")
    half_jump = born.flux_jump.to_numpy() / (-2 * 0.75)
    assert half_jump.min() > 0.1
    assert half_jump == near(np.tanh(2 * half_jump * born.t.to_numpy()), 1e-5)


@pytest.mark.long
def test_experiment_6_direct_pinn_spreads_better_than_it_breaks(run):
    errors = run("exp6_entropy", ["entropy"], "--epochs", "20", PAPER=scaffold.Sizes(20, 2, 300)).error
    assert errors[["rarefaction: L1 error", "shock: L1 error"]].max(skipna=False) < 1e-6
    assert errors["rarefaction: direct PINN's L1 error"] < errors["shock: direct PINN's L1 error"] < 0.2


def test_experiment_7_converges_by_schwarz(run, tmp_path):
    table = run("exp7_schwarz", [*SOLVE_FIGURES, "schwarz"])
    assert list(table.value.dropna()) == near([0.6339745962, 1.7320508076])
    assert table.error["L1 error"] < 1e-6
    assert pd.read_csv(tmp_path / "metrics.csv").mismatch.iloc[-1] < 1e-6


def test_experiment_8a_finds_the_middle_states(run):
    table = run("exp8a_wave_curves", ["wave_curves"])
    two_shocks = [6.365716379905, 0, -1.485567836272, 1.485567836272]
    shock_and_fan = [6.773201766812, -0.943365605354, -2.223867401420, 2.463258439500]
    assert list(table.value.dropna()) == near(two_shocks + shock_and_fan)
    assert table.error.max(skipna=False) < 1e-6


def test_experiment_8b_keeps_both_shocks_sharp(run):
    table = run("exp8b_shallow_water", [*SOLVE_FIGURES, "shallow_water"])
    assert list(table.value.dropna()) == near([6.365716379905, 0, -1.485567836272, 1.485567836272])
    assert table.error.max(skipna=False) < 1e-6


@pytest.mark.long
def test_experiment_9_from_the_outer_and_the_printed_states(run):
    figures = ["outer_states", "as_printed", "waves"]
    table = run("exp9_euler", figures, PRINTED_TOL=1e-2, GODUNOV_CELLS=(250, 1000))
    star = [0.05052437, 0.22655890, 245.172726, 44326.31026]
    assert list(table.value.dropna()) == pytest.approx(star, rel=1e-6)
    assert table.error["outer states: L1 error"] < 1e-6
    assert table.error["as printed: conservation"] < 1e-2
    coarse, fine = table.error.filter(like="Godunov")
    assert fine < 0.6 * coarse and fine < 0.05


@pytest.mark.parametrize("shift", [1e-3, -1e-6, 1e-9])
def test_the_error_norm_sees_a_slightly_misplaced_shock(shift):
    exact = closed_form(2)
    solution = nd.solve(exact.problem, verbose=0)
    error = scaffold.l1_error(solution, exact, lambda x, t: exact(np.clip(x - shift, -1, 2), t))
    # The jumps add up to 3, and the integral of |u| is least at t = 1/8.
    assert error == pytest.approx(3 * abs(shift) / (3.5 + 1.5 / 8), rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--seed", "-1"], "at least 0"), (["--epochs", "0"], "at least 1"), (["--optimizer", "sgd"], "adam")],
)
def test_bad_options_are_refused(run, capsys, arguments, message):
    with pytest.raises(SystemExit):
        run("exp2_two_shocks", [], *arguments)
    assert message in capsys.readouterr().err


def test_an_earlier_run_is_kept(run, tmp_path, capsys):
    (tmp_path / "errors.csv").write_text("earlier")
    with pytest.raises(SystemExit):
        run("exp8a_wave_curves", [])
    assert "earlier run" in capsys.readouterr().err
    assert (tmp_path / "errors.csv").read_text() == "earlier"
