"""Time and memory against the number of links, and a merge with a lane drop beside UXsim.

    python benchmarks/graphs.py --links 10 100 1000
    python benchmarks/graphs.py --merge               needs uxsim, here or in the Python of --peer-python

Each run has a process of its own. Seconds are processor time after the imports.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from comparison.memory import peak_megabytes

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array

# In metres, seconds and vehicles. Each road: its nodes, length and lanes; and each entry's demand.
# The queue at the lane drop stays short of the merge, as the two programs share a full road by unlike rules.
ROADS = {
    "main": ("a", "j", 6000, 2),
    "side": ("b", "j", 4000, 1),
    "on": ("j", "k", 3000, 3),
    "narrow": ("k", "c", 2000, 2),
}
SPEED, WAVE_SPEED, JAM = 250 / 9, 50 / 9, 0.12
DEMANDS, PRIORITIES = {"main": 17 / 18, "side": 5 / 12}, {"main": 0.7, "side": 0.3}
TIMES, CELLS = [360, 600, 900, 1200, 1500], 10


def tree(count: int) -> nd.Problem:
    """Pipes that branch in two from a reservoir. Each outlet's valve opens within a second."""
    random, links = np.random.default_rng(0), {}
    nodes: dict[str, Any] = {"0": {"H": 80}}
    for k in range(1, count + 1):
        own = {"diameter": random.uniform(0.3, 0.5), "wave_speed": random.uniform(900, 1200)}
        links[f"p{k}"] = {
            "from": str(k // 2),
            "to": str(k),
            "length": random.uniform(400, 800),
            "parameters": own,
        }
        if 2 * k > count:
            nodes[str(k)] = {"Q": f"{random.uniform(1e-3, 2e-3)}*min(t, 1)^2*sqrt(H)"}
    law = nd.Pipe(1000, 0.4, 0.02)
    return nd.Problem(law, t_end=3, initial={"H": 80, "Q": 0}, links=links, nodes=nodes)


def scaled(count: int) -> dict[str, float]:
    from ndnn_tf.capturing import kernel

    solve, start, before = nd.solve, time.process_time(), peak_megabytes()
    problem = tree(count)
    stated = time.process_time()
    solution = solve(problem, tol=1e-2, capture="always", verbose=0)
    return {
        "links": count,
        "stating": stated - start,
        "solving": time.process_time() - stated,
        "cells": solution.history.cells.max(),
        "estimate": solution.error_estimate,
        "compilings": len(kernel._kernels),  # noqa: SLF001
        "megabytes": peak_megabytes() - before,
    }


def exact_densities() -> Array:
    """Means over cells, (roads, times, cells). The queue begins when the main flow reaches the lane drop."""
    capacity, flow = 2 * JAM * SPEED * WAVE_SPEED / (SPEED + WAVE_SPEED), sum(DEMANDS.values())
    ages = np.array(TIMES)[:, None] - (ROADS["main"][2] + ROADS["on"][2]) / SPEED
    free, queued = flow / SPEED, 3 * JAM - capacity / WAVE_SPEED
    # On each road: the density behind one front, that ahead of it, and its place.
    fronts = [(demand / SPEED, 0.0, np.inf * ages) for demand in DEMANDS.values()]
    fronts += [(free, queued, ROADS["on"][2] + ages * (capacity - flow) / (queued - free))]
    fronts += [(capacity / SPEED, DEMANDS["side"] / SPEED, SPEED * ages)]
    found = []
    for (behind, ahead, x), (_, _, length, _) in zip(fronts, ROADS.values(), strict=True):
        found.append(ahead + (behind - ahead) * (x * CELLS / length - np.arange(CELLS)).clip(0, 1))
    return np.array(found)


def merged(options: dict[str, Any]) -> tuple[Array, float]:
    links = {
        name: {"from": start, "to": end, "length": length, "parameters": {"lanes": lanes}}
        for name, (start, end, length, lanes) in ROADS.items()
    }
    nodes = {"a": {"flux": DEMANDS["main"]}, "b": {"flux": DEMANDS["side"]}, "j": {"priority": PRIORITIES}}
    law, solve, start = nd.Triangular(SPEED, JAM, WAVE_SPEED), nd.solve, time.process_time()
    problem = nd.Problem(law, t_end=TIMES[-1], initial=0, links=links, nodes=nodes | {"c": "open"})
    solution = solve(problem, verbose=0, **options)
    seconds = time.process_time() - start
    return np.array(
        [solution[name].cell_averages(TIMES, CELLS).u.to_numpy().reshape(-1, CELLS) for name in ROADS]
    ), seconds


def by_uxsim(python: str, platoon: int) -> tuple[Array, float]:
    case = [ROADS, SPEED, WAVE_SPEED, JAM, DEMANDS, TIMES, CELLS, platoon]
    command = [python, str(Path(__file__).parent / "comparison" / "uxsim_peer.py"), json.dumps(case)]
    densities, seconds = json.loads(
        subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1]
    )
    return np.array(densities), seconds


def alone(function: Any, argument: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, argument).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--links", type=int, nargs="*", default=[])
    parser.add_argument("--merge", action="store_true")
    parser.add_argument("--peer-python", default=sys.executable)
    arguments = parser.parse_args()
    for count in arguments.links:
        print("  ".join(f"{name} {value:.4g}" for name, value in alone(scaled, count).items()), flush=True)
    if arguments.merge:
        runs = {f"UXsim, platoons of {n}": by_uxsim(arguments.peer_python, n) for n in (5, 1)}
        runs |= {"tracked": alone(merged, {}), "captured": alone(merged, {"capture": "always", "tol": 1e-1})}
        exact, lengths = exact_densities(), np.array([road[2] for road in ROADS.values()])[:, None, None]
        for name, (densities, seconds) in runs.items():
            error = (lengths * np.abs(densities - exact)).sum() / (lengths * exact).sum()
            print(f"{name:22} error {error:.1e}  {seconds:.2f} s")


if __name__ == "__main__":
    main()
