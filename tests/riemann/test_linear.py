"""Jumps so weak that the flux's own round-off is larger than their nonlinearity."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.riemann.jumps import solve_riemann


@pytest.mark.parametrize("strain", [1e-14, 1e-10, 1e-7, 1e-4, 3e-4])
def test_a_tiny_strain_parts_into_a_fan_and_a_shock(strain):
    rod = nd.CustomLaw(["-m", "1 - exp(strain)"], ["strain", "m"])
    back, on = solve_riemann(rod, np.array([strain, 0]), np.zeros(2))
    assert (back.kind, on.kind) == ("fan", "shock")
    middle, momentum = back.right
    assert momentum == pytest.approx(2 * (np.expm1(middle / 2) - np.expm1(strain / 2)), rel=1e-8, abs=0)
    assert momentum == pytest.approx(-np.sqrt(middle * np.expm1(middle)), rel=1e-8, abs=0)


def test_a_jump_with_one_jacobian_on_both_sides_need_not_be_linear():
    gas = nd.CustomLaw(["m", "m^2/rho + rho"], ["rho", "m"])
    rho, m = solve_riemann(gas, np.array([4.0, 0]), np.array([1.0, 0]))[0].right
    assert [m / rho] * 2 == pytest.approx([np.log(4 / rho), (rho - 1) / np.sqrt(rho)], abs=1e-10)
