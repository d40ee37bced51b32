"""Experiment 8a: networks trace the wave curves of shallow water, which meet at the middle state."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scaffold import EXACT, Row, Run, launch

import ndnn_tf as nd
from ndnn_tf.models.wave_curves import TrainedCurves
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.riemann.jumps import solve_riemann

LAW = nd.ShallowWater(g=1)
# The left and right (h, hu), and the middle state that the paper prints.
JUMPS = {
    "two shocks": np.array([(3, 5), (3, -5), (6.428, 0.009)]),
    "shock and fan": np.array([(5, 3), (8, 2.5), (6.3298, 0.2543)]),
}


def exact_discharge(h: Array, outer: Array, sign: int) -> Array:
    """The hu on the wave curve from `outer`: its Hugoniot locus where deeper, else its integral curve."""
    depth, discharge = outer
    shock = (h - depth) * np.sqrt((1 / h + 1 / depth) / 2)
    fan = 2 * (np.sqrt(h) - np.sqrt(depth))
    return h * (discharge / depth + sign * np.where(h > depth, shock, fan))


def draw_curves(ax: Axes, trained: TrainedCurves, left: Array, right: Array) -> float:
    """Returns how far the networks stray from the exact curves, in hu."""
    strays = []
    for curve, wave, outer, sign in zip(trained.curves, trained.waves, (left, right), (-1, 1), strict=True):
        h, hu = curve(np.linspace(0, 1, 101)).numpy().T
        exact = exact_discharge(h, outer, sign)
        ax.plot(h, hu, linewidth=2.5, label=f"{wave.family + 1}-{wave.kind}")
        ax.plot(h, exact, label="exact" if sign > 0 else None, **EXACT)
        ax.plot(*outer, "ko")
        strays.append(np.abs(hu - exact).max())
    ax.plot(*trained.waves[0].right, "k*", markersize=12, label="middle state")
    return max(strays)


def experiment(run: Run) -> None:
    if run.adam:
        raise nd.ProblemError("The wave curves train by Gauss-Newton only. Leave out --optimizer adam.")
    rows = []
    with run.figure("wave_curves", 3) as (*planes, losses):
        for plane, (name, (left, right, printed)) in zip(planes, JUMPS.items(), strict=True):
            trained = nd.train_wave_curves(LAW, left, right, run.seed)
            classical = solve_riemann(LAW, left, right)

            stray = draw_curves(plane, trained, left, right)
            plane.plot(*printed, "x", color="tab:red", label="the paper's")
            plane.set(xlabel="h", ylabel="hu", title=name.capitalize())
            plane.legend()
            losses.semilogy(trained.history.epoch, trained.history.loss, ".-", label=name)

            found, exact = trained.waves[0].right, classical[0].right
            rows += [Row(f"{name}: {v}*", found[k], exact[k], printed[k]) for k, v in enumerate(("h", "hu"))]
            rows += [
                Row(f"{name}: speed of the {wave.family + 1}-{wave.kind}", wave.left_speed, true.left_speed)
                for wave, true in zip(trained.waves, classical, strict=True)
            ]
            rows.append(Row(f"{name}: along the curves", stray))
        losses.set(xlabel="epoch", ylabel="loss", title="Losses")
        losses.xaxis.set_major_locator(MaxNLocator(integer=True))
        losses.legend()
    run.report(rows)


if __name__ == "__main__":
    launch(experiment)
