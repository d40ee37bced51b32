"""A solve that cannot go on says where and why, and keeps what it had."""

import re

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf import Piecewise, Problem
from ndnn_tf.reference import closed_form, exact_riemann

MERGE = closed_form(5)
WATER = nd.ShallowWater(g=9.81)
DAM = {"h": Piecewise([0.5], [1, 0.5]), "u": 0}
RAPIDS = Problem(WATER, (-2, 2), 1, DAM, left={"hu": Piecewise([0.3], [0, 50])})


def failure(problem, message, **options):
    with pytest.raises(nd.SolveError, match=message) as caught:
        nd.solve(problem, verbose=0, **options)
    assert caught.value.solution.status == "failed"
    return caught.value


def number(name, error):
    return float(re.search(rf"\b{name} = ([-+.e\d]*\d)", str(error))[1])


def test_unsupported_event_keeps_the_flow_until_then():
    error = failure(RAPIDS, "2 values are needed")
    assert error.solution.t_end == pytest.approx(number("t", error), rel=1e-4)
    x, exact = np.linspace(-2, 2, 50), exact_riemann(Problem(WATER, (-2, 2), 1, DAM))
    assert error.solution(x, 0.2) == pytest.approx(exact(x, 0.2), abs=1e-5)


def test_max_stages_keeps_a_solution_that_can_be_saved(tmp_path):
    error = failure(MERGE.problem, "more than 1 stages.*max_stages", max_stages=1)
    error.solution.save(tmp_path / "part.ndnn")
    kept, x = nd.load(tmp_path / "part.ndnn"), np.linspace(-1, 2, 50)
    assert 0 < kept.t_end == pytest.approx(number("t", error), rel=1e-5)
    assert kept(x, kept.t_end / 2) == pytest.approx(MERGE(x, kept.t_end / 2), abs=1e-5)
    with pytest.raises(nd.ProblemError, match=r"0\.6"):
        kept(0, 0.6)


def test_max_fronts_stops_when_one_too_many_enters():
    problem = Problem(nd.Burgers(), (0, 4), 2, 0, left=Piecewise([1], [1, 2]))
    error = failure(problem, "t = 1 .*more than 1 fronts.*max_fronts", max_fronts=1)
    assert error.solution([0.4, 0.6], 1) == pytest.approx([1, 0], abs=1e-6)


def test_unreachable_tol_names_the_place_and_keeps_the_easy_part():
    """Two neurons can hold the constant state, but not the wave that enters at t = 1."""
    problem = Problem(nd.Burgers(), (0, 4), 2, 1, left=Piecewise([1], [1, "1 - sin(5*(t - 1))^2/2"]))
    error = failure(problem, "Cannot reach tol = 1e-08.*between x = .*larger tol", tol=1e-8, width=2)
    assert 1 <= error.solution.t_end < 2
    assert number("t", error) == pytest.approx(error.solution.t_end, rel=1e-5)
    assert error.solution([0.5, 3], 0.9) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("tol", 0),
        ("tol", 1),
        ("tol", np.nan),
        ("tol", "1e-6"),
        ("optimizer", "newton"),
        ("optimizer", 3),
        ("method", "local"),
        ("workers", 2),
        ("callbacks", [print]),
        ("resume", True),
        ("seed", -1),
        ("seed", None),
        ("width", 0),
        ("depth", 1.5),
        ("points", 3),
        ("loss_weights", {"entropy": 1}),
        ("loss_weights", {"initial": -1}),
        ("loss_weights", [1, 2]),
        ("epochs", -1),
        ("epochs", 0),
        ("lines", [7]),
        ("lines", [np.nan]),
        ("lines", 0.5),
        ("riemann", "exact"),
        ("max_fronts", 0),
        ("max_stages", 2.5),
    ],
    ids=str,
)
def test_bad_option_is_named(option, value):
    with pytest.raises(nd.ProblemError, match=option.removesuffix("s")):
        nd.solve(MERGE.problem, verbose=0, **{option: value})


def test_path_in_place_of_a_problem():
    with pytest.raises(nd.ProblemError, match="load_problem"):
        nd.solve("examples/merge.toml")


def test_a_fault_in_the_users_own_redecomposer_is_theirs_to_see():
    class Faulty(nd.Redecomposer):
        def on_train_end(self, logs=None):
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        nd.solve(MERGE.problem, callbacks=[Faulty()], verbose=0)
