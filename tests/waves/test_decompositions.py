"""The fronts that leave a problem's data and its collisions, against the Riemann problems' closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.fronts import BOUNDARY, SHOCK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves.redecompose import first_decomposition, next_decomposition
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.steadiness import starts_steady

G = 9.81
WATER = nd.ShallowWater(g=G)


def waves(decomposition):
    return [(front.kind, pytest.approx(front.speed)) for front in decomposition.fronts if front.physical]


def opened(law, data, *ends, tol=1e-6):
    return first_decomposition(Setting.of(nd.Problem(law, (-1, 1), 1, data, *ends), tol))


def steps(states, places, speeds):
    """Constant states between shocks at t = 1/2, on (-1, 1)."""
    shocks = [Front(SHOCK, x, speeds[j], 0, previous=j + 1) for j, x in enumerate(places)]
    edges = [-1, *places, 1]
    parts = (Subdomain(Profile.constant(np.array([u]), *edges[i : i + 2])) for i, u in enumerate(states))
    return Decomposition(0.5, (Front(BOUNDARY, -1), *shocks, Front(BOUNDARY, 1)), tuple(parts))


@pytest.mark.parametrize("seed", range(5))
def test_a_jump_under_burgers_law_is_a_shock_at_the_mean_or_a_fan_between_its_sides(seed):
    low, high = np.sort(np.random.default_rng(seed).uniform(-3, 3, 2))
    assert waves(opened(nd.Burgers(), nd.Piecewise([0], [high, low]))) == [("shock", (low + high) / 2)]
    assert waves(opened(nd.Burgers(), nd.Piecewise([0], [low, high]))) == [("kink", low), ("kink", high)]


def test_a_corner_in_the_data_travels_with_its_characteristic():
    assert waves(opened(nd.Burgers(), "1 + max(x, 0)")) == [("kink", 1)]


def test_a_break_between_pieces_of_one_function_starts_no_wave():
    assert waves(opened(nd.Burgers(), nd.Piecewise([0.2], ["sin(x)", "sin(x)"]))) == []


def test_a_dam_on_dry_land_has_ritters_two_edges():
    found = opened(WATER, nd.Piecewise([0], [(1, 0), (0, 0)]))
    assert waves(found) == [("kink", -np.sqrt(G)), ("wet-edge", 2 * np.sqrt(G))]
    assert [part.dry for part in found.subdomains] == [False, False, True]


def test_a_stream_meets_a_wall_with_the_bore_that_stops_it():
    speed = np.sqrt(G * 3 / 4)  # The stream that a bore from depth 1 to 2 brings to rest.
    assert waves(opened(WATER, (1, speed), "open", "wall")) == [("shock", -speed)]


def test_an_end_sends_in_only_the_waves_that_enter():
    assert waves(opened(nd.Burgers(), 1, 2, 2)) == [("shock", 1.5)]


def test_a_jump_too_weak_for_tol_gets_no_front():
    data = nd.Piecewise([0], [1 + 1e-7, 1])
    assert [len(waves(opened(nd.Burgers(), data, tol=tol))) for tol in (1e-3, 1e-7)] == [0, 1]


def test_two_shocks_that_meet_leave_as_one():
    setting = Setting.of(nd.Problem(nd.Burgers(), (-1, 1), 1, nd.Piecewise([0], [2, 0])), 1e-6)
    change = next_decomposition(setting, steps([2, 1, 0], [0, 0], [1.5, 0.5]), [Trigger("close", 0.5, 0, 1)])
    assert waves(change.decomposition) == [("shock", 1)]
    assert [(event.kind, event.t, event.x) for event in change.events] == [("merge", 0.5, 0)]
    assert change.error == 0


def test_a_shock_that_reaches_an_open_end_leaves():
    setting = Setting.of(nd.Problem(nd.Burgers(), (-1, 1), 1, nd.Piecewise([0], [2, 1])), 1e-6)
    change = next_decomposition(setting, steps([2, 1], [1], [1.5]), [Trigger("close", 0.5, 1, 1)])
    assert waves(change.decomposition) == [] and [event.kind for event in change.events] == ["exit"]


def test_a_shock_that_has_faded_is_dropped():
    setting = Setting.of(nd.Problem(nd.Burgers(), (-1, 1), 1, nd.Piecewise([0], [2, 1])), 1e-3)
    change = next_decomposition(setting, steps([1 + 1e-9, 1], [0], [1]), [])
    assert waves(change.decomposition) == [] and [event.kind for event in change.events] == ["drop"]


def test_only_a_level_lake_starts_steady():
    lake = nd.Problem(nd.ShallowWater(bed="0.1*sin(x)"), (0, 6), 1, ("1 - 0.1*sin(x)", 0), "wall", "wall")
    assert starts_steady(Setting.of(lake, 1e-6))
    assert not starts_steady(Setting.of(replace(lake, initial=(1, 0)), 1e-6))
