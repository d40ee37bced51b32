"""Experiment 3: how the two fronts converge with the neurons, the training points and the tolerance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scaffold import EXACT, Row, Run, Sizes, accuracy, launch, shocks
from scipy.signal import find_peaks

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import closed_form, godunov

PAPER = Sizes(width=5, depth=1, points=1800)
PROBLEM = nd.Problem(
    law=nd.Burgers(),
    domain=(-1, 2),
    t_end=0.4,
    initial=nd.Piecewise(breaks=[0, 1], pieces=[2, lambda x: 4 * x, -4]),
)
NEURONS, MORE_NEURONS = [2, 4, 8, 16], [32, 64, 128, 200]
POINTS = (8, 18, 72, 288, 1800)
TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
GODUNOV_CELLS = 15_000
TIMES = PROBLEM.t_end * (np.arange(40) + 0.5) / 40

# The trainer, what varies, and its value.
Case = tuple[str, str, float]


def cases(run: Run) -> dict[Case, dict[str, Any]]:
    """The options of each solve in the study."""
    # A tolerance near 1 accepts whatever a network of fixed size reaches.
    fixed = {"seed": run.seed, "tol": 0.99, "depth": 1, "points": 512}
    trainers = [("Gauss-Newton", fixed, NEURONS + MORE_NEURONS)]
    if run.adam:
        trainers.append(("Adam", run.options(PAPER) | fixed, NEURONS))
    study: dict[Case, dict[str, Any]] = {}
    for name, options, widths in trainers:
        study |= {(name, "neurons", width): options | {"width": width} for width in widths}
        study |= {
            (name, "points", points): options | {"width": widths[-1], "points": points} for points in POINTS
        }
    return study | {
        ("adaptive", "tol", tol): {"seed": run.seed, "tol": tol, "capture": False} for tol in TOLERANCES
    }


def lines_of(solution: Any) -> Array:
    """Both shocks at each time. Tiny networks may merge them too soon; then one line stands for both."""
    if isinstance(solution, nd.SolveError):  # With too few points, a shock may break the entropy condition.
        print(f"A case is left blank. {solution}")
        return np.full((len(TIMES), 2), np.nan)
    if isinstance(solution, Exception):
        raise solution
    return np.array([shocks(solution, t)[[0, -1]] for t in TIMES])


def godunov_lines() -> Array:
    """The paper's reference: the centres of the two steep drops in a fine Godunov solution."""
    scheme = godunov(PROBLEM, GODUNOV_CELLS, cfl=0.99, times=TIMES)
    faces = (scheme.centres[1:] + scheme.centres[:-1]) / 2
    lines = []
    for drops in -np.diff(scheme.values):
        windows = [slice(peak - 8, peak + 9) for peak in find_peaks(drops, height=0.1)[0]]
        lines.append([np.average(faces[window], weights=drops[window]) for window in windows])
    return np.array(lines)


def distance(lines: Array, reference: Array) -> Array:
    """For each line, the integral over time of its distance from the reference."""
    return PROBLEM.t_end * np.abs(lines - reference).mean(axis=0)


def draw_study(ax: Axes, study: pd.DataFrame, varied: str, title: str) -> None:
    for k, (trainer, runs) in enumerate(study[study.varied == varied].groupby("trainer", sort=False)):
        ax.loglog(runs.value, runs.first_line, f"C{k}o-", label=f"{trainer}, first line")
        ax.loglog(runs.value, runs.second_line, f"C{k}s--", label=f"{trainer}, second line")
    ax.set(xlabel=varied, ylabel="L1 error of a line, in time", title=title)
    ax.legend(fontsize="small")


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER)
    options = cases(run)
    print(f"Solving {len(options)} cases, then Godunov's scheme on {GODUNOV_CELLS:,} cells", flush=True)
    solutions = nd.solve_many([PROBLEM] * len(options), options=list(options.values()), errors="return")
    lines = dict(zip(options, map(lines_of, solutions), strict=True))
    exact, scheme = lines_of(closed_form(3)), godunov_lines()

    study = pd.DataFrame(lines.keys(), columns=["trainer", "varied", "value"])
    study[["first_line", "second_line"]] = [distance(found, exact) for found in lines.values()]
    study[["first_to_godunov", "second_to_godunov"]] = [distance(found, scheme) for found in lines.values()]
    study.to_csv(run.folder / "convergence.csv", index=False)

    with run.figure("convergence", 2, 2) as (by_neurons, by_points, by_tol, graph):
        draw_study(by_neurons, study, "neurons", "512 points")
        draw_study(by_points, study, "points", "200 neurons" + (", or 16 for Adam" if run.adam else ""))
        draw_study(by_tol, study, "tol", "Networks sized by the solver")
        by_tol.invert_xaxis()
        trainer = "Adam" if run.adam else "Gauss-Newton"
        graph.plot(lines[trainer, "neurons", 8], TIMES, "C1", linewidth=2.5, label=[trainer, None])
        graph.plot(scheme, TIMES, label=["Godunov", None], **EXACT)
        graph.set(xlabel="x", ylabel="t", title="The lines, with 8 neurons and 512 points")
        graph.legend()

    run.report(
        [
            *accuracy(solution, closed_form(3)),
            *(
                Row(f"lines: {trainer}, {varied} = {value:g}", distance(found, exact).max())
                for (trainer, varied, value), found in lines.items()
            ),
            Row("lines: Godunov", distance(scheme, exact).max()),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
