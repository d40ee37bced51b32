"""Makes the synthetic measurements in examples/, fits them, and draws the figures of docs/fitting.md.

    python benchmarks/fitting_examples.py [--flume FOLDER]

They come from exact solutions with seeded noise, and not from the solver. With the folder of the flume's
published gauges, as for flume.py, it fits those too.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from flume import read_gauges
from matplotlib.figure import Figure
from scipy.optimize import brentq, minimize_scalar

import ndnn_tf as nd
from ndnn_tf.inverse.result import FitResult
from ndnn_tf.numerics.arrays import Array

ROOT = Path(__file__).parents[1]
ROAD = {"max_speed": 15.0, "max_density": 0.14, "length": 260.0}
CORE = {"water": 2.5, "oil": 1.8}
FLOOD_ALONE = 4.8  # Seconds until the flume's flood meets the pool beyond the obstacle.


def vehicles_past(x: float, t: Array) -> Array:
    """The count N, with N_x = -u and N_t = f, is the least over all straight paths back to t = 0."""
    speed, jam, length = ROAD.values()
    y = np.linspace(-5000, 4000, 90001)[:, None]
    first = -0.02 * np.minimum(y + length, 0) - jam * np.clip(y, -length, 0)
    t = np.maximum(t, 1e-9)
    return np.asarray((first + t * jam * (speed - (x - y) / t) ** 2 / (4 * speed)).min(axis=0))


def detector_counts(random: np.random.Generator) -> pd.DataFrame:
    edges = np.arange(0, 241, 10.0)
    tables = [
        pd.DataFrame({"t": edges[1:] - 5, "x": x, "dt": 10, "flux": np.diff(vehicles_past(x, edges)) / 10})
        for x in (-300, -150, 200)
    ]
    table = pd.concat(tables)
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


def fit_flume(gauges: pd.DataFrame) -> FitResult:
    flume = replace(nd.load_problem(ROOT / "examples" / "flume.toml"), t_end=FLOOD_ALONE)
    return nd.fit(flume, gauges[gauges.t <= FLOOD_ALONE], ["manning"], tol=3e-3)


def draw(result: FitResult, name: str, across: str, up: str) -> None:
    figure = Figure((7, 3.6), 110, layout="constrained")
    result.plot(ax=figure.add_subplot()).set(xlabel=across, ylabel=up)
    figure.savefig(ROOT / "docs" / "images" / f"fitting_{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--flume", type=Path, metavar="FOLDER")
    if folder := parser.parse_args().flume:
        draw(fit_flume(read_gauges(folder)), "flume", "t, s", "depth, m")
    random = np.random.default_rng(0)
    examples = [
        ("queue", "detectors", detector_counts(random), ROAD, "t, s", "flow, vehicles/s"),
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
