"""Makes the synthetic measurements in examples/, fits them, and draws the figures of docs/fitting.md.

    python benchmarks/fitting_examples.py [--diagram | --flume FOLDER]

They come from exact solutions with seeded noise, and not from the solver. `--diagram` does the example
of docs/learning.md instead. `--flume` fits the flume's published gauges, from a folder as for flume.py.
"""

import argparse
import runpy
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from flume import read_gauges
from matplotlib.figure import Figure
from scipy.optimize import brentq, minimize_scalar

import ndnn_tf as nd
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.reference import godunov

ROOT = Path(__file__).parents[1]
ROAD = {"max_speed": 15.0, "max_density": 0.14, "length": 260.0}
CORE = {"water": 2.5, "oil": 1.8}
JAM_WAVE = 5.0  # m/s, in Newell's diagram.
DENSITIES = np.linspace(0, ROAD["max_density"], 1401)

Rate = Callable[[Array], Array]


def greenshields_rate(speed: Array) -> Array:
    """The most vehicles a second that can pass an observer who moves at this speed."""
    return np.asarray(ROAD["max_density"] * (ROAD["max_speed"] - speed) ** 2 / (4 * ROAD["max_speed"]))


def newell_flow(density: Array) -> Array:
    free, jam = ROAD["max_speed"], ROAD["max_density"]
    return np.asarray(free * density * -np.expm1(JAM_WAVE / free * (1 - jam / np.maximum(density, 1e-9))))


def newell_rate(speed: Array) -> Array:
    """As `greenshields_rate`. Beyond the waves' speeds, the most is at an empty or a jammed road."""
    speeds = np.linspace(-JAM_WAVE, ROAD["max_speed"], 2001)
    rates = (newell_flow(DENSITIES) - speeds[:, None] * DENSITIES).max(axis=1)
    return np.maximum(np.interp(speed, speeds, rates), -ROAD["max_density"] * speed)


def vehicles_past(x: float, t: Array, rate: Rate) -> Array:
    """The count N, with N_x = -u and N_t = f, is the least over all straight paths back to t = 0."""
    _, jam, length = ROAD.values()
    y = np.linspace(-5000, 4000, 90001)[:, None]
    first = -0.02 * np.minimum(y + length, 0) - jam * np.clip(y, -length, 0)
    t = np.maximum(t, 1e-9)
    return np.asarray((first + t * rate((x - y) / t)).min(axis=0))


def detector_counts(random: np.random.Generator, rate: Rate, places: Sequence[int], dt: int) -> pd.DataFrame:
    edges = np.arange(0.0, 241, dt)
    flows = {x: np.diff(vehicles_past(x, edges, rate)) / dt for x in places}
    table = pd.concat(
        pd.DataFrame({"t": edges[1:] - dt / 2, "x": x, "dt": dt, "flux": flows[x]}) for x in places
    )
    return table.assign(flux=(table.flux + random.normal(0, 0.02, len(table))).round(3), sigma=0.02)


def water_cuts(random: np.random.Generator) -> pd.DataFrame:
    """Welge's construction, in the share s of the mobile range."""

    def cut(s: float) -> float:
        return float(0.4 * s ** CORE["water"] / (0.4 * s ** CORE["water"] + 0.3 * (1 - s) ** CORE["oil"]))

    def speed(s: float) -> float:
        return float(cut(s) * (1 - cut(s)) * (CORE["water"] / s + CORE["oil"] / (1 - s)) / 0.7)

    front = minimize_scalar(lambda s: -cut(s) / s, bounds=(0.1, 0.99), options={"xatol": 1e-12}).x
    times = np.arange(1, 41) / 40
    cuts = [
        cut(brentq(lambda s, t=t: t * speed(s) - 1, front, 1 - 1e-12)) if t * speed(front) > 1 else 0.0
        for t in times
    ]
    return pd.DataFrame(
        {"t": times, "x": 1, "flux": (cuts + random.normal(0, 0.002, len(times))).round(4), "sigma": 0.002}
    )


