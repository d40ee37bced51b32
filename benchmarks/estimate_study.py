"""Solve seeded random problems with sources, beds, boundaries and varying fluxes, and judge each estimate.

    python benchmarks/estimate_study.py                                    seeds 0 to 9 of every family
    python benchmarks/estimate_study.py 30 --family water gas-ends         30 of each that begins so
    python benchmarks/estimate_study.py --family scalar-walls --seeds 7    this one
    python benchmarks/estimate_study.py 2 --capture always --tol 3e-3      finite volumes alone
    python benchmarks/estimate_study.py 4 --tables --capture auto          noisy tables, at the default tol

An error counts only as far as it exceeds the uncertainty of its truth, which is shown beside it.
Fails if fewer than 95% solve, or if a true error exceeds its estimate ten times, or twice if captured.
"""

import argparse
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from study import FAMILIES, make
from study.cases import true_error

import ndnn_tf as nd

LEAST_SOLVED = 0.95
WORST_RATIO, WORST_CAPTURED = 10, 2
CAPTURE = {"never": False, "auto": True, "always": "always"}
# Errors below this are round-off, in the solution or in the truth.
ROUND_OFF_ERROR = 1e-11
SCALAR_TOL, SYSTEM_TOL = 1e-6, 1e-4
CACHE = Path(__file__).parents[1] / "logs" / "study"
HEADER = "family              seed seconds stages    error uncertain estimate   ratio  problem"


class OutOfTime(BaseException):
    """No `Exception`, which the solver might catch."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    def expire(*_: object) -> None:
        raise OutOfTime(f"not solved in {seconds:g} s")

    previous = signal.signal(signal.SIGALRM, expire)
    # It repeats, since an exception raised in a destructor is dropped.
    signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def worst_allowed(captured: bool) -> float:
    return WORST_CAPTURED if captured else WORST_RATIO


def judge(
    family: str, seed: int, tol: float | None, seconds: float, capture: str = "never", tables: bool = False
) -> dict[str, Any]:
    """Solves one problem and prints its line. The ratio is NaN if it is not solved."""
    case, name = make(family, seed, tables), f"{family:19} {seed:4}"
    solve = nd.solve  # Loads TensorFlow before the clock starts.
    if tol is None and capture == "never":
        tol = SCALAR_TOL if len(case.setup.physics.variables) == 1 else SYSTEM_TOL
    row = {
        "family": family,
        "seed": seed,
        "error": np.nan,
        "uncertainty": np.nan,
        "ratio": np.nan,
        "captured": False,
    }
    start = time.perf_counter()
    try:
        with time_limit(seconds):
            solution = solve(case.problem, tol=tol, capture=CAPTURE[capture], seed=0, verbose=0)
    except (Exception, OutOfTime) as failure:  # A crash is a finding too, and must not end the study.
        took, message = time.perf_counter() - start, " ".join(str(failure).split())
        print(f"{name} {took:7.1f} FAILED [{case.description}] {type(failure).__name__}: {message}")
        return row | {"seconds": took}
    took, truth = time.perf_counter() - start, case.truth(CACHE)
    error, uncertainty = true_error(truth, solution), truth.uncertainty.max()
    ratio = np.nan_to_num(error / max(solution.error_estimate, ROUND_OFF_ERROR), nan=np.inf)
    flag = "  captured" * bool(solution.captured) + "  WRONG" * bool(
        ratio > worst_allowed(bool(solution.captured))
    )
    stages = re.findall(r"([\d,]+) stage", repr(solution))[-1]
    print(
        f"{name} {took:7.1f} {stages:>6} {error:8.1e} {uncertainty:9.1e} "
        f"{solution.error_estimate:8.1e} {ratio:7.2g}  {case.description}{flag}"
    )
    return row | {
        "seconds": took,
        "error": error,
        "uncertainty": uncertainty,
        "ratio": ratio,
        "captured": bool(solution.captured),
    }


def summary(rows: pd.DataFrame) -> str:
    lines = [
        "family               solved  worst error  median uncertainty  worst ratio (seed)  median seconds"
    ]
    for family, group in [*rows.groupby("family", sort=False), ("all", rows)]:
        solved = group.dropna(subset="ratio")
        line = f"{family:19} {f'{len(solved)}/{len(group)}':>7}"
        if len(solved):
            worst = solved.loc[solved["ratio"].idxmax()]
            line += (
                f" {solved['error'].max():12.1e} {solved['uncertainty'].median():19.1e}"
                f" {worst['ratio']:12.2g} {f'({worst.seed})':>6} {solved['seconds'].median():15.1f}"
            )
        lines.append(line)
    return "\n".join(lines)


def passed(rows: pd.DataFrame) -> bool:
    return bool(
        rows["ratio"].notna().mean() >= LEAST_SOLVED
        and not (rows["ratio"] > rows["captured"].map(worst_allowed)).any()
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n  ".join(["families:", *FAMILIES]),
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("count", nargs="?", type=int, default=10, help="how many of each family, from seed 0")
    parser.add_argument("--family", nargs="+", default=[""], help="the families whose names begin so")
    parser.add_argument("--seeds", nargs="+", type=int, help="solve these problems only")
    parser.add_argument(
        "--tol",
        type=float,
        help=f"by default {SCALAR_TOL:g}, and {SYSTEM_TOL:g} for systems; with cells, none",
    )
    parser.add_argument("--capture", choices=CAPTURE, default="never", help="when finite volumes take over")
    parser.add_argument("--tables", action="store_true", help="give the data as noisy tables")
    parser.add_argument("--seconds", type=float, default=120, help="a longer solve counts as unsolved")
    arguments = parser.parse_args()
    seeds = arguments.seeds or range(arguments.count)
    if not seeds or min(seeds) < 0:
        parser.error("count must be at least 1, and seeds at least 0")
    if not arguments.seconds > 0:
        parser.error(f"--seconds must be positive, got {arguments.seconds:g}")
    for name in arguments.family:
        if not any(family.startswith(name) for family in FAMILIES):
            parser.error(f"no family begins with {name!r}; choose from {', '.join(FAMILIES)}")

    print(HEADER)
    results = []
    for family in (family for family in FAMILIES if family.startswith(tuple(arguments.family))):
        for seed in seeds:
            results.append(
                judge(family, seed, arguments.tol, arguments.seconds, arguments.capture, arguments.tables)
            )
            sys.stdout.flush()
    rows = pd.DataFrame(results)
    print(f"\n{summary(rows)}")
    return int(not passed(rows))


if __name__ == "__main__":
    sys.exit(main())
