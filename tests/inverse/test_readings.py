"""Readings that are no measurements, and tables of readings that could be misread."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ndnn_tf as nd
from ndnn_tf.cli import main
from ndnn_tf.inverse.readings import read_readings

LEVEL = nd.Problem(nd.Burgers(), (0, 1), 1, "a", parameters={"a": 2})
LAKE = nd.Problem(nd.ShallowWater(), (0, 1), 1, ("a", 0), parameters={"a": 2})


def gauge(odd=1.0, name="u"):
    """Sixty readings of 1, but for row 17."""
    values = np.where(np.arange(60) == 17, odd, 1.0)
    return pd.DataFrame({"t": np.linspace(0, 1, 60), "x": 0.5, name: values})


def fitted(problem, data, **options):
    return nd.fit(problem, data, ["a"], verbose=0, **options).parameters["a"]


@pytest.mark.parametrize("marker", [-999, -9999, -99.9, 9999, -32768, 9.96921e36, -1234])
def test_a_marker_is_refused_with_its_row_until_it_is_declared(marker):
    with pytest.raises(nd.ProblemError, match=r"row 17: u is .*give missing = "):
        fitted(LEVEL, gauge(marker))
    assert fitted(LEVEL, gauge(marker), missing=marker) == pytest.approx(1)


def test_readings_that_are_declared_real_all_count():
    assert fitted(LEVEL, gauge(-999), missing=[]) == pytest.approx((59 - 999) / 60)


def test_a_reading_that_the_law_cannot_have():
    with pytest.raises(nd.ProblemError, match=r"row 17: h is -5, but in this law it cannot be below 0"):
        fitted(LAKE, gauge(-5, "h"))


def test_a_peak_that_the_solution_has_is_no_marker():
    pulse = nd.Problem(
        nd.Advection(), (0, 2), 1, nd.Piecewise([0.205, 0.22], [0, "a", 0]), parameters={"a": 9}
    )
    data = gauge().assign(u=np.where(np.arange(60) == 17, 999.0, 0.0))
    assert fitted(pulse, data) == pytest.approx(999)


def test_the_command_names_the_line_and_takes_markers(tmp_path):
    problem, data, out = tmp_path / "level.toml", tmp_path / "gauge.csv", tmp_path / "fit"
    problem.write_text(
        '[parameters]\na = 2\n[law]\nname = "burgers"\n[domain]\nx = [0, 1]\nt_end = 1\n[initial]\nu = "a"\n'
    )
    gauge(-999).to_csv(data, index=False)
    command = ["fit", str(problem), str(data), "--free", "a", "--out", str(out)]
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 1 and "line 19: u is -999" in refused.output
    data.write_text(data.read_text() + "1,0.25,M\n")
    assert CliRunner().invoke(main, [*command, "--missing", "-999,M"]).exit_code == 0
    assert pd.read_csv(out / "parameters.csv").value[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t,x,u,sigma (%)", "seems to be relative"),
        ("t,x,u,sigma_pct", "seems to be relative"),
        ("t,x,u,sigma\ns,m,m,%", "seems to be relative"),
        ("t,x,u [m],sigma [cm]", r"u \(cm\): .* Declare that"),
        ("t (h),x,u,dt (min)", r"t \(h\): .* Declare that"),
    ],
)
def test_a_column_in_another_unit_than_its_owner(tmp_path, header, message):
    (path := tmp_path / "gauge.csv").write_text(f"{header}\n0.5,0.5,1,0.2\n")
    with pytest.raises(nd.ProblemError, match=message):
        read_readings(path, LEVEL)


def test_a_repeated_column():
    with pytest.raises(nd.ProblemError, match="column u is given twice"):
        fitted(LEVEL, pd.DataFrame([[1, 0.5, 1, 2]], columns=["t", "x", "u", "u"]))
