"""What keeps a long run of a system affordable: rounding weak fronts off, and measuring how errors cancel."""

from dataclasses import replace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.reference import godunov
from ndnn_tf.solver import march
from ndnn_tf.solver.cross_check import share_come_true
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.setting import Setting

WATER = nd.ShallowWater()


def tank(depth=1.3, t_end=4):
    return nd.Problem(WATER, (0, 10), t_end, {"h": nd.Piecewise([3], [depth, 1]), "u": 0}, "wall", "wall")


class Overcharging(nd.Redecomposer):
    """Charges the first event with more than tol, though it makes no error."""

    charged = restarted = False

    def on_train_end(self, logs=None):
        super().on_train_end(logs)
        if self.events and not self.charged:
            self.model.report.change, self.charged = replace(self.model.report.change, error=2e-3), True

    def on_restart(self, solution):
        self.restarted = True


def test_a_weak_bore_is_rounded_off_within_its_estimate():
    data = {"h": nd.Piecewise([1, 7], [1.5, 1.0005, 1]), "u": 0}
    problem = nd.Problem(nd.ShallowWater(manning=0.01), (0, 10), 1, data, "wall", "wall")
    x = np.linspace(0, 10, 20001)
    rounded, sharp = solve(problem, tol=3e-3), solve(problem, tol=1e-6)
    assert "drop" in list(rounded.events.kind)
    assert 1e-6 < np.abs(rounded(x, 1) - sharp(x, 1))[:, 0].mean() < rounded.error_estimate
    assert rounded.conservation_defect < 1e-5


def test_the_share_that_comes_true_is_measured_against_the_loose_estimate():
    fine, loose = (solve(tank(depth, 0.5)) for depth in (1.3, 1.303))  # Their discharges differ by about 1%.
    fine = replace(fine, error_estimate=1e-3)
    shares = [share_come_true(fine, replace(loose, error_estimate=e)) for e in (1e-3, 0.01, 0.05, 10)]
    assert shares == pytest.approx([1, 1, 0.42, 0.2], abs=0.04)


@pytest.mark.parametrize(("loose_estimate", "restarts"), [(1e-2, False), (1e-6, True)])
def test_a_second_solution_spares_a_restart_only_if_it_vouches(loose_estimate, restarts, monkeypatch):
    monkeypatch.setattr(march, "MANY_STAGES", 3)
    monkeypatch.setattr(
        march, "share_come_true", lambda a, b: share_come_true(a, replace(b, error_estimate=loose_estimate))
    )
    callback = Overcharging()
    solution = solve(tank(), tol=1e-3, callbacks=[callback])
    assert (callback.restarted, solution.status) == (restarts, "solved")
    assert solution.error_estimate < 1e-3
    assert solution(5, 4) == pytest.approx(solve(tank())(5, 4), abs=1e-3)


def test_a_forced_run_that_will_overrun_is_held_to_what_a_second_solution_can_save():
    setting = Setting(replace(tank(), law=nd.ShallowWater(manning=0.02)), 1e-3)
    ledgers = [Ledger(spent, np.ones(2), stages=100) for spent in (0.7e-3, 1e-3, 3e-3)]
    assert [ledger.thrift(setting, 2) for ledger in ledgers] == pytest.approx([1, 0.5, 0.3])
    assert ledgers[1].thrift(Setting(tank(), 1e-3), 2) == 1


def test_a_flow_that_slows_on_a_slope_chokes_at_the_crest():
    ridge = nd.ShallowWater(bed="0.4 - 0.4*abs(x)/3")
    problem = nd.Problem(ridge, (-3, 3), 1, {"h": 0.12, "u": 1.7})
    solution, cells = solve(problem, tol=1e-2), godunov(problem, 3000)
    depth, speed = solution(0, 1, primitive=True)
    assert speed == pytest.approx(np.sqrt(9.81 * depth), rel=0.02)
    inner = np.abs(cells.centres) < 1.5
    assert np.abs(solution(cells.centres, 1) - cells.values[-1])[inner].mean() < 1e-2 * 0.12
