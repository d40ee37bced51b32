"""Derivatives of captured solutions, against closed forms. Few laws, as each must be compiled."""

import numpy as np
import pytest
from scipy.optimize import brentq
from solving import example, solve

import ndnn_tf as nd

SHOCK = nd.Problem(nd.Burgers(), (-1, 3), 1, nd.Piecewise(["c"], ["a", 0]), parameters={"a": 2, "c": 0.3})


def captured(problem, *names, tol=1e-2, **options):
    return solve(problem, capture="always", tol=tol, wrt=names, **options)


def dam(downstream, manning=0):
    initial = nd.Piecewise([0], [("a", 0), (downstream, 0)])
    return nd.Problem(nd.ShallowWater(g=1, manning=manning), (-3, 4), 1, initial, parameters={"a": 2})


@pytest.fixture(scope="module")
def merge():
    initial = nd.Piecewise([0, 1], ["a", "4 * x", -4])
    return captured(nd.Problem(nd.Burgers(), (-1, 2), 0.6, initial, parameters={"a": 2}), "a")


def test_a_shock_shifts_and_leaves_no_spike_in_the_values(merge):
    d, x = merge.derivative("a"), np.linspace(-1, 2, 3001)
    assert d.fronts(0.3).dx.to_numpy() == pytest.approx([(2.2 - np.sqrt(2.2)) / 4, 0], abs=2e-3)
    # After the merge, (a + 4) x = (a² - 16) t / 2 + 6.
    assert d.fronts(0.6).dx.to_numpy() == pytest.approx([0.3 - 1 / 6], abs=2e-3)
    for t in 0.3, 0.6:
        shock = merge.fronts(t).x[0]
        points = np.append(x[np.abs(x - shock) > 1e-9], [shock - 1e-9, shock + 1e-9])
        assert d(points, t) == pytest.approx(1.0 * (points < shock), abs=1e-2)


def test_averages_count_the_shift_and_hold_all_that_has_entered(merge):
    d = merge.derivative("a")
    means = d.cell_averages(0.6, edges=[-1, 0, 1, 2]).u.to_numpy()
    assert means == pytest.approx([1, 0.4 + 6 * (0.3 - 1 / 6), 0], abs=2e-3)
    totals = 3 * d.cell_averages(times := np.linspace(0, 0.6, 41), 1).u.to_numpy()
    assert totals == pytest.approx(1 + 2 * times, abs=1e-6)


def test_values_round_two_shocks_that_meet_are_right_or_refused(merge):
    d = merge.derivative("a")
    x, t = (part.ravel() for part in np.meshgrid(np.linspace(0.4, 0.7, 300), np.linspace(0.38, 0.5, 100)))
    given = ~d.doubtful(x, t)
    assert given.mean() > 0.9 and d(x[given], t[given]) == pytest.approx(0.5, abs=0.6)
    with pytest.raises(nd.ProblemError, match=r"meets another.*cell_averages"):
        d(x, t)


def test_stokers_dam_break():
    def exact(a):
        """The middle state's depth and velocity, and the shock's speed."""

        def velocity(h):
            return (h - 1) * np.sqrt((1 / h + 1) / 2)

        h = brentq(lambda h: 2 * (np.sqrt(a) - np.sqrt(h)) - velocity(h), 1, a, xtol=1e-14)
        return np.array([h, velocity(h), h * velocity(h) / (h - 1)])

    solution = captured(dam(1), "a")
    d, (_, u, speed), slopes = solution.derivative("a"), exact(2), (exact(2.001) - exact(1.999)) / 0.002
    assert d.fronts(1).dx.iloc[-1] == pytest.approx(slopes[2], rel=0.02)
    x = np.linspace(0, solution.fronts(1).x.iloc[-1] - 1e-9, 200)
    assert d(x, 1, primitive=True) == pytest.approx(np.tile(slopes[:2], (200, 1)), abs=0.05)
    mean = d.cell_averages(1, edges=[0, 2], primitive=True).u[0]
    assert mean == pytest.approx((slopes[1] * speed + u * slopes[2]) / 2, rel=0.02)


def test_ritters_flood_and_its_wet_edge():
    d, x, wave = captured(dam(0), "a", tol=2e-2).derivative("a"), np.array([-0.8, 0.5, 1.5]), np.sqrt(2)
    assert d(x, 1)[:, 0] == pytest.approx(2 * (2 * wave - x) / (9 * wave), rel=0.02)
    assert d.fronts(1).dx.iloc[-1] == pytest.approx(1 / wave, rel=0.1)


