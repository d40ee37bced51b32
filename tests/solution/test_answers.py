"""Flux, cumulative flux, trajectories and envelopes, against closed forms and conservation."""

import io
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from solving import solve

import ndnn_tf as nd
from ndnn_tf.cli import main
from ndnn_tf.laws.observables import Observables

DATA = Path(__file__).parents[1] / "data"
SOD_STAR_PRESSURE, SOD_STAR_VELOCITY, SOD_SHOCK_SPEED = 0.30313017805, 0.92745262005, 1.75215573203
ROAD = nd.CustomLaw("min(100*u, 20*(120 - u))")
CLOCK = {"units": {"x": "km", "t": "h", "u": "veh/km"}, "start": "2026-05-04T06:00"}


def saved(solution, folder):
    solution.save(folder / "solution.ndnn")
    return nd.load(folder)


def printed(*words):
    result = CliRunner().invoke(main, [*map(str, words)])
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture(scope="module")
def road_folder(tmp_path_factory):
    """1000 cars an hour, 500 more from a ramp, a fifth of all leaving, and a red light from 0.2 to 0.25."""
    nodes = {
        "ramp": {"x": 2, "inflow": 500, "priority": 0.25},
        "exit": {"x": 4, "exit": 0.2},
        "light": {"x": 8, "capacity": "where(0.2 < t < 0.25, 0, 3000)"},
    }
    problem = nd.Problem(
        ROAD, (0, 10), 0.5, nd.Piecewise([2, 4], [10, 15, 12]), {"flux": 1000}, nodes=nodes, **CLOCK
    )
    saved(solve(problem), folder := tmp_path_factory.mktemp("road"))
    return folder


@pytest.fixture(scope="module")
def road(road_folder):
    return nd.load(road_folder)


@pytest.fixture(scope="module")
def gas(tmp_path_factory):
    """A pressure of 4.4 at the left end sends a shock into a gas at rest, over a floor that rises."""
    law = nd.CustomLaw(
        ["q", "q*v + p"],
        ["rho", "q"],
        parameters={"c": 2, "z": nd.Table([0, 0.5, 1], [0, 1, 3])},
        quantities={"v": "q/rho", "p": lambda rho, q, c: c**2 * rho, "total": "p + z(x)"},
    )
    problem = nd.Problem(law, (0, 1), 0.3, (1, 0), left={"p": 4.4})
    return saved(solve(problem), tmp_path_factory.mktemp("gas"))


def test_ramps_and_exits_add_and_take_flux(road):
    assert road.flux([1, 2, 3, 4, 10], 0.1) == pytest.approx([1000, 1500, 1500, 1200, 1200])
    t = np.array([[0], [0.2], [0.25], [0.3], [0.5]])
    expected = np.hstack([1000 * t, 1500 * t, [[0], [240], [240], [340], [600]]])
    assert road.cumulative([0, 3, 8], t) == pytest.approx(expected, abs=1e-6)
    assert road.cumulative(8, 0.3).shape == road.flux(8, 0.3).shape == ()


@pytest.mark.parametrize("set_out", [0.05, 0.12001, 0.15, 0.2])
def test_cars_keep_their_order_through_a_red_light(road, set_out):
    """Each leaves the light when the 2000 an hour that it lets go have caught up with its number."""
    free = set_out + 0.08
    passes = max(free, 0.25 + (free - 0.2) * 1200 / 2000) if free > 0.2 else free
    path = road.trajectory(0, set_out)
    assert path.iloc[0].tolist() == [set_out, 0] and path.x.is_monotonic_increasing
    assert path.iloc[-1].tolist() == pytest.approx([passes + 0.02, 10], abs=1e-7)


def test_a_path_ends_with_the_run_or_at_once(road):
    assert road.trajectory(1, 0.48).iloc[-1].tolist() == pytest.approx([0.5, 3])
    assert len(road.trajectory(3, 0.5)) == len(road.trajectory(10, 0.1)) == 1


