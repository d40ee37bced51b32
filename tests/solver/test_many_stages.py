"""A long run of a system: the error budget, and the second solution that measures how errors cancel."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.solver.cross_check import share_come_true
from ndnn_tf.training.ledger import Ledger
from ndnn_tf.waves.setting import Setting


def tank(depth=1.3, t_end=0.5):
    data = {"h": nd.Piecewise([3], [depth, 1]), "u": 0}
    return nd.Problem(nd.ShallowWater(), (0, 10), t_end, data, "wall", "wall")


def ledger(errors, size=1.0):
    sizes = np.full(2, size)
    return replace(Ledger.empty(2), sizes=sizes, changes=sizes, errors=errors, grown=0.4)


def test_the_budget_falls_as_tol_is_spent_and_follows_the_size_of_the_solution():
    setting = Setting.of(tank(), 1e-4)
    fresh, half, spent = (ledger(errors).error_budget(setting, 0.4) for errors in (0, 6e-5, 9.9e-5))
    assert fresh == 1 > half > spent > 0
    assert ledger(0, 3).error_budget(setting, 0.4) == 3
    assert ledger(0, 0.2).error_budget(setting, 0.4) < ledger(0, 0.2).error_budget(setting, 0.1) == 1


def test_a_pass_that_will_miss_tol_anyway_is_not_made_stricter():
    assert ledger(2e-4).error_budget(Setting.of(tank(), 1e-4), 0.4) == 1
    assert ledger(2e-4).error_budget(Setting.of(tank(), 1e-4), 0.4, goal=3e-4) < 1


def test_a_flow_that_has_stopped_growing_is_not_hoped_to_outgrow_its_errors():
    setting, faint = Setting.of(tank(), 1e-4), ledger(0, 0.2)
    assert replace(faint, grown=0.05).error_budget(setting, 0.1) == faint.error_budget(setting, 0.5) < 1


def test_the_share_that_comes_true_is_the_difference_over_the_loose_sum():
    setting, x = Setting.of(tank(), 1e-3), np.linspace(0, 10, 20001)
    fine, loose = solve(tank()), solve(tank(1.303))
    difference = setting.scales.size(np.abs(fine(x, 0.5) - loose(x, 0.5)).mean(axis=0))

    def as_pass(solution, errors):
        parts = {"stages": solution.stages, "sums": [errors], "ledger": ledger(errors)}
        return SimpleNamespace(solution=lambda: solution, goal=setting, aim=setting, **parts)

    sums = difference * np.array([0.1, 1, 4, 1000])
    shares = [share_come_true(as_pass(fine, difference / 10), as_pass(loose, errors)) for errors in sums]
    # The first sums are alike, so they show nothing. Otherwise it is twice the measured share, within limits.
    assert shares == pytest.approx([1, 1, 0.5, 0.2], abs=0.02)


class Overcharging(nd.Redecomposer):
    """Cuts the run into many stages, and charges the first pass with more than tol for no error."""

    heard = ()

    def on_solve_begin(self, problem, solution):
        for t in np.linspace(0, problem.t_end, 22)[1:-1]:
            self.model.report.redecompose(t)

    def on_train_end(self, logs=None):
        super().on_train_end(logs)
        if self.model.report.change and not self.heard:
            self.model.report.change, self.heard = replace(self.model.report.change, error=2e-3), ("charge",)

    def _on_cross_check(self, solution):
        self.heard += ("check",)

    def on_restart(self, solution):
        self.heard += ("restart",)


def test_a_second_solution_that_cannot_vouch_for_a_pass_does_not_spare_it_a_restart():
    callback = Overcharging()
    solution = solve(tank(t_end=0.8), tol=1e-3, callbacks=[callback])
    assert callback.heard == ("charge", "check", "restart")
    assert solution.error_estimate < 1e-3
