"""What keeps a long run of a system affordable: rounding weak fronts off, and measuring how errors cancel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from solving import solve

import ndnn_tf as nd
from ndnn_tf.reference import godunov
from ndnn_tf.solver import cross_check, driver, loose_pass, march, retreats
from ndnn_tf.solver.cross_check import CrossCheck
from ndnn_tf.training import ledger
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


def revised(fine_sum, loose_sum, t_fine=0.5, tol=1e-3):
    """For two runs whose discharges differ by about 1%, if their ledgers had grown evenly to these sums."""
    fine, loose = solve(tank(1.3, t_fine)), solve(tank(1.303, 0.5))
    fine, loose = (
        replace(s, checkpoint={"sums": [used], "aim": 8 * tol})
        for s, used in ((fine, fine_sum), (loose, loose_sum))
    )
    check = CrossCheck(loose, Ledger(loose_sum, np.ones(2), pace=1.0))
    return check.revised(Setting.of(replace(tank(), left="open"), tol), fine, Ledger(fine_sum, np.ones(2)))


def test_the_share_that_comes_true_is_measured_against_the_loose_sum():
    shares = [revised(1e-3, loose_sum).come_true for loose_sum in (1e-3, 0.01, 0.05, 10)]
    assert shares == pytest.approx([1, 1, 0.42, 0.2], abs=0.04)


def test_a_run_is_paced_by_what_it_has_left_and_the_work_ahead():
    usual, spent, busy = (revised(*sums, 0.25, 1e-2).pace for sums in [(0.01, 0.2), (0.02, 0.2), (0.01, 0.3)])
    assert max(spent, busy) < 0.8 * usual
    assert revised(1e-4, 0.05, 0.25, 1e-2).pace > 1  # In an open domain, a run with much in hand loosens.


@pytest.mark.parametrize(("loose_charge", "restarts"), [(2e-2, False), (0, True)])
def test_a_second_solution_spares_a_restart_only_if_it_vouches(loose_charge, restarts, monkeypatch):
    def charged(loose, account):
        sums = np.add(loose.checkpoint["sums"], loose_charge)
        return CrossCheck(
            replace(loose, checkpoint={**loose.checkpoint, "sums": sums}), account.plus(loose_charge)
        )

    monkeypatch.setattr(cross_check, "UNDER_WAY", 3)
    monkeypatch.setattr(loose_pass, "CrossCheck", charged)
    callback = Overcharging()
    solution = solve(tank(), tol=1e-3, callbacks=[callback])
    assert (callback.restarted, solution.status) == (restarts, "solved")
    assert solution.error_estimate < 1e-3
    assert solution(5, 4) == pytest.approx(solve(tank())(5, 4), abs=1e-3)


class StopAtFourthStage(nd.SolverCallback):
    def on_stage_end(self, stage, solution):
        self.model.stop_training = stage == 3


@pytest.fixture
def always_paced(monkeypatch):
    """Makes a rough tank's run count as long, and as bound to overrun, from its third stage."""
    monkeypatch.setattr(ledger, "MANY_STAGES", 3)
    monkeypatch.setattr(ledger, "_HOPELESS", 0)
    return replace(tank(t_end=6), law=nd.ShallowWater(manning=0.03))


@pytest.mark.long
def test_a_paced_run_is_within_its_estimate_and_resumes_as_it_would_have_gone_on(always_paced, tmp_path):
    whole = solve(always_paced, tol=1e-3)
    stopped = solve(always_paced, tol=1e-3, log_dir=tmp_path, callbacks=[StopAtFourthStage()])
    resumed = solve(always_paced, tol=1e-3, log_dir=tmp_path, resume=True)
    assert stopped.checkpoint["pace"] is not None and len(stopped.stages) < len(whole.stages)
    cells = godunov(always_paced, 4000)
    assert resumed(cells.centres, 6) == pytest.approx(whole(cells.centres, 6), abs=1e-9)
    assert whole.error_estimate < 1e-3
    assert np.abs(whole(cells.centres, 6) - cells.values[-1])[:, 0].mean() < 1e-3


