import numpy as np
import pandas as pd
import pytest

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Burgers, ShallowWater
from ndnn_tf.problem.piecewise import Piecewise
from ndnn_tf.problem.problem import Problem

CLEAN = "x,h,u\n-2,1.5,0\n0.5,2,0.25\n0.5,1,-0.5\n3,1,0\n"


def segments(x, values):
    return Problem(Burgers(), (-2, 3), 1, Piecewise.from_samples(x, values)).segments


def error(found, truth):
    return max(np.abs(u[:, 0] - truth(x)).max() for x, u in (segment.sample(401) for segment in found))


def hat(x):
    return np.maximum(0, 1 - np.abs(x))


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("count", [7, 40])
def test_polynomials_are_exact(degree, count):
    random = np.random.default_rng(degree)
    truth = np.polynomial.Polynomial(random.normal(size=degree + 1))
    x = np.array([-2, *np.sort(random.uniform(-2, 3, count - 2)), 3])
    found = segments(x, truth(x))
    assert len(found) == 1
    assert error(found, truth) < 1e-9


@pytest.mark.parametrize(
    ("truth", "count", "corners", "tolerance"),
    [
        (np.sin, 101, [], 1e-12),
        (lambda x: np.exp(-4 * x**2), 21, [], 1e-3),
        (lambda x: np.tanh(5 * x), 201, [], 1e-7),
        (hat, 11, [-1, 0, 1], 1e-14),
        (hat, 50, [-1, 0, 1], 1e-14),
        (lambda x: np.maximum(0, 1 - x**2), 50, [-1, 1], 1e-13),
        (lambda x: np.sin(x) + np.abs(x - 0.31), 201, [0.31], 1e-8),
    ],
)
def test_splits_only_at_corners(truth, count, corners, tolerance):
    x = np.linspace(-2, 3, count)
    found = segments(x, truth(x))
    assert [segment.start for segment in found[1:]] == pytest.approx(corners, abs=tolerance)
    assert error(found, truth) < tolerance


def test_rounding_is_smoothed_away():
    x = np.linspace(-2, 3, 501)
    (found,) = segments(x, np.sin(x).round(4))
    assert error([found], np.sin) < 2e-4
    assert np.abs(np.diff(found.values(x)[:, 0], 4)).max() < 1e-7


@pytest.mark.parametrize("seed", range(10))
def test_uneven_samples_of_smooth_data_stay_whole(seed):
    x = np.array([-2, *np.sort(np.random.default_rng(seed).uniform(-2, 3, 150)), 3])
    (found,) = segments(x, np.sin(2 * x))
    assert error([found], lambda x: np.sin(2 * x)) < 1e-4


def test_pandas_columns():
    table = pd.DataFrame({"x": [-2, 3], "u": [-4, 6]})
    for values in (table["u"], table[["u"]]):
        assert error(segments(table["x"], values), lambda x: 2 * x) < 1e-14


def test_cell_centres_in_reverse():
    x = 3 - (np.arange(50) + 0.5) / 10
    assert error(segments(x, np.cos(x)), np.cos) < 1e-7


