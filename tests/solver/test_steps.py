"""Water at a step in the bed: a jump that rests on it, a flood that it chokes, and a slow spill over it."""

import numpy as np
import pytest
from scipy.optimize import brentq
from solving import solve

import ndnn_tf as nd

G = 9.81


def test_a_jump_rests_on_a_drop_for_a_range_of_tailwaters():
    drop = nd.ShallowWater(g=G, bed="where(x > 0, -0.3, 0)")
    for tailwater in (1.02, 1.15):  # A jump would stand beyond the drop at 0.98, and before it at 1.24.
        data = nd.Piecewise([0], [[0.2, 1], [tailwater, 1]])
        solution = solve(nd.Problem(drop, (-10, 10), 5, data), tol=1e-5, max_stages=3)
        assert solution([-0.01, 0.01], 5) == pytest.approx(np.array([[0.2, 1], [tailwater, 1]]), abs=1e-6)


@pytest.mark.parametrize(("way", "end"), [(1, 10), (-1, 10.1)])
@pytest.mark.long
def test_a_step_turns_a_flood_back_once_its_head_no_longer_clears_it(way, end):
    def spare_head(t):
        """Of Ritter's flood at the step."""
        celerity = (2 * np.sqrt(G) - 7 / t) / 3
        depth, speed = celerity**2 / G, 7 / t + celerity
        return depth + speed**2 / (2 * G) - 0.3 - 1.5 * np.cbrt((depth * speed) ** 2 / G)

    step = nd.ShallowWater(g=G, bed=f"where({way}*x > 7, 0.3, 0)")
    dam = nd.Piecewise([0], [[1, 0], [0, 0]][::way])
    solution = solve(nd.Problem(step, (-12 * way, end * way)[::way], 3.4, dam), tol=1e-4)
    turned = solution.events.query(f"kind == 'birth' and x == {7 * way} and t > 2").t.iloc[0]
    assert turned == pytest.approx(brentq(spare_head, 2, 5), abs=0.01)
    bores = solution.fronts(3.4).query(f"kind == 'shock' and {way}*x < 7").speed[::way]
    assert way * bores.iloc[-1] < 0


@pytest.mark.long
def test_water_that_has_only_just_topped_a_levee_creeps_on():
    levee = nd.ShallowWater(g=G, manning=0.03, bed="where(x > 50, 1, 0)")
    problem = nd.Problem(levee, (0, 100), 110, nd.Piecewise([50], [[0.8, 0], [0, 0]]), {"hu": 0.1})
    solution = solve(problem, tol=1e-3, max_stages=30)
    edges = [solution.fronts(t).query("kind == 'wet-edge'").x.max() for t in (88, 99, 110)]
    assert 50 < edges[0] < edges[1] < edges[2]
    assert solution.cell_averages(110, 1).h[0] * 100 == pytest.approx(40 + 11, rel=1e-4)
