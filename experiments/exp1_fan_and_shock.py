"""Experiment 1: with a concave flux, a fan runs into a standing shock. NDNN against a direct PINN."""

import numpy as np
from scaffold import (
    Row,
    Run,
    Sizes,
    accuracy,
    draw_field,
    draw_profile,
    first_event,
    l1_error,
    launch,
    pixels,
    shocks,
)

import ndnn_tf as nd
from ndnn_tf.reference import closed_form

PAPER = Sizes(width=20, depth=2, points=2500)
PROBLEM = nd.Problem(
    law=nd.CustomLaw("4*u*(2 - u)"),
    domain=(-4, 1),
    t_end=0.75,
    initial=nd.Piecewise(breaks=[-2, 0], pieces=[1, 0.5, 1.5]),
)


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER)
    pinn = run.direct_pinn(PROBLEM, PAPER)
    exact = closed_form(1)

    x, t = pixels(PROBLEM.domain, PROBLEM.t_end)
    with run.figure("three_solutions", 3) as axes:
        for ax, name, field in zip(
            axes, ("NDNN", "Exact", "Direct PINN"), (solution, exact, pinn.sample), strict=True
        ):
            draw_field(ax, x, t, field(x, t), clim=(0.5, 1.5))
            ax.set_title(name)

    x = np.linspace(-4, 1, 1001)
    with run.figure("against_exact", 2) as axes:
        for ax, time in zip(axes, (0.25, 0.75), strict=True):
            ax.plot(x, pinn.sample(x, time), label="direct PINN")
            draw_profile(ax, solution, exact, time)

    run.report(
        [
            Row("fan meets shock: t", first_event(solution, "merge")[0], exact=0.5),
            Row("shock at t = 0.75", shocks(solution, 0.75)[-1], exact=4 * np.sqrt(1.5) - 5),
            *accuracy(solution, exact),
            Row("direct PINN: L1 error", l1_error(solution, exact, pinn.sample)),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
