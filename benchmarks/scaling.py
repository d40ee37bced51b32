"""How the cost of a solve grows with the number of shocks, and with the number of workers.

    python benchmarks/scaling.py                         all three parts
    python benchmarks/scaling.py stage --shocks 4 16     the time and memory of one stage
    python benchmarks/scaling.py cascade                 shocks that merge one by one
    python benchmarks/scaling.py workers                 one worker against two

Fails if a part misses its target. Run it on an otherwise idle machine.
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from distributed import Client

import ndnn_tf as nd
from ndnn_tf.backend import tf
from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.cluster.local import LocalWorkers
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.reference import lax_oleinik

METHODS = ("global", "schwarz")
MOST_GROWTH = 15
LEAST_SPEED_UP = 1.5
# An event touches the subdomains on its two sides and their three fronts; their neighbours feel it too.
MOST_RETRAINED = 9


def teeth(count: int, height: float, bend: float) -> list[Callable[[Array], Array]]:
    """Rising pieces on (k, k + 1), each of its own shape, with a shock at every whole number."""

    def tooth(centre: float, slope: float, x: Array) -> Array:
        return slope * (x - centre + bend * np.sin(2 * (x - centre)))

    random = np.random.default_rng(0)
    return [
        partial(tooth, k + random.uniform(0.4, 0.6), height * random.uniform(0.7, 1.3)) for k in range(count)
    ]


def saw(shocks: int) -> Problem:
    """Curved shocks between curved states, which stay apart."""
    initial = nd.Piecewise(breaks=list(range(1, shocks + 1)), pieces=teeth(shocks + 1, 1, 0.1))
    return Problem(law=nd.Burgers(), domain=(0, shocks + 1), t_end=0.4, initial=initial)


def cascade(shocks: int) -> Problem:
    """A strong shock that overtakes all the others."""
    initial = nd.Piecewise(breaks=list(range(shocks)), pieces=[2, *teeth(shocks, 1 / shocks, 0)])
    return Problem(law=nd.Burgers(), domain=(-1, shocks), t_end=shocks - 0.5, initial=initial)


def relative_error(problem: Problem, solution: Any) -> float:
    x = np.random.default_rng(0).uniform(*problem.domain, 2000)
    exact = lax_oleinik(problem)(x, 0.7 * problem.t_end)
    return float(np.abs(solution(x, 0.7 * problem.t_end) - exact).sum() / np.abs(exact).sum())


def best_time(run: Callable[[], Any], repeats: int, clock: Callable[[], float] = time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        run()
        times.append(clock() - start)
    return min(times)


def stage_cost(method: str, shocks: int, repeats: int) -> dict[str, Any]:
    problem = saw(shocks)
    run = partial(nd.solve, problem, method=method, capture=False, verbose=0)
    seconds = best_time(run, repeats, time.process_time)
    # Tracing allocations slows Python down, so memory has a run of its own.
    tracemalloc.start()
    solution = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "method": method,
        "shocks": shocks,
        "epochs": len(solution.history),
        "cpu_seconds": seconds / solution.history["stage"].nunique(),
        "megabytes": peak / 1e6,
        "error": relative_error(problem, solution),
    }


def measure_stage(shocks: Sequence[int], repeats: int) -> bool:
    rows = [stage_cost(method, count, repeats) for method in METHODS for count in shocks]
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="%.3g"))
    growths = []
    for method, own in table.groupby("method"):
        for cost in ("cpu_seconds", "megabytes"):
            # The largest sizes show the trend; fixed costs flatter the small ones.
            largest = own.nlargest(3, "shocks")
            growths.append(10 ** np.polyfit(np.log10(largest["shocks"]), np.log10(largest[cost]), 1)[0])
            print(f"{method}: ten times the shocks take {growths[-1]:.1f} times the {cost}")
    return bool(max(growths) <= MOST_GROWTH)


class Effort(SolverCallback):
    """For each stage: the graphs traced, and the networks whose weights training changed."""

    def __init__(self, graphs: mock.Mock) -> None:
        super().__init__()
        self.graphs = graphs
        self.rows: list[dict[str, int]] = []

    def _weights(self) -> list[Array]:
        return [net.output_weights() for net in (*self.model.subdomain_nets, *self.model.front_nets)]

    def on_stage_begin(self, stage: int, t: float) -> None:
        self.graphs.reset_mock()
        self.retrained = 0

    def on_train_begin(self, logs: Any = None) -> None:
        self.before = self._weights()

    def on_train_end(self, logs: Any = None) -> None:
        changed = sum(not np.array_equal(*pair) for pair in zip(self.before, self._weights(), strict=True))
        self.retrained = max(self.retrained, changed)

    def on_stage_end(self, stage: int, solution: Any) -> None:
        self.rows.append(
            {"networks": len(self.before), "retrained": self.retrained, "traces": self.graphs.call_count}
        )


def run_cascade(method: str, shocks: int) -> tuple[Any, pd.DataFrame]:
    # Every trace builds a graph, whoever asks for it.
    with mock.patch.object(tf.Graph, "__init__", autospec=True, side_effect=tf.Graph.__init__) as graphs:
        effort = Effort(graphs)
        solution = nd.solve(cascade(shocks), method=method, capture=False, callbacks=[effort], verbose=0)
    return solution, pd.DataFrame(effort.rows)


def measure_cascade(shocks: int) -> bool:
    rows = []
    for method in METHODS:
        start = time.process_time()
        solution, stages = run_cascade(method, shocks)
        later = stages[1:]
        rows.append(
            {
                "method": method,
                "merges": int((solution.events["kind"] == "merge").sum()),
                "stages": len(stages),
                "cpu_seconds": time.process_time() - start,
                "later_traces": later["traces"].sum(),
                "mean_networks": later["networks"].mean(),
                "median_retrained": later["retrained"].median(),
                "mean_retrained": later["retrained"].mean(),
                "error": relative_error(cascade(shocks), solution),
            }
        )
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="%.3g"))
    met = "merges == @shocks - 1 and later_traces == 0 and median_retrained <= @MOST_RETRAINED"
    return len(table.query(met)) == len(table)


def measure_workers(shocks: int, repeats: int) -> bool:
    """Starting the workers and their first traces are left out of the times."""
    run = partial(nd.solve, saw(shocks), method="schwarz", verbose=0)
    run()
    print(f"in this process: {best_time(run, repeats):.2f} s")
    seconds = {}
    for count in (1, 2):
        with LocalWorkers(count) as local:
            on_workers = partial(run, workers=local.address)
            with Client(local.address, set_as_default=False) as client:
                client.wait_for_workers(count)
            on_workers()
            seconds[count] = best_time(on_workers, repeats)
        print(f"workers={count}: {seconds[count]:.2f} s")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast as one")
    return seconds[1] / seconds[2] >= LEAST_SPEED_UP


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=["stage", "cascade", "workers"])
    parser.add_argument("--shocks", type=int, nargs="+", help="default: 4 16 64 256 for stage, else 64")
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the fastest counts")
    args = parser.parse_args()
    sizes, size = args.shocks or [4, 16, 64, 256], max(args.shocks or [64])
    if args.part in (None, "stage") and len(set(sizes)) < 2:
        parser.error("growth needs at least two numbers of shocks")
    for method in METHODS:  # The first solves in a process trace the law's kernels.
        nd.solve(saw(2), method=method, capture=False, verbose=0)
    parts: dict[str, Callable[[], bool]] = {
        "stage": partial(measure_stage, sizes, args.repeats),
        "cascade": partial(measure_cascade, size),
        "workers": partial(measure_workers, size, args.repeats),
    }
    missed = [name for name, measure in parts.items() if args.part in (None, name) and not measure()]
    print(f"Missed: {', '.join(missed)}" if missed else "All targets met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
