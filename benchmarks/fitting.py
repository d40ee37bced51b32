"""Time against the error of two recovered parameters, for `fit`, DeepXDE and finite differences on PyClaw.

    python benchmarks/fitting.py                    # the peers need the `peers` extra
    python benchmarks/fitting.py --methods ndnn

Each run has a new process, so its time includes tracing. Times are CPU seconds, without imports.
"""

import argparse
import logging
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from recovery.road import TRUTH, readings

_ROW = "{method:8} {setting:7g} {seconds:7.2f} s  error {error:.1e}  import {import:.1f} s"
# Each method's module, the package that it needs, its label, and its settings.
METHODS: dict[str, tuple[str, str, str, list[float]]] = {
    "ndnn": ("ours", "ndnn_tf", "nd.fit, by tol", [1e-2, 1e-6]),
    "pyclaw": ("pyclaw_peer", "clawpack", "Differences on PyClaw, by cells", [200, 800, 3200]),
    "deepxde": ("deepxde_peer", "deepxde", "DeepXDE, by steps", [1000, 4000, 16000]),
}


def measure(method: str, setting: float, data: pd.DataFrame, folder: str) -> dict[str, Any]:
    os.chdir(folder)  # PyClaw writes a log there as it is imported.
    logging.disable()
    os.environ["DDE_BACKEND"] = (
        "tensorflow.compat.v1"  # Its L-BFGS is several times as fast as the eager one.
    )
    began = time.process_time()
    recover = import_module(f"recovery.{METHODS[method][0]}").recover
    imported = time.process_time()
    found = recover(data, setting)
    seconds, error = time.process_time() - imported, np.abs(np.array(found) - list(TRUTH.values())).max()
    return {
        "method": method,
        "setting": setting,
        "import": imported - began,
        "seconds": seconds,
        "error": error,
    }


def draw(results: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 3.8), 110, layout="constrained")
    ax = figure.add_subplot(
        xscale="log", yscale="log", xlabel="CPU seconds", ylabel="error of the worse parameter"
    )
    for method, rows in results.groupby("method", sort=False):
        errors = rows.error.clip(lower=np.finfo(float).eps)
        ax.plot(rows.seconds, errors, "o-", label=METHODS[method][2])
        for setting, *point in zip(rows.setting, rows.seconds, errors, strict=True):
            ax.annotate(
                f"{setting:g}", (point[0], point[1]), (5, 4), textcoords="offset points", fontsize="small"
            )
    ax.margins(0.1)
    ax.legend(fontsize="small", loc="lower right")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--out", type=Path, default=Path("logs/fitting"), help="folder for the results")
    arguments = parser.parse_args()
    for method in arguments.methods:
        if find_spec(METHODS[method][1]) is None:
            parser.error(f'{method} needs {METHODS[method][1]}: pip install ".[peers]", or choose --methods.')
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows, data, context = [], readings(), multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for method in arguments.methods:
            for setting in METHODS[method][3]:
                rows.append(pool.submit(measure, method, setting, data, folder).result())
                print(_ROW.format(**rows[-1]), flush=True)
    pd.DataFrame(rows).to_csv(arguments.out / "fitting.csv", index=False)
    draw(pd.DataFrame(rows), arguments.out / "fitting.png")


if __name__ == "__main__":
    main()