def test_the_loose_pass_goes_back_from_a_dead_end(always_paced, monkeypatch):
    starts, failed = [], []

    class Stumbling(march.March):
        def solve_stage(self):
            starts.append(self.plan.clock.start)
            if len(self.stages) == 4 and not failed:
                failed.append(len(starts))
                raise nd.SolveError("A dead end.")
            super().solve_stage()

    monkeypatch.setattr(loose_pass, "March", Stumbling)
    monkeypatch.setattr(retreats, "_LEAST_STAGES", 2)
    assert solve(always_paced, tol=1e-3).checkpoint["pace"] is not None
    assert starts[failed[0]] == starts[2]


@pytest.fixture
def stumbles(monkeypatch):
    """Makes a tank's run count as long, and fail once after its third stage. Gives the stages' starts."""
    starts = []

    class Stumbling(march.March):
        failed = False

        def solve_stage(self):
            starts.append(self.plan.clock.start)
            if len(self.stages) == 3 and not self.failed and self.limits.max_stages is None:
                self.failed = True
                raise nd.SolveError("A dead end.")
            super().solve_stage()

    monkeypatch.setattr(driver, "March", Stumbling)
    monkeypatch.setattr(retreats, "_LEAST_STAGES", 2)
    return starts


def test_a_solve_goes_back_from_a_dead_end_with_its_logs(stumbles, tmp_path):
    solution = solve(tank(), tol=1e-4, log_dir=tmp_path)
    assert stumbles[4] == stumbles[1]
    cells = godunov(tank(), 2000)
    assert np.abs(solution(cells.centres, 4) - cells.values[-1])[:, 0].mean() < 1e-3
    assert pd.read_csv(tmp_path / "events.csv").t.tolist() == pytest.approx(solution.events.t.tolist())
    assert nd.load(tmp_path)(5, 4) == pytest.approx(solution(5, 4))


def test_a_callback_hears_which_events_are_taken_back(stumbles):
    class Events(nd.SolverCallback):
        seen = ()

        def on_event(self, event):
            self.seen += (event,)

        def on_retreat(self, solution):
            self.seen = self.seen[: len(solution.events)]

    listener = Events()
    solution = solve(tank(), tol=1e-4, callbacks=[listener])
    assert len(stumbles) > len(solution.stages)
    assert [event.t for event in listener.seen] == solution.events.t.tolist()


def test_a_dead_end_that_stays_is_raised_with_all_that_was_solved(monkeypatch):
    class Blocked(march.March):
        def solve_stage(self):
            if len(self.stages) == 3:
                raise nd.SolveError("A dead end.")
            super().solve_stage()

    monkeypatch.setattr(driver, "March", Blocked)
    monkeypatch.setattr(retreats, "_LEAST_STAGES", 2)
    with pytest.raises(nd.SolveError, match="A dead end") as failure:
        solve(tank(), tol=1e-4)
    assert len(failure.value.solution.stages) == 3


def test_a_cap_is_no_dead_end(stumbles):
    with pytest.raises(nd.SolveError, match="more than 3 stages"):
        solve(tank(), tol=1e-4, max_stages=3)
    assert len(stumbles) == 4


def test_a_callback_can_stop_a_run_whose_loose_pass_is_far_from_its_end(always_paced, monkeypatch):
    passes = []
    monkeypatch.setattr(loose_pass, "_LEAD", 2)
    monkeypatch.setattr(loose_pass, "March", lambda *a: passes.append(march.March(*a)) or passes[0])
    stopped = solve(replace(always_paced, t_end=1e4), tol=1e-3, callbacks=[StopAtFourthStage()])
    assert (stopped.status, len(stopped.stages), len(passes[0].stages)) == ("stopped", 4, 8)


@pytest.mark.long
def test_a_flow_that_slows_on_a_slope_chokes_at_the_crest():
    ridge = nd.ShallowWater(bed="0.4 - 0.4*abs(x)/3")
    problem = nd.Problem(ridge, (-3, 3), 1, {"h": 0.12, "u": 1.7})
    solution, cells = solve(problem, tol=1e-2), godunov(problem, 3000)
    depth, speed = solution(0, 1, primitive=True)
    assert speed == pytest.approx(np.sqrt(9.81 * depth), rel=0.02)
    inner = np.abs(cells.centres) < 1.5
    assert np.abs(solution(cells.centres, 1) - cells.values[-1])[inner].mean() < 1e-2 * 0.12
