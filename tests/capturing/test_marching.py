"""The march on grids that the test lays, against closed forms."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.forecast import first_forecast
from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.level import Level
from ndnn_tf.capturing.run import Job
from ndnn_tf.capturing.schemes import scheme_for
from ndnn_tf.capturing.start import initial_start
from ndnn_tf.capturing.tiles import TILE
from ndnn_tf.capturing.timetable import timetable
from ndnn_tf.problem.scales import measure_scales

G = 9.81
RING = {"left": "periodic", "right": "periodic"}


def job_of(problem):
    scheme = scheme_for(problem, measure_scales(problem, 1e-3))
    return Job(scheme, timetable(problem, scheme.signals()), initial_start(problem), lambda: None)


def marched(problem, count, frames=1):
    """The centres of so many even cells, and their states (frames, variables, cells)."""
    job, grid = job_of(problem), Grid(np.linspace(*problem.domain, count + 1), problem.domain)
    cells = Cells(job.scheme, grid, job.start.cuts)
    level = Level(cells, job.timetable, cells.state(job.start), np.empty(0), 0.0)
    return grid.centres, level.advance(np.linspace(0, problem.t_end, frames + 1)[1:], job.pulse)


@pytest.mark.parametrize("count", [TILE - 1, TILE, TILE + 1, 3 * TILE + 2])
def test_a_wave_crosses_tiles_and_the_seam_of_a_ring_unchanged(count):
    x, states = marched(nd.Problem(nd.Burgers(), (0, 1), 1, "1 + 0.01*sin(2*pi*x)", **RING), count)
    u = states[0, 0]
    assert u == pytest.approx(1 + 0.01 * np.sin(2 * np.pi * (x - u)), abs=2e-5)
    assert u.mean() == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize("first", [0.2, 0.238, 0.3])
def test_a_flood_keeps_within_the_range_of_a_flux_that_bends_both_ways(first):
    law = nd.CustomLaw("(u - 0.2)^3/((u - 0.2)^3 + 1.5*(0.75 - u)^2.25)")
    _, states = marched(nd.Problem(law, (0, 1), 0.1, first, left=0.75), 200, 64)
    assert first - 1e-4 < states.min() < states.max() < 0.75 + 1e-4


def channel(slope):
    """With Manning's friction as a source, so that the scheme does not know it for friction."""
    return nd.ShallowWater(G, source=["0", f"{G * slope}*h - {G * 0.03**2}*hu*abs(hu)/h^(7/3)"])


@pytest.mark.long
def test_friction_of_ones_own_does_not_hold_back_a_flood_on_dry_land():
    """The built-in friction is solved exactly in each step, and a source only along its tangent."""
    depths = [
        marched(nd.Problem(law, (0, 20), 3, (0, 0), {"h": 0.75}, {"h": 0}), 400)[1][0, 0]
        for law in (channel(0.002), nd.ShallowWater(G, "-0.002*x", manning=0.03))
    ]
    assert np.abs(depths[0] - depths[1]).sum() < 0.02 * depths[1].sum()


@pytest.mark.parametrize("drift", [-0.3, 0.1])
def test_a_nearly_standing_jump_sheds_no_ripples(drift):
    froude, low = 2.5, 1.0
    high, fast = (np.sqrt(1 + 8 * froude**2) - 1) / 2, froude * np.sqrt(G * low)
    initial = {
        "h": nd.Piecewise([20], [low, high]),
        "u": nd.Piecewise([20], [fast + drift, fast / high + drift]),
    }
    x, states = marched(nd.Problem(nd.ShallowWater(G), (0, 100), 8, initial, "open", "open"), 500)
    # The one wave that the start sends out has passed x = 70.
    assert states[0, 0, (x > 26) & (x < 70)] == pytest.approx(high, abs=1e-3)


def test_a_flow_that_has_become_steady_is_held_at_its_normal_depth():
    problem = nd.Problem(channel(0.002), (0, 100), 4e3, (0.5, 0), {"h": 1}, {"h": 1})
    run = first_forecast(job_of(problem), 1e-3).run
    assert run.steady_from < 0.5 * run.t == 2e3
    assert np.abs(run.fine.state - [1, 0.002**0.5 / 0.03]).max() < 1e-5


def test_a_faint_wave_on_a_ring_is_not_taken_for_steady():
    problem = nd.Problem(nd.Burgers(), (0, 1), 20, "1 + 1e-5*sin(2*pi*x)", **RING)
    assert first_forecast(job_of(problem), 1e-3).run.steady_from == 20


def test_cells_are_spent_only_after_a_brief_source_has_acted():
    law = nd.Burgers(source="where(0.4 < x < 0.402, 1, 0)*where(0.7 < t < 0.71, 1, 0)")
    forecast = first_forecast(job_of(nd.Problem(law, (0, 1), 1, 1, **RING)), 1e-2)
    widths = [grid.widths.min() for grid in forecast.cheapest(forecast.error / 200).grids()]
    assert max(widths[-8:]) < min(widths[3:20]) / 2
