"""Problems at the edges of the solver's mechanisms, against independent truth."""

import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.reference import godunov, lax_oleinik

BURGERS = nd.Burgers()
WATER = nd.ShallowWater(g=1)


def distance(solution, truth, x):
    exact = truth(x, solution.t_end)
    return np.abs(solution(x, solution.t_end) - exact).sum() / np.abs(exact).sum()


def test_narrow_bump_in_a_wide_domain_breaks_on_time():
    problem = nd.Problem(BURGERS, (-50, 50), 0.3, "exp(-100*x^2)")
    solution = nd.solve(problem, verbose=0)
    assert list(solution.events["kind"]) == ["birth"]
    assert solution.events["t"][0] == pytest.approx(np.sqrt(np.e / 2) / 10, rel=1e-5)
    assert distance(solution, lax_oleinik(problem), np.linspace(-1, 1, 997)) < 1e-6


def test_discharge_that_only_the_boundary_stirs_up():
    inflow = {"h": "1 + 0.3*sin(t)", "u": 0}
    problem = nd.Problem(WATER, (0, 5), 2, {"h": 1, "u": 0}, left={"outside": inflow})
    solution = nd.solve(problem, tol=1e-4, verbose=0)
    coarse, fine = (
        distance(solution, cells, cells.centres) for cells in (godunov(problem, n) for n in (200, 800))
    )
    assert fine < min(1e-3, 0.4 * coarse)


def test_collision_in_a_crowd_retrains_only_its_neighbours():
    count, changed = 20, []
    ramps = [f"(1 + 0.3*sin({k}))*(x - {k + 0.5} + 0.1*cos({k}))/{count}" for k in range(count)]
    problem = nd.Problem(BURGERS, (-1, count), 3.5, nd.Piecewise(list(range(count)), [2, *ramps]))

    class Counter(nd.SolverCallback):
        def on_train_begin(self, logs=None):
            self.before = self.model.get_weights()

        def on_train_end(self, logs=None):
            pairs = zip(self.before, self.model.get_weights(), strict=True)
            changed.append(sum(not np.array_equal(*pair) for pair in pairs))

    solution = nd.solve(problem, callbacks=[Counter()], verbose=0)
    assert list(solution.events["kind"]) == ["merge"] * 3
    assert changed[0] > count
    assert max(changed[-3:]) <= 9
    assert distance(solution, lax_oleinik(problem), np.linspace(-1, count, 997)) < 1e-6
