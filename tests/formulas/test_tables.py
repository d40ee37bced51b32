import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator
from solving import solve

import ndnn_tf as nd

X, Y = np.array([0, 1, 2.5, 3, 5]), np.array([0, 2, 2.5, 1, 0.5])
POINTS = np.linspace(0, 5, 41)
FILE = """
[tables]
z = { file = "survey.csv", columns = ["chainage", "bed"] }
flood = { points = [[0, 1], [1, 2], [4, 1]] }

[law]
name = "shallow-water"
bed = "z(x)"

[domain]
x = [0, 10]
t_end = 3

[initial]
h = "2 - z(x)"
u = 0

[boundary.left]
hu = "flood(t) - 1"
"""
SURVEY = "peg,chainage,bed,note\nA,0,0.5,\nB,4,1,weir\nC,10,0.25,\n"


def load(tmp_path, text=FILE, survey=SURVEY):
    (tmp_path / "survey.csv").write_text(survey)
    (tmp_path / "river.toml").write_text(text)
    return nd.load_problem(tmp_path / "river.toml")


def test_values_are_those_of_numpy_and_scipy():
    assert_allclose(nd.Table(X, Y)(POINTS), np.interp(POINTS, X, Y))
    assert_allclose(nd.Table(X[::-1], Y[::-1], smooth=True)(POINTS), PchipInterpolator(X, Y)(POINTS))
    assert nd.Table([0, 1, 1, 2], [0, 1, 5, 5])([0.5, 1, 2]).tolist() == [0.5, 5, 5]


def test_a_table_in_a_flux_has_derivatives_in_numpy_and_tensorflow():
    from ndnn_tf.backend import tf

    table, truth, u = nd.Table(X, Y, smooth=True), PchipInterpolator(X, Y), POINTS[:, None] / 2
    law = pickle.loads(pickle.dumps(nd.CustomLaw(lambda u: 3 * table(2 * u))))
    assert_allclose(law.flux(u), 3 * truth(2 * u))
    assert_allclose(law.jacobian(u)[:, 0], 6 * truth(2 * u, 1), atol=1e-13)
    with tf.GradientTape() as tape:
        tape.watch(tensor := tf.constant(u))
        speeds = law.tensor_jacobian(tensor)
    assert_allclose(speeds, law.jacobian(u), atol=1e-13)
    assert_allclose(tape.gradient(speeds, tensor), 12 * truth(2 * u, 2), atol=1e-13)


def test_a_flux_switches_only_at_its_corners():
    law = nd.CustomLaw(nd.Table([0, 1, 2, 3, 4], [0, 1, 2, 1, 1]))
    assert sorted(-law.switches([0])) == [2, 3]
    assert law != nd.CustomLaw(nd.Table([0, 1, 2, 3, 4], [0, 1, 2, 1, 0]))


def test_tables_serve_the_law_the_data_and_a_boundary(tmp_path):
    river = load(tmp_path)
    assert [(post.x, post.kind) for post in river.medium.posts] == [(4, "kink")]
    assert_allclose([part.sample(2)[1][:, 0] for part in river.segments], [[1.5, 1], [1, 1.75]])
    assert [part.end for part in river.boundaries[0].segments] == [1, 3]
    assert_allclose(river.law.source([1, 0], 2, 0), [0, -9.81 / 8])


@pytest.mark.parametrize(
    "survey",
    [
        "0 0.5\n4 1\n10 0.25\n",
        "Survey of 3 May 2019\nx (m);z (m)\n0;0,5\n4;1\n10;0,25\n",
        ",x,z\n0,0,0.5\n1,4,1\n2,10,0.25\n",
        "x,z\n-,-\n0,0.5\n4,1\n10,0.25\n",
        SURVEY,
    ],
)
def test_a_file_of_two_columns_needs_no_names(tmp_path, survey):
    table = load(tmp_path, FILE.replace(', columns = ["chainage", "bed"]', ""), survey).law.tables["z"]
    assert (table.x.tolist(), table.y.tolist()) == ([0, 4, 10], [0.5, 1, 0.25])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('bed = "z(x)"', 'bed = "z(x + 1)"', "table z covers 0 to 10, but is needed at 11"),
        ("2 - z(x)", "2 - z(x - 1)", "initial data.*table z covers 0 to 10, but is needed at -1"),
        ("2 - z(x)", "z(12)", "table z covers 0 to 10, but is needed at 12"),
        ("t_end = 3", "t_end = 5", "left boundary.*table flood covers 0 to 4, but is needed at 5"),
        ('bed = "z(x)"', 'source = [0, "flood(3*h)"]', "table flood covers 0 to 4, but is needed at 5.25"),
        ('bed = "z(x)"', 'bed = "z"', r"as in z\(x\)"),
        ("flood(t)", "flod(t)", "Did you mean 'flood'"),
        ('"bed"]', '"bead"]', "survey.csv.*Did you mean 'bed'"),
        ('"bed"]', '"note"]', "line 2.*empty"),
        ("[1, 2], [4, 1]", "[5, 2], [4, 1]", "table flood: x is out of order"),
        ("[1, 2],", "[1],", "pairs"),
        ("flood =", "sin =", "function already"),
    ],
)
def test_faults_name_the_table_and_the_value(tmp_path, old, new, message):
    with pytest.raises(nd.ProblemError, match=message):
        load(tmp_path, FILE.replace(old, new))


def test_a_faulty_first_row_is_no_title(tmp_path):
    with pytest.raises(nd.ProblemError, match=r"line 2.*empty"):
        load(tmp_path, FILE.replace(', columns = ["chainage", "bed"]', ""), "x,z\n,0.5\n0,1\n10,0.25\n")


def test_a_table_need_cover_only_its_own_branch(tmp_path):
    text = FILE.replace("[0, 10]", "[0, 20]").replace("z(x)", "where(x < 10, z(x), 0.25)")
    assert [segment.end for segment in load(tmp_path, text).segments] == [4, 10, 20]


def test_a_solution_that_leaves_a_table_is_refused():
    law = nd.CustomLaw("f(u)", source=1, parameters={"f": nd.Table([0, 1], [0, 1])})
    with pytest.raises(nd.SolveError, match=r"table f covers 0 to 1, but is needed at 1\.0.*t = 0\.5"):
        solve(nd.Problem(law, (0, 1), 1, 0.5, "periodic", "periodic"), tol=1e-4)


def test_a_hydrograph_travels_and_is_saved(tmp_path):
    problem = nd.Problem(nd.Advection(), (0, 5), 4, 0, left="q(t)", parameters={"q": nd.Table(X, Y)})
    solve(problem, tol=1e-5).save(tmp_path / "flood.ndnn")
    saved = nd.load(tmp_path / "flood.ndnn")
    assert_allclose(saved(POINTS, 4), np.interp(4 - POINTS, X, Y), atol=1e-4)
    assert_allclose(saved.tables["q"](POINTS), np.interp(POINTS, X, Y))
