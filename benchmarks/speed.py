"""Error against time for our two trainers, two PINNs and PyClaw. The peers need the `peers` extra.

    python benchmarks/speed.py
    python benchmarks/speed.py --problems sod exp5 --solvers gauss-newton classic
    python benchmarks/speed.py --workloads            loose tolerances, many events and long runs instead

Errors are relative L1 errors of u, the density or the depth, at the worst of four output times. One is
of the solution as a function, which for PyClaw is constant in each cell. The other is of cell averages,
on PyClaw's own grid, or on 1000 cells for the networks. Times cover the solve, not imports or scoring.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from comparison.cases import CASES, Answer
from comparison.scoring import errors_of, truth_of
from comparison.solvers import SOLVERS
from comparison.worker import run_apart

from ndnn_tf.errors import SolveError

_WORKLOADS = ["tolerances", "systems", "random_systems", "long_runs", "scalars", "crowds"]


def measure(problem: str, solver: str, truth: Answer, seconds: float) -> list[dict[str, Any]]:
    """A row for each solve. The first setting is solved twice, the second time from new weights."""
    case, about, rows = CASES[problem], SOLVERS[solver], []
    settings, fronts = about.settings(case), [truth.fronts(t) for t in case.times]
    for run in run_apart(problem, solver, [settings[0], *settings], fronts, seconds):
        error, average_error = errors_of(run, case, truth)
        row = {"problem": problem, "solver": solver, "unit": about.unit, **vars(run)}
        del row["snapshots"]
        rows.append({**row, "error": error, "average_error": average_error})
        outcome = (
            run.failure or f"error {error:.1e}  averages {average_error:.1e}  {run.peak_megabytes:.0f} MB"
        )
        setting = f"{about.unit} {run.setting:g}{' (first)' * run.first}"
        print(f"{problem:5} {solver:13} {setting:19} {run.seconds:8.3f} s  {outcome}", flush=True)
    return rows


def run_workloads(names: list[str], out: Path) -> int:
    """Fails if a solve does."""
    from comparison.workloads import WORKLOADS, draw_systems  # The workers need none of its imports.

    status = 0
    for name in names:
        rows = pd.DataFrame(WORKLOADS[name]())
        rows.to_csv(out / f"{name}.csv", index=False)
        print(f"\n{name}\n{rows.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
        if "failure" in rows:
            status = 1
        elif name == "systems":
            draw_systems(rows).savefig(out / "systems.png", dpi=130)
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seconds", type=float, default=20, help="budget of each solver on each problem")
    parser.add_argument("--out", type=Path, default=Path("logs/speed"), help="folder for the results")
    parser.add_argument("--workloads", nargs="*", choices=_WORKLOADS, help="these, or all of them")
    arguments = parser.parse_args()
    workloads = _WORKLOADS if arguments.workloads == [] else arguments.workloads
    for solver in (
        ["classic"] * bool({"tolerances", "systems"} & {*workloads}) if workloads else arguments.solvers
    ):
        if missing := SOLVERS[solver].missing:
            parser.error(f'{solver} needs {", ".join(missing)}: pip install ".[peers]", or choose --solvers.')
    arguments.out.mkdir(parents=True, exist_ok=True)
    if workloads:
        return run_workloads(workloads, arguments.out)

    rows, status = [], 0
    for problem in arguments.problems:
        try:
            truth = truth_of(problem)
        except SolveError as error:
            print(error, file=sys.stderr)
            status = 1
            continue
        for solver in arguments.solvers:
            rows += measure(problem, solver, truth, arguments.seconds)
            pd.DataFrame(rows).to_csv(arguments.out / "speed.csv", index=False)
    if rows:
        # Every worker imports this file, and matplotlib would add to its peak memory.
        from comparison.report import draw, targets

        results = pd.DataFrame(rows)
        table = targets(results)
        (arguments.out / "targets.txt").write_text(table + "\n")
        draw(results).savefig(arguments.out / "speed.png", dpi=130)
        print(f"\n{table}\n\nWrote speed.csv, speed.png and targets.txt in {arguments.out}")
    return status


if __name__ == "__main__":
    sys.exit(main())
