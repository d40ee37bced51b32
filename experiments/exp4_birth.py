"""Experiment 4: a shock is born from smooth data. The solver finds it, with or without the paper's line."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scaffold import Row, Run, Sizes, accuracy, draw_profile, first_event, launch, shocks

import ndnn_tf as nd
from ndnn_tf.reference import lax_oleinik

PAPER = Sizes(width=30, depth=1, points=900)
PROBLEM = nd.Problem(
    law=nd.Burgers(),
    domain=(-1, 2),
    t_end=0.6,
    initial=nd.Piecewise(breaks=[1.5], pieces=[lambda x: 0.75 - np.tanh(2 * x), -0.5]),
)


def track(solution: nd.Solution) -> pd.DataFrame:
    """The place of each line in time, and the jump f(u+) - f(u-) across it."""
    rows = []
    for t in np.linspace(0, PROBLEM.t_end, 121):
        *born, first = shocks(solution, t)
        placed = solution.fronts(t).query("kind == 'artificial'").x
        for name, places in ("initial shock", [first]), ("born shock", born), ("placed line", placed):
            for x in places:
                left, right = solution([x - 1e-9, x + 1e-9], t)
                rows.append({"line": name, "t": t, "x": x, "flux_jump": (right**2 - left**2) / 2})
    return pd.DataFrame(rows)


def draw_lines(places: Axes, jumps: Axes, lines: pd.DataFrame) -> None:
    for name, line in lines.groupby("line", sort=False):
        places.plot(line.x, line.t, label=name)
        jumps.plot(line.t, line.flux_jump, label=name)
    places.set(xlabel="x", ylabel="t", xlim=PROBLEM.domain, title="Lines")
    jumps.set(xlabel="t", ylabel="f(u+) − f(u−)", title="Flux jumps")
    jumps.legend()


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER)
    by_hand = run.solve(PROBLEM, PAPER, "placed-line", lines=[0.5])
    exact = lax_oleinik(PROBLEM)
    lines = track(by_hand)
    lines.to_csv(run.folder / "lines.csv", index=False)

    with run.figure("birth", 2) as (left, right):
        solution.plot_spacetime(ax=left).set_title("From the data alone")
        by_hand.plot_spacetime(ax=right).set_title("With a line placed at x = 1/2")

    with run.figure("lines", 3) as (profile, places, jumps):
        solution.plot_profile(0, ax=profile, color="0.6")
        draw_profile(profile, solution, exact, 0.6)
        draw_lines(places, jumps, lines)

    rows = []
    for prefix, found in ("", solution), ("placed line: ", by_hand):
        t_star, x_star = first_event(found, "birth")
        rows += [
            Row(f"{prefix}t*", t_star, exact=1 / 2, paper=0.6),
            Row(f"{prefix}x*", x_star, exact=3 / 8),
            Row(f"{prefix}born shock at t = 0.6", shocks(found, 0.6)[0], exact=0.45),
            *accuracy(found, exact, prefix),
        ]
    run.report(rows)


if __name__ == "__main__":
    launch(experiment)
