"""What is done to the cells' states outside the compiled step."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.backend import tf
from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.grid import Grid, Landmarks
from ndnn_tf.capturing.powers import inverse_cube_root, power
from ndnn_tf.capturing.profiles import thinned
from ndnn_tf.capturing.remapping import remapped
from ndnn_tf.capturing.schemes import scheme_for
from ndnn_tf.capturing.sharpening import Sharpener
from ndnn_tf.capturing.start import initial_start
from ndnn_tf.capturing.timetable import timetable
from ndnn_tf.geometry.snapshots import Snapshot
from ndnn_tf.problem.scales import measure_scales

WALLS = {"left": "wall", "right": "wall"}


def scheme_of(problem):
    return scheme_for(problem, measure_scales(problem, 1e-3))


def cells_of(problem, edges):
    return Cells(scheme_of(problem), Grid(edges, problem.domain), np.empty(0))


def uneven(random, count):
    edges = np.cumsum(random.uniform(1, 2, count))
    return np.append(0, edges / edges[-1])


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_grid_keeps_totals_and_still_water(seed):
    random, bed = np.random.default_rng(seed), "0.3*sin(9*x)"
    problem = nd.Problem(nd.ShallowWater(bed=bed), (0, 1), 1, (f"1 - {bed}", 0), **WALLS)
    old, new = cells_of(problem, uneven(random, 70)), cells_of(problem, uneven(random, 111))
    still = remapped(old, old.state(initial_start(problem)), new)
    assert still[:, 0] + new.bed == pytest.approx(1, abs=1e-13)
    rough = random.random((70, 2)) * (random.random((70, 1)) > 0.3)
    moved = remapped(old, rough, new)
    assert new.volumes @ moved == pytest.approx(old.volumes @ rough, rel=1e-13)
    assert moved[:, 0].min() >= 0


def test_a_change_of_grid_keeps_a_scalar_within_its_range():
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, "1 - x", left=1, right=0)
    old, new = (cells_of(problem, np.linspace(0, 1, count)) for count in (11, 48))
    state = old.state(initial_start(problem))
    moved = remapped(old, state, new)
    assert state.min() - 1e-15 <= moved.min() < moved.max() <= state.max() + 1e-15


@pytest.mark.parametrize("seed", range(3))
def test_merging_cells_keeps_totals_and_fronts_and_the_error_allowed(seed):
    edges = uneven(np.random.default_rng(seed), 2000)
    x = (edges[1:] + edges[:-1]) / 2
    means, changes = np.sin(7 * x) + (x > edges[900]), 7 * np.cos(7 * x) * np.diff(edges)
    whole = Snapshot(0.0, edges, means[:, None], changes[:, None], np.zeros(2000, bool))
    (few,), used = thinned([whole], [edges[[900]]], [np.zeros(2000)], np.array([1e-3]))
    assert len(few.means) < 100
    assert edges[900] in few.edges
    assert np.diff(few.edges) @ few.means == pytest.approx(np.diff(edges) @ means, rel=1e-13)
    assert np.abs(few.values(x, None)[:, 0] - means) @ np.diff(edges) < 1e-3 * used <= 1e-3


@pytest.mark.parametrize(
    ("profile", "fronts"),
    [
        ("1 - tanh((x - 0.4321)/0.004)", [0.4321]),
        ("1 + tanh((x - 0.4321)/0.004)", []),  # A fan.
        ("1 - tanh((x - 0.4321)/0.1)", []),
        ("sin(x/0.015)", []),
    ],
)
def test_only_a_steep_compression_between_plateaus_becomes_a_shock(profile, fronts):
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, profile, left="periodic", right="periodic")
    cells = cells_of(problem, np.linspace(0, 1, 257))
    found = Sharpener(cells).judge_by(np.ones(1))(cells.state(initial_start(problem)).T, 0.0)
    assert found.fronts[:, 1] == pytest.approx(fronts, abs=1e-4)
    assert found.fronts[:, 2] == pytest.approx([1] * len(fronts), abs=1e-2)


def test_a_narrow_weir_in_a_long_reach_gets_cells_of_its_own():
    bed = "where(abs(x - 6283) < 1, 0.8, 0) + max(0, 0.5 - abs(x - 1414)/4)"
    problem = nd.Problem(nd.ShallowWater(bed=bed), (0, 10_000), 100, (f"1 - ({bed})", 0), **WALLS)
    grid = Landmarks(scheme_of(problem), initial_start(problem), 1e-3).widest
    assert all(np.abs(grid.edges - x).min() < 1e-6 for x in (6282, 6284, 1412, 1414, 1416))
    assert len(grid.widths) < 250


def test_an_even_survey_with_little_noise_needs_few_cells():
    x = np.linspace(0, 10_000, 2000)
    bed = nd.Table(x, np.sin(x / 900) + np.random.default_rng(0).normal(0, 1e-2, 2000))
    problem = nd.Problem(
        nd.ShallowWater(bed="z(x)", parameters={"z": bed}), (0, 10_000), 100, ("2 - z(x)", 0)
    )
    assert len(Landmarks(scheme_of(problem), initial_start(problem), 1e-3).widest.widths) < 200


def test_the_timetable_follows_a_record_and_its_corners():
    t = np.linspace(0, 50, 26)
    record = nd.Table(t, np.random.default_rng(0).random(26))
    problem = nd.Problem(nd.Burgers(), (0, 1), 50, 1, left="q(t)*(2 + sin(t))", parameters={"q": record})
    table = timetable(problem, scheme_of(problem).signals())
    assert np.abs(table.knots[:, None] - t).min(axis=0).max() < 1e-9
    times = table.knots[:-1] + 0.3 * np.diff(table.knots)
    assert 0.3 ** np.arange(4) @ table.terms[..., -1].T == pytest.approx(
        record(times) * (2 + np.sin(times)), abs=1e-5
    )


def test_quick_powers_agree_with_numpy():
    values, exponents = np.append([-2, 0], np.geomspace(1e-60, 1e20, 99)), (3, -7 / 3, 1.87, -4)
    found = tf.function(lambda x: [power(x, each) for each in exponents], jit_compile=True)(values)
    with np.errstate(all="ignore"):
        exact = values ** np.array(exponents)[:, None]
    assert np.array(found) == pytest.approx(exact, rel=1e-13, abs=0, nan_ok=True)


def test_the_quick_cube_root_is_exact():
    values = np.geomspace(1e-25, 1e25, 999)
    assert tf.function(inverse_cube_root, jit_compile=True)(values).numpy() == pytest.approx(
        1 / np.cbrt(values), rel=1e-15
    )
