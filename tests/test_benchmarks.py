import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from comparison.quadrature import Mesh
from comparison.report import draw, targets, time_to
from comparison.scoring import truth_of
from comparison.solvers import SOLVERS
from random_problems import random_problem
from speed import measure

from ndnn_tf.reference import godunov, lax_oleinik


@pytest.mark.parametrize("seed", range(6))
def test_both_references_agree_on_a_random_problem(seed):
    problem = random_problem(seed)
    assert problem.fingerprint() == random_problem(seed).fingerprint()
    averages = godunov(problem, 400)
    exact = lax_oleinik(problem)(averages.centres, problem.t_end)
    assert np.abs(averages.values[-1] - exact).mean() < 0.015 * np.abs(averages.values).max()


@pytest.mark.parametrize("shift", [1e-4, -1e-7, 1e-10])
def test_mesh_sees_a_slightly_misplaced_jump(shift):
    mesh = Mesh.around((0, 1), 500, np.array([0.3137 + shift]))
    wrong = (mesh.points < 0.3137) != (mesh.points < 0.3137 + shift)
    assert mesh.integral(wrong * 1.0) == pytest.approx(abs(shift), rel=0.25)


def test_time_to_an_error_follows_a_power_law_and_owns_up_to_extrapolation():
    cells = pd.Series([100.0, 200, 400])
    assert time_to(1 / cells, cells**2, 1 / 300) == (pytest.approx(300**2), False)
    assert time_to(1 / cells, cells**2, 1 / 3000) == (pytest.approx(3000**2), True)
    assert time_to(0 * cells + 1, cells**2, 0.1) == (np.inf, True)


def test_target_ratio_counts_only_later_solves_that_reach_the_target():
    runs = [
        ("gauss-newton", True, 0.1, 1e-9),
        ("gauss-newton", False, 0.2, 1e-7),
        ("gauss-newton", False, 2, 1e-9),
    ]
    runs += [("classic", False, 1, 1e-3), ("classic", False, 100, 1e-5)]
    results = pd.DataFrame(runs, columns=["solver", "first", "seconds", "error"])
    results = results.assign(problem="sod", setting=1, import_seconds=5, peak_megabytes=1, average_error=1e-6)
    assert targets(results).splitlines()[1].split()[-5:-1] == ["10", "0.2", "0.1", "no"]
    assert len(draw(results).axes) == 2


@pytest.mark.skipif(bool(SOLVERS["classic"].missing), reason="needs the peers extra")
def test_pyclaw_is_scored_in_its_own_process():
    first, later = measure("exp5", "classic", truth_of("exp5"), seconds=0)
    assert first["first"] and not later["first"]
    assert 0 < later["average_error"] < later["error"] < 0.02
