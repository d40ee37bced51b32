"""Experiment 9: Euler's equations, from the paper's four states as printed and from its outer two alone."""

from dataclasses import replace

import numpy as np
from scaffold import (
    EXACT,
    Row,
    Run,
    Sizes,
    accuracy,
    draw_field,
    error_times,
    l1_error,
    launch,
    pixels,
    quadrature,
)

import ndnn_tf as nd
from ndnn_tf.reference import exact_riemann, godunov

PAPER = Sizes(width=30, depth=1, points=900)
GAS, END = nd.Euler(gamma=1.4), 0.001
# Density, momentum and energy. They are rounded, so each jump opens into three waves, which then interact.
STATES = np.array([(0.01, 21, 25632), (0.06, 15, 119000), (0.235, 60, 125000), (0.14, 0, 55750)])
PRINTED = nd.Problem(GAS, (0, 2), END, nd.Piecewise(breaks=[0.95, 1, 1.05], pieces=STATES.tolist()))
OUTER = replace(PRINTED, initial=nd.Piecewise(breaks=[1], pieces=STATES[[0, -1]].tolist()))
PRINTED_TOL = 1e-4
GODUNOV_CELLS = (250, 1000, 4000)


def conservation_error(solution: nd.Solution) -> float:
    """No wave reaches an end, so the totals change only by the fluxes of the outer states."""
    inflow, outflow = GAS.flux(STATES[[0, -1]])
    expected = np.diff([0, 0.95, 1, 1.05, 2]) @ STATES + END * (inflow - outflow)
    x, weights = quadrature(solution, END)
    return float(np.abs(weights @ solution(x, END) / expected - 1).max())


def experiment(run: Run) -> None:
    outer = run.solve(OUTER, PAPER, "outer-states")
    # Always Gauss-Newton: Adam would trace and train anew in each of many short stages.
    printed = nd.solve(PRINTED, tol=PRINTED_TOL, seed=run.seed, capture=False, log_dir=run.folder)
    exact = exact_riemann(OUTER)
    schemes = {cells: godunov(PRINTED, cells, times=error_times(END)) for cells in GODUNOV_CELLS}

    x, finest = np.linspace(0, 2, 2001), max(GODUNOV_CELLS)
    for name, solution, reference, label in (
        ("outer_states", outer, exact, "exact"),
        ("as_printed", printed, schemes[finest], f"Godunov, {finest} cells"),
    ):
        truth = GAS.to_primitive(reference(x, END)).T
        with run.figure(name, 3) as axes:
            for ax, variable, values in zip(axes, solution.primitives, truth, strict=True):
                solution.plot_profile(0, variable, ax=ax, color="0.6")
                solution.plot_profile(END, variable, ax=ax, color="C1", linewidth=2.5, label="NDNN")
                ax.plot(x, values, label=label, **EXACT)
                ax.set_title("t = 0.001")
            axes[1].legend(loc="upper right", fontsize="small")

    with run.figure("waves", 3) as (left, middle, right):
        outer.plot_spacetime("rho", ax=left).set(title="The outer states alone", xlim=(0.6, 1.8))
        x, t = pixels((0.6, 1.8), END)
        draw_field(middle, x, t, printed(x, t)[..., 0], "rho")
        middle.set_title("As printed")
        printed.plot_spacetime("rho", ax=right).set(title="As printed, with every front", xlim=(0.6, 1.8))

    # One point on each side of the contact.
    found, true = (GAS.to_primitive(field([1, 1.45], END)) for field in (outer, exact))
    run.report(
        [
            Row("outer states: left rho*", found[0, 0], true[0, 0]),
            Row("outer states: right rho*", found[1, 0], true[1, 0]),
            Row("outer states: u*", found[0, 1], true[0, 1]),
            Row("outer states: p*", found[0, 2], true[0, 2]),
            *accuracy(outer, exact, "outer states: "),
            Row("as printed: solver's estimate", printed.error_estimate),
            Row("as printed: conservation", conservation_error(printed)),
            *(
                Row(f"as printed: L1 distance to Godunov, {cells} cells", l1_error(printed, scheme))
                for cells, scheme in schemes.items()
            ),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
