"""Derivatives that do not exist, bad input, and saved derivatives."""

import subprocess
import sys

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd


def burgers(initial, t_end=1, **parameters):
    return nd.Problem(nd.Burgers(), (-2, 3), t_end, initial, parameters=parameters)


def test_three_shocks_in_one_point_have_no_event_derivative_but_their_sum_moves_smoothly():
    d = solve(burgers(nd.Piecewise([-1, 0, 1], ["a", 1, -1, -3]), a=3), wrt=["a"]).derivative("a")
    with pytest.warns(UserWarning, match="three or more fronts"):
        assert d.events[["dt", "dx"]].isna().all(axis=None)
    # By conservation, (a + 3) x = (a² - 9) t / 2 - a + 3.
    assert d.fronts(1).dx[0] == pytest.approx(1 / 3, abs=1e-7)


def test_a_ramp_that_would_no_longer_collapse_at_once_has_no_event_derivative():
    initial = nd.Piecewise([0, 1], ["a", "a * (1 - x) + b * x * (1 - x)", 0])
    solution = solve(burgers(initial, 1.5, a=1, b=0), wrt=["a", "b"])
    assert solution.derivative("a").events.dt[0] == pytest.approx(-1, abs=1e-6)
    with pytest.warns(UserWarning, match="no derivative by b"):
        assert solution.derivative("b").events.dt.isna().all()


def test_in_a_system_the_derivative_ends_where_three_jumps_meet():
    law = nd.CustomLaw(["v", "p", "0 * w"], variables=["p", "v", "w"])
    initial = nd.Piecewise(["-b", 0, 1], [(1, 1, 0), (0, 0, 0), (0, 0, 1), (1, -1, 1)])
    with pytest.warns(UserWarning, match=r"ends early.*three or more"):
        d = solve(nd.Problem(law, (-3, 3), 1.5, initial, parameters={"b": 1}), wrt=["b"]).derivative("b")
    assert d.t_end == pytest.approx(1) and d.fronts(0.5).dx[0] == pytest.approx(-1)
    with pytest.raises(nd.ProblemError, match=r"no derivative by b at t = 1\.2"):
        d(0, 1.2)


def test_a_feature_that_the_solution_lacks_is_refused_and_spares_the_other_parameters():
    with pytest.warns(UserWarning, match="derivative by a ends early"):
        solution = solve(burgers("b + a * exp(-(x / 0.01)**2)", a=0, b=1), wrt=["a", "b"])
    with pytest.raises(nd.ProblemError, match='capture="always"'):
        solution.derivative("a")(0, 0.5)
    assert solution.derivative("b")(0, 0.5) == pytest.approx(1)


def test_a_step_that_the_medium_lacks_is_refused():
    law = nd.Advection("where(x < 0.5, 1, v)", parameters={"v": 1})
    with pytest.warns(UserWarning, match="would add a step"):
        assert solve(nd.Problem(law, (0, 1), 1, 1), wrt=["v"]).derivative("v").t_end == 0


def test_a_jump_on_the_edge_of_a_cell_is_refused_with_advice_that_works():
    d = solve(burgers(nd.Piecewise([0], ["a", 0]), a=2), wrt="a").derivative("a")
    with pytest.raises(nd.ProblemError, match=r"on the edge x = 1.*inside a cell"):
        d.cell_averages(1, cells=5)
    assert d.cell_averages(1, cells=4).u.mean() == pytest.approx(4 / 5)


def test_a_parameter_at_its_limit_or_next_to_zero():
    river = nd.Problem(nd.ShallowWater(), (0, 1), 0.1, (1, 1))
    assert solve(river, wrt=["manning"]).derivative("manning")(0.5, 0.1) == pytest.approx([0, 0], abs=1e-8)
    assert solve(burgers("1 + a", a=1e-14), wrt=["a"]).derivative("a")(0, 1) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("problem", "wrt", "message"),
    [
        (burgers("a", a=1), ["b"], "unknown parameter 'b'"),
        (burgers("a", a=1), 3, "list of parameters' names"),
        (burgers(1), ["a"], "has no parameters"),
        (burgers("1 + abs(a)", a=0), ["a"], "corner in a"),
        (nd.Problem(nd.Burgers(), (0, "a"), 1, 1, parameters={"a": 1}), ["a"], "moves an end"),
    ],
)
def test_bad_requests(problem, wrt, message):
    with pytest.raises(nd.ProblemError, match=message):
        solve(problem, wrt=wrt)


def test_a_derivative_that_was_not_asked_for():
    with pytest.raises(nd.ProblemError, match=r"only by a.*wrt=\['b'\]"):
        solve(burgers("a + b", a=1, b=1), wrt=["a"]).derivative("b")


def test_derivatives_are_saved_with_the_run_and_open_without_tensorflow(tmp_path):
    initial = nd.Piecewise([0.2, 0.5], [0.2, "a", 0.2])
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, initial, "periodic", "periodic", {"a": 1.5})
    d = solve(problem, wrt=["a"], log_dir=tmp_path).derivative("a")
    loaded, x = nd.load(tmp_path).derivative("a"), np.linspace(0, 1, 9)
    assert np.array_equal(loaded(x, 0.7), d(x, 0.7)) and loaded.events.equals(d.events)
    assert loaded.fronts(0.7).equals(d.fronts(0.7))
    script = (
        f"import sys, ndnn_tf as nd; d = nd.load({str(tmp_path)!r}).derivative('a');"
        "print(d.cell_averages(1, 5).u.mean(), 'tensorflow' in sys.modules)"
    )
    total, imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert float(total) == pytest.approx(0.3) and imported == "False"
