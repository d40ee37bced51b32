"""Time and peak memory against the length of a table, for each way in which a problem can use one.

    python benchmarks/long_tables.py
    python benchmarks/long_tables.py --rows 100000 --uses record bed
    python benchmarks/long_tables.py --solve          solve each problem too

Each problem has a process of its own. Times leave out imports, and the peak memory includes them.
A longer table samples the same signal more densely, with new noise in each row, so every row is a corner.
"""

import argparse
import importlib
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from comparison.memory import peak_megabytes

import ndnn_tf as nd
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import measure_scales
from ndnn_tf.problem.segments import values_at

_LENGTH, _DURATION = 10_000.0, 3600.0  # In metres and seconds: a wave crosses about once.
_NOISE = 0.01  # Of the signal's mean, as from a logger or a survey.
_POINTS = 100_000  # At which the data are evaluated.
_STEPS = ("problem", "describe", "fingerprint", "scales", "values")
_AT_REST = {"h": 1, "u": 0}


def readings(rows: int, span: float) -> tuple[Array, Array]:
    """Noisy values near 1, from 0 to `span`."""
    shares = np.linspace(0, 1, rows)
    noise = np.random.default_rng(0).normal(0, _NOISE, rows)
    return span * shares, 1 + 0.3 * np.sin(4 * np.pi * shares) + noise


def _table(rows: int, span: float, factor: float = 1) -> nd.Table:
    x, y = readings(rows, span)
    return nd.Table(x, factor * y)


def _steps(rows: int, span: float, factor: float = 1) -> nd.Piecewise:
    x, y = readings(rows + 1, span)
    return nd.Piecewise(x[1:-1], factor * y[:-1])


def _samples(rows: int) -> nd.Piecewise:
    x, depth = readings(rows, _LENGTH)
    return nd.Piecewise.from_samples(x, {"h": depth, "u": 0 * x}, "linear")


def _channel(initial: Any = _AT_REST, left: Any = "wall", **law: Any) -> nd.Problem:
    return nd.Problem(nd.ShallowWater(**law), (0, _LENGTH), _DURATION, initial, left, "wall")


def _road(max_speed: Any) -> nd.Problem:
    return nd.Problem(nd.Traffic(max_speed=max_speed), (0, _LENGTH), _DURATION, 0.2, 0.3)


USES: dict[str, Callable[[int], nd.Problem]] = {
    "record": lambda rows: _channel(left={"hu": _table(rows, _DURATION, 0.3)}),
    "record-steps": lambda rows: _channel(left={"hu": _steps(rows, _DURATION, 0.3)}),
    "bed": lambda rows: _channel(
        {"h": "2 - z(x)", "u": 0}, {"hu": 0.3}, bed="z(x)", parameters={"z": _table(rows, _LENGTH)}
    ),
    "coefficient": lambda rows: _road(_table(rows, _LENGTH, 5)),
    "coefficient-steps": lambda rows: _road(_steps(rows, _LENGTH, 5)),
    "source-x": lambda rows: _channel(source=["q(x)", 0], parameters={"q": _table(rows, _LENGTH, 1e-4)}),
    "source-t": lambda rows: _channel(source=["q(t)", 0], parameters={"q": _table(rows, _DURATION, 1e-4)}),
    "initial": lambda rows: _channel({"h": _table(rows, _LENGTH), "u": 0}),
    "initial-steps": lambda rows: _channel({"h": _steps(rows, _LENGTH), "u": 0}),
    "initial-samples": lambda rows: _channel(_samples(rows)),
}


def measure(use: str, rows: int, tol: float = 1e-3, solve: bool = False) -> dict[str, float]:
    """The seconds that each step takes, and the peak memory of this process in `megabytes`."""
    result: dict[str, float] = {}

    def timed(step: str, work: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        outcome = work()
        result[step] = time.perf_counter() - start
        return outcome

    USES[use](2)  # Loads the modules that are imported on first use.
    problem = timed("problem", lambda: USES[use](rows))
    timed("describe", problem.describe)
    timed("fingerprint", problem.fingerprint)
    timed("scales", lambda: measure_scales(problem, tol))
    data = max(problem.segments, problem.boundaries[0].segments, key=len)
    timed("values", lambda: values_at(data, np.linspace(0, data[-1].end, _POINTS)))
    if solve:
        importlib.import_module("ndnn_tf.solver.driver")
        timed("solve", lambda: nd.solve(problem, tol=tol, verbose=0))
    return result | {"megabytes": peak_megabytes()}


def main() -> int:
    """Fails if a solve does."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", nargs="+", type=int, default=[200, 2000, 20_000])
    parser.add_argument("--uses", nargs="+", choices=USES, default=list(USES))
    parser.add_argument("--solve", action="store_true", help="also time nd.solve")
    parser.add_argument("--tol", type=float, default=1e-3)
    options, status = parser.parse_args(), 0
    columns = [*_STEPS, "together", *["solve"] * options.solve]
    print(f"{'use':17} {'rows':>7}", *(f"{name:>11}" for name in columns), f"{'peak MB':>8}")
    for use in options.uses:
        for rows in options.rows:
            print(f"{use:17} {rows:7}", end=" ", flush=True)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                try:
                    result = pool.submit(measure, use, rows, options.tol, options.solve).result()
                except (nd.ProblemError, nd.SolveError) as error:
                    print(f"failed: {error}", flush=True)
                    status = 1
                    continue
            result["together"] = sum(result[step] for step in _STEPS)
            print(*(f"{result[name]:11.3f}" for name in columns), f"{result['megabytes']:8.0f}", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
