"""Experiment 2: two straight shocks of Burgers' equation, which Godunov's scheme smears and NDNN does not."""

from scaffold import Row, Run, Sizes, accuracy, draw_profile, error_times, l1_error, launch, shocks

import ndnn_tf as nd
from ndnn_tf.reference import closed_form, godunov

PAPER = Sizes(width=5, depth=1, points=500)
PROBLEM = nd.Problem(
    law=nd.Burgers(),
    domain=(-1, 2),
    t_end=0.5,
    initial=nd.Piecewise(breaks=[0, 1], pieces=[1, 0.5, -2]),
)


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER)
    scheme = godunov(PROBLEM, cells=200, cfl=0.9, times=error_times(PROBLEM.t_end))
    exact = closed_form(2)

    with run.figure("against_godunov", 2) as (whole, close):
        for ax in whole, close:
            ax.plot(scheme.centres, scheme.values[-1], ".-", linewidth=0.8, label="Godunov, 200 cells")
            draw_profile(ax, solution, exact, 0.5)
        close.set(xlim=(0.25, 0.75), title="t = 0.5, around the shocks")

    first, second = shocks(solution, 0.5)
    run.report(
        [
            Row("first shock at t = 0.5", first, exact=3 / 8),
            Row("second shock at t = 0.5", second, exact=5 / 8),
            *accuracy(solution, exact),
            Row("Godunov: L1 error", l1_error(solution, exact, scheme)),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
