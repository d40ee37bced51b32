"""In a medium of many pieces, those that no wave has reached rest, and wake in time when one comes."""

import numpy as np
import pytest
from scipy.optimize import brentq
from solving import Census, solve

import ndnn_tf as nd

SECTIONS, JAM, FLOW = 24, 150, 1500  # In km, hours and cars.
LIMITS = np.random.default_rng(0).uniform(80, 120, SECTIONS).round()
POSTS = list(range(1, SECTIONS))
ROAD = nd.Traffic(max_speed=nd.Piecewise(POSTS, LIMITS.tolist()), max_density=JAM)


def free(flow):
    """The density that carries this flow in each section."""
    return JAM / 2 * (1 - np.sqrt(1 - 4 * flow / (JAM * LIMITS)))


STEADY = nd.Piecewise(POSTS, free(FLOW).tolist())


def test_a_queue_backs_up_through_sections_at_rest():
    census = Census()
    solution = solve(nd.Problem(ROAD, (0, SECTIONS), 0.4, STEADY, right="wall"), callbacks=[census])
    passed = np.cumsum([0, *((JAM - free(FLOW)) / FLOW)[::-1]])
    tail = SECTIONS - np.interp(0.4, passed, np.arange(SECTIONS + 1))
    assert solution.fronts(0.4).query("kind == 'shock'").x.tolist() == pytest.approx([tail], abs=1e-6)
    assert census.most > 0.4 and len(solution.events) == np.count_nonzero(passed[1:] < 0.4)


@pytest.mark.long
def test_a_lull_keeps_its_flow_along_each_characteristic():
    def density(t):
        return free(FLOW)[0] - 3 * np.sin(np.pi * t / 0.2) ** 2

    def flow(t):
        return LIMITS[0] * density(t) * (1 - density(t) / JAM)

    def arrival(start, x):
        lengths = np.clip(x - np.arange(SECTIONS), 0, 1)
        return start + lengths @ (1 / (LIMITS * (1 - 2 * free(flow(start)) / JAM)))

    census = Census()
    solution = solve(nd.Problem(ROAD, (0, SECTIONS), 0.1, STEADY, left=density), callbacks=[census])
    for x in np.arange(0.25, SECTIONS, 0.5):
        start = brentq(lambda t, x=x: arrival(t, x) - 0.1, 0, 0.1) if arrival(0, x) < 0.1 else 0
        assert solution(x, 0.1) == pytest.approx(free(flow(start))[int(x)], rel=1e-5)
    assert census.most > 0.4


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.long
def test_a_smooth_pulse_wakes_layers_of_one_impedance_without_an_event(way):
    speed = "where(sin(pi*x) > 0, 1, 2)"
    law = nd.CustomLaw([f"{speed}*u", f"{speed}*p"], variables=["p", "u"], mirror=[1, -1])
    ends = [{"p": f"exp(-(t - 4)^2)/{1 if way > 0 else 2}"}, "wall"][::way]
    census, x = Census(), np.linspace(0, 30, 601)[:-1] + 0.01
    solution = solve(nd.Problem(law, (0, 30), 12, (0, 0), *ends), tol=1e-4, callbacks=[census])
    speeds = np.where(np.sin(np.pi * x) > 0, 1, 2)
    delays = np.interp(x, np.arange(31), np.cumsum([0, *[1, 0.5] * 15]))
    exact = np.exp(-((8 - (delays if way > 0 else 22.5 - delays)) ** 2)) / speeds
    assert np.abs(solution(x, 12)[:, 0] - exact).sum() < solution.error_estimate * exact.sum()
    assert census.most > 0.4


@pytest.mark.long
def test_a_surge_is_the_same_in_a_long_surveyed_lake_as_in_a_short_one():
    def lake(length):
        bed = nd.Table(np.arange(31) * 100.0, np.random.default_rng(0).uniform(0, 0.5, 31))
        depth = lambda x: 3 - bed(x) + 0.02 * np.exp(-(((x - 250) / 50) ** 2))  # noqa: E731
        return nd.Problem(nd.ShallowWater(bed=bed), (0, length), 30, (depth, 0), "wall", "wall"), bed

    census, (problem, bed), x = Census(), lake(3000), np.linspace(0, 3000, 1201)
    long, short = solve(problem, tol=1e-3, callbacks=[census]), solve(lake(800)[0], tol=1e-4)
    flows = [solution(x[x < 800], 30)[:, 1] for solution in (long, short)]
    assert np.abs(flows[0] - flows[1]).sum() < 1.1e-3 * np.abs(flows[1]).sum()
    assert np.abs(long(x[x > 1200], 30)[:, 0] + bed(x[x > 1200]) - 3).max() < 1e-8
    assert census.most > 0.4
