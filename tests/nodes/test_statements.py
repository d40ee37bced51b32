"""Stating nodes and graphs, and the errors for bad ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndnn_tf as nd
from ndnn_tf.nodes.sharing import divided

ROAD = nd.CustomLaw("min(100*u, 20*(120*lanes - u))", parameters={"lanes": 1})
PIPE = nd.CustomLaw(["c^2*Q/area", "area*H"], ["H", "Q"], parameters={"c": 1, "area": 1})


def link(start, end, **more):
    return {"from": start, "to": end, "length": 2, **more}


FORK = {"main": link("a", "j"), "one": link("j", "b"), "two": link("j", "c")}


def fork(law=ROAD, links=FORK, **nodes):
    ends = dict.fromkeys("abc", "open")
    return nd.Problem(law, t_end=1, initial=[1] * law.size, links=links, nodes=ends | nodes)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"split": {"one": 0.6, "two": 0.3}}, "shares of split add up to 0.9"),
        ({"split": {"one": "where(t < 0.5, 0.5, 0.6)", "two": 0.5}}, "add up to 1.1 at t = 0.5"),
        ({"split": {"one": 1.2, "two": -0.2}}, "from 0 to 1"),
        ({"split": {"one": 1}}, "'two' is missing"),
        ({"split": {"one": 0.5, "tow": 0.5}}, "Did you mean 'two'"),
        ({}, "split = { one = 0.5, two = 0.5 }"),
        ({"split": {"one": 0.5, "two": 0.5}, "capacity": -1}, "capacity is -1"),
        ({"splitt": 1}, "Did you mean 'split'"),
        ({"u": 1}, "Say which"),
    ],
)
def test_a_bad_fork_is_refused(node, message):
    with pytest.raises(nd.ProblemError, match=f"node 'j': .*{message}"):
        fork(j=node)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"relations": ["main.Q = one.Q + two.Q", "main.H = one.H"]}, "2 relation.*3 wave.*Add 1"),
        ({"conserve": "Q", "equal": "H", "relations": ["one.Q = two.Q"]}, "4 relation.*3 wave.*Drop 1"),
        ({"relations": ["main.Q - one.Q"]}, "one ="),
        ({"relations": ["main.q = 1"]}, "Did you mean 'main.Q'"),
        ({"conserve": "Q"}, "say how its links join"),
        ({"capacity": 1}, "scalar law"),
        ({"weir": {"crest": 1}}, "for water"),
    ],
)
def test_a_bad_junction_is_refused(node, message):
    with pytest.raises(nd.ProblemError, match=f"node 'j': .*{message}"):
        fork(PIPE, j=node)


def test_nodes_and_links_must_match():
    with pytest.raises(nd.ProblemError, match="no link reaches the node 'k'"):
        fork(k="open")
    with pytest.raises(nd.ProblemError, match="node 'jj' ends the link 'two' alone"):
        fork(links=FORK | {"two": link("jj", "c")})
    with pytest.raises(nd.ProblemError, match=r"link 'one': unknown parameter 'lane'. Did you mean 'lanes'"):
        fork(links=FORK | {"one": link("j", "b", parameters={"lane": 2})})
    with pytest.raises(nd.ProblemError, match=r"no formula uses.*'lane'"):
        fork(links={name: each | {"parameters": {"lane": 2}} for name, each in FORK.items()})
    with pytest.raises(nd.ProblemError, match="g must be the same on every link"):
        fork(nd.ShallowWater(), FORK | {"one": link("j", "b", parameters={"g": 2})})
    with pytest.raises(nd.ProblemError, match="bed=0"):
        fork(nd.ShallowWater(), {name: each | {"parameters": {"bed": "x"}} for name, each in FORK.items()})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": {"n": {"x": 3, "capacity": 1}}}, "outside the domain"),
        ({"nodes": {"n": {"x": 1, "capacity": 1}}}, "place of the right end"),
        ({"nodes": {"n": {"capacity": 1}}}, "needs its place"),
        ({"nodes": {"n": {"x": 0.5, "inflow": 1}}}, "priority = 0.25"),
        ({"right": {"flux": 1}}, "give a capacity"),
        ({"right": "normal-depth"}, "needs a law with manning"),
    ],
)
def test_a_bad_node_of_an_interval_is_refused(options, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.Problem(ROAD, (0, 1), 1, 10, **options)


def test_each_link_has_its_own_parameters_and_its_own_x():
    tables = {"z": nd.Table([0, 9], [1, 1]), "survey": nd.Table([0, 1, 2], [5, 4, 6])}
    law = nd.ShallowWater(bed="z(x) + sill", manning="n", parameters={**tables, "sill": 0, "n": 0.01})
    links = FORK | {
        "one": link("j", "b", parameters={"z": "survey", "k": 50}),
        "two": link("j", "c", parameters={"sill": "3 - x/4"}, initial={"h": "1 + x", "u": 0}),
    }
    nodes, named = dict.fromkeys("abc", "wall"), {"k": 100, "n": "1/k"}
    problem = nd.Problem(law, t_end=1, initial=[1, 1], parameters=named, links=links, nodes=nodes)
    for each in (problem, pickle.loads(pickle.dumps(problem)), problem.with_parameters(k=100)):
        source = each.law.source(np.ones(2), np.array([1, 3.5, 5]), 0)[:, 1]
        assert_allclose(source / -9.81, [0.01**2, 2 + 0.02**2, -0.25 + 0.01**2])
        assert_allclose(each.segments[-1].values(np.array([4.5])), [[1.5, 0]])


def test_nodes_that_differ_in_numbers_alone_have_one_form():
    ends = {
        "a": {"Q": "0.1*sqrt(H)"},
        "b": {"Q": "sqrt(H)"},
        "c": {"Q": lambda t, H: (2 + t) * np.sqrt(H) - 1},
    }
    problem = fork(PIPE, j={"conserve": "Q", "equal": "H"}, **ends)
    assert len({node.form for node in problem.all_nodes}) == 2


def test_the_fingerprint_sees_a_node():
    problems = (
        nd.Problem(ROAD, (0, 1), 1, 10, nodes={"n": {"x": 0.5, "capacity": c}}) for c in (1, 2, "t", 1)
    )
    assert len({each.fingerprint() for each in problems}) == 3


def test_a_week_of_signal_cycles_has_all_its_changes():
    signal = {"x": 0.5, "capacity": "where(mod(t - 20, 90) < 40, 1, 0)"}
    changes = nd.Problem(ROAD, (0, 1), 604_800, 10, nodes={"n": signal}).medium.changes
    assert_allclose(changes, (90 * np.arange(6720)[:, None] + [20, 60]).ravel())


def test_a_table_may_be_called_floor():
    law = nd.ShallowWater(bed="floor(x)", parameters={"floor": nd.Table([0, 1], [1, 3])})
    assert law.source(np.array([1.0, 0]), 0.5, 0)[1] == pytest.approx(-2 * 9.81)
    assert nd.Problem(nd.Burgers(), (0, 3), 1, "floor(x)").segments[-1].start == pytest.approx(2)


def test_a_merge_passes_all_it_can_and_honours_the_priorities():
    random = np.random.default_rng(0)
    demands, supply, shares = (
        random.random((4, 500)),
        3 * random.random(500),
        random.dirichlet([1] * 4, 500).T,
    )
    flows = divided(np, (-1,) * 4 + (1,), [*demands, supply], {"shares": [*shares, 1 + 0 * supply]}, 0)
    *taken, passed = flows.fluxes
    assert_allclose(passed, np.minimum(demands.sum(axis=0), supply))
    assert (np.array(taken) <= demands).all()
    levels, held = taken / shares, np.array(taken) < demands - 1e-12
    assert_allclose(levels[held], np.broadcast_to(levels.max(axis=0), levels.shape)[held])


@pytest.mark.parametrize("usual", [[0, 0], [1, 2]])
def test_a_link_keeps_its_own_table_whatever_the_usual_one_is(usual):
    law = nd.Advection("3 + z(x) - z(0)", parameters={"z": nd.Table([0, 10], usual)})
    links = {"ring": {"from": "a", "to": "a", "length": 10, "parameters": {"z": nd.Table([0, 10], [3, 2])}}}
    laid = nd.Problem(law, t_end=1, initial=1, links=links).law
    assert laid.at(5).flux([1.0]) == pytest.approx(2.5)
