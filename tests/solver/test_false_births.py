"""A chart can fold where the solution does not, and that is no birth."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd


def test_a_small_standing_wave_does_not_break_before_its_time():
    depth, wavenumber, height = 1, np.pi / 5, 0.02
    # Each of its two halves steepens as a simple wave does.
    breaking = 1 / (1.5 * np.sqrt(9.81 / depth) * height / 2 * wavenumber)
    ring = [f"{depth} + {height} * sin({wavenumber} * x)", 0]
    problem = nd.Problem(nd.ShallowWater(g=9.81), (0, 10), 0.6 * breaking, ring, "periodic", "periodic")
    assert "birth" not in set(solve(problem, tol=1e-3).events.kind)


def hump(height, reach, t_end):
    return nd.Problem(nd.ShallowWater(g=1), (-reach, reach), t_end, (f"1 + {height}*exp(-x^2)", 0))


@pytest.mark.parametrize(
    ("problem", "tol"),
    [
        pytest.param(hump(0.4, 14, 9), 1e-4, id="level tails"),
        pytest.param(hump(0.767, 11.71, 3.555), 1e-3, id="a subdomain that the shock swallows"),
        pytest.param(hump(0.451, 27.76, 5.735), 1e-3, id="a seam that the shock swallows"),
        pytest.param(
            nd.Problem(nd.Euler(), (-7.254, 7.254), 2.92, (1, 0, "2.5 + 5.225*exp(-x^2)")),
            1e-3,
            id="a birth beside a seam",
        ),
    ],
)
def test_each_half_of_a_pulse_breaks_once(problem, tol):
    events = solve(problem, tol=tol).events.query("kind != 'drop'")
    assert list(events.kind) == ["birth", "birth"]
    assert events.x.sum() == pytest.approx(0, abs=0.01)


def test_each_wave_of_a_train_breaks_at_its_own_time():
    speed = "0.2*sin(2*pi*x)*(1 + 0.02*cos(pi*x - pi/2))"
    depth = f"(1 + ({speed})/2)^2"  # A simple wave, whose characteristics move at 1 + 1.5 u.
    ring = nd.Problem(nd.ShallowWater(g=1), (0, 2), 0.6, (depth, f"{depth}*{speed}"), "periodic", "periodic")
    births = solve(ring, tol=1e-3).events.query("kind == 'birth'")
    assert list(births.t) == pytest.approx(1 / (0.6 * np.pi * np.array([1.02, 0.98])), rel=2e-3)


@pytest.mark.long
def test_a_chart_that_gives_out_does_not_run_past_the_edge_of_a_sill():
    law = nd.ShallowWater(bed="0.5*exp(-((x - 3370)/8)^2)")
    solution = solve(nd.Problem(law, (0, 10000), 10, {"h": 2, "u": 1}), tol=1e-6)
    assert solution.conservation_defect < 1e-6
    for stage in solution.stages:
        assert np.diff([front.x for front in stage.fronts]).min() >= 0
