"""Experiment 5: two curved shocks of Burgers' equation merge, and the domain is decomposed anew."""

from typing import Any

import numpy as np
from scaffold import Row, Run, Sizes, accuracy, draw_field, draw_profile, first_event, launch, pixels, shocks

import ndnn_tf as nd
from ndnn_tf.reference import closed_form

PAPER = Sizes(width=16, depth=1, points=512)
PROBLEM = nd.Problem(
    law=nd.Burgers(),
    domain=(-1, 2),
    t_end=0.6,
    initial=nd.Piecewise(breaks=[0, 1], pieces=[2, lambda x: 4 * x, -4]),
)
X, T = pixels(PROBLEM.domain, PROBLEM.t_end)


class FirstDecomposition(nd.SolverCallback):
    """Keeps what the first networks say, also past the merge, where their fronts cross."""

    kept = False

    def on_train_end(self, logs: dict[str, Any] | None = None) -> None:
        if not self.kept:
            self.values = self.model(np.column_stack([X.ravel(), T.ravel()])).numpy().reshape(X.shape)
            self.times = np.linspace(0, self.model.interval[1], 100)
            self.fronts = self.model.front_positions(self.times)
            self.kept = True


def experiment(run: Run) -> None:
    first = FirstDecomposition()
    solution = run.solve(PROBLEM, PAPER, callbacks=[first])
    t_star, x_star = first_event(solution, "merge")
    exact = closed_form(5)

    with run.figure("redecomposition", 2) as (before, after):
        draw_field(before, X, T, first.values)
        before.plot(first.fronts.T, first.times, color="black")
        before.axhspan(t_star, PROBLEM.t_end, color="white", alpha=0.55)
        before.text(-0.9, t_star + 0.015, "no meaning past t*")
        before.set_title("Before re-decomposition")
        solution.plot_spacetime(ax=after).set_title(f"After: t* = {t_star:.6f}, x* = {x_star:.6f}")

    with run.figure("against_exact", 3) as axes:
        for ax, t in zip(axes, (0.2, 0.4, 0.6), strict=True):
            draw_profile(ax, solution, exact, t)

    run.report(
        [
            Row("t*", t_star, exact=4 / 9, paper=0.45),
            Row("x*", x_star, exact=5 / 9, paper=0.55),
            Row("shock at t = 0.6", shocks(solution, 0.6)[0], exact=0.4),
            *accuracy(solution, exact),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
