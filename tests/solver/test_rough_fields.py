"""Rough random data, whose many births crowd together, are solved to the end."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd


@pytest.mark.parametrize("seed", [3, 5])
@pytest.mark.long
def test_a_rough_field_breaks_and_keeps_its_mean_and_its_bounds(seed):
    x, k, random = np.arange(1024) / 1024, np.arange(513), np.random.default_rng(seed)
    noise = (random.normal(size=(2, 513)) + 1j * random.normal(size=(2, 513)))[0] / np.sqrt(2)
    field = np.fft.irfft(25 * 8**0.5 * (k > 0) * ((2 * np.pi * k) ** 2 + 25) ** -1.25 * noise, norm="forward")
    ring = nd.Problem(nd.Burgers(), (0, 1), 1, nd.Piecewise.from_samples(x, field), "periodic", "periodic")
    means = solve(ring, tol=1e-3).cell_averages(1, 100).u
    assert abs(means.mean()) < 1e-3 * np.abs(field).mean()
    assert np.diff(means).max() < 1.05 / 100  # Oleinik's bound: no slope is above 1/t.
