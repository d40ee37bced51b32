"""A graph's solution on its links and along routes, from either kind of stage."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import ndnn_tf as nd
from ndnn_tf.cli import main
from ndnn_tf.solution.graph_plots import _paths

# Two lanes take 4000 cars an hour: 2800 of main's 3400, and 1200 of side's 1500. Both queue, at 100 and 60.
MERGE = nd.Problem(
    nd.CustomLaw("min(100*u, 20*(120*lanes - u))", parameters={"lanes": 2}, quantities={"hill": "sin(x)"}),
    t_end=0.3,
    links={
        "main": {"from": "a", "to": "j", "length": 6, "initial": 34},
        "side": {"from": "b", "to": "j", "length": 1, "initial": 15, "parameters": {"lanes": 1}},
        "on": {"from": "j", "to": "c", "length": 3, "initial": 10},
    },
    nodes={
        "a": {"flux": 3400},
        "b": {"flux": 1500},
        "j": {"priority": {"main": 0.7, "side": 0.3}},
        "c": "open",
    },
)
TAIL = -600 / 66  # The speed of the queue's tail on main.


@pytest.fixture(scope="module", params=[False, "always"], ids=["tracked", "captured"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("merge")
    options = {"capture": request.param, "tol": 1e-2 if request.param else None}
    nd.solve(MERGE, verbose=0, **options).save(folder / "solution.ndnn")
    return folder


@pytest.fixture
def merge(folder):
    return nd.load(folder)


@pytest.fixture
def near(merge):
    return lambda value: pytest.approx(value, rel=2 * merge.error_estimate + 1e-7)


def ndnn(*words):
    return CliRunner().invoke(main, [*map(str, words)])


def printed(*words):
    return pd.read_csv(io.StringIO(ndnn(*words).stdout))


def test_a_link_taken_backwards_keeps_its_sign(merge, near):
    back = merge["on", "main"]
    assert back.domain == (0, 9) and back([0, 3, 4, 9], 0.2).tolist() == near([40, 100, 100, 34])
    assert back.flux([0, 2.99, 3, 9], 0.2).tolist() == near([4000, 4000, 2800, 3400])
    (front,) = back.fronts(0.2).query("kind == 'shock'").itertuples()
    assert (front.x, front.speed) == near((3 - 0.2 * TAIL, -TAIL))
    assert back.cell_averages(0.2, edges=[0, 2, 4]).u.tolist() == near([40, 70])
    assert merge["side"].parameters["lanes"] == 1


@pytest.mark.parametrize("route", ["side", ("main", "on"), ("on", "side"), ("main", "side")])
def test_a_profile_has_only_its_own_links(merge, route):
    part = merge[route]
    x, flux = part.plot_profile(0.1, "flux", ax=Figure().subplots()).lines[0].get_data()
    assert (np.diff(x) >= 0).all() and x[[0, -1]] == pytest.approx(part.domain)
    assert flux[[0, -1]] == pytest.approx(part.flux(part.domain, 0.1), rel=1e-4)
    mean = part.cell_averages(0.1, 1, variables="flux").flux[0]
    assert np.trapezoid(flux, x) / x[-1] == pytest.approx(mean, rel=1e-3)


def test_a_quantity_bends_with_its_links_own_x_where_the_state_does_not(merge):
    x, hill = merge["on"].plot_profile(0.2, "hill", ax=Figure().subplots()).lines[0].get_data()
    assert np.interp([1, 2], x, hill) == pytest.approx(np.sin([1, 2]), abs=1e-5)
    assert merge["on"].cell_averages(0.2, 1, variables="hill").hill[0] == pytest.approx((1 - np.cos(3)) / 3)


def test_what_passes_a_node_is_conserved(merge, near):
    passed = [merge[name].cumulative(x, 0.3) for name, x in (("main", 6), ("side", 1), ("on", 0))]
    assert passed == near([840, 360, 1200])
    assert merge["main", "side"].envelope(x=[1, 5, 6.5])["max"].tolist() == near([34, 100, 60])


def test_a_car_follows_the_route_until_it_turns_off(merge, near):
    merges = (6 * 34 + 3400 * 0.1) / 2800
    for route, start, end in (
        (("main", "on"), 0, (merges + 0.03, 9)),
        (("on", "main"), 9, (merges + 0.03, 0)),
        (("main", "side"), 0, (merges, 6)),
    ):
        assert tuple(merge[route].trajectory(start, 0.1).iloc[-1]) == near(end)


def test_a_route_is_saved_with_its_solution(merge, tmp_path):
    merge["on", "main"].save(tmp_path / "route.ndnn")
    assert nd.load(tmp_path / "route.ndnn")(4, 0.2) == merge["main"](5, 0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s["mian"], "Did you mean 'main'"),
        (lambda s: s["main", "on", "side"], "'side' does not follow 'on'"),
        (lambda s: s.flux(1, 0.1), "Choose one"),
        (lambda s: s.envelope(), "Choose one"),
        (lambda s: s.trajectory(0), "Choose one"),
        (lambda s: s.plot_spacetime(), "Choose one"),
        (lambda s: s.plot_graph(0, positions={"a": (0, 0)}), "for every node"),
    ],
)
def test_mistakes_are_named(merge, call, message):
    with pytest.raises(nd.ProblemError, match=message):
        call(merge)


def test_the_command_line_takes_links_and_gives_states(folder, near, tmp_path):
    assert printed("sample", folder, "--nx", 2).link.tolist() == ["main", "main", "side", "side", "on", "on"]
    assert printed("sample", folder, "--link", "on, main", "--x", 4, "--t", 0.2).u[0] == near(100)
    assert printed("envelope", folder, "--nx", 3).groupby("link")["max"].max()["side"] == near(60)
    # The queue on side reaches its entry at t = 0.15.
    assert printed("sample", folder, "--states", "--t", 0.3)["b.queue"][0] == pytest.approx(45, abs=1)
    assert "--link" in ndnn("sample", folder, "--x", 1).output
    assert ndnn("plot", folder, "--link", "main,on", "--out", tmp_path / "route.png").exit_code == 0


def test_a_graph_is_coloured_by_its_links_values(merge, near):
    ax = merge.plot_graph(
        0.1, "flux", ax=Figure().subplots(), positions={"a": (0, 1), "b": (0, 0), "j": (1, 1), "c": (2, 1)}
    )
    colours, middles = ax.collections[1].get_array(), np.mean(ax.collections[1].get_segments(), axis=1)
    assert colours[middles[:, 0] > 1].mean() == near(4000) and colours[middles[:, 1] < 1].max() == near(1500)


def test_loops_twins_and_separate_parts_are_drawn_apart():
    ends = [("a", "b"), ("b", "a"), ("b", "b"), ("c", "d"), ("e", "e")]
    paths = _paths({str(k): {"from": a, "to": b, "length": 1} for k, (a, b) in enumerate(ends)}, None)
    middles = np.array([path.mean(axis=0) for path in paths])
    assert (np.linalg.norm(middles[:, None] - middles, axis=-1) + np.eye(5)).min() > 0.1
