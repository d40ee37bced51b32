import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator

import ndnn_tf as nd
from ndnn_tf.formulas.outline import Outline
from ndnn_tf.problem import boundaries
from ndnn_tf.problem.scales import measure_scales
from ndnn_tf.problem.segments import values_at

ROWS = 1200
RANDOM = np.random.default_rng(0)
X = np.append(0, np.cumsum(RANDOM.uniform(5, 15, ROWS - 1)))
Y = RANDOM.uniform(1, 2, ROWS)
END = X[-1]
POINTS = np.sort(RANDOM.uniform(0, END, 5000))
STEPS = np.repeat(X, 2)[1:-1], np.repeat(Y[:-1], 2)


def lines(x):
    return np.interp(x, X, Y)


def steps(x):
    return Y[np.searchsorted(X, x) - 1]


def ends(segments):
    return np.array([segment.end for segment in segments])


@pytest.mark.parametrize(
    ("data", "truth"),
    [
        (nd.Table(X, Y), lines),
        (nd.Table(*STEPS), steps),
        (nd.Table(*STEPS, smooth=True), steps),
        (nd.Table(X, Y, smooth=True), PchipInterpolator(X, Y)),
        ("12*q(t)/100", lambda t: 0.12 * lines(t)),
        (lines, lines),
        (nd.Piecewise(X[1:-1], Y[:-1]), steps),
        (nd.Piecewise(X[1:-1], [{"u": y} for y in Y[:-1]]), steps),
        ({"u": nd.Piecewise(X[1:-1], Y[:-1])}, steps),
        (nd.Piecewise.from_samples(X, Y, "linear"), lines),
        (nd.Piecewise.from_samples(*STEPS), steps),
    ],
)
def test_a_record_has_a_segment_for_each_row(data, truth):
    problem = nd.Problem(nd.Burgers(), (0, 1), END, 1, data, parameters={"q": nd.Table(X, Y)})
    segments = problem.boundaries[0].segments
    assert_allclose(ends(segments), X[1:], rtol=1e-14)
    assert_allclose(values_at(segments, POINTS)[:, 0], truth(POINTS), rtol=1e-11)
    assert_allclose(segments[7].sample(2)[1][:, 0], truth(X[7:9] + np.array([1e-9, -1e-9])), rtol=1e-8)


def test_a_polygon_of_samples_is_cut_at_its_corners():
    x = np.interp(np.arange(4 * ROWS - 3) / 4, np.arange(ROWS), X)
    segments = nd.Problem(nd.Burgers(), (0, END), 1, nd.Piecewise.from_samples(x, lines(x))).segments
    assert_allclose(ends(segments), X[1:])


def test_a_table_of_a_curved_argument_is_cut_at_its_points():
    problem = nd.Problem(nd.Burgers(), (0, END**0.5), 1, "z(x^2)", parameters={"z": nd.Table(X, Y)})
    assert_allclose(ends(problem.segments), np.sqrt(X[1:]), rtol=1e-12)


def test_a_survey_has_its_posts_its_shores_and_its_outline():
    law = nd.ShallowWater(bed="z(x)", parameters={"z": nd.Table(X, Y)})
    lake = nd.Problem(law, (0, END), 1, {"h": "max(0, 1.5 - z(x))", "u": 0})
    assert_allclose([post.x for post in lake.medium.posts], X[1:-1], rtol=1e-14)
    assert {post.kind for post in lake.medium.posts} == {"kink"}
    shores = (X[:-1] + (1.5 - Y[:-1]) * np.diff(X) / np.diff(Y))[np.diff(Y > 1.5)]
    assert_allclose(ends(lake.segments)[:-1], np.union1d(shores, X[1:-1][Y[1:-1] < 1.5]), rtol=1e-12)
    assert_allclose(values_at(lake.segments, POINTS)[:, 0], np.maximum(0, 1.5 - lines(POINTS)), atol=1e-11)
    bed = Outline(lake.describe()["bed"])
    assert_allclose(bed(POINTS), lines(POINTS), rtol=1e-11)
    assert np.trapezoid(bed(X), X) == pytest.approx(np.trapezoid(Y, X))


def test_a_coefficient_of_many_pieces_has_an_interface_at_each_break():
    road = nd.Problem(nd.Traffic(max_speed=nd.Piecewise(X[1:-1], Y[:-1])), (0, END), 1, 0.5)
    assert [post.kind for post in road.medium.posts] == ["interface"] * (ROWS - 2)
    assert_allclose(road.law.at(POINTS).flux(np.full((len(POINTS), 1), 0.5))[:, 0], steps(POINTS) / 4)


