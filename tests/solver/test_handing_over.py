"""Flows on dry land that networks leave to cells, against closed forms and conservation."""

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd

RAIN = 50e-3 / 3600


def plane(slope=0.05, rain=RAIN):
    law = nd.ShallowWater(bed=f"{slope}*(20 - x)", manning=0.03, source=[rain, 0])
    return nd.Problem(law, (0, 20), 200, (0, 0), left="wall", right=(0, 0))


def test_runoff_from_a_plane_rises_to_the_rain_that_falls_on_it():
    solution = solve(plane(), tol=1e-2, capture=True)
    assert solution.captured == [(0, 200)]
    assert solution(18, 60)[1] == pytest.approx(np.sqrt(0.05) / 0.03 * (60 * RAIN) ** (5 / 3), rel=0.02)
    assert solution([5, 15], 200)[:, 1] == pytest.approx([5 * RAIN, 15 * RAIN], rel=0.02)


def test_networks_alone_refuse_rain_on_dry_land_even_if_it_comes_late():
    with pytest.raises(nd.ProblemError, match=r"source of h on dry land.*capture=True"):
        solve(plane(rain=f"where(150 < t < 151, {RAIN}, 0)"))


@pytest.mark.long
def test_gas_that_crosses_a_vacuum_strikes_a_wall_and_keeps_its_mass_and_energy():
    air, arrival = (1.2, 0, 2.5e5), 0.1 / np.sqrt(0.56 * 2.5e5 / 1.2)  # The edge moves at five times sound.
    tube = nd.Problem(nd.Euler(), (0, 1), 3 * arrival, nd.Piecewise([0.5], [air, (0, 0, 0)]), "wall", "wall")
    solution = solve(tube, tol=1e-2, capture=True)
    means = solution.cell_averages(tube.t_end, cells=1)
    assert [means.rho[0], means.energy[0]] == pytest.approx([air[0] / 2, air[2] / 2], rel=1e-2)
    assert solution.events.t[0] == pytest.approx(arrival, rel=1e-3)
    assert solution(np.linspace(0, 1, 999), tube.t_end)[:, 0].min() >= 0
