"""Built-in laws whose coefficients vary, and a new built-in law."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf import laws

X = np.array([-0.5, 0.5])


@pytest.mark.parametrize(
    "speed",
    [
        "where(x < 0, 2, 1 + x)",
        nd.Piecewise([0], [2, "1 + x"]),
        nd.Piecewise(["gate"], [2, lambda x: 1 + x]),
        nd.Table([-1, 0, 0, 1], [2, 2, 1, 2]),
        lambda x, gate: np.where(x < gate, 2, 1 + x),
    ],
    ids=["formula", "pieces", "named break", "table", "function"],
)
def test_each_form_of_a_coefficient_gives_one_law(speed):
    law = nd.Traffic(speed, source="max_speed*u", parameters={"gate": 0})
    assert_allclose(law.at(X).flux([0.5]), [[0.5], [0.375]])
    assert_allclose(law.forcing([0.5], X, 0), [[1], [0.75 - 0.25]])
    posts = nd.Problem(law, (-1, 1), 1, 0.1).medium.posts
    assert [(post.x, post.kind) for post in posts] == [(0, "interface")]


@pytest.mark.parametrize("sloping", [False, True])
def test_a_coefficient_may_have_hundreds_of_pieces(sloping):
    values = np.random.default_rng(0).integers(1, 4, 250)  # Some neighbours are equal.
    pieces = [f"{value}*x" if sloping else float(value) for value in values]
    law, x = nd.Advection(nd.Piecewise(list(range(1, 250)), pieces)), np.arange(0, 250, 0.5)
    assert_allclose(law.at(x).flux([1])[:, 0], values[x.astype(int)] * x**sloping)


def test_a_function_may_take_the_place_and_the_time():
    assert nd.CustomLaw(lambda u, *, t: t * u).at(5, 3).flux([2]) == 6
    assert nd.Advection(lambda x, t: x - t).at(5, 3).flux([2]) == 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nd.Traffic("where(abs(x - 0.3) < 1e-5, -1, 1)"), "greater than 0, but is -1 at x = 0.29999"),
        (lambda: nd.ShallowWater(manning="0.5 - t"), "manning must be at least 0.*t = 1"),
        (lambda: nd.ShallowWater(g="9 + x"), "g must be a finite number, or a formula without x"),
        (lambda: nd.ShallowWater(bed="t"), "unknown name 't'"),
        (lambda: nd.Advection(nd.Table([0, 0.5], [1, 2])), r"covers 0 to 0\.5, but is needed at 1"),
        (lambda: nd.Advection(nd.Piecewise.from_samples([0, 1], [1, 2])), "use a Table"),
        (lambda: nd.Advection(nd.Piecewise(["a", 0.5], [1, 2, 3]), parameters={"a": 1}), "must increase"),
    ],
)
def test_bad_coefficients_are_refused(build, message):
    with pytest.raises(nd.ProblemError, match=message):
        law = build()
        nd.Problem(law, (0, 1), 1, [1] * law.size)


def test_a_queue_at_a_lane_drop_passes_what_two_lanes_carry():
    """Capacity is 100 * 240 / 4. Three lanes carry that at 180 (1 + 1/√3), and 100 a km meet the queue."""
    road = example("lane-drop")
    rush = solve(nd.Problem(road.law, road.domain, 0.1, 100), tol=1e-5)
    queue = 180 * (1 + 3**-0.5)
    assert rush(5.9, 0.1) == pytest.approx(queue, rel=1e-4)
    assert rush.fronts(0.1).speed[0] == pytest.approx(100 * (1 - (queue + 100) / 360), rel=1e-4)


@pytest.mark.long
def test_a_flood_from_tables_breaks_through_at_welges_tangent():
    from scipy.interpolate import PchipInterpolator

    flood = example("water-flood")
    sw = np.linspace(0.2, 0.8, 200_001)[1:]
    water, oil = (
        PchipInterpolator(table.x, table.y)(sw) for table in map(flood.law.tables.get, ["krw", "kro"])
    )
    speed = (water / (water + 0.25 * oil) / (sw - 0.2)).max()
    assert solve(flood, tol=1e-5).events.t[0] == pytest.approx(1 / speed, rel=1e-4)


def test_the_manuals_new_law_takes_one_file(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "laws.md").read_text(encoding="utf-8")
    (tmp_path / "isothermal.py").write_text(re.search(r"(# ndnn_tf/laws/isothermal.py.*?)```", page, re.S)[1])
    (tmp_path / "gas.toml").write_text(
        '[law]\nname = "isothermal"\nsound_speed = 2\n[domain]\nx = [0, 1]\nt_end = 0.1\n'
        '[initial]\nrho = 1\nu = 1\n[boundary]\nright = "wall"\n'
    )
    monkeypatch.setattr(laws, "__path__", [*laws.__path__, str(tmp_path)])
    try:
        problem = nd.load_problem(tmp_path / "gas.toml").with_parameters(sound_speed=1.5)
        assert problem.law == nd.Isothermal(1.5) and nd.Isothermal.__module__ == "ndnn_tf.laws.isothermal"
        nd.solve(problem, verbose=0).save(tmp_path / "gas.ndnn")
        found = nd.load(tmp_path / "gas.ndnn")([0.1, 0.99], 0.1, primitive=True)
    finally:
        # The class outlives this test, but without a name it is no built-in law.
        del sys.modules.pop("ndnn_tf.laws.isothermal").Isothermal.name
    # Across the reflected shock u = c (√r - 1/√r), for a density ratio r.
    ratio = ((1 / 1.5 + np.hypot(1 / 1.5, 2)) / 2) ** 2
    assert_allclose(found.ravel(), [1, 1, ratio, 0], atol=1e-5)
