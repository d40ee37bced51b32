"""Experiment 6: a direct PINN steepens a falling front and spreads a rising one, as entropy demands."""

import numpy as np
from scaffold import Row, Run, Sizes, accuracy, draw_profile, l1_error, launch

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import lax_oleinik

PAPER = Sizes(width=40, depth=1, points=1600)
SIGNS = {"rarefaction": -1, "shock": 1}


def problem(sign: int) -> nd.Problem:
    def initial(x: Array) -> Array:
        grows, decays = np.exp(4 * x), np.exp(-4 * x)
        return sign * 2 * (1 - (grows + 0.01 * decays) / (grows + 100 * decays))

    return nd.Problem(law=nd.Burgers(), domain=(-3, 3), t_end=0.65, initial=initial)


def experiment(run: Run) -> None:
    x, rows = np.linspace(-3, 3, 1201), []
    with run.figure("entropy", 2) as axes:
        for ax, (wave, sign) in zip(axes, SIGNS.items(), strict=True):
            posed = problem(sign)
            # The paper trains only the PINN here, so NDNN keeps its defaults whatever the optimizer.
            solution = nd.solve(posed, seed=run.seed, capture=False, log_dir=run.folder / wave)
            pinn = run.direct_pinn(posed, PAPER)
            exact = lax_oleinik(posed)

            solution.plot_profile(0, ax=ax, color="0.6")
            ax.plot(x, pinn.sample(x, 0.65), label="direct PINN", zorder=2.5)
            draw_profile(ax, solution, exact, 0.65)
            ax.set_title(f"{wave.capitalize()}, t = 0.65")
            rows += accuracy(solution, exact, f"{wave}: ")
            rows.append(Row(f"{wave}: direct PINN's L1 error", l1_error(solution, exact, pinn.sample)))
    run.report(rows)


if __name__ == "__main__":
    launch(experiment)
