"""A channel's geometry, and its cells against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ndnn_tf as nd
from ndnn_tf.laws.observables import Observables
from ndnn_tf.problem.segments import values_at

G = 9.81
ON_CELLS = {"tol": 1e-2, "capture": "always", "verbose": 0}
VEE = [[-5, 5], [0, 0], [5, 5]]
# Straight at first, and then over an island, with a flat berm, a pocket and a wall.
SECTIONS = [
    {"x": -50, "points": VEE},
    {"x": 50, "points": VEE},
    {"x": 70, "points": [[0, 4], [3, 0.6], [6, 0.6], [7, -0.3], [9, 0.9], [11, 0.2], [11, 3]]},
    {"x": 95, "points": [[0, 4], [2, 1.4], [9, 1.7], [10, 4]]},
    {"x": 120, "points": [[0, 0.1], [4, 0.3]]},
]
LAW = nd.Channel(SECTIONS)


def trapezoid(x, level, width):
    return {"x": x, "points": [[0, level + 4], [8, level], [8 + width, level], [16 + width, level + 4]]}


def quantity(law, name, state, x):
    return Observables.described(law.describe() | {"observables": Observables.of(law).describe()}).quantity(
        name, np.array(state, float), x, 0.0
    )


def test_area_and_perimeter_are_linear_between_sections():
    law, h = nd.Channel([trapezoid(0, 10, 6), trapezoid(100, 9, 10)], manning=0.03), 1.5
    area, perimeter = h * (7 + 2 * h), 7 + 2 * h * 5**0.5
    assert quantity(law, "surface", [area, 3], 25.0) == pytest.approx(9.75 + h)
    assert law.at(25.0).flux([area, 3])[1] == pytest.approx(9 / area + G * (3.5 * h**2 + 2 * h**3 / 3))
    assert law.at(25.0).speeds([area, 0])[1] == pytest.approx((G * area / (7 + 4 * h)) ** 0.5)
    friction = 0.03**2 * 9 * perimeter ** (4 / 3) / area ** (7 / 3)
    assert law.source([area, 3], 25.0, 0.0)[1] == pytest.approx(
        G * (0.04 * h**2 / 2 + 0.01 * area - friction)
    )


def test_walls_rise_from_the_ends_and_pockets_fill():
    assert LAW.area(np.array(10.0), np.array(120.0)) == pytest.approx(4 * 9.9)
    # The main channel at a level of 0.4, and the pocket beyond the ridge.
    expected = 0.7**2 / 2 * (1 / 0.9 + 2 / 1.2) + 0.2**2 / 2 * 2 / 0.7
    assert LAW.area(np.array(0.7), np.array(70.0)) == pytest.approx(expected)


def test_a_divided_section_conveys_the_sum_of_its_strips():
    points = [[0, 2], [100, 2], [100, 0], [120, 0], [120, 2], [170, 2]]
    sections = [{"x": x, "points": np.subtract(points, [0, x / 1000])} for x in (0, 500)]
    law = nd.Channel(sections, manning=0.03, divided=True)
    strips = [(100 * 0.5, 100.5), (20 * 2.5, 24), (50 * 0.5, 50.5)]
    discharge = sum(area ** (5 / 3) / rim ** (2 / 3) for area, rim in strips) * 0.001**0.5 / 0.03
    assert law.source([125, discharge], 200.0, 0.0)[1] == pytest.approx(0, abs=1e-9)


def test_the_jacobian_has_the_speeds_and_a_copy_is_equal():
    law, states = pickle.loads(pickle.dumps(LAW)), np.array([[0.3, 0.1], [4.0, -2.0], [40.0, 9.0]])
    assert law == LAW
    assert np.sort(np.linalg.eigvals(law.at(77.0).jacobian(states))) == pytest.approx(
        law.at(77.0).speeds(states)
    )


@pytest.mark.long
def test_a_lake_with_an_island_stays_still():
    problem = nd.Problem(LAW, (-50, 120), 20, {"surface": 1.1, "Q": 0}, "wall", "wall")
    solution, x = nd.solve(problem, **ON_CELLS), np.linspace(-50, 120, 500)
    assert np.abs(solution(x, 20)[:, 1]).max() < 1e-11
    assert solution(x, 20) == pytest.approx(solution(x, 0), abs=1e-11)


def test_a_dam_breaks_onto_a_dry_vee():
    initial = {"h": nd.Piecewise([0], [2, 0]), "u": 0}
    solution = nd.solve(nd.Problem(LAW, (-50, 120), 3, initial, "wall", "wall"), **ON_CELLS)
    x, first = np.linspace(-50, 120, 4000), G**0.5
    area = (2 * np.clip((4 * first - x / 3) / 5, 0, first) ** 2 / G) ** 2
    assert np.abs(solution(x, 3)[:, 0] - area).sum() < 1e-2 * np.abs(area - 4 * (x < 0)).sum()
    assert solution.conservation_defect < 1e-12


def test_a_bore_has_the_speed_that_momentum_gives_it():
    # Behind it h = 2, and ahead h = 1: the areas are h², and the moments h³/3.
    velocity = (G * (8 - 1) / 3 * (4 - 1) / 4) ** 0.5
    initial = {"h": nd.Piecewise([0], [2, 1]), "u": nd.Piecewise([0], [velocity, 0])}
    solution = nd.solve(nd.Problem(LAW, (-50, 120), 3, initial, "wall", "wall"), **ON_CELLS)
    assert np.abs(solution.fronts(3).x - 3 * 4 * velocity / 3).min() < 0.03


@pytest.mark.long
def test_a_confluence_fills_from_dry_to_its_steady_flow():
    def link(start, end, length, high, low, width):
        sections = [trapezoid(0, high, width), trapezoid(length, low, 1.2 * width)]
        return {"from": start, "to": end, "length": length, "sections": sections}

    links = {
        "main": link("a", "j", 900, 11, 10, 8),
        "brook": link("b", "j", 500, 12.5, 11.6, 2),
        "on": link("j", "c", 1200, 10, 9, 10),
    }
    stated = {"nodes": {"a": {"Q": 12}, "b": {"Q": 1}, "c": "normal-depth"}, "links": links}
    law, x = nd.Channel(manning=0.03), np.linspace(1, 2599, 400)
    solution = nd.solve(nd.Problem(law, None, 14400, {"h": 0, "u": 0}, **stated), **ON_CELLS | {"tol": 1e-3})
    steady = values_at(nd.Problem(law, None, 1, "steady", **stated).segments, x)
    found = [solution[name](np.array([200.0]), 14400)[0] for name in links]
    assert np.array(found)[:, 1] == pytest.approx([12, 1, 13], rel=5e-3)
    assert solution["on"](x[x > 1400] - 1400, 14400) == pytest.approx(steady[x > 1400], rel=5e-3)
    assert solution["brook"](x[(x > 900) & (x < 1350)] - 900, 14400) == pytest.approx(
        steady[(x > 900) & (x < 1350)], rel=1e-2
    )


def test_a_survey_is_read_from_a_file(tmp_path):
    rows = [
        (each["x"], *point)
        for each in (trapezoid(0, 10, 6), trapezoid(500, 9.5, 6))
        for point in each["points"]
    ]
    frame = pd.DataFrame(rows, columns=["x", "offset", "level"])
    frame.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "river.toml").write_text(
        'law = {name = "channel", manning = 0.03, sections = "survey.csv"}\n'
        "domain = {x = [0, 500], t_end = 1}\ninitial = {steady = true}\n"
        'boundary = {left = {Q = 9}, right = "normal-depth"}\n'
    )
    problem = nd.load_problem(tmp_path / "river.toml")
    assert problem.law == nd.Channel(frame, manning=0.03)
    h = brentq(
        lambda h: (h * (6 + 2 * h)) ** (5 / 3) / (6 + 2 * h * 5**0.5) ** (2 / 3) * 0.001**0.5 / 0.03 - 9, 0, 4
    )
    assert values_at(problem.segments, np.array([100.0]))[0] == pytest.approx([h * (6 + 2 * h), 9])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (None, "has no sections"),
        ("survey.csv", "pandas.read_csv"),
        (SECTIONS[:1], "one at each end"),
        (SECTIONS[1:], "only from 50 to 120"),
        ([*SECTIONS, SECTIONS[2]], "two are at x = 70"),
        ([*SECTIONS, {"x": 0, "points": [[0, 2], [3, 0], [2, 1], [5, 2]]}], "the offset 2 follows 3"),
        ([*SECTIONS, {"x": 0, "points": [[0, 2], [0, 0], [0, 2]]}], "no width"),
        ([*SECTIONS, {"x": 0, "points": [[0, 2], [1, np.nan]]}], "not finite"),
        ([*SECTIONS, {"x": 0, "points": [0, 2, 1]}], "expected rows of offset, level"),
    ],
)
def test_a_bad_survey_is_named(sections, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.Problem(nd.Channel(sections), (0, 120), 1, {"h": 1, "u": 0})
