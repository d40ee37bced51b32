"""Flow that friction slows stays critical at a free overfall."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

G = 9.81
CHANNEL = nd.ShallowWater(g=G, manning=0.03)


def froude(solution, x, t):
    depth, speed = solution(x, t, primitive=True).T
    return speed / np.sqrt(G * depth)


@pytest.mark.filterwarnings("ignore:The solution does not take on")
@pytest.mark.parametrize("tailwater", [0, 0.01])
def test_a_pool_that_drains_over_a_brink(tailwater):
    problem = nd.Problem(CHANNEL, (0, 100), 15, (1, 0), "wall", {"h": tailwater, "u": 0})
    solution = solve(problem, tol=1e-3, wrt=["manning"])
    assert froude(solution, 100, [2, 14.55]) == pytest.approx(1, abs=1e-2)
    # First-order finite volumes on 6,000 cells, with the critical flux at the brink.
    assert solution.cell_averages(14.55, 6).h[5] == pytest.approx(0.5593, abs=1e-3)
    assert solution.derivative("manning").cell_averages(14.55, 6).h[5] == pytest.approx(1.461, rel=0.02)


@pytest.mark.filterwarnings("ignore:The solution does not take on")
def test_a_flood_that_reaches_the_brink_fast_and_then_slows():
    dam = nd.Piecewise([80], [[1, 0], [0, 0]])
    solution = solve(nd.Problem(CHANNEL, (0, 100), 40, dam, "wall", {"h": 0, "u": 0}), tol=1e-3)
    assert froude(solution, 100, 40) == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("end", ["left", "right"])
def test_a_dry_open_end_warns_once_waves_enter_there(end):
    pieces = [[1, 0], [0, 0]]
    dam = nd.Piecewise([80], pieces) if end == "right" else nd.Piecewise([20], pieces[::-1])
    assert not solve(nd.Problem(CHANNEL, (0, 100), 10, dam), tol=1e-2).remarks
    with pytest.warns(UserWarning, match=f"waves enter at the open {end} end.*free overfall"):
        solve(nd.Problem(CHANNEL, (0, 100), 40, dam), tol=1e-2)


@pytest.mark.parametrize("closed", ["wall", 0])
@pytest.mark.parametrize("way", [1, -1])
def test_a_source_drives_burgers_law_from_rest_away_from_a_closed_end(closed, way):
    law, ends = nd.CustomLaw("u^2/2", source=f"{way}"), (closed, "open")[::way]
    solution = solve(nd.Problem(law, sorted((0, way)), 2, 0, *ends), tol=1e-5, max_stages=10)
    x, t = np.linspace(0.01, 1, 100), np.array([[0.5], [1], [2]])
    assert way * solution(way * x, t) == pytest.approx(np.minimum(t, np.sqrt(2 * x)), abs=1e-4)
