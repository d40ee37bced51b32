"""Gauges, and plots over a bed."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from solving import solve

import ndnn_tf as nd
from ndnn_tf.cli import main


@pytest.fixture(scope="module")
def wave():
    return solve(nd.Problem(nd.Advection(2), (0, 1), 0.5, "sin(2*pi*x)", "periodic", "periodic"), tol=1e-5)


def bed(x):
    return np.where(x < 4, 0.1 * np.exp(-((x - 2) ** 2)), 0.5)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    path = tmp_path_factory.mktemp("lake") / "lake.ndnn"
    problem = nd.Problem(nd.ShallowWater(bed=bed), (0, 6), 0.1, {"h": lambda x: 1 - bed(x), "u": 0})
    solve(problem, tol=1e-5).save(path)
    return path


def test_gauges_are_time_series(wave):
    table = wave.gauges([0.2, 0.7], nt=11)
    assert list(table) == ["t", "x", "u"] and len(table) == 22
    assert_allclose(table.t[table.x == 0.7], np.linspace(0, 0.5, 11))
    assert_allclose(table.u, np.sin(2 * np.pi * (table.x - 2 * table.t)), atol=1e-4)
    lines = wave.plot_gauges([0.2, 0.7], ax=Figure().add_subplot()).lines
    t, u = lines[1].get_data()
    assert_allclose(u, np.sin(2 * np.pi * (0.7 - 2 * t)), atol=1e-4)
    with pytest.raises(nd.ProblemError, match=r"x = 2\.0 is outside"):
        wave.gauges(2)


def test_gauges_on_the_command_line(wave, tmp_path):
    wave.save(path := tmp_path / "wave.ndnn")

    def ndnn(command, *words):
        return CliRunner().invoke(main, [command, str(path), *map(str, words)], catch_exceptions=False)

    printed = pd.read_csv(io.StringIO(ndnn("sample", "--x", "0.2,0.7", "--nt", 5).stdout))
    pd.testing.assert_frame_equal(printed, wave.gauges([0.2, 0.7], 5))
    assert ndnn("plot", "--x", 0.2, "--out", tmp_path / "gauges.png").exit_code == 0
    assert ndnn("sample", "--x", 0.2, "--nx", 5).exit_code == ndnn("plot", "--kind", "gauges").exit_code == 2


def test_a_saved_profile_shows_the_bed_and_a_level_surface(lake):
    solution, ax = nd.load(lake), Figure().add_subplot()
    solution.plot_profile(0.1, ax=ax)
    surface, ground, _ = solution.plot_profile(0, ax=ax).lines
    assert_allclose(surface.get_ydata(), 1, atol=1e-4)
    x, z = ground.get_data()
    assert_allclose(z[x != 4], bed(x[x != 4]), atol=1e-6)
    assert_allclose(z[x == 4], [0.1 * np.exp(-4), 0.5], atol=1e-6)
    (depth,) = solution.plot_profile(0.1, "h", ax=Figure().add_subplot()).lines
    assert depth.get_ydata()[-1] == pytest.approx(0.5, abs=1e-4)
