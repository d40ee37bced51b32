"""A wave that is too faint for tol is warned of, and water at rest is not."""

import re

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

SEAMOUNT = "2000*exp(-((x - 9e5)/3e4)^2)"
SPEED = np.sqrt(9.81 * 4000)


def ocean(height):
    depth = f"4000 - {SEAMOUNT} + {height}*exp(-((x - 4e5)/2e4)^2)"
    return nd.Problem(nd.ShallowWater(g=9.81, bed=SEAMOUNT), (0, 1e6), 1000, (depth, 0))


def test_a_faint_tsunami_is_warned_of_and_the_advice_resolves_it():
    with pytest.warns(UserWarning, match="hu is so small"):
        rough = solve(ocean(0.01), tol=1e-4)
    with pytest.warns(UserWarning, match="hu is so small"):
        better = solve(ocean(0.01), tol=float(re.search(r"use tol = (\S+),", rough.remarks[0])[1]))
    x = np.linspace(0, 1e6, 2001)
    exact = sum(
        way * 0.005 * SPEED * np.exp(-(((x - 4e5 - way * 1000 * SPEED) / 2e4) ** 2)) for way in (1, -1)
    )
    assert np.abs(better(x, 1000)[:, 1] - exact).sum() < 0.1 * np.abs(exact).sum()


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_an_ocean_at_rest_brings_no_warning(tol):
    assert not solve(ocean(0), tol=tol).remarks


def test_round_off_in_a_pond_at_rest_brings_no_warning():
    bed = "2*exp(-((x - 500)/2)^2)"
    pond = nd.Problem(nd.ShallowWater(bed=bed), (0, 1000), 5, (f"5 - {bed}", 0), "wall", "wall")
    assert not solve(pond, tol=1e-8).remarks