def test_cells_take_over_from_the_start_if_networks_cannot_give_a_derivative(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("the matrix is singular")

    monkeypatch.setattr("ndnn_tf.derivatives.sweep.train", singular)
    solution = solve(SHOCK, capture=True, tol=1e-2, wrt=["c"])
    assert solution.captured == [(0, 1)]
    assert solution.derivative("c").fronts(1).dx.to_numpy() == pytest.approx([1], abs=1e-2)


@pytest.mark.long
def test_a_flood_that_friction_blunts_by_its_scaling_law():
    solution = solve(dam(0, manning=0.3), capture=True, tol=2e-3, wrt=["manning"])
    assert solution.captured == [(0, 1)]
    # Lengths and times scale as 1 / n², so the volume beyond x changes by 2 (t q - x h - volume) / n.
    (depth, discharge), volume = solution(1, 1), 3 * solution.cell_averages(1, edges=[1, 4]).h[0]
    found = 3 * solution.derivative("manning").cell_averages(1, edges=[1, 4]).h[0]
    assert found == pytest.approx(2 * (discharge - depth - volume) / 0.3, rel=0.03)


def test_a_parameter_whose_own_size_says_nothing_of_its_effect():
    initial = nd.Piecewise(["c"], [2, 0])
    far = nd.Problem(nd.Burgers(), (999, 1003), 1, initial, parameters={"c": 1000.3})
    assert captured(far, "c").derivative("c").fronts(1).dx.to_numpy() == pytest.approx([1], abs=1e-2)


def test_a_pulse_that_the_cells_were_not_laid_for_has_averages_but_no_values():
    problem = nd.Problem(nd.Burgers(), (-2, 3), 1, "1 + a * exp(-(x / 0.01)**2)", parameters={"a": 0})
    d = captured(problem, "a").derivative("a")
    assert d.cell_averages(0.5, 5).u.to_numpy() == pytest.approx(
        [0, 0, 0.01 * np.sqrt(np.pi), 0, 0], abs=1e-3
    )
    with pytest.raises(nd.ProblemError, match="do not resolve"):
        d(0.5, 0.5)


def test_a_saved_solution_has_the_same_derivative(merge, tmp_path):
    merge.save(tmp_path / "merge.ndnn")
    d, loaded, x = (
        merge.derivative("a"),
        nd.load(tmp_path / "merge.ndnn").derivative("a"),
        np.linspace(-1, 2, 9),
    )
    assert np.array_equal(loaded(x, 0.3), d(x, 0.3)) and loaded.fronts(0.3).equals(d.fronts(0.3))
    assert loaded.cell_averages(0.3, 3).equals(d.cell_averages(0.3, 3))


@pytest.mark.long
def test_an_interface_that_moves():
    law = nd.Advection("where(x < c, 1, 0.4)", parameters={"c": 0.5})
    d = captured(nd.Problem(law, (0, 1), 1, nd.Piecewise([0.2], [2, 0])), "c").derivative("c")
    assert d.fronts(1).dx.to_numpy() == pytest.approx([1, 1 - 0.4], abs=1e-2)
    assert d([0.3, 0.49, 0.51, 0.6, 0.9], 1) == pytest.approx(0, abs=1e-2)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:There is no derivative")
def test_a_blast_in_a_sphere():
    """Into cold gas, more pressure only runs the same flow faster, by its root."""
    shock = captured(example("sedov"), "pressure", tol=3e-2).derivative("pressure").fronts(1).iloc[-1]
    assert shock.dx == pytest.approx(shock.speed / (2 * 10.16), rel=0.1)


@pytest.mark.long
def test_a_resumed_run_has_its_derivative(tmp_path):
    class StopHalfway(nd.SolverCallback):
        def on_solve_begin(self, problem, solution):
            self.model.report.redecompose(0.5, [])

        def on_stage_end(self, stage, solution):
            self.model.stop_training = True

    part = captured(SHOCK, "a", log_dir=tmp_path, callbacks=[StopHalfway()])
    d = captured(SHOCK, "a", log_dir=tmp_path, resume=True).derivative("a")
    assert part.t_end == 0.5 and len(d.solution.stages) == 2
    assert [d.fronts(t).dx[0] for t in (0.4, 0.5, 0.9)] == pytest.approx([0.2, 0.25, 0.45], abs=2e-3)
