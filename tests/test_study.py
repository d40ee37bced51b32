import ast
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
sys.path.insert(0, str(BENCHMARKS))

from estimate_study import judge, passed, summary  # noqa: E402
from study import FAMILIES, make  # noqa: E402
from study.cases import TRUTH_FILES, Case  # noqa: E402
from study.fluids import Gas, Water  # noqa: E402
from study.physics import Acoustics, Scalar  # noqa: E402
from study.setups import Setup  # noqa: E402
from study.truths import forced, from_volumes, transported  # noqa: E402
from study.volumes import finite_volumes  # noqa: E402


def state_at(setup, x, cells=150):
    run = finite_volumes(setup, cells)
    return [np.interp(x, run.centres, row) for row in run.averages[-1]]


def averages(truth, potential):
    return np.array(
        [[np.diff(potential(x, t)) / np.diff(x)] for x, t in zip(truth.edges, truth.times, strict=True)]
    )


def test_truths_import_nothing_of_the_solver():
    for name in TRUTH_FILES:
        for node in ast.walk(ast.parse((BENCHMARKS / "study" / f"{name}.py").read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "ndnn_tf" not in ast.unparse(node) and "study.cases" not in ast.unparse(node)


def test_a_seed_always_gives_the_same_problem():
    for family in FAMILIES:
        assert make(family, 1).setup == make(family, 1).setup != make(family, 2).setup


def test_friction_slows_uniform_flow_between_open_ends():
    setup = Setup(Water(manning=0.03), (0, 100), 20, {"h": "1", "u": "1"})
    assert state_at(setup, 1) == pytest.approx([1, 1 / (1 + 9.81 * 0.03**2 * 20)], rel=1e-5)


def test_steady_flow_stays_steady_between_open_ends():
    setup = Setup(Scalar("u^2/2", ("0",), source=("1",)), (0, 1), 1, {"u": "sqrt(1 + 2*x)"})
    assert state_at(setup, 0.5) == pytest.approx([2**0.5], rel=1e-4)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_given_discharge_drives_a_bore(side):
    depth = brentq(lambda h: 1 / h - (h - 1) * np.sqrt(9.81 * (h + 1) / (2 * h)), 1, 2)
    inward = 1 if side == "left" else -1
    setup = Setup(Water(), (-5, 5), 2, {"h": "1", "u": "0"}, **{side: {"hu": str(inward)}})
    assert state_at(setup, -3 * inward) == pytest.approx([depth, inward], rel=1e-4)


def test_a_given_pressure_sends_an_isentropic_fan():
    setup = Setup(Gas(), (0, 1), 0.5, {"rho": "1.4", "u": "0", "p": "1"}, right={"p": "0.7"})
    rho, momentum, _ = state_at(setup, 0.85)
    assert [rho, momentum / rho] == pytest.approx(
        [1.4 * 0.7 ** (1 / 1.4), 5 * (1 - 0.7 ** (1 / 7))], rel=3e-4
    )


def test_a_shut_valve_raises_joukowskys_head():
    pipe = Acoustics("1000^2/9.81", "9.81", ("H", "v"))
    setup = Setup(pipe, (0, 1000), 0.5, {"H": "50", "v": "2"}, {"H": "50"}, {"v": "0"})
    assert state_at(setup, 900) == pytest.approx([50 + 2000 / 9.81, 0], abs=1e-6)


def test_a_speed_limit_holds_a_queue_at_its_capacity():
    setup = Setup(
        Scalar("where(x < 0, 1, 0.6)*u*(1 - u)", ("0.5",)), (-1, 1), 2, {"u": "0.3"}, x_marks={0: 0}
    )
    assert state_at(setup, -0.1, cells=400) == pytest.approx([(1 + 0.4**0.5) / 2], rel=1e-5)


def test_flow_over_a_step_keeps_its_energy_head():
    high = brentq(lambda h: h + 0.5 + 1 / (2 * 9.81 * h * h) - 2 - 1 / (8 * 9.81), 1, 2)
    initial = {"h": f"where(x < 0, 2, {high})", "hu": "1"}
    setup = Setup(Water(bed="where(x < 0, 0, 0.5)"), (-5, 5), 0.5, initial, x_marks={0: 0})
    assert state_at(setup, 1) == pytest.approx([high, 1], rel=1e-9)


def test_uncertainty_covers_the_error_of_finite_volumes_and_no_more():
    def potential(x, t):
        return np.minimum(x - t, 0) * 1.5 + np.maximum(x - t, 0) * 0.5

    setup = Setup(Scalar("u^2/2", ("0",)), (-0.5, 1.5), 1, {"u": "where(x < 0, 1.5, 0.5)"}, x_marks={0: 0})
    truth = from_volumes(setup, cells=300)
    assert truth.error(averages(truth, potential)) == 0
    assert truth.error(averages(truth, lambda x, t: potential(x, 1.01 * t))) == pytest.approx(0.01, rel=0.1)


def test_hopfs_formula_gives_a_damped_sawtooth():
    setup = Setup(Scalar("u^2/2"), (-1, 1), 2, {"u": "x"}, "periodic", "periodic")
    truth = forced(setup, drift=0, curvature=1, supply="0", damping=0.5)
    exact = averages(truth, lambda x, t: x * x / 2 * np.exp(-t / 2) / (3 - 2 * np.exp(-t / 2)))
    assert truth.distance(exact) < 1e-10


def test_transport_is_back_after_a_lap():
    speed = "2 + sin(2*pi*x)"
    setup = Setup(Scalar(f"({speed})*u"), (0, 1), 3**-0.5, {"u": "1 + x"}, "periodic", "periodic")
    truth = transported(setup, speed)
    assert truth.averages[-1, 0] == pytest.approx(
        1 + (truth.edges[-1, 1:] + truth.edges[-1, :-1]) / 2, rel=1e-9
    )


@pytest.mark.parametrize(("family", "seed"), [("water-manufactured", 0), ("gas-manufactured", 2)])
def test_a_manufactured_source_gives_its_solution(family, seed):
    case = make(family, seed)
    truth, run = case.truth(), finite_volumes(case.setup, cells=200)
    centres = (truth.edges[-1, 1:] + truth.edges[-1, :-1]) / 2
    for exact, found in zip(truth.averages[-1], run.averages[-1], strict=True):
        assert np.abs(np.interp(centres, run.centres, found) - exact).mean() < 0.005 * np.ptp(exact)


def test_a_cached_truth_is_that_of_its_own_setup(tmp_path):
    for level in (1, 2, 1):
        case = Case(Setup(Scalar("u"), (0, 1), 0.01, {"u": str(level)}))
        assert case.truth(tmp_path).averages == pytest.approx(level)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_slow_solve_counts_as_unsolved(capsys):
    rows = pd.DataFrame([judge("scalar-non-convex", 1, tol=None, seconds=0.01)])
    assert "not solved in 0.01 s" in capsys.readouterr().out
    assert "0/1" in summary(rows) and not passed(rows)


@pytest.mark.parametrize(
    ("ratios", "verdict"), [([9] * 19 + [np.nan], True), ([1] * 18 + [np.nan], False), ([1, 11], False)]
)
def test_verdict(ratios, verdict):
    assert passed(pd.DataFrame({"ratio": ratios, "captured": False})) == verdict
