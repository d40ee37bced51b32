"""An open end acts as if the domain went on. The truth is the same problem on a longer one."""

from dataclasses import replace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

FLOW = np.sqrt(0.001) / 0.03
RIVER = nd.Problem(
    nd.ShallowWater(bed="-0.001*x", manning="n", parameters={"n": 0.03}),
    (0, 1000),
    2400,
    (1, FLOW),
    left={"hu": f"{FLOW}*(2 + tanh((t - 800)/150))"},
)


@pytest.fixture(scope="module")
def long_river():
    return solve(replace(RIVER, domain=(0, 8000)), tol=2e-3, capture="always")


def test_a_flood_leaves_a_rough_river_as_it_would_a_longer_one(long_river):
    x = np.linspace(0, 1000, 21)
    assert solve(RIVER, tol=1e-2, capture=True)(x, 2400) == pytest.approx(long_river(x, 2400), rel=1e-2)


def test_networks_alone_refuse_it_with_advice():
    with pytest.raises(nd.SolveError, match="open right end would send others back"):
        solve(RIVER, tol=1e-2)


@pytest.mark.long
def test_the_roughness_of_that_river_is_recovered(long_river):
    readings = long_river.sample(np.linspace(600, 2400, 7), x=[300, 900])[["t", "x", "h"]]
    assert nd.fit(RIVER, readings, {"n": 0.034}, tol=5e-3, verbose=0).parameters["n"] == pytest.approx(
        0.03, rel=0.01
    )


@pytest.mark.long
def test_a_queue_that_has_left_a_road_still_holds_up_its_end():
    """A jam reaches back past the left end, and then drains at capacity for longer than the run."""
    road = nd.Problem(nd.Traffic(), (0, 1), 2.5, nd.Piecewise([0.05, 0.9], [0.2, 1, 0]))
    longer = solve(replace(road, domain=(-10, 1)))
    assert longer(0.02, 2.5) > 0.5 > solve(replace(road, left=0.2))(0.02, 2.5)
    assert solve(road, tol=1e-2, capture=True)(0.02, 2.5) == pytest.approx(longer(0.02, 2.5), abs=1e-2)
