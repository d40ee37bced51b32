"""The cost of a run follows what changes in it, and only a run that gets nowhere is ended."""

from types import SimpleNamespace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.solver.limits import require_progress
from ndnn_tf.waves.setting import Setting


def test_a_lake_over_a_smooth_bed_stays_at_rest_for_ninety_crossings():
    bed, x = "0.3*exp(-(x - 10)^2)", np.linspace(0, 25, 500)
    lake = nd.Problem(nd.ShallowWater(bed=bed), (0, 25), 1000, (f"0.5 - {bed}", 0), left="wall", right="wall")
    solution = solve(lake)
    depth, discharge = solution(x, 1000).T
    assert np.abs(depth + 0.3 * np.exp(-((x - 10) ** 2)) - 0.5).max() < 1e-6 > np.abs(discharge).max()
    assert solution.events.empty


def progress(durations, t_end):
    starts = np.concatenate([[0], np.cumsum(durations)])
    now = SimpleNamespace(t=starts[-1], fronts=[SimpleNamespace(x=x) for x in (0, 0.25, 1)])
    setting = Setting.of(nd.Problem(nd.Burgers(), (0, 1), t_end, 1), 1e-6)
    require_progress(setting, now, [SimpleNamespace(start=t) for t in starts[:-1]])


def test_only_a_pace_that_collapses_is_a_stall():
    progress(np.full(50_000, 0.01), t_end=1e4)
    progress([900, *np.full(300, 0.01)], t_end=1000)
    for durations in (0.97 ** np.arange(400), np.full(100, 1e-9)):
        with pytest.raises(nd.SolveError, match="stalled"):
            progress(durations, t_end=50)
