import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Euler
from ndnn_tf.problem.files import load_problem
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem

EXAMPLES = Path(__file__).parents[2] / "examples"
SOD = (EXAMPLES / "sod.toml").read_text()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_examples_cover_their_domains(path):
    problem = load_problem(path)
    starts, ends = ([getattr(segment, end) for segment in problem.segments] for end in ("start", "end"))
    assert [*starts, problem.domain[1]] == [problem.domain[0], *ends]


@pytest.mark.parametrize("name", ["merge", "profile", "water-slug", "water-flood", "lane-drop"])
def test_a_problem_survives_the_standard_pickle(name):
    problem = load_problem(EXAMPLES / f"{name}.toml")
    copy = pickle.loads(pickle.dumps(problem))
    assert copy.fingerprint() == problem.fingerprint() and copy.parameters == problem.parameters


def test_a_boundary_in_pieces():
    segments = load_problem(EXAMPLES / "water-slug.toml").boundaries[0].segments
    assert [(part.end, part.sample(2)[1][0, 0]) for part in segments] == [(0.3, 1), (1, 0)]


def test_a_table_is_found_beside_the_file():
    smooth, _ = load_problem(EXAMPLES / "profile.toml").segments
    x, values = smooth.sample(300)
    np.testing.assert_allclose(values[:, 0], 1 + np.sin(np.pi * x / 2) / 4, atol=2e-9, rtol=0)


@pytest.mark.parametrize(
    "content",
    [
        *(SOD.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        SOD.replace("\n", "\r\n").encode(),
        ("# Stoßrohr für Luft, 20 °C\n" + SOD).encode("cp1252"),
        (SOD.upper() + '[boundary]\nleft = "Open"\n').encode(),
        SOD.replace("1.4", '"7/5"').replace("[0.5]", '["2^-1"]').encode(),
    ],
    ids=range(8),
)
def test_files_as_people_type_them(tmp_path, content):
    path = tmp_path / "sod.toml"
    path.write_bytes(content)
    states = [{"rho": 1, "u": 0, "p": 1}, {"rho": 0.125, "u": 0, "p": 0.1}]
    expected = Problem(Euler(1.4), (0, 1), 0.2, Piecewise([0.5], states))
    assert load_problem(path).fingerprint() == expected.fingerprint()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[domain]", "[domian]", "Did you mean 'domain'"),
        ("t_end", "tend", "Did you mean 't_end'"),
        ("gamma", "gama", "Did you mean 'gamma'"),
        ("rho =", "roh =", "Did you mean 'rho'"),
        ('"euler"', '"oiler"', "Did you mean 'euler'"),
        ('"euler"', "euler", "line 4.*quotes"),
        ('"euler"', '"burgers"', "unknown key 'gamma'"),
        ("gamma = 1.4", 'flux = "u"', "either a name"),
        ("t_end = 0.2", "", "'t_end' is missing"),
        ("t_end = 0.2", "t_end = true", "t_end: expected a number"),
        ("[1, 0.125]", "[1, 0, 125]", "rho: got 3 piece"),
        ("[1, 0.1]", "[1, -0.1]", "x = 0.5.*pressure"),
        ("u = 0", 'file = "profile.csv"', "only key"),
        ("u = 0", "u = " + "[" * 5000, "nested"),
        ("u = 0", "u" + ".u" * 5000 + " = 0", "nested"),
        ("u = 0", "#" * 20_000_000, "limit of 20 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_file_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text(SOD.replace(old, new))
    with pytest.raises(ProblemError, match=f"mine.toml: .*{message}"):
        load_problem(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(ProblemError, match=r"absent\.toml: the file cannot be read"):
        load_problem(tmp_path / "absent.toml")


def test_another_process_agrees_and_needs_no_tensorflow():
    script = (
        "import sys; from ndnn_tf.problem.files import load_problem;"
        "print(load_problem(sys.argv[1]).fingerprint(), 'tensorflow' in sys.modules)"
    )
    path = EXAMPLES / "profile.toml"
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert printed.split() == [load_problem(path).fingerprint(), "False"]
