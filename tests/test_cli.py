"""The ndnn command. Solves through it are in test_run_folder.py."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

import ndnn_tf as nd
from ndnn_tf.cli import main

SOD = Path(__file__).parent / "data" / "sod.ndnn"
MERGE = Path(__file__).parents[1] / "examples" / "merge.toml"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ndnn(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def table(*words):
    result = ndnn("sample", SOD, *words)
    assert result.exit_code == 0 and not result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def test_sample_prints_every_digit():
    solution = nd.load(SOD)
    assert table("--t", 0.1, "--nx", 7).equals(solution.sample(0.1, 7))
    assert table("--t", "0,0.1", "--t", 0.2, "--primitive").equals(
        solution.sample([0, 0.1, 0.2], 400, primitive=True)
    )
    assert table("--averages", "--nx", 9).equals(solution.cell_averages(0.2, 9))
    assert np.array_equal(table("--fronts").x, solution.fronts(0.2).x)
    assert not ndnn("sample", SOD, "--out", "sod.csv").output
    assert Path("sod.csv").read_text() == ndnn("sample", SOD).stdout


def test_plot_writes_each_kind_and_replaces_nothing_unasked():
    Path("losses.png").write_text("mine")
    for words, name in [
        (["--variable", "p"], "spacetime.png"),
        (["--t", 0.1, "--primitive"], "profile.png"),
        (["--kind", "losses"], "losses-2.png"),
        (["--variable", "rho", "--out", "film.gif"], "film.gif"),
    ]:
        assert ndnn("plot", SOD, *words).stdout == f"Wrote {name}\n"
        assert np.asarray(Image.open(name).convert("L")).std() > 10
    assert Path("losses.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sample", SOD, "--t", 5], "t = 5.0 is outside"),
        (["sample", SOD, "--t", "soon"], "expected times"),
        (["sample", SOD, "--nx", 0], "--nx"),
        (["sample", SOD, "--out", "no/such/a.csv"], "no/such/a.csv: No such file"),
        (["sample", SOD, "--out", "a.ndnn"], "names a solution file"),
        (["sample", MERGE], "not a saved solution"),
        (["plot", SOD, "--variable", "q"], "unknown variable 'q'"),
        (["plot", SOD, "--out", "a.doc"], "must end in"),
        (["solve", "none.toml"], "none.toml"),
        (["solve", MERGE, "--tol", 2], "--tol"),
        (["solve", MERGE, "--out", MERGE], "is a file"),
        (["solve", MERGE, "--resume", "--overwrite"], "Choose one"),
    ],
)
def test_errors_are_one_message(words, message):
    result = ndnn(*words)
    assert result.exit_code and not result.stdout
    assert message in result.stderr and result.stderr.count("Error:") == 1
    assert not list(Path().iterdir())


def test_only_a_solve_imports_tensorflow():
    Path("bad.toml").write_text(MERGE.read_text().replace("t_end", "tend"))
    Path("old").mkdir()
    Path("old/metrics.csv").touch()
    commands = [
        ["--help"],
        ["solve", "bad.toml"],
        ["solve", str(MERGE), "--out", "old"],
        ["sample", str(SOD), "--primitive", "--averages"],
        ["plot", str(SOD), "--t", "0.1"],
    ]
    script = (
        "import sys; from click.testing import CliRunner; from ndnn_tf.cli import main\n"
        f"print([CliRunner().invoke(main, words).exit_code for words in {commands}])\n"
        "print({'tensorflow', 'keras', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[0, 1, 1, 0, 0]\nset()\n"


def test_a_closed_pipe_is_quiet():
    words = [sys.executable, "-m", "ndnn_tf", "sample", SOD, "--nx", "50000"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"t,x,rho,momentum,energy\n"
        process.stdout.close()
        assert process.stderr.read() == b""
