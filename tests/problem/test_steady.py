"""Steady starts, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ndnn_tf as nd
from ndnn_tf.problem.segments import values_at

G = 9.81
BUMP = nd.ShallowWater(bed="max(0, 0.2 - 0.05*(x - 10)^2)")
SLOPE = nd.ShallowWater(bed="-x/100", manning=0.03)
PIPE = nd.Pipe(1200, 0.5, 0.02)
ROAD = nd.Triangular(100, 120, 20, lanes=nd.Piecewise([5], [3, 2]))


def steady(law, domain, *ends, **stated):
    return nd.Problem(law, domain, 10, "steady", *ends, **stated)


def at(problem, *x):
    return values_at(problem.segments, np.array(x, float))


def resistance(length, diameter):
    return 0.02 * length / (2 * G * diameter * (np.pi * diameter**2 / 4) ** 2)


def link(start, end, length, **parameters):
    return {"from": start, "to": end, "length": length, "parameters": parameters}


@pytest.mark.parametrize(("metre", "way"), [(1, 1), (1000, -1)])
def test_a_jump_behind_a_bump_in_any_unit_and_either_way(metre, way):
    q, critical = 0.18, (0.18**2 / G) ** (1 / 3)
    heads = 0.2 + 1.5 * critical, 0.33 + q**2 / (2 * G * 0.33**2)

    def depth(x, head, shoots):
        bed = max(0, 0.2 - 0.05 * (x - 10) ** 2)
        return brentq(lambda h: h + q**2 / (2 * G * h**2) + bed - head, critical, 1e-3 if shoots else 9)

    def push(h):
        return q**2 / h + G * h**2 / 2

    jump = brentq(lambda x: push(depth(x, heads[0], True)) - push(depth(x, heads[1], False)), 11.3, 12)
    law = nd.ShallowWater(G * metre, f"{metre}*max(0, 0.2 - 0.05*({way}*x/{metre} - 10)^2)")
    ends = [{"hu": way * q * metre**2}, {"h": 0.33 * metre}][::way]
    problem = steady(law, sorted([0, 25 * metre * way]), *ends)
    x = [3, 9.5, 10.5, jump - 1e-6, jump + 1e-6][::way]
    exact = [depth(each, heads[each > jump], 10 < each < jump) for each in x]
    assert at(problem, *np.multiply(x, way * metre))[:, 0] / metre == pytest.approx(exact, rel=1e-7)


def test_macdonalds_backwater_curve():
    h = "(1 + 0.3*exp(-((x - 500)/150)^2))"
    slope = f"(1 - 4/({G}*h^3))*(-0.6*(x - 500)/150^2*exp(-((x - 500)/150)^2)) + 0.03^2*4/h^(10/3)"
    law = nd.ShallowWater(manning=0.03, source=[0, f"{G}*h*({slope.replace('h', h)})"])
    x = np.linspace(0, 1000, 41)
    exact = 1 + 0.3 * np.exp(-(((x - 500) / 150) ** 2))
    assert at(steady(law, (0, 1000), {"hu": 2}, {"h": exact[-1]}), *x)[:, 0] == pytest.approx(exact, rel=1e-6)


def test_a_beach_is_dry_above_the_level():
    problem = steady(nd.ShallowWater(bed="x/100", manning=0.03), (0, 1000), {"h": 2}, "wall")
    assert at(problem, 50, 199, 201, 900) == pytest.approx(np.outer([1.5, 0.01, 0, 0], [1, 0]), abs=1e-11)


def test_an_open_outlet_has_normal_depth_and_no_inflow_leaves_a_dry_bed():
    assert at(steady(SLOPE, (0, 500), {"hu": 0.1}), 250)[0, 0] == pytest.approx((0.03 * 0.1 / 0.1) ** 0.6)
    assert not at(steady(SLOPE, (0, 500), {"hu": "t"}, "normal-depth"), 0, 250, 500).any()


def test_a_pool_fills_until_it_spills():
    weir = {"weir": {"x": 50, "relations": ["left.hu = right.hu", "left.hu = 1.7*max(left.h - 3, 0)^1.5"]}}
    problem = steady(nd.ShallowWater(), (0, 100), {"hu": 1}, {"h": 0.8}, nodes=weir)
    assert at(problem, 20, 80)[:, 0] == pytest.approx([3 + 1.7 ** (-2 / 3), 0.8])


def test_a_loop_of_pipes_shares_its_flow():
    links = {"a": link("r", "j", 500, diameter=0.3), "b": link("j", "r2", 700, diameter=0.4)}
    links = {"in": link("s", "r", 900), **links, "back": link("r2", "r", 300), "out": link("j", "e", 100)}
    problem = steady(PIPE, None, links=links, nodes={"s": {"H": 100}, "e": {"Q": 0.3}})
    share = 1 / (1 + (resistance(500, 0.3) / (resistance(700, 0.4) + resistance(300, 0.5))) ** 0.5)
    assert at(problem, 1000, 1500)[:, 1] == pytest.approx([0.3 * share, -0.3 * (1 - share)])


def test_a_tank_settles_and_a_meter_keeps_its_start():
    states = {"level": {"start": 0, "rate": "(Q - 0.2)/2"}, "meter": {"start": 5, "rate": "Q"}}
    problem = steady(PIPE, (0, 1200), {"H": 120}, {"H": "level", "states": states})
    level = 120 - resistance(1200, 0.5) * 0.2**2
    assert problem.all_nodes[0].states == pytest.approx({"level": level, "meter": 5})


def test_a_queue_stands_before_a_bottleneck_that_is_overloaded():
    assert at(steady(ROAD, (0, 8), {"flux": 3000}), 2, 7)[:, 0] == pytest.approx([30, 30])
    assert at(steady(ROAD, (0, 8), {"flux": 5000}), 2, 7)[:, 0] == pytest.approx([160, 40])


def test_a_merge_shares_a_full_road_by_priority():
    links = {"main": link("a", "j", 6, lanes=2), "side": link("b", "j", 4), "on": link("j", "c", 3, lanes=2)}
    nodes = {
        "a": {"flux": 3400},
        "b": {"flux": 1500},
        "c": "open",
        "j": {"priority": {"main": 0.7, "side": 0.3}},
    }
    problem = steady(nd.Triangular(100, 120, 20), None, links=links, nodes=nodes)
    assert at(problem, 3, 8, 12)[:, 0] == pytest.approx([240 - 2800 / 20, 120 - 1200 / 20, 40])


def test_scalar_laws_with_sources():
    rain = nd.CustomLaw("1.5*h^(5/3)", ["h"], source=1.5e-5)
    assert at(steady(rain, (0, 200), "wall"), 150)[0, 0] == pytest.approx((1e-5 * 150) ** 0.6)
    damped = steady(nd.Burgers(source="-0.5*u"), (0, 1), 1, -0.9)
    assert damped.segments[0].end == pytest.approx(0.6, abs=1e-8)
    assert at(steady(nd.Advection(-2, source="-u"), (0, 4), "open", 3), 0)[0, 0] == pytest.approx(3 / np.e**2)


def test_it_stays_steady_and_follows_its_parameters():
    law = nd.ShallowWater(bed="-x/1000", manning="n", parameters={"n": 0.03})
    problem = nd.Problem(law, (0, 1000), 300, {"steady": True, "h": 2}, {"hu": 1}, {"h": 1.5})
    solution, x = nd.solve(problem, wrt=["n"], capture=False, verbose=0), np.array([100.0, 600.0])
    assert solution(x, 300) == pytest.approx(at(problem, *x), rel=1e-6)
    more, less = (at(problem.with_parameters(n=n), *x)[:, 0] for n in (0.0301, 0.0299))
    assert solution.derivative("n")(x, 300)[:, 0] == pytest.approx((more - less) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "ends", "message"),
    [
        (BUMP, ("wall", "wall"), "not unique: h at"),
        (BUMP, ("wall", {"h": 0.1}), "not unique"),
        (nd.ShallowWater(), ({"hu": 1}, "open"), "not unique: waves enter by the open end at x = 25"),
        (BUMP, ({"hu": 1}, "wall"), "no steady flow"),
        (PIPE, ({"Q": 0.2}, {"Q": 0.2}), "not unique: H at"),
        (nd.Pipe(1200, 0.5), ({"H": 120}, {"H": 110}), "no steady flow"),
        (nd.Traffic(), (0.2, 0.8), "a jump may stand anywhere"),
        (nd.Traffic(), ("periodic", "periodic"), "the ring"),
        (nd.Advection(), (1, "wall"), "more arrives at x = 25"),
    ],
)
def test_none_or_many(law, ends, message):
    with pytest.raises(nd.ProblemError, match=message):
        steady(law, (0, 25), *ends)
