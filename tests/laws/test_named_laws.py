"""The pipe and the triangular road, against closed forms."""

import numpy as np
import pytest

import ndnn_tf as nd

G = 9.81


def test_a_shut_valve_raises_the_head_by_joukowskys_formula():
    pipe = nd.Pipe(1000, 0.5)
    problem = nd.Problem(pipe, (0, 1000), 0.5, {"H": 200, "Q": 0.1}, {"H": 200}, "wall")
    head = nd.solve(problem, verbose=0)(900, 0.5)[0]
    assert head == pytest.approx(200 + 1000 * 0.1 / (np.pi * 0.25**2) / G, rel=1e-7)


def test_a_change_of_bore_keeps_head_and_discharge():
    pipe = nd.Pipe(1000, nd.Piecewise([500], [0.5, 0.25]))
    problem = nd.Problem(pipe, (0, 1000), 0.75, {"H": 100, "Q": 0}, {"H": 110}, "wall")
    solution = nd.solve(problem, verbose=0)
    before, after = solution(np.array([400, 600]), 0.75)
    # A wave is passed on by 2 A1 / (A1 + A2).
    assert before == pytest.approx(after, rel=1e-6)
    assert after[0] == pytest.approx(116, rel=1e-6)


def test_a_taper_pushes_no_water():
    pipe, state = nd.Pipe("1000 + x", "0.5 - x/4000"), np.array([80.0, 0.3])
    assert pipe.forcing(state, 300.0, 0.0) == pytest.approx([0, 0], abs=1e-12)


def test_a_pipe_raises_where_it_reaches_the_pressure_of_vapour():
    pipe = nd.Pipe(1000, 0.5, elevation="30*exp(-((x - 600)/50)^2)")
    problem = nd.Problem(pipe, (0, 1000), 1, {"H": 60, "Q": 0.1}, "wall", {"H": 60})
    with pytest.raises(nd.SolveError, match=r"By t = 0\.[56]\d* the pressure head at x = [56]\d\d"):
        nd.solve(problem, verbose=0)


def test_a_lane_drop_passes_its_capacity():
    road = nd.Triangular(100, 120, capacity=2000, lanes=nd.Piecewise([5], [3, 2]))
    solution = nd.solve(nd.Problem(road, (0, 8), 0.1, nd.Piecewise([5], [50, 10])), verbose=0)
    assert solution(np.array([4.9, 5.1]), 0.1) == pytest.approx([360 - 4000 / 20, 40])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nd.Pipe(diameter=1), "wave_speed and diameter"),
        (lambda: nd.Pipe(1000, 0), "diameter must be greater than 0"),
        (lambda: nd.Pipe(1000, 1, elevation=nd.Table([0, 0.5], [0, 1])), "Extend the table"),
        (lambda: nd.Triangular(100, 120), "one of wave_speed and capacity"),
        (lambda: nd.Triangular(30, 0.12, capacity=2000), "in the same units"),
    ],
)
def test_bad_coefficients_are_named(build, message):
    with pytest.raises(nd.ProblemError, match=message):
        law = build()
        nd.Problem(law, (0, 1), 1, [0] * law.size)