def test_an_envelope_sees_a_pulse_that_no_sample_would():
    pulse = nd.Piecewise([1, 1.0001], [0, "10000*(x - 1)", 0])
    table = solve(nd.Problem(nd.Advection(), (0, 10), 7.77, pulse)).envelope(x=[2, 5.5, 9.5])
    assert list(table) == ["x", "min", "max", "t_min", "t_max"]
    assert table["max"].tolist() == pytest.approx([1, 1, 0], abs=1e-5)
    assert table.t_max.tolist() == pytest.approx([0.9999, 4.4999, 0], abs=1e-5)


def test_a_smooth_peak_and_a_shock_on_a_ring():
    birth = nd.load(DATA / "birth.ndnn")
    crest, trough = birth.envelope(x=[3, 5]).itertuples()
    assert (crest.max, crest.t_max) == pytest.approx((2.5, (3 - np.pi / 2) / 2.5), abs=2e-3)
    assert (crest.max, trough.min) == pytest.approx((2.5, 0.5), abs=1e-5)
    held = 4 * birth.cell_averages([0, 3], edges=[1, 5]).u
    assert -np.diff(birth.cumulative([1, 5], 3)) == pytest.approx(np.diff(held), abs=1e-6)
    path = birth.trajectory(5)
    assert path.t.iloc[-1] == 3 and path.x.diff().min() == pytest.approx(-2 * np.pi)


def test_files_of_format_1_give_every_answer():
    sod = nd.load(DATA / "sod.ndnn")
    arrival = 0.1 / SOD_SHOCK_SPEED
    path = sod.trajectory(0.6)
    expected = 0.6 + SOD_STAR_VELOCITY * np.maximum(path.t - arrival, 0)
    assert path.x.to_numpy() == pytest.approx(expected, abs=1e-6)
    assert sod.envelope("p", x=0.6).iloc[0].tolist() == pytest.approx(
        [0.6, 0.1, SOD_STAR_PRESSURE, 0, arrival], abs=1e-6
    )
    assert sod.cumulative([0, 1], 0.2) == pytest.approx(np.array([[0, 0.2, 0], [0, 0.02, 0]]), abs=1e-7)


def test_water_that_passes_a_dam_on_a_dry_bed():
    dam = nd.load(DATA / "0.2.0" / "dry-bed.ndnn")
    depth = dam(dam.domain[0], 0)[0]
    discharge = 8 / 27 * depth * np.sqrt(9.81 * depth)
    assert dam.flux([0, 30], 1)[:, 0] == pytest.approx([discharge, 0])
    assert dam.cumulative([0, 30], 3)[:, 0] == pytest.approx([3 * discharge, 0])
    lake = nd.load(DATA / "0.2.0" / "lake.ndnn")
    assert lake.envelope("surface", 5)["max"].to_numpy() == pytest.approx(1, abs=1e-6)


def test_an_old_file_whose_flux_was_a_table_says_so():
    birth = nd.load(DATA / "birth.ndnn")
    old = replace(birth, law_description={**birth.law_description, "flux": ["Lookup(flow_1a2b, u, u)"]})
    with pytest.raises(nd.ProblemError, match=r"earlier release.*Solve the problem again"):
        old.flux(1, 1)
    assert len(old.envelope(nx=2)) == 2


def test_derived_quantities_serve_in_tables_and_plots(gas):
    speed = 2 * 0.1 / np.sqrt(1.1)
    table = gas.sample(0.3, x=[0.25, 0.75], variables=["p", "v", "total", "flux_rho"])
    assert table.iloc[:, 2:].to_numpy() == pytest.approx(
        np.array([[4.4, speed, 4.9, 1.1 * speed], [4, 0, 6, 0]]), abs=1e-6
    )
    assert gas.cell_averages(0.3, edges=[0, 0.5], variables="total").total[0] == pytest.approx(4.9)
    assert gas.envelope("total", x=0.25).iloc[0, 1:3].tolist() == pytest.approx([4.5, 4.9])
    x, total = gas.plot_profile(0.3, "total", ax=Figure().subplots()).lines[0].get_data()
    assert total[[0, -1]] == pytest.approx([4.4, 7]) and x[-1] == 1
    with pytest.raises(nd.ProblemError, match="Did you mean 'total'"):
        gas.gauges(0.5, variables="totl")


