"""Units, dates and CSV files as they are saved."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import ndnn_tf as nd
from ndnn_tf.inverse.configs import problem_config, problem_from
from ndnn_tf.inverse.readings import read_readings
from ndnn_tf.problem.segments import values_at

UNITS, START = {"x": "km", "t": "h", "k": "veh/km"}, dt.datetime(2026, 5, 4, 6)
ROAD = nd.CustomLaw("100*k*(1 - k/150)", ["k"])
FILE = """
[units]
x = "km"
t = "h"
k = "veh/km"
[law]
flux = "100*k*(1 - k/150)"
variables = ["k"]
[domain]
x = [0, 10]
start = 2026-05-04T06:00:00
t_end = 07:00:00
[initial]
k = 10
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def table(write):
    def read(text, units=UNITS, start=START, **keys):
        stated = {"f": {"file": write(text), **keys}}
        return nd.Problem(
            ROAD, (0, 10), 1, 10, parameters=stated, units=units, start=start
        ).parameters.tables["f"]

    return read


def road(**keys):
    return nd.Problem(ROAD, (0, 10), 1, **{"initial": 10, "units": UNITS, "start": START, **keys})


def inflow(problem, times):
    return values_at(problem.boundaries[0].segments, np.array(times))[:, 0].tolist()


@pytest.mark.parametrize(
    ("header", "units", "factors"),
    [
        ("time (min),Q (L/s)", {"t": "s", "Q": "m^3/s"}, (60, 1e-3)),
        ("time [h],flow [cfs]", {"x": "m", "t": "s"}, (3600, 0.3048**3)),
        ("TIME (MIN),FLOW (M3/S)", {"x": "m", "t": "s"}, (60, 1)),
        ("t,count\nmin,veh/5min", UNITS, (1 / 60, 12)),
        ("x (m),density (veh/m)", UNITS, (1e-3, 1e3)),
        ("chainage (km),level (m AOD)", {"x": "m"}, (1000, 1)),
        ("t (s),p (bar)", {"f": "kPa"}, (1, 100)),
        ("t (s),opening (%)", {"t": "s"}, (1, 0.01)),
        ("t (s),q (m²/s)", None, (1, 1)),
        ("x (m),u (-)", None, (1, 1)),
        ("Station,Bridge\nh (cm),q", {"x": "m"}, (0.01, 1)),
        ("Station,Bridge\nstage,flow", None, (1, 1)),
        ("t （min）,q,", {"t": "s"}, (60, 1)),
        ("t (min),q\n# Checked on site", {"t": "s"}, (60, 1)),
        ("stage,depth\ncm,cm", {"x": "m"}, (0.01, 0.01)),
        ("stage,flow\n[cm],[L/s]", {"x": "m", "t": "s"}, (0.01, 1e-3)),
    ],
)
def test_columns_are_converted(table, header, units, factors):
    found = table(f"{header}\n0,0\n1,1\n", units)
    assert (found.x[1], found.y[1]) == pytest.approx(factors)


def test_units_between_spaces(table):
    assert table("t (min)  Q (L/s)\n0 0\n1 1\n", {"x": "m", "t": "s"}).x[1] == 60


def test_temperatures_and_markers(table):
    found = table("t,water (°C)\n0,20\n1,-999\n2,30\n", {"water": "K"}, missing=-999)
    assert found.y.tolist() == pytest.approx([293.15, 303.15])


