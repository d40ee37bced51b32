"""Nodes on cells, against closed forms and conservation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

import ndnn_tf as nd
from ndnn_tf.reference import exact_riemann

G = 9.81
SOUND = nd.CustomLaw(["c^2*Q", "H"], ["H", "Q"], parameters={"c": 10})


def captured(problem, tol=1e-2, **options):
    solution = nd.solve(problem, tol=tol, capture="always", verbose=0, **options)
    assert solution.conservation_defect < 1e-9
    return solution


def total(solution, t):
    parts = [solution[name] for name in solution.links] or [solution]
    return sum(np.ptp(part.domain) * part.cell_averages(t, 1).to_numpy()[0, 2:] for part in parts)


def tank(**parameters):
    right = {"H": "level", "states": {"level": {"start": 0.1, "rate": "Q/area"}}}
    initial = {"H": "0.1*x", "Q": 0}
    return nd.Problem(SOUND, (0, 1), 12, initial, {"H": 0}, right, parameters={"area": 1} | parameters)


def test_a_surge_tank_swings_and_its_period_has_a_derivative(tmp_path):
    captured(tank(), 2e-3, wrt=["area"]).save(tmp_path / "tank.ndnn")
    solution, t = nd.load(tmp_path / "tank.ndnn"), np.linspace(0, 12, 50)

    def level(area):
        return 0.1 * np.cos(brentq(lambda w: w * np.tan(w / 10) - 0.1 / area, 0.1, 5) * t)

    assert_allclose(solution.states(t)["right.level"], level(1), atol=3e-4)
    assert_allclose(solution.derivative("area")(1, t)[:, 0], (level(1.001) - level(0.999)) / 0.002, atol=0.01)


def test_a_relation_with_no_solution_names_its_node_and_the_time():
    right = {"Q": "where(t < 0.5, 0, 1 + H^2)"}
    with pytest.raises(
        (nd.ProblemError, nd.SolveError), match=r"At t = 0\.5\d*, right boundary: .*no solution"
    ):
        nd.solve(nd.Problem(SOUND, (0, 1), 1, [0, 0], {"H": 0}, right), verbose=0)


def test_ramps_on_a_ring_road_add_and_take_what_they_should():
    nodes = {"on": {"x": 0.2, "inflow": 0.2, "priority": 0.1}, "light": {"x": 0.7, "capacity": "0.1 + 0*t"}}
    solution = captured(nd.Problem(nd.Traffic(), (0, 1), 3, 0.2, "periodic", "periodic", nodes=nodes))
    queue = solution.states(3)["on.queue"][0]
    assert queue > 0.1
    assert total(solution, 3)[0] + queue == pytest.approx(0.2 + 3 * 0.2, rel=1e-9)


@pytest.mark.long
def test_rivers_fill_from_dry_and_join_at_one_level():
    law = nd.ShallowWater(bed=0, manning=0.03)
    links = {
        "upper": {"from": "a", "to": "j", "length": 800, "parameters": {"bed": "2.8 - 0.001*x"}},
        "brook": {
            "from": "b",
            "to": "j",
            "length": 300,
            "parameters": {"bed": "6 - 0.005*x", "manning": 0.05},
        },
        "lower": {"from": "j", "to": "c", "length": 1000, "parameters": {"bed": "2 - 0.002*x"}},
    }
    nodes = {"a": {"hu": 1}, "b": {"hu": "0.5*min(t/600, 1)"}, "c": "normal-depth"}
    solution = captured(nd.Problem(law, t_end=7200, initial=[0, 0], links=links, nodes=nodes), 2e-3)
    normal = (1.5 * 0.03 / 0.002**0.5) ** 0.6
    assert total(solution, 400)[0] == pytest.approx(400 + 400**2 / 2400, rel=1e-2)
    assert_allclose(solution["lower"]([0, 500, 1000], 7200), [[normal, 1.5]] * 3, rtol=5e-3)
    assert solution["upper"](800, 7200)[0] == pytest.approx(normal, rel=5e-3)

    def run_a_rise(h):
        return (1 - 0.5**2 / (G * h**3)) / (0.005 - (0.05 * 0.5) ** 2 / h ** (10 / 3))

    x = 300 + quad(run_a_rise, (0.5**2 / G) ** (1 / 3), 0.51)[0]  # It falls in at the critical depth.
    assert solution["brook"](x, 7200)[0] == pytest.approx(0.51, rel=0.01)


@pytest.mark.long
def test_still_water_stays_still_round_a_loop():
    links = {
        "one": {"from": "a", "to": "b", "length": 100, "parameters": {"bed": "sin(x/9)"}},
        "two": {"from": "a", "to": "b", "length": 70, "parameters": {"bed": "0.5 - x/100"}},
        "three": {"from": "b", "to": "a", "length": 40},
    }
    initial = {"h": "2 - bed", "u": 0}
    solution = captured(nd.Problem(nd.ShallowWater(bed=0), t_end=60, initial=initial, links=links))
    assert np.abs(solution["one", "two"](np.linspace(0, 170, 99), 60)[:, 1]).max() < 1e-10


@pytest.mark.long
@pytest.mark.parametrize(("tailwater", "way"), [(0.5, 1), (2.3, 1), (2.3, -1)])
def test_a_weir_passes_its_free_or_drowned_flow(tailwater, way):
    initial = {"h": f"where({way}*x < 0, 2.5, {tailwater})", "u": 0}
    weir = {"w": {"x": 0, "weir": {"crest": 2}}}
    solution = captured(
        nd.Problem(nd.ShallowWater(), (-20, 20), 3, initial, "wall", "wall", nodes=weir), 3e-2
    )
    (high, q), (low, passed) = solution([-way, way], 3) - [2, 0]
    drowning = (1 - (max(low, 0) / high) ** 1.5) ** 0.385
    assert_allclose([q, passed], way * (2 / 3 * high) ** 1.5 * G**0.5 * drowning, rtol=0.01)


@pytest.mark.long
def test_a_gate_sends_a_jet_onto_dry_land():
    gate = {"g": {"x": 0, "gate": {"opening": 0.2}}}
    solution = captured(
        nd.Problem(nd.ShallowWater(), (-10, 10), 1.5, {"h": "where(x < 0, 1, 0)", "u": 0}, nodes=gate)
    )
    jet = 0.611 * 0.2

    def discharge(h):
        return jet * np.sqrt(2 * G * h / (1 + jet / h))

    h = brentq(lambda h: 2 * h * (np.sqrt(G) - np.sqrt(G * h)) - discharge(h), 0.5, 1)
    assert_allclose(solution([-0.5, 0.5], 1.5), [[h, discharge(h)], [jet, discharge(h)]], rtol=5e-3)


@pytest.mark.long
def test_a_seiche_does_not_feel_a_gate_that_is_clear_of_the_water():
    gate, first = {"g": {"x": 40, "gate": {"opening": 3}}}, {"h": "1 + 0.001*cos(pi*x/100)", "u": 0}
    period, x = 200 / G**0.5, np.linspace(0, 100, 41)
    basin = nd.Problem(nd.ShallowWater(), (0, 100), 2 * period, first, "wall", "wall", nodes=gate)
    assert_allclose(captured(basin)(x, 2 * period)[:, 0], 1 + 0.001 * np.cos(np.pi * x / 100), atol=2e-5)


@pytest.mark.long
def test_a_shock_tube_does_not_feel_a_plain_node_or_its_open_ends():
    first, second = {"rho": 1, "u": 0, "p": 1}, {"rho": 0.125, "u": 0, "p": 0.1}
    links = {
        "far": {"from": "b", "to": "j", "length": 0.3, "initial": second},
        "near": {"from": "a", "to": "j", "length": 0.7, "initial": nd.Piecewise([0.5], [first, second])},
    }
    solution = captured(nd.Problem(nd.Euler(), t_end=0.4, links=links, nodes={"a": "open", "b": "open"}))
    exact, x = (
        exact_riemann(nd.Problem(nd.Euler(), (0, 1), 0.4, nd.Piecewise([0.5], [first, second]))),
        np.linspace(0, 1, 400),
    )
    assert np.abs(solution["near", "far"](x, 0.4) - exact(x, 0.4))[:, [0, 2]].mean() < 3e-3


@pytest.mark.long
@pytest.mark.parametrize(("density", "speed"), [(10, 10), (0.1, 100)])
def test_another_gas_drifts_through_a_node_at_one_pressure(density, speed):
    air = {"rho": 1.2, "u": speed, "p": 1e5}
    links = {
        "in": {
            "from": "a",
            "to": "j",
            "length": 10,
            "initial": nd.Piecewise([8], [air | {"rho": density}, air]),
        },
        "out": {"from": "j", "to": "b", "length": 10, "initial": air},
    }
    problem = nd.Problem(nd.Euler(), t_end=7 / speed, links=links, nodes={"a": "open", "b": "open"})
    found = captured(problem, 3e-2)["out"]([1, 9], 7 / speed, primitive=True)
    assert_allclose(found, [[density, speed, 1e5], [1.2, speed, 1e5]], rtol=1e-2)


@pytest.mark.long
def test_a_gas_junction_keeps_mass_and_energy():
    links = {
        name: {"from": "j", "to": name, "length": 1, "initial": {"rho": rho, "u": 0, "p": p}}
        for name, rho, p in (("a", 1, 3), ("b", 2, 1), ("c", 0.5, 1.5))
    }
    solution = captured(
        nd.Problem(nd.Euler(), t_end=2, links=links, nodes=dict.fromkeys("abc", "wall")), 3e-2
    )
    assert_allclose(total(solution, 2)[[0, 2]], [3.5, 5.5 / 0.4], rtol=1e-9)


@pytest.mark.long
def test_a_flood_leaves_a_graph_as_it_leaves_an_interval():
    law, flood = nd.ShallowWater(bed="-0.001*x", manning=0.03), {"hu": "1 + 3*exp(-((t - 1500)/500)^2)"}
    initial, t = [(0.03 / 0.001**0.5) ** 0.6, 1], np.linspace(0, 5000, 60)
    links = {
        "reach": {"from": "a", "to": "b", "length": 2000},
        "other": {"from": "c", "to": "d", "length": 500},
    }
    nodes = {"a": flood, "b": "open", "c": "open", "d": "open"}
    graph = captured(nd.Problem(law, t_end=5000, initial=initial, links=links, nodes=nodes), 1e-3)
    plain = captured(nd.Problem(law, (0, 2000), 5000, initial, flood), 1e-3)
    assert_allclose(graph["reach"](2000, t), plain(2000, t), rtol=3e-3)
    assert_allclose(graph["other"]([0, 500], 5000), [initial] * 2, rtol=1e-3)


@pytest.mark.long
def test_a_valve_between_two_pipes_starts_from_rest():
    valve = {
        "x": 0.5,
        "relations": lambda left, right: [
            left.Q - right.Q,
            left.Q - 0.05 * np.sign(left.H - right.H) * np.sqrt(abs(left.H - right.H)),
        ],
    }
    solution = captured(
        nd.Problem(SOUND, (0, 1), 3, [1, 0], {"H": "1 + min(t, 1)"}, {"H": 1}, nodes={"v": valve})
    )
    assert solution(0.3, 3)[1] == pytest.approx(0.05, rel=2e-3)


@pytest.mark.long
def test_a_fit_reads_gauges_by_their_links():
    links = {
        "one": {"from": "a", "to": "j", "length": 1},
        "two": {"from": "j", "to": "b", "length": 1, "parameters": {"speed": "fast"}},
    }
    nodes = {"a": {"flux": "min(t, 1)^2"}, "b": "open"}
    problem = nd.Problem(
        nd.Advection(), t_end=2.5, initial=0, links=links, nodes=nodes, parameters={"fast": 1.5}
    )
    t = np.linspace(1.5, 2.5, 20)
    data = pd.DataFrame({"link": "two", "x": 1.0, "t": t, "u": np.minimum(t - 1.5, 1) ** 2 / 2})
    result = nd.fit(problem, data, ["fast"], tol=1e-3, verbose=0)
    assert result.parameters["fast"] == pytest.approx(2, rel=3e-3)
    assert set(result.residuals.link) == {"two"} and result.solution["two"].domain == (0, 1)
