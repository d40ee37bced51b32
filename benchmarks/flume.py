"""Solves the flume of examples/flume.toml, and draws its gauges over the measurements.

    python benchmarks/flume.py FOLDER [--tol 1e-3]    the folder of G4_Experimental.csv and the other gauges
    python benchmarks/flume.py --beach ts3a.txt       the composite beach instead, from its gauges' file

docs/shorelines.md says where both sets of measurements are published.
Prints the misfit at each gauge, and the time in imports of TensorFlow.
"""

import argparse
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ndnn_tf as nd

ROOT = Path(__file__).parents[1]
BEACH_BED = [-2.4, 0, 4.36, 7.29, 8.19], [-0.218, -0.218, -0.1357, -0.1162, -0.047]
BEACH_GAUGES = [0, 2.18, 4.36, 5.82, 7.29, 7.76]
GAUGES = {"G4": 19.5, "G10": 25.5, "G13": 28.5, "G20": 35.5}


def read_gauges(folder: Path) -> pd.DataFrame:
    """The columns t, x and h of all four gauges. The published files are unsorted, and have empty rows."""
    read = partial(pd.read_csv, header=0, names=["t", "h"], usecols=[0, 1])
    tables = [read(folder / f"{name}_Experimental.csv").assign(x=x) for name, x in GAUGES.items()]
    return pd.concat(tables).dropna().sort_values(["x", "t"], ignore_index=True)[["t", "x", "h"]]


def import_time() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import tensorflow"], check=True, capture_output=True)
    return time.perf_counter() - start


def timed(problem: nd.Problem, tol: float | None) -> nd.Solution:
    unit, start = import_time(), time.perf_counter()
    solution = nd.solve(problem, tol=tol)
    seconds = time.perf_counter() - start
    print(f"{seconds:.0f} s, or {seconds / unit:.1f} imports of TensorFlow")
    return solution


def beach(path: Path, tol: float | None) -> None:
    """The first gauge's record drives the left end, and the other six judge the result."""
    readings = np.loadtxt(path, skiprows=7, max_rows=400)
    t, surfaces = readings[:, 0] - readings[0, 0], readings[:, 1:]
    tables = {"z": nd.Table(*BEACH_BED), "wave": nd.Table(t, surfaces[:, 0])}
    law, left = nd.ShallowWater(bed="z(x)", parameters=tables), {"h": "0.218 + wave(t)"}
    solution = timed(nd.Problem(law, (-2.4, 8.19), t[-1], ("-z(x)", 0), left, "wall"), tol)
    found = solution(BEACH_GAUGES, t[:, None])[..., 0] + solution.bed(BEACH_GAUGES)
    print(f"Root mean square misfit {1000 * np.sqrt(np.mean((found - surfaces[:, 1:]) ** 2)):.2f} mm")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tol", type=float)
    measurements = parser.add_mutually_exclusive_group(required=True)
    measurements.add_argument("folder", type=Path, nargs="?")
    measurements.add_argument("--beach", type=Path)
    arguments = parser.parse_args()
    if arguments.beach:
        return beach(arguments.beach, arguments.tol)
    measured = read_gauges(arguments.folder)
    problem = nd.load_problem(ROOT / "examples" / "flume.toml")
    solution = timed(problem, arguments.tol)
    figure, times = Figure((9, 5.4), 110, layout="constrained"), np.linspace(0, problem.t_end, 4001)
    for ax, (name, x) in zip(figure.subplots(2, 2, sharex=True).flat, GAUGES.items(), strict=True):
        own = measured[measured.x == x]
        misfit = np.sqrt(np.mean((solution(x, own.t.to_numpy())[:, 0] - own.h) ** 2))
        print(f"{name}: root mean square misfit {misfit:.3f} m")
        ax.plot(own.t, own.h, "o", color="0.4", markersize=3, label="measured")
        ax.plot(times, solution(x, times)[:, 0], label="ndnn_tf")
        ax.set_title(f"{name}, x = {x} m")
    figure.axes[0].legend()
    figure.supxlabel("t, s")
    figure.supylabel("depth, m")
    figure.savefig(ROOT / "docs" / "images" / "flume.png")


if __name__ == "__main__":
    main()
