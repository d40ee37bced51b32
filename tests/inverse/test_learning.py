"""Tables and Keras models as unknowns, and several experiments. The truths are closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from solving import solve
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ndnn_tf as nd
from ndnn_tf.backend import keras, tf
from ndnn_tf.cli import main
from ndnn_tf.reference import godunov, lax_oleinik

TRUTH = nd.CustomLaw("u*(1 - u)*exp(-0.8*u)")
KNOTS = np.linspace(0, 1, 8)


def fit(*arguments, **options):
    return nd.fit(*arguments, verbose=0, **options)


def network(last="softplus", units=8, dtype="float32"):
    start = keras.initializers.GlorotUniform(seed=1)
    layers = [
        keras.layers.Dense(n, kind, kernel_initializer=start, dtype=dtype)
        for n, kind in ((units, "tanh"), (1, last))
    ]
    return keras.Sequential([keras.Input((1,), dtype=dtype), *layers])


def road(law):
    return nd.Problem(law, (-2, 2), 4, nd.Piecewise([-1, 0], [0.3, 0.9, 0.05]))


def road_readings():
    t, x = np.repeat(np.linspace(0.2, 4, 20), 20), np.random.default_rng(0).uniform(-2, 2, 400)
    return pd.DataFrame({"t": t, "x": x, "u": lax_oleinik(road(TRUTH))(x, t)})


def flux_error(result):
    """Of the peak, up to a constant."""
    u = np.linspace(0.05, 0.9, 100)[:, None]
    return np.ptp(result.problem.law.flux(u) - TRUTH.flux(u)) / 2 / TRUTH.flux(u).max()


def at_rest(initial, **parameters):
    """The solution is the initial data, so a fit is a plain regression."""
    return nd.Problem(nd.Advection(0), (0, 1), 1, initial, parameters=parameters)


def profile(x, u):
    return pd.DataFrame({"t": 0.5, "x": x, "u": u})


def test_a_network_learns_a_flux_through_a_shock_and_a_fan(tmp_path):
    before = (speed := network()).get_weights()
    law = nd.CustomLaw("u*(1 - u)*v(u)", parameters={"v": speed})
    result = fit(road(law), road_readings(), ["v"], log_dir=tmp_path)
    assert result.status == "converged" and len(result.history) <= 10 and flux_error(result) < 1e-4
    assert result.ranges["v"] == pytest.approx((0.05, 0.9))
    assert all((old == new).all() for old, new in zip(before, speed.get_weights(), strict=True))
    u = np.array([[0.2], [0.7]])
    for model in result.parameters["v"], keras.saving.load_model(tmp_path / "function-v.keras"):
        assert u * (1 - u) * model(u).numpy() == pytest.approx(result.problem.law.flux(u), rel=1e-5)
    pictures = EventAccumulator(str(tmp_path), {"tensors": 0}).Reload().Tensors("functions/v")
    assert len(pictures) == len(result.history)


@pytest.mark.long
@pytest.mark.parametrize(
    ("flux", "function"),
    [("u*(1 - u)*v(u)", lambda: nd.Table(KNOTS, np.ones(8), smooth=True)), ("v(u)", lambda: network(None))],
)
def test_so_do_a_table_and_a_network_for_the_whole_flux(flux, function):
    result = fit(road(nd.CustomLaw(flux, parameters={"v": function()})), road_readings(), ["v"])
    assert result.status == "converged" and not result.unidentified and flux_error(result) < 1e-3


@pytest.mark.long
def test_a_smooth_table_does_not_drift_along_the_constant_that_no_reading_sees():
    law = nd.CustomLaw("v(u)", parameters={"v": nd.Table(KNOTS, KNOTS * (1 - KNOTS), smooth=True)})
    readings = road_readings()
    result = fit(
        road(law), readings.assign(u=readings.u + np.random.default_rng(9).normal(0, 0.02, 400)), ["v"]
    )
    assert flux_error(result) < 0.03 and np.abs(result.parameters["v"].y).max() < 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The misfit is .* times sigma")  # The reference smears its shocks.
@pytest.mark.parametrize("function", [network, lambda: nd.Table(0.6 * KNOTS, np.ones(8), smooth=True)])
def test_settling_columns_open_a_fan_that_the_first_flux_lacks(function):
    def column(law, first):
        return nd.Problem(law, (0, 1), 10_800, first, {"u": 0.6}, {"u": 0})

    truth, random = nd.CustomLaw("-2e-4*u*(1 - u/0.6)^3"), np.random.default_rng(0)
    law = nd.CustomLaw("-1e-4*u*(1 - u/0.6)*v(u)", parameters={"v": function()})
    times, x, data = 900.0 * np.arange(1, 13), np.arange(0.025, 1, 0.05), []
    for first in 0.08, 0.25:
        u = godunov(column(truth, first), 2000, times=times)(x, times[:, None]).ravel()
        places = {"t": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
        data.append(pd.DataFrame({**places, "u": random.normal(u, 0.005), "sigma": 0.005}))
    result, u = fit([column(law, 0.08), column(law, 0.25)], data, ["v"]), np.linspace(0, 0.6, 50)[:, None]
    assert np.abs(result.problem[0].law.flux(u) - truth.flux(u)).max() < 0.02 * np.abs(truth.flux(u)).max()


@pytest.mark.long
def test_the_example_learns_newells_diagram(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = Path(__file__).parents[2] / "examples" / "learn_diagram.py"
    result, u = (
        runpy.run_path(str(script), run_name="__main__")["result"],
        np.linspace(0.001, 0.14, 50)[:, None],
    )
    truth = 15 * u * (1 - np.exp((1 - 0.14 / u) / 3))
    assert (
        result.status == "converged" and np.abs(result.problem.law.flux(u) - truth).max() < 0.05 * truth.max()
    )


def test_a_misfit_that_is_a_pattern_is_named_and_one_that_is_noise_is_not(recwarn):
    x, problem = np.linspace(0, 1, 60), at_rest("f(x)", f=nd.Table([0, 1], [1, 2]))
    fit(problem, profile(x, x + np.random.default_rng(0).normal(0, 0.5, 60)), ["f"])
    assert not [each for each in recwarn if "misfit" in str(each.message)]
    with pytest.warns(UserWarning, match="a pattern rather than noise"):
        fit(problem, profile(x, np.sin(7 * x)), ["f"])


def test_a_gap_is_bridged_smoothly_and_has_a_wider_band():
    x = np.concatenate([np.linspace(0, 0.3, 40), np.linspace(0.7, 1, 40)])
    noise = np.random.default_rng(0).normal(0, 0.01, 80)
    problem = at_rest("f(x)", f=nd.Table(np.linspace(0, 1, 11), np.zeros(11)))
    result = fit(problem, profile(x, np.sin(3 * x) + noise), ["f"])
    curve = result.curves["f"]
    chords = 0.01  # Straight pieces miss the sine by so much.
    assert (np.abs(curve.value - np.sin(3 * curve.argument)) < 2 * curve.standard_error + chords).all()
    assert curve.standard_error[2] < curve.standard_error[5] < 0.03
    assert isinstance(result.parameters["f"], nd.Table) and result.plot_function().get_ylabel() == "f"


def test_a_network_whose_neurons_are_all_flat_over_its_arguments_still_learns():
    x = np.linspace(1000, 1100, 30)
    problem = nd.Problem(nd.Advection(0), (1000, 1100), 1, "f(x)", parameters={"f": network(None, 4)})
    result = fit(problem, profile(x, 20 + 5 * np.sin(x / 40)), ["f"])
    assert np.abs(result.residuals.residual).max() < 0.02


def test_a_table_keeps_to_its_bounds():
    x, problem = np.linspace(0, 1, 21), at_rest("f(x)", f=nd.Table([0, 0.5, 1], [1, 1, 1]))
    with pytest.warns(UserWarning, match="The misfit is large"):
        values = fit(problem, profile(x, 1 - 2 * x), ["f"], {"f": (0, None)}).parameters["f"].y
    assert values.min() >= 0 and values[-1] == pytest.approx(0)


def test_a_function_that_no_formula_calls_is_named():
    x, problem = np.linspace(0, 1, 9), at_rest("a", a=1, f=network())
    with pytest.warns(UserWarning, match="do not fix f"):
        result = fit(problem, profile(x, 2), ["a", "f"])
    assert result.unidentified == ("f",) and result.parameters["a"] == pytest.approx(2)


def test_experiments_share_what_neither_fixes_alone(tmp_path):
    problems = [at_rest("a + b", a=1, b=1), at_rest("a - b + c*x", a=5, b=1, c=0)]
    x = np.array([0.2, 0.5, 0.8])
    result = fit(problems, [profile(x, 5), profile(x, 1 + x)], ["a", "b", "c"], log_dir=tmp_path)
    assert result.parameters == pytest.approx({"a": 3, "b": 2, "c": 1})
    assert result.residuals.experiment.tolist() == [0, 0, 0, 1, 1, 1]
    assert nd.load(tmp_path / "experiment-1.ndnn")(0.5, 1) == pytest.approx(result.solution[1](0.5, 1))


def test_experiments_are_weighed_alike_and_pool_their_noise():
    readings = np.random.default_rng(0).normal(3, 0.1, (2, 20))
    result = fit([at_rest("a", a=1)] * 2, [profile(np.linspace(0, 1, 20), u) for u in readings], ["a"])
    assert result.parameters["a"] == pytest.approx(readings.mean())
    assert result.standard_errors["a"] == pytest.approx(readings.std(ddof=1) / np.sqrt(40), rel=1e-2)


@pytest.mark.parametrize("workers", [None, pytest.param(2, marks=pytest.mark.long)])
def test_each_experiment_sees_its_own_part_of_a_network(workers):
    x, model = np.linspace(0, 1, 15), network(None, 4)
    problems = [at_rest(f"f(x + {shift})", f=model) for shift in (0, 1)]
    result = fit(problems, [profile(x, np.cos(x + shift)) for shift in (0, 1)], ["f"], workers=workers)
    s = np.linspace(0, 2, 9)[:, None]
    assert result.parameters["f"](s).numpy() == pytest.approx(np.cos(s), abs=1e-3)
    assert result.ranges["f"] == pytest.approx((0, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": profile([0.5], 1)}, "one data set for each of the 2 problems"),
        ({"data": [profile([0.5], 1), profile([7], 1)]}, "experiment 1: data: row 0: x is 7"),
        ({"data": [profile([0.5], 1), profile([0.5], 1).assign(sigma=1)]}, "for all, or for none"),
        ({"start": ["f"]}, "experiment 1 has none of the parameters f"),
        ({"start": ["a", "g"]}, "has x = 0.5 twice"),
        ({"start": ["a", "f"], "bounds": {"f": (0, 1)}}, "takes no bounds"),
        ({"problem": []}, "a Problem or a list of them"),
    ],
)
def test_bad_input(change, message):
    problems = [at_rest("a", a=1, f=network(), g=nd.Table([0, 0.5, 0.5, 1], [0, 0, 1, 1])), at_rest("a", a=1)]
    with pytest.raises(nd.ProblemError, match=message):
        fit(**{"problem": problems, "data": [profile([0.5], 1)] * 2, "start": ["a"]} | change)


def test_the_command_fits_an_inflow(tmp_path):
    problem, data, out = tmp_path / "pipe.toml", tmp_path / "gauge.csv", tmp_path / "fit"
    problem.write_text(
        '[tables.q]\npoints = [[0, 0], [0.5, 0], [1, 0]]\n[law]\nname = "advection"\n'
        '[domain]\nx = [0, 1]\nt_end = 1\n[initial]\nu = 1\n[boundary]\nleft = { u = "q(t)" }\n'
    )
    t = np.linspace(0.25, 0.95, 8)
    pd.DataFrame({"t": t, "x": 0.2, "u": np.interp(t - 0.2, [0, 0.5, 1], [2, 4, 3])}).to_csv(
        data, index=False
    )
    run = CliRunner().invoke(main, ["fit", str(problem), str(data), "--free", "q", "--out", str(out)])
    assert run.exit_code == 0, run.output
    assert pd.read_csv(out / "function-q.csv").value.tolist() == pytest.approx([2, 4, 3], abs=1e-4)


def test_a_solution_has_a_derivative_by_each_value_of_a_table():
    solution = solve(at_rest("f(x)", f=nd.Table([0, 0.4, 1], [1, 3, 2])), wrt=["f"])
    assert [solution.derivative(f"f[{k}]")(0.1, 1) for k in range(3)] == pytest.approx(
        [0.75, 0.25, 0], abs=1e-7
    )
    with pytest.raises(nd.ProblemError, match=r"only f\[0\] to f\[2\]"):
        solve(at_rest("f(x)", f=nd.Table([0, 0.4, 1], [1, 3, 2])), wrt=["f[3]"])


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 1e-5), pytest.param({"capture": "always", "tol": 1e-2}, 1e-2, marks=pytest.mark.long)],
)
def test_a_layer_has_the_gradient_by_every_weight_and_saves(options, error, tmp_path):
    """A shock from 0 up to a moves at (1 - a) v(a), so a (1 - that) is the mean over the cell from 0 to 1."""
    speed, a = network(dtype="float64"), tf.Variable([0.6], dtype=tf.float64)
    law = nd.CustomLaw("u*(1 - u)*v(u)", parameters={"v": speed})
    problem = nd.Problem(law, (-1, 1), 1, nd.Piecewise([0], [0, "a"]), parameters={"a": 0.5})
    layer = nd.SolverLayer(problem, ["a", "v"], edges=[0, 1], **options)
    sources = [a, *speed.trainable_weights]
    with tf.GradientTape(persistent=True) as tape:
        row = tf.concat([tf.reshape(each, [-1]) for each in sources], 0)[None]
        means = layer(row), a * (1 - (1 - a) * speed(a[None]))
    for found, wanted in zip(*(tape.gradient(mean, sources) for mean in means), strict=True):
        assert found.numpy() == pytest.approx(wanted.numpy(), abs=error)
    keras.Sequential([keras.Input((26,), dtype="float64"), layer]).save(path := tmp_path / "model.keras")
    assert keras.saving.load_model(path)(row).numpy() == pytest.approx(means[0].numpy())