@pytest.mark.parametrize(
    ("x", "values", "message"),
    [
        (np.linspace(-2, 3, 51), np.arange(51) > 20, "jump between x = 0 and 0.1.*Repeat the x"),
        ([-2, 0, 1, 3], [1, 1, 0, 0], "ring.*Repeat the x"),
        ([-2, 1, 0, 3], [1, 2, 3, 4], "out of order"),
        ([-2, 0, 0, 0, 3], [1, 2, 3, 4, 5], "more than twice"),
        ([-2, 2], [1, 2], "stop at x = 2"),
        ([-2, 3], [1, np.nan], "not finite at sample 1"),
        ([-2, 3], [1, 2, 3], "shape"),
    ],
)
def test_bad_samples(x, values, message):
    with pytest.raises(ProblemError, match=message):
        segments(x, values)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *((CLEAN.replace(",", delimiter), "utf-8") for delimiter in (";", "\t", "   ", " , ")),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace("\n", ",\r\n,,,\r\n"), "utf-8"),
        ("Profil mesuré à Liège, été\n\n" + CLEAN.upper(), "cp1252"),
        (CLEAN.replace("u\n", "u\nm,m,m/s\n# a comment\n"), "utf-8"),
        ("# " + CLEAN, "utf-8"),
        (CLEAN.replace("x,h,u", '"x (m)",h [m],u (m/s)'), "utf-8"),
    ],
)
def test_csv_as_people_save_it(tmp_path, text, encoding):
    path = tmp_path / "profile.csv"
    path.write_bytes(text.encode(encoding))
    left, right = Problem(ShallowWater(), (-2, 3), 1, Piecewise.from_csv(path)).segments
    assert left.end == 0.5
    np.testing.assert_allclose(left.sample(2)[1], [[1.5, 0], [2, 0.5]], atol=1e-14)
    np.testing.assert_allclose(right.sample(2)[1], [[1, -0.5], [1, 0]], atol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,2\n", "no header"),
        ("x,u\n", "no rows"),
        ("x,u,u\n0,1,1\n1,1,1\n", "twice"),
        ("x,u\n0,1\n0,5,2\n", "line 3.*decimal commas"),
        ("peg,x,u\nA,1,1\nB,2,1\nTotal,3,2\n", "line 4.*totals"),
        ("x,u\n0,1\n1,\n", "line 3.*empty"),
        ("x,u\n0,1\n1,nan\n", "line 3.*'nan'"),
        ("x,u\n0,1\n#N/A,3\n2,1\n", "line 3.*'#N/A'"),
        ("x;u\n0;1,250\n1;2\n", "line 2.*thousands"),
        ("x;u\n0;1,5\n1.5;2\n", "one decimal mark"),
    ],
)
def test_bad_csv(tmp_path, text, message):
    path = tmp_path / "profile.csv"
    path.write_text(text)
    with pytest.raises(ProblemError, match=f"profile.csv: .*{message}"):
        Piecewise.from_csv(path)


def ring(x, values, interpolation="smooth"):
    samples = Piecewise.from_samples(x, values, interpolation)
    return Problem(Burgers(), (0, 1), 1, samples, "periodic", "periodic").segments


def waves(x):
    return np.sin(2 * np.pi * x) + 0.3 * np.cos(14 * np.pi * x + 1)


@pytest.mark.parametrize("shift", [0, 0.5, 1])
def test_periodic_samples_need_no_last_point(shift):
    x = (np.arange(64) + shift) / 64
    (found,) = ring(x, waves(x))
    assert error([found], waves) < 1e-9


def test_periodic_samples_keep_their_corners_and_jumps():
    x = np.arange(40) / 40
    assert error(ring(x, np.abs(x - 0.5)), lambda x: np.abs(x - 0.5)) < 1e-13
    assert error(ring(x + 1 / 80, x + 1 / 80), lambda x: x) < 1e-13
    assert error(ring(x, waves(x), "linear"), lambda at: np.interp(at, x, waves(x), period=1)) < 1e-13


def test_linear_interpolation_has_a_kink_only_where_it_bends():
    x, u = [-1.75, -1, 0, 1, 2, 2, 3], [0, 0.75, 1.75, 0, 0, 5, 4]
    found = Problem(Burgers(), (-2, 3), 1, Piecewise.from_samples(x, u, "linear")).segments
    assert [segment.end for segment in found] == [-1.75, 0, 1, 2, 3]
    np.testing.assert_allclose(found[1].values(np.array([-0.5])), [[1.25]])
    assert [segment.sample(2)[1][0, 0] for segment in found] == [0, 0, 1.75, 0, 5]


def test_constant_interpolation_makes_cells():
    cells = Piecewise.from_samples([0.5, 1.5, 2.5, 3.5], [1, 2, 2, 3], "constant")
    found = Problem(Burgers(), (0, 4), 1, cells).segments
    assert [(segment.end, *segment.sample(2)[1][:, 0]) for segment in found] == [
        (1, 1, 1),
        (3, 2, 2),
        (4, 3, 3),
    ]
    with pytest.raises(ProblemError, match=r"stop at x = 3\.5.*needed at x = 5"):
        Problem(Burgers(), (0, 5), 1, cells)
    with pytest.raises(ProblemError, match="Did you mean 'linear'"):
        Piecewise.from_samples([0, 1], [0, 1], "linar")


def test_columns_that_the_law_does_not_need_may_hold_anything(tmp_path):
    path = tmp_path / "detectors.csv"
    path.write_text('station,x,h,u,lanes\n"Mill Lane, north",-2,n/a,1,2\nA 7,3,,6,3\n')
    samples = Piecewise.from_csv(path)
    assert error(Problem(Burgers(), (-2, 3), 1, samples).segments, lambda x: x + 3) < 1e-14
    with pytest.raises(ProblemError, match=r"detectors\.csv: h: line 2.*'n/a'"):
        Problem(ShallowWater(), (-2, 3), 1, samples)
