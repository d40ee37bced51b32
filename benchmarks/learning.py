"""A learnt flux's error against time: tracked, on coarse cells, and by DeepXDE. And what a gradient costs.

    python benchmarks/learning.py                       # DeepXDE needs the `peers` extra
    python benchmarks/learning.py --methods tracked table whole --noise 0
    python benchmarks/learning.py --gradients

Each fit has a new process, so its time includes tracing. Times are CPU seconds, without imports.
"""

import argparse
import logging
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from ndnn_tf.numerics.arrays import Array

_ROW = "{method:8} noise {noise:4g} seed {seed}: {seconds:5.1f} s, error {error:.1e}, import {imported:.1f} s"
_FACTOR = "u*(1 - u)*v(u)"
_LABELS = {
    "tracked": "nd.fit",
    "cells": 'nd.fit, capture="always", tol=0.01',
    "deepxde": "DeepXDE",
    "table": "nd.fit, a smooth table of 8 values",
    "whole": "nd.fit, a network as the whole flux",
}
_CELLS = {"capture": "always", "tol": 1e-2}
_HIDDEN = (1,), (16,), (20, 21)  # For 4, 49 and 503 weights.


def measure(method: str, noise: float, seed: int) -> pd.DataFrame:
    """The error of each flux that the method tries, and last that of its result."""
    logging.disable()
    os.environ["DDE_BACKEND"] = (
        "tensorflow.compat.v1"  # Its L-BFGS is several times as fast as the eager one.
    )
    from recovery import diagram

    import ndnn_tf as nd
    from ndnn_tf.inverse.fitting import fit
    from ndnn_tf.inverse.search import Search

    imported, data, rows = time.process_time(), diagram.readings(noise, seed), []
    function = diagram.network(8, last=None if method == "whole" else "softplus", seed=seed)

    def note(flux: Array) -> None:
        rows.append({"seconds": time.process_time() - began, "error": diagram.error(flux)})

    def noted(search: Search, values: Any, attempt: Any = Search.attempt) -> Any:
        note(problem.law.with_parameters(**values).flux(diagram.DENSITIES))
        return attempt(search, values)

    if method == "deepxde":
        weights = function.get_weights()
        from recovery.deepxde_diagram import learn

        began = time.process_time()
        learn(data, weights, note)
    else:
        function = nd.Table(np.linspace(0, 1, 8), np.ones(8), smooth=True) if method == "table" else function
        began = time.process_time()
        problem, options = diagram.road("v(u)" if method == "whole" else _FACTOR, function), dict[str, Any]()
        with patch.object(Search, "attempt", noted):
            result = fit(problem, data, ["v"], verbose=0, **(_CELLS if method == "cells" else options))
        note(result.problem.law.flux(diagram.DENSITIES))
    return pd.DataFrame(rows).assign(method=method, noise=noise, seed=seed, imported=imported)


def draw(results: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, levels = Figure((9, 3.8), 110, layout="constrained"), results.groupby("noise")
    axes = figure.subplots(1, len(levels), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (noise, own) in zip(axes, levels, strict=True):
        for (method, seed), rows in own.groupby(["method", "seed"], sort=False):
            label = _LABELS[method] if seed == own.seed.min() else None
            ax.semilogy(rows.seconds, rows.error, ".-", color=f"C{list(_LABELS).index(method)}", label=label)
        ax.set(title=f"Noise of {noise:g}" if noise else "Exact readings", xlabel="CPU seconds")
    axes[0].set_ylabel("error of the flux, over its peak")
    axes[-1].legend(fontsize="small", loc="lower right")
    figure.savefig(path)


def gradients() -> None:
    """A tape's gradient through `SolverLayer`, forward pass included, over a plain solve. Both are warm."""
    from recovery import diagram

    import ndnn_tf as nd
    from ndnn_tf.backend import tf

    def ratio(problem: nd.Problem, options: dict[str, Any]) -> None:
        layer, function = nd.SolverLayer(problem, ["v"], cells=20, **options), problem.parameters.tables["v"]
        for factor in 1.0, 1.001:
            row, began = tf.constant(factor * function.weights[None]), time.process_time()
            nd.solve(problem.with_parameters(v=function.with_weights(row.numpy()[0])), verbose=0, **options)
            solve = time.process_time() - began
            if factor > 1:
                with tf.GradientTape() as tape:
                    tape.watch(row := row * 1.001)
                    loss = tf.reduce_sum(layer(row) ** 2)
                tape.gradient(loss, row)
        both = time.process_time() - began - solve
        kind = "captured" if options else "tracked"
        print(
            f"{kind:8} {function!r:45} {row.shape[1]:3}: {solve:.2f} s, {both:.2f} s ({both / solve:.1f})",
            flush=True,
        )

    for options in {}, _CELLS:
        for hidden in _HIDDEN:
            ratio(diagram.road(_FACTOR, diagram.network(*hidden)), options)
    for options, count in ({}, 5), ({}, 50), (_CELLS, 5):
        u = np.linspace(0, 1, count)
        ratio(diagram.road(_FACTOR, nd.Table(u, np.exp(-0.8 * u), smooth=True)), options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=_LABELS, default=list(_LABELS)[:3])
    parser.add_argument("--noise", nargs="+", type=float, default=[0, 0.02])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="of the readings and first weights")
    parser.add_argument("--gradients", action="store_true", help="measure those instead")
    parser.add_argument("--out", type=Path, default=Path("logs/learning"), help="folder for the results")
    arguments = parser.parse_args()
    if arguments.gradients:
        return gradients()
    if "deepxde" in arguments.methods and find_spec("deepxde") is None:
        parser.error('deepxde is not installed: pip install ".[peers]", or choose --methods.')
    arguments.out.mkdir(parents=True, exist_ok=True)
    runs = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for job in product(arguments.methods, arguments.noise, arguments.seeds):
            runs.append(pool.submit(measure, *job).result())
            print(_ROW.format(**runs[-1].iloc[-1]), flush=True)
            pd.concat(runs).to_csv(arguments.out / "learning.csv", index=False)
    draw(pd.concat(runs), arguments.out / "learning.png")


if __name__ == "__main__":
    main()
