"""Long runs in channels, whose first moments and slowest waves must not be judged by the same rule."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

G = 9.81


def test_a_discharge_alone_fills_a_dry_channel_that_is_all_but_steep():
    law = nd.ShallowWater(G, "-0.0114*x", source=["0", "-0.093/8*hu*abs(hu)/h^2"])
    solution = solve(nd.Problem(law, (0, 20), 0.5, (0, 0), {"hu": 2}), tol=1e-3)
    assert solution.cell_averages(0.5, 1).h[0] * 20 == pytest.approx(2 * 0.5, rel=1e-3)


@pytest.mark.long
def test_a_jump_creeps_off_a_corner_of_the_bed():
    shallow, deep, speed = 0.5, 1.0, -2e-4
    through = np.sqrt(G * shallow * deep * (shallow + deep) / 2)
    sides = [(h, through + speed * h) for h in (shallow, deep)]
    problem = nd.Problem(nd.ShallowWater(G, "1e-12*abs(x)"), (-1, 1), 500, nd.Piecewise([0], sides), *sides)
    fronts = solve(problem, tol=1e-4, max_stages=40).fronts(500)
    assert fronts[fronts.kind == "shock"].x.tolist() == pytest.approx([500 * speed], abs=2e-4)
