"""Solves the flume of examples/flume.toml, and draws its gauges over the measurements.

    python benchmarks/flume.py [--tol 1e-3]

Prints the misfit at each gauge, and the time in imports of TensorFlow.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ndnn_tf as nd

ROOT = Path(__file__).parents[1]
GAUGES = {"G4": 19.5, "G10": 25.5, "G13": 28.5, "G20": 35.5}


def import_time() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import tensorflow"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tol", type=float, default=1e-3)
    tol, problem = parser.parse_args().tol, nd.load_problem(ROOT / "examples" / "flume.toml")
    unit, start = import_time(), time.perf_counter()
    solution = nd.solve(problem, tol=tol)
    seconds = time.perf_counter() - start
    print(f"{seconds:.0f} s, or {seconds / unit:.0f} imports of TensorFlow")
    measured = pd.read_csv(ROOT / "examples" / "flume-gauges.csv", comment="#")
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
