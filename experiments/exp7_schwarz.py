"""Experiment 7: two curved shocks, with each subdomain trained on its own by the Schwarz iteration."""

import numpy as np
from scaffold import Row, Run, Sizes, accuracy, draw_profile, launch, shocks

import ndnn_tf as nd
from ndnn_tf.reference import closed_form

PAPER = Sizes(width=30, depth=1, points=900)
PROBLEM = nd.Problem(
    law=nd.Burgers(),
    domain=(-1, 2),
    t_end=1,
    initial=nd.Piecewise(breaks=[0, 1], pieces=[1, lambda x: 2 * x, 0]),
)


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER, method="schwarz")
    exact, history = closed_form(7), solution.history

    with run.figure("schwarz", 3) as (spacetime, profile, losses):
        solution.plot_spacetime(ax=spacetime).set_title("Reconstructed solution")
        draw_profile(profile, solution, exact, 1)
        for name, values in history.filter(like="subdomain_").items():
            losses.semilogy(history.epoch, values.where(values > 0), label=name.replace("_", " "))
        losses.semilogy(history.epoch, history.mismatch.where(history.mismatch > 0), "k--", label="mismatch")
        losses.set(xlabel="Schwarz iteration", ylabel="loss", title="Local losses")
        losses.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)

    first, second = shocks(solution, 1)
    run.report(
        [
            Row("first shock at t = 1", first, exact=(3 - np.sqrt(3)) / 2),
            Row("second shock at t = 1", second, exact=np.sqrt(3)),
            *accuracy(solution, exact),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
