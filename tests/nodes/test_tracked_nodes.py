"""Fronts through nodes in tracked stages, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndnn_tf as nd

ROAD = nd.CustomLaw("min(100*u, 20*(120*lanes - u))", parameters={"lanes": 1})
SOUND = nd.CustomLaw(["Q/area", "area*H"], ["H", "Q"], parameters={"area": 1})


def tracked(problem, **options):
    return nd.solve(problem, tol=1e-7, capture=False, verbose=0, **options)


def merge():
    links = {
        "main": {"from": "a", "to": "j", "length": 6, "parameters": {"lanes": 2}, "initial": 34},
        "side": {"from": "b", "to": "j", "length": 1, "initial": 15},
        "on": {"from": "j", "to": "c", "length": 3, "parameters": {"lanes": 2}, "initial": 10},
    }
    nodes = {
        "a": {"flux": 3400},
        "b": {"flux": "where(t < 0.3, 1500, 600)"},
        "j": {"priority": {"main": 0.7, "side": 0.3}},
        "c": "open",
    }
    return nd.Problem(ROAD, t_end=0.45, links=links, nodes=nodes)


def test_a_merge_queues_back_to_an_entry_where_demand_waits(tmp_path):
    tracked(merge(), log_dir=tmp_path)
    solution = nd.load(tmp_path)
    # The road on takes 4000, of which the side gets 1200. Its queue has a density of 60.
    assert_allclose(solution["main"].fronts(0.1).x, [6 - 0.1 * 600 / 66])
    assert_allclose([solution[name](0.9, 0.1) for name in ("side", "on")], [60, 40])
    assert_allclose(solution.states([0.1, 0.3, 0.35, 0.4])["b.queue"], [0, 45, 15, 0], atol=1e-7)
    events = solution["side"].events
    assert_allclose(events[["t", "x"]], [[0.15, 0], [0.375, 0], [0.375 + 54 / 600, 1]][: len(events)])
    assert list(events.kind[:2]) == ["exit", "entry"]
    assert set(pd.read_csv(tmp_path / "events.csv").link) == {"side", "on"}
    assert solution.conservation_defect < 1e-10


def test_a_resumed_graph_keeps_its_queue(tmp_path):
    with pytest.raises(nd.SolveError, match="max_stages") as caught:
        tracked(merge(), log_dir=tmp_path, max_stages=3)
    assert caught.value.solution.states(0.3)["b.queue"][0] == pytest.approx(45)
    resumed = tracked(merge(), log_dir=tmp_path, resume=True)
    assert resumed.states(0.35)["b.queue"][0] == pytest.approx(15)


def test_a_signal_serves_its_queue_at_capacity():
    """On Greenshields' road, green opens a fan that is sonic at the stop line."""
    signal = {"x": 0, "capacity": "where(t < 1, 0, 1)"}
    solution = tracked(nd.Problem(nd.Traffic(), (-2, 2), 1.5, 0.3, nodes={"light": signal}))
    assert_allclose(solution([-0.29, -0.31, 0.69, 0.71], 1), [1, 0.3, 0, 0.3], atol=1e-7)
    assert_allclose(solution([-0.1, 0.2], 1.25), [0.7, 0.1], atol=1e-7)


def test_a_fork_is_held_back_by_either_branch():
    links = {
        "main": {"from": "a", "to": "j", "length": 5, "parameters": {"lanes": 3}, "initial": 50},
        "on": {"from": "j", "to": "b", "length": 5, "parameters": {"lanes": 3}, "initial": 0},
        "off": {"from": "j", "to": "c", "length": 5, "initial": 0},
    }
    nodes = {"a": 50, "j": {"split": {"on": 0.5, "off": 0.5}}, "b": "open", "c": "wall"}
    solution = tracked(nd.Problem(ROAD, t_end=0.04, links=links, nodes=nodes))
    assert_allclose([solution["main"](5, 0.04), solution["on"](1, 0.04)], [360 - 4000 / 20, 20])


@pytest.mark.parametrize("wave", ["where(t < 0.5, 1, 0)", "min(t, 0.5)^2"])
def test_a_branch_splits_a_wave_by_its_admittances(wave):
    links = {
        "main": {"from": "a", "to": "j", "length": 1, "parameters": {"area": 2}},
        "one": {"from": "j", "to": "b", "length": 2, "parameters": {"area": 3}},
        "two": {"from": "c", "to": "j", "length": 2},
    }
    nodes = {"a": {"H": wave}, "j": {"conserve": "Q", "equal": "H"}, "b": {"Q": 0}, "c": {"H": 0}}
    solution = tracked(nd.Problem(SOUND, t_end=1.9, initial=[0, 0], links=links, nodes=nodes))
    head = (1 if "where" in wave else 0.3**2) * 2 * 2 / (2 + 3 + 1)
    assert_allclose([solution["one"](0.6, 1.9), solution["two"](1.4, 1.9)], [[head, 3 * head], [head, -head]])


def test_a_closing_valve_follows_allievi():
    valve = {"Q": lambda t, H: 0.5 * np.maximum(1 - t, 0) * np.sqrt(H)}
    solution = tracked(nd.Problem(SOUND, (0, 1), 1.5, [1, 0.5], {"H": 1}, valve))
    t = np.linspace(0, 1.5, 16)
    half = 0.25 * np.maximum(1 - t, 0)
    assert_allclose(solution(1, t)[:, 0], (np.sqrt(half**2 + 1.5) - half) ** 2, rtol=1e-6)


def test_what_networks_do_not_follow_is_named():
    tank = {"H": "level", "states": {"level": {"start": 1, "rate": "Q"}}}
    with pytest.raises(nd.ProblemError, match=r"states of its own.*right boundary.*capture=True"):
        tracked(nd.Problem(SOUND, (0, 1), 1, [1, 0.5], {"H": 1}, tank))
