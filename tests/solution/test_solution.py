"""Evaluation, averages and plots of the saved solutions in tests/data, against closed forms."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.optimize import brentq

import ndnn_tf as nd

DATA = Path(__file__).parents[1] / "data"
SOD_STAR_PRESSURE, SOD_STAR_VELOCITY = 0.30313017805, 0.92745262005
CELERITY = np.sqrt(9.81)


@pytest.fixture(scope="module")
def birth():
    """Burgers from 1.5 + sin x, periodic: a shock is born at t = 1 and runs along x = π + 1.5 t."""
    return nd.load(DATA / "birth.ndnn")


@pytest.fixture(scope="module")
def sod():
    return nd.load(DATA / "sod.ndnn")


@pytest.fixture(scope="module")
def dry_bed():
    return nd.load(DATA / "dry-bed.ndnn")


def foot(x, t):
    """Where the characteristic through (x, t) starts, with the origin moving at the mean speed."""
    y = (x - 1.5 * t + np.pi) % (2 * np.pi) - np.pi
    last = np.pi if t <= 1 else np.arccos(-1 / t)
    return brentq(lambda s: s + t * np.sin(s) - y, -last, last, xtol=1e-14)


def integral_of_wave(x, t):
    return 1.5 * x - np.cos(foot(x, t)) + t * np.sin(foot(x, t)) ** 2 / 2


def new_axes():
    return Figure().subplots()


def test_values_follow_the_characteristics(birth):
    random = np.random.default_rng(0)
    x, t = random.uniform(0, 2 * np.pi, 200), random.uniform(0, 3, 200)
    exact = [1.5 + np.sin(foot(*point)) for point in zip(x, t, strict=True)]
    assert np.abs(birth(x, t) - exact).mean() < 2e-6


def test_shapes_broadcast(birth, sod):
    assert birth(1, 0.5).shape == ()
    assert birth([1, 2, 3], [[0], [2]]).shape == (2, 3)
    assert birth([], 1).shape == (0,)
    assert sod(0.5, 0.1).shape == (3,)
    assert sod(np.zeros((4, 1)), [0, 0.1]).shape == (4, 2, 3)


@pytest.mark.parametrize(
    ("x", "t", "message"),
    [
        (1.001, 0.1, "x = 1.001 is outside"),
        ([0.5, -2], 0.1, "x = -2.0 is outside"),
        (0.5, 0.21, "t = 0.21 is outside"),
        (0.5, -1e-6, "t = -1e-06 is outside"),
        (np.nan, 0.1, "x = nan"),
        (0.5, np.inf, "t = inf"),
        ("0.5", 0.1, "x must be a real number"),
        (0.5j, 0.1, "x must be a real number"),
        ([0, 1], [0, 0.1, 0.2], "do not broadcast"),
    ],
)
def test_bad_points_are_named(sod, x, t, message):
    with pytest.raises(nd.ProblemError, match=message):
        sod(x, t)


def test_round_off_is_allowed(sod):
    assert np.array_equal(sod(1 + 1e-15, 0.2 + 1e-16), sod(1, 0.2))
    assert np.array_equal(sod(0.5, np.float32(0.2)), sod(0.5, 0.2))


def test_a_million_points_take_bounded_memory(sod):
    x, t = np.linspace(0, 1, 1000), np.linspace(0, 0.2, 1000)[:, None]
    tracemalloc.start()
    states = sod(x, t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < states.nbytes + 40e6
    assert np.allclose(states[777], sod(x, t[777]), rtol=0, atol=1e-7)


def test_primitive_samples(sod):
    table = sod.sample([0.1, 0.2], x=[0.55, 0.65], primitive=True)
    assert list(table) == ["t", "x", "rho", "u", "p"]
    assert table.t.tolist() == [0.1, 0.1, 0.2, 0.2]
    assert np.allclose(table[["u", "p"]], [SOD_STAR_VELOCITY, SOD_STAR_PRESSURE], atol=1e-6)
    assert sod.sample(0, 5).x.tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("t", [0, 0.7, 1.3, 3])
def test_cell_averages_match_the_exact_integral(birth, t):
    edges = np.sort([0, *np.random.default_rng(1).uniform(0, 2 * np.pi, 12), 2 * np.pi])
    exact = np.diff([integral_of_wave(x, t) for x in edges])
    assert np.abs(birth.cell_averages(t, edges=edges).u * np.diff(edges) - exact).max() < 3e-6


def test_cell_averages_do_not_depend_on_the_grid(birth, sod):
    for solution in (birth, sod):
        coarse, fine = (solution.cell_averages(solution.t_end, n).to_numpy() for n in (3, 6000))
        assert np.allclose(fine.reshape(3, 2000, -1).mean(axis=1), coarse, rtol=0, atol=2e-7)
    # The pressures at the two ends push the gas; nothing else crosses them.
    assert np.allclose(sod.cell_averages(0.2, 1).iloc[0, 2:], [0.5625, 0.9 * 0.2, 1.375], atol=1e-7)
    assert sod.cell_averages(0.2, edges=[0.6, 0.8], primitive=True).p[0] == pytest.approx(SOD_STAR_PRESSURE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.sample(0.1), "either nx"),
        (lambda s: s.sample(0.1, 0), "nx must be a whole number"),
        (lambda s: s.sample(0.1, 10**10), "rows"),
        (lambda s: s.cell_averages(0.1, edges=[0.5, 0.2]), "increasing"),
        (lambda s: s.fronts([0.1, 0.2]), "single time"),
        (lambda s: s.plot_profile(0.1, "rh"), "Did you mean 'rho'"),
    ],
)
def test_bad_requests(sod, call, message):
    with pytest.raises(nd.ProblemError, match=message):
        call(sod)


def test_fronts_and_events(birth, sod):
    assert sod.fronts(0.2).kind.tolist() == ["kink", "kink", "contact", "shock"]
    assert sod.fronts(0.2).speed[2] == pytest.approx(SOD_STAR_VELOCITY)
    shock = birth.fronts(3).query("kind == 'shock'")
    assert np.allclose(shock[["x", "speed"]], [[4.5 - np.pi, 1.5]], atol=1e-6)
    assert np.allclose(birth.events.query("kind == 'birth'")[["t", "x"]], [[1, np.pi + 1.5]], atol=1e-5)
    assert "seam" not in {kind for t in (0, 1.1, 3) for kind in birth.fronts(t).kind}
    assert list(birth.fronts(0.5)) == ["x", "kind", "speed"]
    assert sod.events.empty and list(sod.events) == ["t", "x", "kind"]


def test_a_wet_edge_has_no_negative_depth_and_no_wild_velocity(dry_bed):
    edge = dry_bed.fronts(4).x.iloc[-1]
    x = edge + np.concatenate([-np.logspace(-14, 0, 500), [0, 1]])
    depth, velocity = dry_bed(x, 4, primitive=True).T
    assert depth.min() == 0
    assert velocity.min() >= 0 and velocity.max() < 1.1 * 2 * CELERITY
    assert velocity[499] == pytest.approx(2 / 3 * (CELERITY + x[499] / 4), rel=1e-3)
    assert not dry_bed(x, 4)[depth == 0].any()


def test_a_solution_without_stages_says_so(sod):
    empty = replace(sod, stages=(), epoch_rows=(), status="failed")
    assert "failed" in repr(empty) and empty.t_end == 0
    assert list(empty.history)[:3] == ["stage", "epoch", "loss"]
    for call in (lambda: empty(0, 0), lambda: empty.fronts(0), empty.plot_spacetime, empty.animate):
        with pytest.raises(nd.ProblemError, match="no stage has finished"):
            call()


def test_profiles_draw_jumps_vertically(birth, sod):
    for solution, jumps in ((birth, 1), (sod, 2)):
        x, y = solution.plot_profile(solution.t_end, ax=new_axes()).lines[0].get_data()
        steep = np.abs(np.diff(y)) > 0.05
        assert steep.sum() == jumps and not np.diff(x)[steep].any()
        assert (x[0], x[-1]) == solution.domain and np.diff(x).min() >= 0


def test_plots_show_fronts_events_and_losses_and_change_no_settings(birth, sod, tmp_path):
    settings = dict(dict.items(matplotlib.rcParams))
    ax = new_axes()
    assert birth.plot_spacetime(ax=ax) is ax
    assert {"shock", "birth"} <= set(ax.get_legend_handles_labels()[1])
    line = birth.plot_losses(new_axes()).lines[0]
    assert np.array_equal(line.get_ydata(), birth.history.loss)
    sod.animate("p", ax=new_axes(), frames=3).save(tmp_path / "film.gif", writer="pillow")
    assert Image.open(tmp_path / "film.gif").n_frames == 3
    assert dict(dict.items(matplotlib.rcParams)) == settings
