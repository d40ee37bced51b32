"""Standard errors, against the spread that the noise is known to give."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orth, toeplitz

import ndnn_tf as nd
from ndnn_tf.inverse.readings import read_readings
from ndnn_tf.inverse.uncertainty import noise_covariance
from ndnn_tf.solution.derivative import Derivative

LEVEL = nd.Problem(nd.Burgers(), (0, 1), 1, "a", parameters={"a": 1})


def correlations(correlation, count):
    return toeplitz(correlation ** np.arange(count))


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_two_standard_errors_hold_nine_of_ten_straight_lines(correlation):
    """Two loggers, listed by time."""
    t, x = np.repeat(np.linspace(0, 1, 60), 2), np.tile([0.2, 0.7], 60)
    readings, jacobian = read_readings({"t": t, "x": x, "u": 1}, LEVEL), np.column_stack([t**0, t + x])
    basis, response = orth(jacobian), np.linalg.pinv(jacobian)
    colouring = np.linalg.cholesky(correlations(correlation, 60))
    noises = (colouring @ np.random.default_rng(0).normal(size=(100, 60, 2))).reshape(100, -1)
    misses = noises @ response.T
    errors = np.sqrt(
        [np.diag(noise_covariance(readings, left, basis, response)) for left in noises - misses @ jacobian.T]
    )
    assert np.all(np.sum(np.abs(misses) < 2 * errors, axis=0) >= 90)
    assert np.all(np.median(errors, axis=0) < (1.7 if correlation else 1.2) * misses.std(axis=0))


@pytest.mark.parametrize("sigma", [{}, {"sigma": 0.1}])
def test_the_mean_of_a_long_correlated_record(sigma):
    covariance = 0.1**2 * correlations(0.9, 1000)
    noise = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=1000)
    data = pd.DataFrame({"t": np.linspace(0, 1, 1000), "x": 0.5, "u": 3 + noise, **sigma})
    result = nd.fit(LEVEL, data, ["a"], verbose=0)
    assert result.standard_errors["a"] == pytest.approx(np.sqrt(covariance.mean()), rel=0.25)


def test_noisy_derivatives_set_neither_the_value_nor_its_standard_error(monkeypatch):
    exact = Derivative.values
    monkeypatch.setattr(
        Derivative,
        "values",
        lambda d, x, *rest: exact(d, x, *rest) * (1 if d.solution.captured else 1 + 5 * x),
    )
    monkeypatch.setattr(Derivative, "doubtful", lambda d, x, t: np.full(x.size, not d.solution.captured))
    x = np.linspace(0, 1, 5)
    data = pd.DataFrame({"t": 1, "x": x, "u": 1 + x / 5, "sigma": 0.1})
    with pytest.warns(UserWarning, match="not converged.*mostly noise"):
        assert np.isnan(nd.fit(LEVEL, data, ["a"], capture=False, verbose=0).standard_errors["a"])
    result = nd.fit(LEVEL, data, ["a"], verbose=0)
    assert result.parameters["a"] == pytest.approx(1.1, abs=2e-3) and not result.remarks
    assert result.standard_errors["a"] == pytest.approx(0.1 / np.sqrt(5))