def test_a_narrow_pulse_between_rows_is_marked():
    problem = nd.Problem(
        nd.Burgers(), (0, END), 1, "z(x) + exp(-((x - 5003)/0.001)^2)", parameters={"z": nd.Table(X, Y)}
    )
    marks = [mark for segment in problem.segments for mark in segment.marks]
    assert 5002.9 < min(marks) < 5003 < max(marks) < 5003.1


def test_one_bad_row_is_found():
    depth = nd.Table(X, np.where(np.arange(ROWS) == 700, -1e-3, Y))
    with pytest.raises(nd.ProblemError, match=f"x = {X[700]:.6g}"):
        nd.Problem(nd.ShallowWater(), (0, END), 1, {"h": depth, "u": 0})
    law = nd.Traffic(max_speed="z(x)*q(t)", parameters={"z": depth, "q": nd.Table(X, Y)})
    with pytest.raises(nd.ProblemError, match=f"greater than 0.*x = {X[700]:.6g}"):
        nd.Problem(law, (0, END), END, 0.5)


def test_rain_on_a_survey_needs_no_ode_until_it_is_tracked(monkeypatch):
    monkeypatch.setattr(boundaries, "_follow_source", None)
    tables = {"z": nd.Table(X, Y), "rain": nd.Table(X, 1e-6 * Y)}
    law = nd.ShallowWater(bed="z(x)", source=["rain(t)", 0], parameters=tables)
    problem = nd.Problem(law, (0, END), END, {"h": 1, "u": 0})
    assert_allclose(problem.medium.changes, X[1:-1], rtol=1e-14)
    assert len(problem.medium.posts) == ROWS - 2
    assert measure_scales(problem, 1e-3).speed == pytest.approx(9.81**0.5, rel=0.05)


def test_scales_see_one_reading_in_thousands():
    y = np.append(Y, [*Y, *Y, *Y, *Y, 1000, 1])
    record = nd.Piecewise(np.arange(1.0, len(y)), y)
    assert measure_scales(nd.Problem(nd.Burgers(), (0, len(y)), 1e3, record), 1e-3).speed == 1000
    scales = measure_scales(nd.Problem(nd.Advection(), (0, len(y)), 1e3, record), 1e-3)
    assert scales.state == pytest.approx(y.mean(), rel=0.01)


def test_what_needs_a_search_for_each_piece_is_refused():
    with pytest.raises(nd.ProblemError, match="formulas or functions; the limit is 1000"):
        nd.Problem(nd.Burgers(), (0, END), 1, nd.Piecewise(X[1:-1], ["x"] * (ROWS - 1)))
    with pytest.raises(nd.ProblemError, match="switches between cases over 1000 times"):
        nd.Problem(nd.Burgers(), (0, 1), 1, "sign(sin(4000*x))")


@pytest.mark.parametrize("make", [nd.Table, nd.Piecewise.from_samples])
def test_a_masked_value_is_refused(make):
    with pytest.raises(nd.ProblemError, match="masked at sample 1"):
        make([0, 1, 2], np.ma.masked_equal([1, -999, 2], -999))
    make([0, 1, 2], np.ma.masked_equal([1, 1.5, 2], -999))


def test_masked_rows_in_a_list_are_refused():
    rows = list(np.ma.masked_equal([[1, 0], [1, 0], [-999, 0]], -999))
    with pytest.raises(nd.ProblemError, match="masked at sample 2"):
        nd.Piecewise.from_samples([0, 1, 2], rows)


def test_the_fingerprint_sees_one_row():
    def fingerprints(y):
        table = nd.Table(X, y)
        stated = [(nd.Burgers(), table, 1), (nd.Burgers(), 1, table), (nd.Traffic(max_speed=table), 0.5, 0.5)]
        return np.array([nd.Problem(law, (0, END), END, *data).fingerprint() for law, *data in stated])

    assert (fingerprints(Y) != fingerprints(Y + 1e-6 * (np.arange(ROWS) == 700))).all()


def test_the_longest_table_has_100_000_rows():
    x = np.arange(100_001)
    assert nd.Table(x[:-1], x[:-1])(99_998.5) == 99_998.5
    with pytest.raises(nd.ProblemError, match="limit is 100000"):
        nd.Table(x, x)