@pytest.mark.parametrize(
    ("header", "units", "message"),
    [
        ("t (min),q", None, r't \(min\): .* Declare that in \[units\]: t = "min"'),
        ("t,p (bar)", UNITS, "does not say in which unit it has f"),
        ("t,rain (m/s)", {"t": "h"}, "does not say"),
        ("t,level (cm)", {"x": "km", "h": "m"}, "does not say"),
        ("t,flow (veh/h)", {"x": "m", "t": "s", "k": "veh/km"}, "does not say"),
        ("t,k (m/s)", UNITS, "cannot be converted to veh/km"),
        ("t,q (blips)", UNITS, "'blips' is no unit"),
        ("t,q (9^9^9^9)", UNITS, "is no unit"),
    ],
)
def test_a_unit_in_doubt_is_refused(table, header, units, message):
    with pytest.raises(nd.ProblemError, match=message):
        table(f"{header}\n0,0\n1,1\n", units)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"x": "ft", "t": "s"}, "Give the law g = 32.185"),
        ({"x": "m", "hu": "L/s/m"}, "the law has hu in m\\^2/s"),
        ({"t": "km"}, "'km' is no time"),
        ({"x": 1000}, "expected a unit in quotes"),
    ],
)
def test_units_that_the_law_would_mix_up(units, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.Problem(nd.ShallowWater(), (0, 1), 1, (1, 0), units=units)


@pytest.mark.parametrize(
    ("header", "first", "second", "hours"),
    [
        ("time", "05:45", "6:30:00", (-0.25, 0.5)),
        ("time", "11:30 PM", "12:30 AM", (17.5, 18.5)),
        ("time", "23:00", "24:00", (17, 18)),
        ("time", "2026-05-04T06:00:00", "2026-05-05 07:30", (0, 25.5)),
        ("date,time", "2026/05/04,06:00", "2026/05/05,07:30", (0, 25.5)),
        ("date", "4 May 2026", "05-May-26", (-6, 18)),
        ("date", "04.05.2026 06:00", "13.05.2026 06:00", (0, 216)),
        ("date", "5/4/2026 6:00", "5/13/2026 6:00", (0, 216)),
        ("date (dd/mm/yyyy)", "04/05/2026 06:00", "05/05/2026 06:00", (0, 24)),
    ],
)
def test_dates_and_clock_times_count_from_the_start(table, header, first, second, hours):
    assert table(f"{header},k\n{first},1\n{second},2\n").x.tolist() == pytest.approx(hours)


def test_time_zones_and_summer_time(table):
    start = dt.datetime(2026, 3, 29, 1, tzinfo=ZoneInfo("Europe/Berlin"))
    assert table("t,k\n2026-03-29 01:00,1\n2026-03-29 04:00,2\n", start=start).x.tolist() == [0, 2]
    assert table("t,k\n2026-03-29T01:00Z,1\n2026-03-29T04:00+02:00,2\n", start=start).x.tolist() == [1, 2]
    assert table("t (UTC),k\n01:00,1\n04:00,2\n", start=start).x.tolist() == [1, 4]


@pytest.mark.parametrize(
    ("rows", "start", "message"),
    [
        ("04/05/2026 06:00,1\n04/05/2026 07:00,2", START, "line 2: 04/05/2026 may be 04 May or 05 April"),
        ("2026-05-04,1\n2026-02-30,2", START, "line 3: 2026-02-30 is no date"),
        ("06:00,1\n7,2", START, "line 3: expected a date or a time"),
        ("06:00,n/a\n07:00,2\n08:00,3", START, "line 2: expected a finite number"),
        ("46146.25,1\n46146.5,2", START, "look like a spreadsheet's dates"),
        ("06:00,1\n07:00,2", None, "Say when t = 0 is"),
        ("06:00Z,1\n07:00Z,2", START, "has a time zone, but start has none"),
    ],
)
def test_a_date_in_doubt_is_refused(table, rows, start, message):
    with pytest.raises(nd.ProblemError, match=message):
        table(f"time,k\n{rows}\n", start=start)


def test_steps_hold_until_the_next_row_and_the_last_as_long(table):
    counts = table("time,vehicles\n06:00,5\n06:30,7\n06:45,6\n", steps=True)
    assert counts([0, 0.49, 0.5, 0.75, 1]).tolist() == [5, 5, 7, 6, 6]
    with pytest.raises(nd.ProblemError, match="covers 0 to 1,"):
        counts(1.1)


@pytest.mark.parametrize("header", ["", "site,t,Q,Q\n"])
def test_columns_by_position(table, header):
    text = f"{header}A,0,5,50\nA,1,6,60\n"
    assert table(text, columns=[2, 4]).y.tolist() == [50, 60]
    with pytest.raises(nd.ProblemError, match="there is no column 0"):
        table(text, columns=[0, 1])


def test_a_time_series_is_a_boundary_in_a_file_and_in_python(write):
    path = write("Loop 12\ntime (min),k (veh/m),note\n0,0.01,a\n30,0.02,b\n60,0.015,c\n")
    stated = nd.load_problem(write(FILE + '[boundary.left]\nfile = "data.csv"', "road.toml"))
    later = pickle.loads(pickle.dumps(nd.Piecewise.from_csv(path)))
    for problem in stated, road(left=later), road(left={"file": path}), problem_from(problem_config(stated)):
        assert inflow(problem, [0, 0.25, 1]) == pytest.approx([10, 15, 15])
        assert problem.t_end == 1 and problem.all_units == stated.all_units
    with pytest.raises(nd.ProblemError, match=r"time \(min\): .*\[units\]"):
        road(left=later, units=None)
    assert inflow(road(left=nd.Piecewise.from_csv(write("t,k\n0,1\n1,3\n")), units=None), [0.5]) == [2]


def test_counts_feed_a_node(write):
    counts = {"file": write("time,inflow (veh/15min)\n06:00,100\n06:30,50\n"), "steps": True}
    (ramp,) = road(nodes={"ramp": {"x": 5, "priority": 0.3, **counts}}).all_nodes
    assert ramp.signals[0].values(np.array([0.4, 0.9])).tolist() == pytest.approx([400, 200])
    with pytest.raises(nd.ProblemError, match="Head the one to use with one of k, flux"):
        road(left={"file": write("t,cars\n0,1\n1,1\n")})


def test_breaks_and_points_may_be_clock_times(write):
    more = "[tables]\nf = {points = [[06:00:00, 1], [2026-05-04T07:00:00, 3]]}\n"
    more += '[boundary.left]\nbreaks = [06:30:00]\nk = [5, "f(t)"]'
    assert inflow(nd.load_problem(write(FILE + more, "road.toml")), [0.4, 0.75]) == [5, 2.5]


def test_initial_data_are_converted(write):
    path = write("x (m),k (veh/m),note\n0,0.01,a\n10000,0.03,b\n")
    for initial in nd.Piecewise.from_csv(path), {"file": path}:
        assert road(initial=initial).segments[0].values(np.array([5.0])).item() == pytest.approx(20)


@pytest.mark.parametrize(
    "text",
    [
        "t,x,k,sigma\n0.5,2,10,1\n1,2,11,1\n0.5,7.5,20,1\n",
        "time,x (m),k (veh/m),sigma\n06:30,2000,0.01,0.001\n07:00,2000,0.011,0.001\n06:30,7500,0.02,0.001\n",
        "time (min),k at 2,k @ 7500 m (veh/m),sigma (veh/km)\n30,10,0.02,1\n60,11,,1\n",
        "Date;Time;x=2;k (x = 7,5);sigma\n2026-05-04;06:30;10;20;1\n2026-05-04;07:00;11;;1\n",
    ],
)
def test_readings_long_or_wide(write, text):
    found = read_readings(write(text), road())
    expected = [[0.5, 1, 0.5], [2, 2, 7.5], [10, 11, 20], [1, 1, 1]]
    assert np.array([found.t, found.x, found.value, found.sigma]) == pytest.approx(np.array(expected))


def test_readings_as_pandas_pivots_them():
    long = pd.DataFrame({"t": pd.to_datetime(["2026-05-04 06:30"] * 2), "x": [2, 7.5], "k": [10, 20]})
    for data in long, long.pivot(index="t", columns="x", values="k"), long.pivot(index="t", columns="x"):
        found = read_readings(data, road())
        assert [found.t.tolist(), found.x.tolist(), found.value.tolist()] == [[0.5, 0.5], [2, 7.5], [10, 20]]


@pytest.mark.parametrize("header", ["t,k_1,k_2", "t,1,2", "t,bridge,weir"])
def test_a_gauge_must_say_where_it_is(write, header):
    with pytest.raises(nd.ProblemError, match="headed like 'k at 10'"):
        read_readings(write(f"{header}\n0.5,1,2\n"), road())
