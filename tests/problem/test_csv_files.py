"""Tables from files that could be misread."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.problem.text import read_text

PROBLEM = '[law]\nname = "burgers"\n[domain]\nx = [0, 1]\nt_end = 1\n[initial]\nu = 1\n[tables.z]\n'
SURVEY = "x,bed\n0,10\n300,-999\n600,12\n900,9\n"


@pytest.fixture
def table(tmp_path):
    def load(text, keys="", encoding="utf-8"):
        (tmp_path / "z.csv").write_bytes((text or "").encode(encoding))
        (tmp_path / "mine.toml").write_text(PROBLEM + 'file = "z.csv"\n' * bool(text) + keys)
        z = nd.load_problem(tmp_path / "mine.toml").parameters.tables["z"]
        return np.column_stack([z.x, z.y]).tolist()

    return load


@pytest.mark.parametrize("keys", ["", 'columns = ["x", "bed"]'])
@pytest.mark.parametrize("first", ["intake", "#1 intake"])
def test_a_label_may_start_with_a_hash(table, keys, first):
    text = f"site,x,bed\n{first},0,10\n#2 weir,450,14\n# washed out,600,3\noutfall,900,9\n"
    assert table(text, keys) == [[0, 10], [450, 14], [900, 9]]


def test_a_row_of_numbers_may_be_struck_out(table):
    assert table("x,bed\n0,10\n#450,14\n900,9\n") == [[0, 10], [900, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("no,chainage,z\n1,0+000,5\n2,0+450,6\n", "chainage may be the argument, but holds '0"),
        ("no,time,q\n1,0,5\n2,10,6\n", "has the columns no, time, q. Name the two"),
        ("no,q\n1,5\n2,6\n", "no seems only to number the rows"),
        ("t\tq\n0\t1.200\n1\t950\n2\t1.500\n", "line 2: 1.200 may be a decimal or a number of thousands"),
        ("site,x,bed\nA,0,10\n#B,450,14\nC,900,9\n", "line 3 .* may be a row or a comment"),
        (SURVEY, "line 3: bed is -999.*missing = -999"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(table, text, message):
    with pytest.raises(nd.ProblemError, match=message):
        table(text)


def test_three_decimals_between_tabs(table):
    assert table("t\tq\n0\t1.200\n1\t1.950\n") == [[0, 1.2], [1, 1.95]]


def test_markers_are_declared_missing_or_real(table):
    assert table(SURVEY + "950,M\n", 'missing = [-999, "M"]') == [[0, 10], [600, 12], [900, 9]]
    assert table(SURVEY, "missing = []")[1] == [300, -999]
    points = "points = [[0, 10], [300, -999], [900, 9]]\n"
    assert table(None, points + "missing = -999") == [[0, 10], [900, 9]]
    with pytest.raises(nd.ProblemError, match="point 2: the value is -999"):
        table(None, points)


def test_markers_in_initial_data(tmp_path):
    (tmp_path / "start.csv").write_text("x,u,spare\n0,1,-999\n0.3,-999,1\n0.6,2.2,1\n1,3,1\n")
    stated = PROBLEM.replace("u = 1\n[tables.z]", 'file = "start.csv"')
    (path := tmp_path / "mine.toml").write_text(stated)
    with pytest.raises(nd.ProblemError, match="line 3: u is -999"):
        nd.load_problem(path)
    path.write_text(stated + "missing = -999")
    (segment,) = nd.load_problem(path).segments
    assert segment.values(np.array([0.3])).item() == pytest.approx(1.6)


def test_markers_in_arrays():
    x, y = [0, 1, 2, 3], [1, -999, 3, 4]
    for build in nd.Table, nd.Piecewise.from_samples:
        with pytest.raises(nd.ProblemError, match=r"sample 1: .* is -999"):
            build(x, y)
        (segment,) = nd.Problem(nd.Burgers(), (0, 3), 1, build(x, y, missing=-999)).segments
        assert segment.values(np.ones(1)).item() == pytest.approx(2)
    assert nd.Table(x, y, missing=[]).named("bed")(1) == -999


def test_a_deep_bed_is_no_marker(table):
    assert table("x,bed\n0,5\n1,-400\n2,-999\n3,-2500\n")[2] == [2, -999]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_units_as_windows_saves_them(table, encoding):
    assert table("x [m],u [m²]\r\n0,1.5\r\n2,3\r\n", 'columns = ["x", "u"]', encoding) == [[0, 1.5], [2, 3]]


@pytest.mark.parametrize("text", ["x,ρ\n0,25.9\n1,0.8\n", "x,u €\n0,66.3\n1,88.5\n", "°C,x\n0,1\n1,2\n"])
def test_a_short_file_in_utf_8_keeps_its_letters(tmp_path, text):
    (path := tmp_path / "short.csv").write_bytes(text.encode())
    assert read_text(path, 100) == text


def test_a_problem_file_of_several_megabytes(table):
    points = [[k / 7, k / 3] for k in range(5000)]
    assert table(None, "points = [" + f",{' ' * 500}\n".join(map(str, points)) + "]") == points