def fit_flume(gauges: pd.DataFrame) -> None:
    """And scans the plain misfit with Godunov's scheme, which shares no numerics with the solver."""
    flume, began = nd.load_problem(ROOT / "examples" / "flume.toml"), time.process_time()
    draw(nd.fit(flume, gauges, ["manning"]), "flume", "t, s", "depth, m")
    print(f"{time.process_time() - began:.0f} CPU seconds")
    x, t = gauges.x.to_numpy(), gauges.t.to_numpy()
    for manning in np.arange(8, 15) / 1000:
        depths = godunov(flume.with_parameters(manning=manning), 1520, times=t)(x, t)[:, 0]
        print(f"Godunov, n = {manning}: misfit {np.sqrt(np.mean((depths - gauges.h) ** 2)):.4f} m")


def learn_diagram() -> None:
    example = runpy.run_path(str(ROOT / "examples" / "learn_diagram.py"))
    counts = detector_counts(np.random.default_rng(0), newell_rate, (-300, -200, -100, 100, 300), 5)
    example["COUNTS"].write_text(
        "# Synthetic, with noise: the exact solution for Newell's diagram with a free speed of 15, a jam "
        f"density of 0.14 and a jam wave of 5.\n{counts.to_csv(index=False)}"
    )
    road = example["road"]()
    result = nd.fit(road, example["COUNTS"], ["v"])
    first, learnt = (each.law.flux(DENSITIES[:, None])[:, 0] for each in (road, result.problem))
    truth = newell_flow(DENSITIES)
    print(f"Capacity {3600 * learnt.max():.0f} for {3600 * truth.max():.0f} an hour.")
    print(f"The largest error is {np.abs(learnt - truth).max() / truth.max():.1%} of it.")
    figure = Figure((10, 3.8), 110, layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot(ax=left).set(xlabel="t, s", ylabel="flow, vehicles/s")
    right.plot(DENSITIES, first, color="0.7", label="untrained network")
    right.plot(DENSITIES, learnt, label="learnt")
    right.plot(DENSITIES, truth, "k--", linewidth=1, label="truth")
    right.set(xlabel="density, vehicles/m", ylabel="flow, vehicles/s")
    right.legend(fontsize="small")
    figure.savefig(ROOT / "docs" / "images" / "learning_diagram.png")


def draw(result: FitResult, name: str, across: str, up: str) -> None:
    figure = Figure((7, 3.6), 110, layout="constrained")
    result.plot(ax=figure.add_subplot()).set(xlabel=across, ylabel=up)
    figure.savefig(ROOT / "docs" / "images" / f"fitting_{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--flume", type=Path, metavar="FOLDER")
    parser.add_argument("--diagram", action="store_true")
    arguments = parser.parse_args()
    if arguments.flume:
        return fit_flume(read_gauges(arguments.flume))
    if arguments.diagram:
        return learn_diagram()
    random = np.random.default_rng(0)
    examples = [
        (
            "queue",
            "detectors",
            detector_counts(random, greenshields_rate, (-300, -150, 200), 10),
            ROAD,
            "t, s",
            "flow, vehicles/s",
        ),
        ("corey", "water-cut", water_cuts(random), CORE, "pore volumes injected", "water cut"),
    ]
    for name, file, table, truth, across, up in examples:
        path = ROOT / "examples" / f"{file}.csv"
        note = ", ".join(f"{key} = {value:g}" for key, value in truth.items())
        path.write_text(
            f"# Synthetic: the exact solution for {note}, with noise.\n{table.to_csv(index=False)}"
        )
        result = nd.fit(nd.load_problem(ROOT / "examples" / f"{name}.toml"), path, list(truth), tol=1e-4)
        draw(result, name, across, up)


if __name__ == "__main__":
    main()
