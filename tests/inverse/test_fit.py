"""Fits to readings that come from closed forms."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from solving import solve
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ndnn_tf as nd
from ndnn_tf.cli import main
from ndnn_tf.inverse.instruments import Instruments
from ndnn_tf.inverse.predictions import predict
from ndnn_tf.inverse.readings import read_readings
from ndnn_tf.reference import lax_oleinik

ROAD = nd.Problem(nd.Traffic(), (-2, 2), 3, nd.Piecewise([-1, 0], [0.3, 0.9, 0.05]))
STEP = nd.Problem(nd.Burgers(), (-1, 3), 1, nd.Piecewise(["c"], ["a", 0]), parameters={"a": 2, "c": 0.3})
LEVEL = nd.Problem(nd.Burgers(), (0, 1), 1, "a", parameters={"a": 1, "b": 2})


def fit(*arguments, **options):
    return nd.fit(*arguments, verbose=0, **options)


def scattered(problem, count=200, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {"t": random.uniform(0.01, problem.t_end, count), "x": random.uniform(*problem.domain, count)}
    )


def step_at(table):
    return table.assign(u=np.where(table.x < 0.3 + table.t, 2.0, 0.0))


def test_a_fundamental_diagram_from_scattered_points():
    data, exact = scattered(ROAD), lax_oleinik(ROAD)
    data["u"] = [float(exact(x, t)) for t, x in zip(data.t, data.x, strict=True)]
    result = fit(ROAD, data, {"max_speed": 0.6, "max_density": 1.4})
    assert result.parameters == pytest.approx({"max_speed": 1, "max_density": 1}, abs=1e-7)
    assert result.status == "converged" and len(result.history) <= 10
    assert result.solution.parameters == result.problem.parameters == result.parameters


def test_a_break_that_shows_only_in_which_points_the_shock_has_passed():
    data = step_at(scattered(STEP))
    gaps = data.x - 0.3 - data.t
    low, high = gaps[gaps < 0].max(), gaps[gaps > 0].min()
    result = fit(STEP, data, {"c": -0.8})
    assert result.parameters["c"] == pytest.approx(0.3 + (low + high) / 2, abs=1e-6)
    assert result.standard_errors["c"] == pytest.approx((high - low) / np.sqrt(12), rel=1e-4)
    assert not result.unidentified and not result.residuals.residual.round(9).any()


@pytest.mark.long
def test_cells_place_a_break_between_the_same_two_readings():
    x = np.array([0.2, 0.5, 0.7, 0.9, 1.2])
    result = fit(STEP, step_at(pd.DataFrame({"t": 0.5, "x": x})), {"c": 0.05}, capture="always", tol=1e-2)
    assert result.parameters["c"] == pytest.approx(0.3, abs=1e-2)
    assert result.standard_errors["c"] == pytest.approx(0.2 / np.sqrt(12), rel=0.05)


@pytest.mark.long
def test_means_over_time_see_a_captured_shock_come_sooner():
    solution = solve(STEP, wrt=["c"], capture="always", tol=1e-2)
    readings = read_readings({"t": [0.5], "x": [0.9], "dt": [1], "u": [0]}, STEP)
    # The mean is a (1 - 2 (x - c) / a).
    assert predict(Instruments(STEP, solution, ["c"]), readings)[0] == pytest.approx([0.8, 2], abs=1e-2)


def test_a_break_from_means_over_cells():
    x = np.arange(-0.9, 3, 0.2)
    data = pd.DataFrame({"t": 0.75, "x": x, "dx": 0.2, "u": 2 * np.clip((1.05 - x) / 0.2 + 0.5, 0, 1)})
    assert fit(STEP, data, {"c": 1.7, "a": 1.5}).parameters == pytest.approx({"c": 0.3, "a": 2}, abs=1e-7)


def test_a_break_from_means_over_time_at_the_outlet():
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, nd.Piecewise(["c"], [2, 0]), parameters={"c": 0.5})
    t = np.arange(0.05, 1, 0.1)
    data = pd.DataFrame({"t": t, "x": 1, "dt": 0.1, "u": 2 * np.clip((t - 0.67) / 0.1 + 0.5, 0, 1)})
    for start in (0.05, 0.85):
        assert fit(problem, data, {"c": start}).parameters["c"] == pytest.approx(0.33, abs=1e-7)


def test_means_over_time_through_a_fan():
    problem = nd.Problem(nd.Burgers(), (-1, 2), 2, nd.Piecewise(["c"], [0, 1]), parameters={"c": 0.1})
    solution = solve(problem, wrt=["c"], tol=1e-9)
    readings = read_readings({"t": [1], "x": [0.11], "dt": [2], "u": [0]}, problem)
    # The integral is y (1 + log(2 / y)), for y = x - c.
    exact = [0.01 * (1 + np.log(200)) / 2, -np.log(200) / 2]
    assert predict(Instruments(problem, solution, ["c"]), readings)[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.long
def test_a_triangular_diagram_from_counts():
    """A full queue discharges at capacity, once the wave that starts it or its first car has come by."""
    law = nd.CustomLaw("min(v * u, w * (J - u))", parameters={"v": 0.8, "w": 0.4, "J": 1.3})
    problem = nd.Problem(law, (-1, 2), 1, nd.Piecewise([0], ["J", 0]))
    data = pd.DataFrame([(t, x) for t in np.arange(0.05, 1, 0.1) for x in (-0.22, 0.57)], columns=["t", "x"])
    arrival = np.where(data.x < 0, 0.22 / 0.5, 0.57)
    data = data.assign(dt=0.1, flux=0.5 / 1.5 * np.clip((data.t - arrival) / 0.1 + 0.5, 0, 1))
    assert fit(problem, data, ["v", "w", "J"]).parameters == pytest.approx(
        {"v": 1, "w": 0.5, "J": 1}, abs=1e-7
    )


def test_primitive_variables_with_gaps():
    initial = nd.Piecewise([0], [("a", 0), (0, 0)])
    problem = nd.Problem(nd.ShallowWater(g=1), (-2, 3), 1, initial, parameters={"a": 1})
    x, wave = np.linspace(-1, 1, 8), np.sqrt(1.2 * 1.3)
    data = pd.DataFrame({"t": 1, "x": x, "h": (2 * wave - x) ** 2 / (9 * 1.2), "U": 2 * (wave + x) / 3})
    data.loc[::2, "h"] = data.loc[1::2, "U"] = np.nan
    assert fit(problem, data, ["a", "g"]).parameters == pytest.approx({"a": 1.3, "g": 1.2}, abs=1e-6)


def test_standard_errors_are_those_of_a_mean():
    data = scattered(LEVEL, 30).assign(u=np.random.default_rng(1).normal(3, 0.1, 30))
    result = fit(LEVEL, data, ["a"])
    assert (result.parameters["a"], result.standard_errors["a"]) == pytest.approx(
        (data.u.mean(), data.u.sem())
    )
    assert fit(LEVEL, data.assign(sigma=0.1), ["a"]).standard_errors["a"] == pytest.approx(0.1 / np.sqrt(30))
    with pytest.warns(UserWarning, match="times sigma"):
        result = fit(LEVEL, data.assign(sigma=0.001), ["a"])
    assert result.standard_errors["a"] == pytest.approx(data.u.sem())


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    problem = nd.Problem(nd.Advection(), (0, 1), 0.1, "a * b + c * x", parameters={"a": 1, "b": 2, "c": 2})
    data = pd.DataFrame({"t": 0.1, "x": [0.2, 0.4, 0.6, 0.8, 1]}).eval("u = 2.9 + x")
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        result = fit(problem, data, ["a", "b", "c"])
    assert result.unidentified == ("a", "b") and result.standard_errors["a"] == np.inf
    assert result.parameters["c"] == pytest.approx(1) and result.standard_errors["c"] < 1e-6
    with pytest.warns(UserWarning, match="do not fix b"):
        fit(LEVEL, data, ["a", "b"])


def test_bounds_hold():
    with pytest.warns(UserWarning, match="one of its bounds"):
        result = fit(LEVEL, scattered(LEVEL, 5).assign(u=3), ["a"], {"a": (None, 2)})
    assert result.history.a.max() <= 2 and result.parameters["a"] == pytest.approx(2, abs=1e-5)
    assert np.isnan(result.standard_errors["a"])


def test_a_trial_that_makes_the_problem_invalid_is_skipped():
    problem = nd.Problem(nd.Burgers(), (0, 1), 1, "sqrt(a - 1)", parameters={"a": 5})
    result = fit(problem, scattered(problem, 5).assign(u=0.2), ["a"])
    assert result.parameters["a"] == pytest.approx(1.04) and result.history.misfit.isna().any()


def test_a_start_that_is_out_by_many_digits_is_not_taken_for_the_answer():
    problem = nd.Problem(nd.Advection(), (0, 1), 1, "a", parameters={"a": 1})
    assert fit(problem, scattered(problem, 5).assign(u=1e7), ["a"]).parameters["a"] == pytest.approx(1e7)


def test_a_fit_that_runs_out_of_solves_says_so():
    with pytest.warns(UserWarning, match="not converged"):
        assert fit(LEVEL, scattered(LEVEL, 5).assign(u=1e3), ["a"], max_solves=3).status == "stopped"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": {"A": 1}}, "Did you mean 'a'"),
        ({"start": {}}, "names no parameter"),
        ({"bounds": {"a": (2, 3)}}, "outside its bounds"),
        ({"bounds": {"a": 3}}, "a low and a higher"),
        ({"bounds": {"b": (0, 1)}}, "unknown parameter to fit"),
        ({"toll": 1}, "Did you mean 'tol'"),
        ({"tol": 5}, "tol is a relative error"),
        ({"data": [1, 2]}, "DataFrame or the path"),
        ({"data": {"t": [1], "x": [0.5], "rho": [1]}}, "any of u"),
        ({"data": {"t": [2], "x": [0.5], "u": [1]}}, "row 0: t is 2, but must be from 0 to 1"),
        ({"data": {"t": [1], "x": [None], "u": [1]}}, "x is empty"),
        ({"data": {"t": [1], "x": [0.5], "u": ["high"]}}, "plain numbers"),
        ({"data": {"t": [1], "x": [0.5], "u": [None]}}, "no readings"),
        ({"data": {"t": [1], "x": [0.5], "u": [1], "dt": [0.1]}}, "centred on t"),
        ({"data": {"t": [1], "x": [0.5], "u": [1], "sigma": [0]}}, "sigma is 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(nd.ProblemError, match=message):
        fit(**{"problem": LEVEL, "data": {"t": [1], "x": [0.5], "u": [1]}, "start": {"a": 1}} | change)


def test_the_command_reads_a_spreadsheet_and_fills_a_run_folder(tmp_path):
    problem, data, out = tmp_path / "level.toml", tmp_path / "gauge.csv", tmp_path / "fit"
    problem.write_text(
        '[parameters]\na = 1\n[law]\nname = "burgers"\n[domain]\nx = [0, 1]\nt_end = 1\n[initial]\nu = "a"\n'
    )
    data.write_text(
        "Gauge log\nT [s];X [m];U;who\n0,2;0,5;2,5;A\n0,4;0,5;;B\n0,6;0,5;3,5;A\n", encoding="utf-16"
    )
    command = ["fit", str(problem), str(data), "--free", "a=2", "--bounds", "a=0:", "--out", str(out)]
    run = CliRunner().invoke(main, command)
    assert run.exit_code == 0 and "solve   1  a = 2 " in run.output
    assert pd.read_csv(out / "parameters.csv").iloc[0].tolist() == [
        "a",
        pytest.approx(3, abs=1e-2),
        pytest.approx(0.5, abs=1e-2),
    ]
    assert len(pd.read_csv(out / "residuals.csv")) == 2 and (out / "fit.png").stat().st_size > 1000
    logged = EventAccumulator(str(out), {"tensors": 0}).Reload().Tensors("parameters/a")
    assert len(logged) == len(pd.read_csv(out / "history.csv"))
    assert nd.load(out).derivative("a")(0.5, 0.5) == pytest.approx(1)
    assert "earlier run" in CliRunner().invoke(main, command).output
    assert CliRunner().invoke(main, [*command, "--overwrite"]).exit_code == 0