def test_a_surveyed_channel_keeps_its_quantities_as_data():
    sections = [{"x": x, "points": [[0, z + 5], [5, z], [10, z + 5]]} for x, z in ((0, 1), (10, 0))]
    description = nd.Problem(nd.Channel(sections), (0, 10), 1, (4, 2)).describe()
    law = Observables.described(json.loads(json.dumps(description)))
    assert [law.quantity(name, np.array([4, 2]), 5, 0) for name in ("h", "u", "surface")] == pytest.approx(
        [2, 0.5, 2.5]
    )


def test_a_derived_quantity_can_be_measured():
    law = nd.CustomLaw("u", quantities={"heat": "k*u + x"}, parameters={"k": 2})
    data = pd.DataFrame({"t": [0.2, 0.9], "heat at 0.25": 3.25, "heat at 0.5": 3.5})
    result = nd.fit(nd.Problem(law, (0, 1), 1, 1), data, ["k"], verbose=0)
    assert result.parameters["k"] == pytest.approx(3)


def test_a_law_with_no_mass_has_no_parcels():
    sound = solve(nd.Problem(nd.CustomLaw(["v", "p"], ["p", "v"]), (0, 1), 1, (1, 2)))
    with pytest.raises(nd.ProblemError, match="Give the law quantities"):
        sound.trajectory(0.5)


@pytest.mark.parametrize(
    "row",
    [
        ["__import__", 0],
        ["Symbol", "print(1)"],
        ["Add", 99],
        "u",
        ["Lambda", 0, 0],
        ["Neurons", [], {"shape": [0], "f64": ""}, "", "(print(1))"],
    ],
)
def test_a_stored_law_is_only_data(gas, tmp_path, row):
    description = json.loads(json.dumps(gas.law_description))
    description["observables"]["rows"][0] = row
    with pytest.raises(nd.ProblemError, match="law cannot be read"):
        saved(replace(gas, law_description=description), tmp_path).flux(0.5, 0.1)


def test_the_answers_need_no_tensorflow(road_folder):
    script = (
        f"import sys, ndnn_tf as nd; s = nd.load({str(road_folder)!r}); "
        "s.cumulative(1, 0.1), s.trajectory(0), s.envelope('flux', 3); print('tensorflow' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_the_command_line_gives_them_with_units_and_a_clock(road_folder):
    table = printed(
        "sample", road_folder, "--x", 8, "--t", "6:18", "--variable", "flux", "--variable", "cumulative"
    )
    assert list(table) == ["t (h)", "x (km)", "flux (veh/h)", "cumulative (veh)", "time"]
    assert table.iloc[0].tolist() == pytest.approx([0.3, 8, 2000, 340, "2026-05-04 06:18:00"])
    table = printed("trajectory", road_folder, "--t", "06:03,2026-05-04T06:09", "--travel")
    assert table["elapsed (h)"].tolist() == pytest.approx([0.1, 0.138])
    table = printed("envelope", road_folder, "--x", 7.9)
    assert table.loc[0, ["max (veh/km)", "time_max"]].tolist() == pytest.approx([120, "2026-05-04 06:12:32"])


def test_plots_carry_units_and_clock_times(road):
    ax = road.plot_spacetime(ax=Figure().subplots(), trajectories=5)
    ax.figure.draw_without_rendering()
    ticks = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    assert ax.get_xlabel() == "x (km)" and ticks["06:15"] == pytest.approx(0.25)
    assert "trajectory" in ax.get_legend_handles_labels()[1]
    ax = road.plot_envelope("flux", Figure().subplots(), nx=11)
    assert ax.get_ylabel() == "flux (veh/h)" and ax.lines[0].get_ydata().max() == pytest.approx(2000)
    assert road.gauges(1, 2).attrs["units"] == {"t": "h", "x": "km", "u": "veh/km"}


def test_fronts_are_drawn_by_their_strength():
    steps = nd.Piecewise([1, 3, 5], [2, 1, 0.95, 0.948])
    ax = solve(nd.Problem(nd.Burgers(), (0, 7), 1, steps)).plot_spacetime(ax=Figure().subplots())
    (shocks,) = ax.collections
    widths = {
        round(path[0, 0] - 0.8 * path[0, 1]) // 2: width
        for path, width in zip(shocks.get_segments(), shocks.get_linewidths(), strict=True)
    }
    assert widths.keys() == {0, 1} and widths[1] < widths[0] / 2
