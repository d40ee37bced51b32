"""The cost of a run follows what changes in it, and only a run that gets nowhere is ended."""

from types import SimpleNamespace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.solver.limits import require_progress
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.setting import Setting


class Fits(nd.InteractionDetector):
    fits = stages = 0

    def on_train_end(self, logs=None):
        super().on_train_end(logs)
        self.fits += 1

    def on_stage_end(self, stage, solution):
        self.stages += 1


def test_a_lake_over_a_smooth_bed_stays_at_rest_for_ninety_crossings_in_a_few_stages():
    bed, count, x = "0.3*exp(-(x - 10)^2)", Fits(), np.linspace(0, 25, 500)
    lake = nd.Problem(nd.ShallowWater(bed=bed), (0, 25), 1000, (f"0.5 - {bed}", 0), left="wall", right="wall")
    solution = solve(lake, callbacks=[count])
    depth, discharge = solution(x, 1000).T
    assert np.abs(depth + 0.3 * np.exp(-((x - 10) ** 2)) - 0.5).max() < 1e-6 > np.abs(discharge).max()
    assert count.stages <= 3 and solution.events.empty


def test_few_fits_are_thrown_away_as_a_hump_breaks():
    count = Fits()
    solve(nd.Problem(nd.ShallowWater(g=1), (-8, 8), 4, ("1 + exp(-x^2)", 0)), tol=1e-4, callbacks=[count])
    assert count.fits < 20


def test_a_thousand_stages_that_each_use_a_third_of_their_allowance_stay_within_tol():
    setting, spent = Setting.of(nd.Problem(nd.Burgers(), (0, 1), 1, 1), 1e-6), 1e-9
    for start in np.arange(1, 1000) / 1000:
        ledger, stage = Ledger(spent, np.ones(1)), SimpleNamespace(start=start, end=start + 1e-3)
        spent += ledger.allowance(setting.with_rigour(ledger.rigour(setting, start)), stage) / 3
    assert 0.3e-6 < spent < 1e-6


@pytest.mark.parametrize("size", [1, 3, 50])
def test_a_system_that_outgrows_its_scales_uses_more_error_and_stays_within_tol(size):
    setting, spent = Setting.of(nd.Problem(nd.ShallowWater(), (0, 1), 1, (1, 0)), 1e-6), 1e-9
    for start in np.arange(1, 1000) / 1000:
        ledger, stage = Ledger(spent, np.full(2, size)), SimpleNamespace(start=start, end=start + 1e-3)
        spent += ledger.allowance(setting.with_rigour(ledger.rigour(setting, start)), stage) / 3
    assert spent > 0.3e-6 * min(size, 4)
    assert Ledger(spent, np.full(2, size)).estimate(setting) < 1e-6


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
